"""How much of the time a set of stays is right. Exact: no time is sampled."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.errors import GatetrailError
from gatetrail.streams.evaluation.trails import milliseconds


class Score(NamedTuple):
    """Shares of all the asset-time scored."""

    # The location is right, and so is at or in transit.
    state: float
    # The right location is charged. A transit is charged to the location left.
    custody: float
    # The sum over locations of how far the time charged is from the true time.
    billing_error: float


def score(truth: pa.Table, stays: pa.Table, readings: pa.Table | None = None) -> Score:
    """Score each asset from its first reading to the last reading of any asset.

    Without `readings`, an asset's first stay stands for its first reading, and the end is the
    latest time in either table. Time that `stays` does not cover counts as wrong.
    """
    seen = stays if readings is None else readings.rename_columns({"time": "start"})
    firsts = seen.group_by("asset").aggregate([("start", "min")])
    assets, opens_ms = firsts["asset"].combine_chunks(), milliseconds(firsts["start_min"])
    marks_ms = np.concatenate(
        [milliseconds(t[name]) for t in (truth, stays) for name in ("start", "end")]
    )
    close_ms = (marks_ms if readings is None else milliseconds(readings["time"])).max(initial=0)

    # Laying the assets' timelines end to end makes one line, cut wherever either side changes.
    times_ms = np.unique(np.concatenate([marks_ms, opens_ms, [close_ms]]))
    line = _Line(assets, times_ms)
    locations = pa.chunked_array([*truth["location"].chunks, *stays["location"].chunks], "string")
    names = locations.unique().drop_null()
    true, told = line.lay(truth, names), line.lay(stays, names)
    number = np.arange(len(assets))
    opens, closes = line.point(number, opens_ms), line.point(number, close_ms)
    cuts = np.unique(np.concatenate([true.start, true.end, told.start, told.end, opens, closes]))

    piece, asset = cuts[:-1], cuts[:-1] // len(times_ms)
    true_location, true_transit = true.at(piece)
    told_location, told_transit = told.at(piece)
    scored = (piece >= opens[asset]) & (piece < closes[asset]) & (true_location >= 0)
    weight_ms = np.diff(times_ms[cuts % len(times_ms)]) * scored.astype(np.float64)
    if not (total_ms := weight_ms.sum()):
        raise GatetrailError(
            "Nothing to score: the truth covers none of these assets and times. "
            "Check that both name the assets alike and span the same days."
        )

    custody = true_location == told_location
    true_bills = np.bincount(true_location + 1, weight_ms, len(names) + 1)[1:]
    told_bills = np.bincount(told_location + 1, weight_ms, len(names) + 1)[1:]
    return Score(
        state=float(weight_ms[custody & (true_transit == told_transit)].sum() / total_ms),
        custody=float(weight_ms[custody].sum() / total_ms),
        billing_error=float(np.abs(told_bills - true_bills).sum() / total_ms),
    )


class _Spans(NamedTuple):
    """Stays as stretches of the line, in order. Location -1 is unknown."""

    start: np.ndarray
    end: np.ndarray
    location: np.ndarray
    in_transit: np.ndarray

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A point before every span finds index -1, which is the padding.
        span = np.searchsorted(self.start, points, side="right") - 1
        covered = points < np.append(self.end, 0)[span]
        location = np.where(covered, np.append(self.location, -1)[span], -1)
        return location, np.append(self.in_transit, False)[span]


class _Line(NamedTuple):
    assets: pa.Array
    times_ms: np.ndarray

    def point(self, asset: np.ndarray, time_ms: np.ndarray) -> np.ndarray:
        return asset * len(self.times_ms) + np.searchsorted(self.times_ms, time_ms)

    def lay(self, stays: pa.Table, locations: pa.Array) -> _Spans:
        stays = stays.filter(pc.is_in(stays["asset"], self.assets))
        asset = _index(stays["asset"], self.assets)
        start = self.point(asset, milliseconds(stays["start"]))
        end = self.point(asset, milliseconds(stays["end"], if_null=int(self.times_ms[-1])))
        order = np.lexsort((end, start))
        in_transit = np.asarray(pc.equal(stays["state"], "transit"), dtype=bool)
        location = _index(stays["location"], locations)
        return _Spans(start[order], end[order], location[order], in_transit[order])


def _index(values: pa.ChunkedArray, names: pa.Array) -> np.ndarray:
    return np.asarray(pc.index_in(values, names).fill_null(-1), dtype=np.int64)
