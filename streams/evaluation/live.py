"""The score of the live answer: what was said at each moment, against what was true then."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.model import Model
from gatetrail.schemas.tables import TIME
from gatetrail.streams.evaluation.scoring import Score, score
from gatetrail.streams.evaluation.trails import chain_stays, milliseconds
from gatetrail.streams.tracker import Tracker

STEP_MS = 31 * 60_000  # Not 30: the moments must not keep in step with a timetable.


def live_stays(readings: pa.Table, model: Model, step_ms: int = STEP_MS) -> pa.Table:
    """Feed a tracker step by step. An asset's latest event stands until its next."""
    readings = readings.sort_by("time")
    moments_ms = _next_moment(milliseconds(readings["time"]), step_ms)
    steps = np.unique(moments_ms, return_index=True, return_counts=True)
    tracker = Tracker(model)
    said = [
        (event.asset, event.location, moment_ms, event.state == "transit")
        for moment_ms, first, count in zip(*steps, strict=True)
        for event in tracker.update(readings.slice(first, count))
    ]
    said.sort(key=lambda row: row[0])
    assets, locations, starts_ms, in_transit = zip(*said, strict=True)
    return chain_stays(
        pa.array(assets), pa.array(locations, "string"), np.array(starts_ms), np.array(in_transit)
    )


def score_at_moments(
    truth: pa.Table, stays: pa.Table, readings: pa.Table, step_ms: int = STEP_MS
) -> Score:
    """Score only the moment at which each step ends, by putting off every change until then."""

    def put_off(table: pa.Table) -> pa.Table:
        for number, field in enumerate(table.schema):
            if field.type == TIME:
                moments_ms = _next_moment(milliseconds(table[number]), step_ms)
                column = pc.if_else(table[number].is_valid(), pa.array(moments_ms, TIME), None)
                table = table.set_column(number, field, column)
        return table

    return score(put_off(truth), put_off(stays), put_off(readings))


def _next_moment(times_ms: np.ndarray, step_ms: int) -> np.ndarray:
    return times_ms + -times_ms % step_ms
