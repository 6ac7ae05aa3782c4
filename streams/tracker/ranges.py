"""A history in ranges of asset names, so that it can be worked on a few whole trails at a time."""

import numpy as np
import pyarrow as pa

from gatetrail.schemas.files.spool import Spool
from gatetrail.schemas.tables import without_empty_columns
from gatetrail.schemas.threads import in_threads
from gatetrail.streams.tracker.columns import as_readings
from gatetrail.streams.tracker.names import SAMPLE, bounds_of, ranges_of, rows_by_range

RANGE_READINGS = 50_000  # Their trails fit the processor's cache.
MOST_RANGES = 400  # Each part of a spool is cut into so many pieces.
BLOCK_READINGS = 32_000


def as_spool(readings: pa.Table | Spool) -> Spool:
    """A spool as it is, or a caller's table, checked."""
    return readings if isinstance(readings, Spool) else Spool.of(as_readings(readings))


def by_asset(readings: Spool) -> Spool:
    """The same readings, in parts that are ranges of asset names."""
    if readings.by_asset or not len(readings):
        return readings
    count = min(int(len(readings) / RANGE_READINGS) + 1, MOST_RANGES)
    every = max(len(readings) // (SAMPLE * count), 1)
    sample = [part["asset"].take(np.arange(0, len(part), every)) for part in readings]
    bounds = bounds_of(pa.concat_arrays([each.combine_chunks() for each in sample]), count)

    def cut(part: pa.Table) -> list[pa.Table]:
        part = without_empty_columns(part).combine_chunks()
        owners = ranges_of(part["asset"].chunk(0), bounds)
        # Rows taken from all over a part would each miss the cache, so blocks are sorted first.
        starts = range(0, len(part), BLOCK_READINGS)
        order = np.concatenate(
            [
                start + owners[start : start + BLOCK_READINGS].argsort(stable=True)
                for start in starts
            ]
        )
        part = part.take(order)
        return [part.take(rows) for rows in rows_by_range(owners[order], count)]

    ranges = Spool(readings.held_bytes)
    for pieces in in_threads(cut, readings):
        for number, piece in enumerate(pieces):
            ranges.append(piece, number)
    ranges.by_asset = True
    return ranges
