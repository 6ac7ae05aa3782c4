"""When a partition answers the trails that got no reading just now. Such a pass is a *sweep*."""

from collections.abc import Iterator
from typing import NamedTuple

from gatetrail.kernels.records import NEVER
from gatetrail.kernels.runtime.jit import Array
from gatetrail.schemas.internal import Progress
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.coordinator import Review

STALE_MS = 86_400_000  # when the watermarks have made up this much, most trails are due again
LONGEST_HOLD_S = 10.0  # that answers wait for a backlog, for watermarks or for a request to settle


class _Sweep(NamedTuple):
    """What a sweep was planned for."""

    tick: int = 0
    complete: int = 0
    hop_news: int = 0
    request: int = -1  # to settle


class Sweeps:
    """Plans one partition's sweeps, and moves its `folded` and `settled` as each ends."""

    def __init__(self, tracker: Tracker, progress: Progress) -> None:
        self._tracker, self._progress, self._number = tracker, progress, progress.partition
        self.needed = True  # trails are due, although the watermarks may not have moved
        self._sweep, self._pieces = _Sweep(), list[Array]()  # and its trails that are still to do
        self._backlog_from = NEVER  # the time of the earliest reading that waits, of a backlog
        self._held_since_s: float | None = None

    def note_backlog(self, readings: Array) -> None:
        """These rows of READING were taken in, and are left to the next sweep."""
        self._backlog_from = int(readings["time"].min(initial=self._backlog_from))

    def catching_up(self, cluster: ClusterState, own_time: int, behind: bool) -> bool:
        """Whether more of a backlog is to come, or the watermarks have yet to follow it."""
        if self._backlog_from == NEVER:
            return False
        closable = own_time - self._tracker.lateness_ms
        return behind or max(cluster.complete, self._backlog_from) < closable - STALE_MS

    def plan(self, cluster: ClusterState, now_s: float, catching_up: bool) -> None:
        """Begin a sweep, unless one is under way, none is needed, or it had better wait."""
        if self._pieces or self._holding(cluster, now_s, catching_up):
            return
        tracker, request = self._tracker, cluster.partitions[0].judged_for
        sweep = _Sweep(cluster.tick, cluster.complete, tracker.hop_news, request)
        if sweep == self._sweep and not self.needed:
            return
        self._sweep, self.needed = sweep, False
        if request > self._progress.settled:
            chosen = tracker.everything(self._number)
        else:
            chosen = tracker.due(sweep.tick, sweep.complete, self._number)
        self._pieces = list(tracker.pieces(chosen, self._number))

    def next_piece(self, cluster: ClusterState) -> Iterator[Review]:
        """One piece of the sweep under way, if there is one."""
        if not self._pieces:
            return
        progress = self._progress
        settling = self._sweep.request > progress.settled
        if len(piece := self._pieces.pop()):
            yield Review(piece, cluster.tick, cluster.complete, settling, self._number)
        if not self._pieces:
            progress.folded = max(progress.folded, self._sweep.complete)
            progress.settled = max(progress.settled, self._sweep.request)

    def _holding(self, cluster: ClusterState, now_s: float, catching_up: bool) -> bool:
        """Whether to put off a sweep that would soon have to be done again."""
        request, settled = cluster.partitions[0].judged_for, self._progress.settled
        if request <= settled and (catching_up or cluster.request > settled):
            if self._held_since_s is None:
                self._held_since_s = now_s
            if now_s < self._held_since_s + LONGEST_HOLD_S:
                return True
        self._held_since_s, self._backlog_from = None, NEVER
        return False
