"""The tracker: readings in, stays out. It has no I/O and no clock."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import cached_property

import numpy as np
import pyarrow as pa

from gatetrail.kernels.chain import new_chain
from gatetrail.kernels.findings import FINDING
from gatetrail.kernels.jit import Array
from gatetrail.kernels.layout import HOP, STAY
from gatetrail.kernels.review import review
from gatetrail.kernels.stays import MOST_STAYS
from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.internal import Outage
from gatetrail.schemas.messages import Alert, LocationEvent
from gatetrail.schemas.model import Model
from gatetrail.schemas.threads import in_threads
from gatetrail.streams.tracker.alerts import in_order, to_alerts
from gatetrail.streams.tracker.answers import MILLISECOND, Answers
from gatetrail.streams.tracker.arrays import one_array, take
from gatetrail.streams.tracker.clock import EventClock
from gatetrail.streams.tracker.columns import as_readings, reading_rows, times_of
from gatetrail.streams.tracker.defaults import default_model
from gatetrail.streams.tracker.hops import HopTable, summed
from gatetrail.streams.tracker.names import Locations, split_by_name
from gatetrail.streams.tracker.shard import Shard
from gatetrail.streams.tracker.tabulate import location_names, tabulate
from gatetrail.streams.tracker.watch import GateWatch, outage_rows

LATENESS = timedelta(hours=48)
PIECE = 50_000  # passages answered at once


class Tracker:
    """Follows assets from their readings.

    In one process, `update` and `settle` are all that is needed. A worker drives the steps
    beneath them itself, because its hop counts and its time come from all partitions.
    """

    def __init__(self, model: Model | None = None, lateness: timedelta = LATENESS) -> None:
        self.model = model or default_model()
        self.lateness_ms = lateness // MILLISECOND
        self.tables = tabulate(self.model)
        self.locations = Locations(location_names(self.model))
        self.hop_table = HopTable(self.locations)
        self.shards: defaultdict[int, Shard] = defaultdict(Shard)
        self.clock = EventClock()
        self.gate_watch = GateWatch(self.tables, self.locations)
        self.outages: set[Outage] = set()
        self._alerts: list[Alert] = []
        self._closed = 0

    @cached_property
    def fingerprint(self) -> str:
        """Trackers with the same fingerprint give the same answers."""
        return self.model.fingerprint()

    def warm_up(self) -> None:
        """Load or compile the kernels now, and not when readings are waiting."""
        tracker, times = Tracker(), ["2026-01-01T00:00:00Z"] * 2
        tracker.update({"asset": ["a", "a"], "gate": ["g", "h"], "time": times})
        tracker.answer(tracker.everything(), 0, 0, exact=True).messages()

    def update(
        self, readings: pa.Table, on_late: Callable[[pa.Table], object] | None = None
    ) -> list[LocationEvent]:
        """Take in a batch, in any order, and return an event for each asset whose stays changed.

        Readings beyond the lateness go to `on_late`. Without it they raise, and nothing changes.
        """
        readings = as_readings(readings)
        late = times_of(readings) < self._closed
        if late.any():
            if on_late is None:
                raise GatetrailError(
                    f"{late.sum()} readings, the first in row {late.argmax()}, are older than "
                    "what is settled. Give the Tracker a longer lateness, or pass on_late."
                )
            on_late(readings.filter(late))
            readings = readings.filter(~late)
        self.add(readings)
        self.hop_table.add(self.take_hops())
        self._closed = max(self._closed, self.clock.time - self.lateness_ms)
        self._judge_gates()
        return self._events(self.due(self.clock.horizon, self._closed), exact=False)

    def settle(self) -> list[LocationEvent]:
        """Declare the readings complete so far; the events bring all stays to their final form."""
        self._closed = max(self._closed, self.clock.horizon)
        self._judge_gates()
        return self._events(self.everything(), exact=True)

    def take_alerts(self) -> list[Alert]:
        """The alerts that `update` and `settle` have raised since this was last called."""
        alerts, self._alerts = self._alerts, []
        return in_order(alerts)

    def add_all(self, readings: pa.Table, partitions: int = 1) -> None:
        """Take in readings that are complete, ready for any trail to be answered.

        Partitions are then ranges of asset names, in order. Small ones fit the processor's cache.
        """
        rows, assets = reading_rows(readings, self.locations), one_array(readings["asset"])
        self.clock.watch(rows["time"], rows["location"], self.locations)
        ranges = split_by_name(assets, partitions)
        shards = [self.shards[partition] for partition in range(partitions)]

        def add(partition: int) -> Array:
            own = assets.take(ranges[partition]), take(rows, ranges[partition])
            shards[partition].add(self.tables.pool, self.locations.keys, *own)
            return self.take_hops(partition)

        for hops in in_threads(add, range(partitions)):
            self.hop_table.add(hops)
        self._closed = self.clock.horizon
        self._judge_gates()

    def add(self, readings: pa.Table, partition: int = 0, clock: EventClock | None = None) -> Array:
        """Merge readings into a partition's trails; return the trails that they touched."""
        rows = reading_rows(readings, self.locations)
        (clock or self.clock).watch(rows["time"], rows["location"], self.locations)
        pool, keys = self.tables.pool, self.locations.keys
        return self.shards[partition].add(pool, keys, readings["asset"], rows)

    def watch(self, readings: pa.Table, clock: EventClock) -> None:
        """Let a clock see readings that belong to another partition."""
        clock.watch(times_of(readings), self.locations.number(readings["gate"]), self.locations)

    def take_hops(self, partition: int = 0) -> Array:
        """The changes to the hop counts that a partition has made since it was last asked."""
        shard = self.shards[partition]
        hops, shard.hops = shard.hops, []
        return summed(hops[0] if len(hops) == 1 else np.concatenate([np.empty(0, HOP), *hops]))

    def hear_outages(self, outages: list[Outage]) -> None:
        """Let the trellis know of gates that went down or came back."""
        if outages:
            self.outages.update(outages)
            rows = outage_rows(self.outages, self.tables, self.locations)
            self.tables = self.tables._replace(outages=rows)

    def forget_pool(self) -> None:
        """Forget all that was heard from other partitions."""
        self.hop_table.clear()
        self.outages.clear()
        self.tables = self.tables._replace(outages=self.tables.outages[:0].copy())

    def due(self, now: int, folded: int, partition: int = 0) -> Array:
        """The trails that readings, the passing of time or news of a load may have changed."""
        return self.shards[partition].due(self.tables.pool, self.hop_table, now, folded)

    def everything(self, partition: int = 0) -> Array:
        """All of a partition's trails."""
        return np.arange(len(self.shards[partition].trails), dtype=np.int32)

    def pieces(self, chosen: Array, partition: int = 0) -> Iterator[Array]:
        """Some trails, in runs that are each a moment's work."""
        work = np.cumsum(self.shards[partition].trails["count"][chosen]) // PIECE
        yield from np.split(chosen, np.flatnonzero(np.diff(work)) + 1)

    def answer(
        self, chosen: Array, now: int, folded: int, exact: bool, partition: int = 0
    ) -> Answers:
        """The stays of those chosen trails that have changed, as known at event time `now`.

        All readings and hop counts before `folded` must be in: what they decide is final.
        """
        shard = self.shards[partition]
        counts = shard.trails["count"][chosen]
        stays = np.empty(MOST_STAYS * (counts.sum() + len(counts)) + 1, STAY)
        corrections = np.zeros((2, 2), np.int64)
        findings = np.empty(4 * counts.sum(), FINDING)
        count, found = review(
            self.tables,
            self.hop_table.counts,
            shard.trails,
            shard.passages,
            chosen,
            now,
            folded,
            exact,
            new_chain(int(counts.max(initial=0))),
            stays,
            shard.unsaved,
            corrections,
            findings,
        )
        shard.note_changed(chosen, int(counts.sum()))
        return Answers(stays[:count], shard.assets, self.locations, corrections, findings[:found])

    def forget_hops(self, folded: int) -> None:
        """Let go of the counts that no trail needs once every partition has folded this far."""
        pool = self.tables.pool
        needed = folded - pool["reach_ms"] - pool["slab_ms"] - pool["passage_ms"] - 1000
        self.hop_table.forget(int(needed // pool["slot_ms"]) - 4)

    def _judge_gates(self) -> None:
        findings = self.gate_watch.judge(self.hop_table, self._closed)
        if len(findings):
            self.hear_outages(self.gate_watch.outages(findings))
            self._alerts += to_alerts(findings, self.locations, self.locations)

    def _events(self, chosen: Array, exact: bool) -> list[LocationEvent]:
        events = []
        for piece in self.pieces(chosen):
            answers = self.answer(piece, self.clock.horizon, self._closed, exact)
            events += answers.events()
            self._alerts += answers.alerts()
        self.forget_hops(self._closed)
        return events
