"""The hop counts of the whole pool, from which loads are read."""

import numpy as np

from gatetrail.kernels.hops import BURST, LINK, Counts, add_hops, copy_counts, sum_hops
from gatetrail.kernels.jit import Array
from gatetrail.streams.tracker.arrays import hash_size, take, with_room
from gatetrail.streams.tracker.names import Locations

PIECE = 1 << 14


def summed(hops: Array) -> Array:
    """The same counts in as few rows as possible. Uses up its argument."""
    hops = hops[: sum_hops(hops, np.full(hash_size(len(hops)), -1, np.int32))]
    return take(hops, np.flatnonzero((hops["count"] != 0) | hops["moments"].any(axis=(1, 2))))


class HopTable:
    """Grows as counts come in, and sheds the expired ones whenever it has to be rebuilt."""

    def __init__(self, locations: Locations) -> None:
        self.news = 0  # rises with every addition
        self._locations = locations
        self.clear()

    def clear(self) -> None:
        """Forget all counts."""
        self.first_slot = 0  # nothing earlier is needed any more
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

    def add(self, hops: Array) -> None:
        """Add rows of HOP."""
        self.news += 1
        for start in range(0, len(hops), PIECE):
            piece = hops[start : start + PIECE]
            self._make_room(2 * len(piece))
            self._burst_count, self._link_count = add_hops(
                self.counts, piece, self._burst_count, self._link_count, self.news
            )

    def _make_room(self, rows: int) -> None:
        if hash_size(self._burst_count + rows) > len(self._bursts):
            old, live = (
                self.counts,
                np.count_nonzero(self._bursts["slot"] >= max(self.first_slot, 1)),
            )
            self._bursts = np.zeros(hash_size(int(live) * 3 // 2 + rows), BURST)
            self._links = np.zeros(len(old.links), LINK)
            self._burst_count, self._link_count = copy_counts(old, self.counts, self.first_slot)
        self._links = with_room(self._links, self._link_count, self._link_count + rows)
