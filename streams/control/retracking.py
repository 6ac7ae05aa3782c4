"""What a repair and a new savepoint share: the history tracked again, and what was published."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from typing import NamedTuple

import pyarrow as pa

from gatetrail.kernels.runtime.jit import Array
from gatetrail.schemas.facts import Facts
from gatetrail.schemas.gates import ALWAYS
from gatetrail.schemas.internal import Internal, Plan, SavedAlerts, SavedStays, Savepoint, Trails
from gatetrail.streams.control.changes import from_on
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.editions import OvertakenError
from gatetrail.streams.control.history import Topics
from gatetrail.streams.control.published import Published
from gatetrail.streams.control.rebuild import Rebuild
from gatetrail.streams.control.register import RegisterReader
from gatetrail.streams.control.rereading import Rereading
from gatetrail.streams.control.savepoint import NextSavepoint, read_savepoint
from gatetrail.streams.control.stored_state import Assembler, latest_of, revisions_in

BUCKET = 100_000  # readings and events compared at once

Say = Callable[[str], object]


class Cut(NamedTuple):
    """How far a pool had come at one moment. All is by partition."""

    plan: Plan
    ends: dict[str, list[int]]  # by topic: the readings taken, and the events and alerts published
    revisions: dict[int, list[pa.Table]]  # as `revisions_in` gives them


def take_cut(topics: Topics, plan: Plan) -> tuple[Cut, ClusterState]:
    """The cut, and what the ticks topic said at it."""
    # In this order: whatever is published after the state was read is published again.
    revisions = _read_revisions(topics, plan)
    alert_ends, state = topics.ends("alerts"), topics.state()
    event_ends, numbers = topics.ends("locations"), range(plan.partitions)
    if state.plan != plan:
        raise overtaken()
    ends = {
        "readings": [each.offset for each in state.partitions],
        "locations": [event_ends[number] for number in numbers],
        "alerts": [alert_ends[number] for number in numbers],
    }
    return Cut(plan, ends, revisions), state


def overtaken() -> OvertakenError:
    """The error for a cut that no longer holds."""
    return OvertakenError("another command changed the pool at the same time. Run this again.")


class Retracking(ExitStack):
    """One pass over the history before a cut, from the savepoint `start` or from nothing.

    Give `rebuild` the readings of `history`, and then go through the buckets of `published_stays`.
    """

    def __init__(
        self, topics: Topics, cut: Cut, facts: Facts, start: Savepoint | None, say: Say
    ) -> None:
        super().__init__()
        register = RegisterReader(topics).under(facts)
        self._topics, self._cut, self._start, self._say = topics, cut, start, say
        self.history = history = Rereading(topics, cut.plan, cut.ends, start, say)
        # A savepoint holds about one stay for each reading since.
        size = history.count("readings") * (2 if start else 1) + history.count("locations")
        partitions = cut.plan.partitions
        self._buckets = partitions * (size // BUCKET // partitions + 1)  # each within a partition
        rebuild = Rebuild(facts, register, self._buckets, start.time if start else ALWAYS)
        self.rebuild = self.enter_context(closing(rebuild))
        self.published = self.enter_context(closing(Published(self._buckets)))
        self.saved = self.enter_context(closing(NextSavepoint(topics, cut.ends)))
        self._compared_from: list[Array] = []

    def restore(self) -> None:
        """Load the savepoint, if there is one."""
        if self._start:
            self.rebuild.restore(self._tracker_messages(self._start))
        self._compared_from = self.rebuild.open_from()

    def published_stays(self) -> Iterator[tuple[int, pa.Table]]:
        """Each bucket, with those of its published stays that were not final at the start."""
        for events in self.history.events():
            self.published.add_events(events)
        for partition, alerts in self.history.alerts():
            self.published.add_alerts(partition, alerts)
        self.saved.add_alerts(self.published)
        for bucket in range(self._buckets):
            if self._buckets > 10 * self._cut.plan.partitions and bucket % 10 == 0:
                self._say(f"Comparing: {bucket / self._buckets:.0%}")
            assets = self.rebuild.tracker.shards[bucket].assets.text()
            stays = from_on(self.published.take(bucket), assets, self._compared_from[bucket])
            self.saved.add_published(bucket, stays, assets)
            yield bucket, stays

    def of_workers(self, bucket: int, column: str) -> Array:
        """A column of `revisions_in`, for each trail of a bucket."""
        revisions = self._cut.revisions[bucket % self._cut.plan.partitions]
        return latest_of(revisions, self.rebuild.tracker.shards[bucket].assets.text(), column)

    def _tracker_messages(self, savepoint: Savepoint) -> Iterator[Internal]:
        for message in read_savepoint(self._topics, savepoint):
            if isinstance(message, SavedStays | SavedAlerts):
                self.published.add_saved(message)
            else:
                yield message


def _read_revisions(topics: Topics, plan: Plan) -> dict[int, list[pa.Table]]:
    found = defaultdict(list)
    own = {str(plan.epoch), plan.repair.name if plan.repair else ""}
    prefixes = tuple(f"trails/{writer}/".encode() for writer in own)
    assemblers: defaultdict[int, Assembler] = defaultdict(Assembler)
    for partition, messages in topics.read("state", topics.ends("state")):
        for message in messages:
            if message.value() and (message.key() or b"").startswith(prefixes):
                whole = assemblers[partition].add(message.key(), message.value())
                if whole and isinstance(whole.message, Trails):
                    found[partition].append(revisions_in(whole.message))
    return found
