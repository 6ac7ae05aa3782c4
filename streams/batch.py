"""Correcting readings that are all at hand."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.kernels.jit import Array
from gatetrail.schemas.messages import Alert
from gatetrail.schemas.model import Model
from gatetrail.streams.learning import learn
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.alerts import in_order
from gatetrail.streams.tracker.columns import as_readings


def correct(
    readings: pa.Table, model: Model | None = None, progress: Callable[[str], None] | None = None
) -> pa.Table:
    """The stays of every asset up to the last reading, sorted by asset and start.

    `readings` has the columns asset, gate and time, and may have direction, source and tid.
    Without a model, one is learned from them first.
    """
    return correct_with_alerts(readings, model, progress)[0]


def correct_with_alerts(
    readings: pa.Table, model: Model | None = None, progress: Callable[[str], None] | None = None
) -> tuple[pa.Table, list[Alert]]:
    """The same stays, and the alerts in order of time."""
    readings = as_readings(readings)
    tracker = Tracker(model or learn(readings, progress))
    tracker.add_all(readings)
    by_name = pc.sort_indices(tracker.shards[0].assets.text()).to_numpy().astype("int32")
    pieces, now = list(tracker.pieces(by_name)), tracker.clock.horizon

    def answer(piece: Array) -> tuple[pa.Table, list[Alert]]:
        answers = tracker.answer(piece, now, now, exact=True)
        return answers.table(), answers.alerts()

    tables, alerts = [], tracker.take_alerts()
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        for table, raised in threads.map(answer, pieces):
            tables.append(table)
            alerts += raised
            if progress:
                progress(f"Correcting: {len(tables) / len(pieces):.0%}")
    return pa.concat_tables(tables), in_order(alerts)
