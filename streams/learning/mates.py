"""The loads of a sample's passages, from the hops of a pool that has too many to hold."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
import pyarrow as pa

from gatetrail.kernels.records import HOP, TrailStore, Watermarks
from gatetrail.kernels.runtime.jit import Array
from gatetrail.kernels.steps.note_loads import note_loads
from gatetrail.schemas.files.shelf import Shelf, Shelved
from gatetrail.schemas.files.spool import Spool
from gatetrail.schemas.tables import READINGS
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.arrays import take
from gatetrail.streams.tracker.columns import times_of
from gatetrail.streams.tracker.coordinator import InProcess

WINDOW_READINGS = 4_000_000  # whose hops are in the table at once, beside those within reach


def add_with_mates(tracker: Tracker, readings: pa.Table, others: Spool) -> None:
    """Give a new tracker complete readings, and of the other assets' only the hops.

    The hops of a long history come a window of time at a time, as they would to a worker: the gates
    are judged, passages get their loads and become final, and the counts are forgotten.
    """
    count = -(-len(others) // WINDOW_READINGS)
    if count <= 1:
        tracker.count_hops(others)
        tracker.add_all(readings)
        return
    slot_ms = int(tracker.tables.pool["slot_ms"])
    ends = np.quantile(times_of(readings), np.arange(1, count) / count).astype(np.int64) // slot_ms
    windows = _Windows(ends)
    for hops in chain(tracker.hops_of(others), _own_hops(tracker, readings)):
        windows.add(hops)
    for number, end in enumerate([*ends.tolist(), None]):
        for hops in windows.take(number):
            tracker.hop_table.add(hops)
        if end is not None:
            _close(tracker, min(end * slot_ms, tracker.clock.horizon))
    tracker.add_all(READINGS.empty_table())


def _own_hops(tracker: Tracker, readings: pa.Table) -> Iterable[Array]:
    tracker.add(readings)
    yield tracker.take_hops()


def _close(tracker: Tracker, complete: int) -> None:
    """Use the counts from before a time, which are all in, and let them go."""
    tracker.step([], InProcess(tracker, complete, [], list))
    shard, marks = tracker.shards[0], Watermarks(tracker.clock.horizon, complete, False)
    store, counts = TrailStore(shard.trails, shard.passages), tracker.hop_table.counts
    note_loads(tracker.tables.pool, counts, store, tracker.everything(), marks, shard.unsaved)
    tracker.forget_hops(complete)


class _Windows:
    """Rows of HOP on disk, by the slot in which they end. Each window ends before one of `ends`."""

    def __init__(self, ends: Array) -> None:
        self._ends, self._shelf = ends, Shelf(held_bytes=0)
        self._pieces: list[list[Shelved]] = [[] for _ in range(len(ends) + 1)]

    def add(self, hops: Array) -> None:
        window = np.searchsorted(self._ends, hops["arrived"], side="right")
        for number, pieces in enumerate(self._pieces):
            own = take(hops, np.flatnonzero(window == number))
            pieces.append(self._shelf.put(pa.table({"bytes": own.view(np.uint8)})))

    def take(self, number: int) -> Iterable[Array]:
        for piece in self._pieces[number]:
            # A copy, or the kernel would be compiled again for an array that is read-only.
            yield self._shelf.get(piece)["bytes"].to_numpy().copy().view(HOP)
