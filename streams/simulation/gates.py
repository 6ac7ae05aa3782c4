"""The gates of a simulated pool: what truly passed them, and what they read of it."""

import numpy as np
import pyarrow as pa

from gatetrail.schemas.tables import READINGS, TIME
from gatetrail.streams.evaluation.trails import chain_stays

PASSAGE_S = 180.0  # A load takes this long to go through a gate.
REPEAT_S = 20.0  # A tag that is read twice is read again within this time.


class Gates:
    """Logs moves and reads as (asset, location, time in seconds), then makes tables of them."""

    def __init__(self, rng: np.random.Generator, read_rate: float, repeat_rate: float) -> None:
        self._rng = rng
        self._read_rate = read_rate
        self._repeat_rate = repeat_rate
        self._moves: list[np.ndarray] = [np.empty((4, 0))]
        self._reads: list[np.ndarray] = [np.empty((3, 0))]

    def place(self, assets: np.ndarray, location: int) -> None:
        """Assets are at a location from the start, and no gate saw them come."""
        self._moves.append(_rows(assets, location, 0.0, False))

    def pass_through(self, assets: np.ndarray, location: int, time_s: float, leaving: bool) -> None:
        """A load arrives or leaves. Some tags are missed, and some are read twice."""
        times_s = self._during_passage(time_s, len(assets))
        self._moves.append(_rows(assets, location, times_s, leaving))
        read = self._rng.random(len(assets)) < self._read_rate
        again = read & (self._rng.random(len(assets)) < self._repeat_rate)
        again_s = times_s[again] + self._rng.uniform(1, REPEAT_S, again.sum())
        self._reads.append(_rows(assets[read], location, times_s[read]))
        self._reads.append(_rows(assets[again], location, again_s))

    def read_bystanders(self, assets: np.ndarray, location: int, time_s: float) -> None:
        """Assets that stand near a gate are read while a load goes by."""
        self._reads.append(_rows(assets, location, self._during_passage(time_s, len(assets))))

    def readings(self, assets: pa.Array, locations: pa.Array, start_ms: int) -> pa.Table:
        """All reads, in time order."""
        asset, location, time_s = np.hstack(self._reads)
        columns = [
            assets.take(asset.astype(np.int64)),
            locations.take(location.astype(np.int64)),
            pa.array(_milliseconds(time_s, start_ms), TIME),
            *[pa.nulls(len(asset), pa.string())] * 3,
        ]
        return pa.table(columns, schema=READINGS).sort_by("time")

    def truth(self, assets: pa.Array, locations: pa.Array, start_ms: int) -> pa.Table:
        """The true stays, by asset and then by start."""
        moves = np.hstack(self._moves)
        asset, location, time_s, leaving = moves[:, np.lexsort((moves[2], moves[0]))]
        return chain_stays(
            assets.take(asset.astype(np.int64)),
            locations.take(location.astype(np.int64)),
            _milliseconds(time_s, start_ms),
            leaving.astype(bool),
        )

    def _during_passage(self, time_s: float, count: int) -> np.ndarray:
        return time_s + self._rng.uniform(0, PASSAGE_S, count)


def _rows(*columns: np.ndarray | float) -> np.ndarray:
    return np.array(np.broadcast_arrays(*columns), dtype=np.float64)


def _milliseconds(time_s: np.ndarray, start_ms: int) -> np.ndarray:
    return start_ms + time_s.astype(np.int64) * 1000
