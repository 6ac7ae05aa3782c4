"""The last-read rule: what a pool's owner does without a model."""

import numpy as np
import pyarrow as pa

from gatetrail.streams.evaluation.trails import chain_stays, same_as_previous


def last_read(readings: pa.Table, passage_s: float = 400) -> pa.Table:
    """An asset is where it was last read; each further passage there flips at and transit.

    Reads at one gate that follow one another within `passage_s` are one passage.
    """
    order = [(name, "ascending") for name in ("asset", "time", "gate")]
    ordered = readings.select(["asset", "gate", "time"]).sort_by(order)
    assets, gates, times = (column.combine_chunks() for column in ordered.columns)
    times_ms = np.asarray(times.cast(pa.int64()))

    same_visit = same_as_previous(assets) & same_as_previous(gates)
    repeat = same_visit & (np.diff(times_ms, prepend=0) < passage_s * 1000)
    passages = np.flatnonzero(~repeat)
    number = np.arange(len(passages))
    first_of_visit = np.maximum.accumulate(np.where(same_visit[passages], 0, number))
    in_transit = (number - first_of_visit) % 2 == 1
    return chain_stays(assets.take(passages), gates.take(passages), times_ms[passages], in_transit)
