"""Correcting readings that are all at hand."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.model import Model
from gatetrail.streams.learning import learn
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.columns import as_readings


def correct(
    readings: pa.Table, model: Model | None = None, progress: Callable[[str], None] | None = None
) -> pa.Table:
    """The stays of every asset up to the last reading, sorted by asset and start.

    `readings` has the columns asset, gate and time, and may have direction, source and tid.
    Without a model, one is learned from them first.
    """
    readings = as_readings(readings)
    tracker = Tracker(model or learn(readings, progress))
    tracker.add(readings)
    tracker.hop_table.add(tracker.take_hops())
    by_name = pc.sort_indices(tracker.shards[0].assets.text()).to_numpy().astype("int32")
    pieces, now = list(tracker.pieces(by_name)), tracker.clock.horizon
    tables = []
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        for table in threads.map(lambda piece: tracker.answer(piece, now, 0, True).table(), pieces):
            tables.append(table)
            if progress:
                progress(f"Correcting: {len(tables) / len(pieces):.0%}")
    return pa.concat_tables(tables)
