"""The hop counts of the whole pool, from which loads are read."""

from functools import reduce

import numpy as np

from gatetrail.kernels.model.hop_counts import BURST, LINK, Counts, add_hops, copy_counts, sum_hops
from gatetrail.kernels.records import HOP
from gatetrail.kernels.runtime.jit import Array
from gatetrail.streams.tracker.arrays import hash_size, take
from gatetrail.streams.tracker.names import Locations

PIECE = 1 << 14


def summed(hops: Array) -> Array:
    """Rows of HOP with equal hops added up and empty ones dropped. Overwrites its argument."""
    hops = hops[: sum_hops(hops, np.full(hash_size(len(hops)), -1, np.int32))]
    moments = hops["moments"].reshape(-1, 4).T
    return take(hops, np.flatnonzero(reduce(np.bitwise_or, moments, hops["count"])))


def no_hops() -> Array:
    """No rows of HOP."""
    return np.empty(0, HOP)


class HopTable:
    """Grows as counts come in, and sheds the expired ones."""

    def __init__(self, locations: Locations) -> None:
        self.news = 0  # rises with every addition
        self._locations = locations
        self.clear()

    def clear(self) -> None:
        """Forget all counts."""
        self.first_slot = 0  # nothing earlier is needed any more
        self._middle_slot = 0  # of the bursts, when the table was last built
        self._bursts, self._links = np.zeros(16, BURST), np.zeros(16, LINK)
        self._burst_count, self._link_count = 0, 1

    @property
    def counts(self) -> Counts:
        """The table as the kernels take it."""
        return Counts(self._bursts, self._links, self._locations.keys)

    @property
    def rows(self) -> int:
        """How many bursts and links there are."""
        return self._burst_count + self._link_count

    @property
    def sizes(self) -> tuple[int, int]:
        """How many bursts there are, and how many links."""
        return self._burst_count, self._link_count

    def add(self, hops: Array) -> None:
        """Add rows of HOP."""
        self.news += 1
        for start in range(0, len(hops), PIECE):
            piece = hops[start : start + PIECE]
            self._make_room(2 * len(piece))
            self._burst_count, self._link_count = add_hops(
                self.counts, piece, self._burst_count, self._link_count, self.news
            )

    def forget(self, first_slot: int) -> None:
        """Nothing before this slot is needed any more. Memory goes back once half has expired."""
        self.first_slot = first_slot
        if first_slot > self._middle_slot and self._burst_count:
            self._rebuild(0)

    def compact(self) -> None:
        """Lay each burst's links side by side. Counts that came in many parts lie far apart."""
        self._rebuild(0)

    def _make_room(self, rows: int) -> None:
        crowded = hash_size(self._burst_count + rows) > len(self._bursts)
        if crowded or self._link_count + rows > len(self._links):
            self._rebuild(rows)

    def _rebuild(self, spare: int) -> None:
        old, slots = self.counts, self._bursts["slot"]
        live = slots[slots >= max(self.first_slot, 1)]
        self._middle_slot = int(np.median(live)) if len(live) else self.first_slot
        self._bursts = np.zeros(hash_size(len(live) * 3 // 2 + spare), BURST)
        self._links = np.zeros(2 * (self._link_count + spare), LINK)
        self._burst_count, self._link_count = copy_counts(old, self.counts, self.first_slot)
