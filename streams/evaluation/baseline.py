"""The last-read rule: what a pool's owner does without a model."""

import numpy as np
import pyarrow as pa

from gatetrail.streams.evaluation.trails import chain_stays, milliseconds, same_as_previous

PASSAGE_S = 400


def last_read(readings: pa.Table, passage_s: float = PASSAGE_S) -> pa.Table:
    """An asset is where it was last read; each further passage there flips at and transit."""
    ordered, opens = find_passages(readings.select(["asset", "gate", "time"]), passage_s)
    assets, gates, times = (column.combine_chunks() for column in ordered.filter(opens).columns)
    same_visit = same_as_previous(assets) & same_as_previous(gates)
    number = np.arange(len(assets))
    first_of_visit = np.maximum.accumulate(np.where(same_visit, 0, number))
    return chain_stays(assets, gates, milliseconds(times), (number - first_of_visit) % 2 == 1)


def find_passages(readings: pa.Table, passage_s: float = PASSAGE_S) -> tuple[pa.Table, np.ndarray]:
    """The readings by asset and time, and for each whether it opens a passage.

    Reads at one gate that follow one another within `passage_s` are one passage.
    """
    ordered = readings.sort_by([(name, "ascending") for name in ("asset", "time", "gate")])
    same_visit = same_as_previous(ordered["asset"]) & same_as_previous(ordered["gate"])
    soon = np.diff(milliseconds(ordered["time"]), prepend=0) < passage_s * 1000
    return ordered, ~(same_visit & soon)
