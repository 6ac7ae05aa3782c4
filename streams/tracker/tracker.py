"""The tracker: readings in, stays out. It has no I/O and no clock. `step` is the main loop."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.kernels.model.tables import Tables
from gatetrail.kernels.old_names import keeps_old_names
from gatetrail.kernels.records import Watermarks
from gatetrail.kernels.runtime.jit import Array
from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import Facts
from gatetrail.schemas.internal import Outage
from gatetrail.schemas.messages import Alert, LocationEvent
from gatetrail.schemas.model import Model
from gatetrail.schemas.register import Register
from gatetrail.schemas.threads import in_threads
from gatetrail.streams.model.compile import location_names, tabulate
from gatetrail.streams.model.defaults import default_model
from gatetrail.streams.tracker.alerts import in_order, to_alerts
from gatetrail.streams.tracker.arrays import one_array, take
from gatetrail.streams.tracker.clock import EventClock
from gatetrail.streams.tracker.columns import as_readings, reading_rows, times_of
from gatetrail.streams.tracker.coordinator import Coordinator, InProcess, Review
from gatetrail.streams.tracker.declared import changes, declare
from gatetrail.streams.tracker.downtime import Stretch, beating_rows, known_stretches
from gatetrail.streams.tracker.endings import decode_with_endings
from gatetrail.streams.tracker.gate_health import GateMonitor, outage_rows
from gatetrail.streams.tracker.hop_table import HopTable
from gatetrail.streams.tracker.names import Locations, split_by_name
from gatetrail.streams.tracker.output import MILLISECOND, Answers
from gatetrail.streams.tracker.shard import Shard
from gatetrail.streams.tracker.sightings import Sightings

LATENESS = timedelta(hours=48)
PIECE = 50_000  # passages answered at once


class Input(NamedTuple):
    """Readings for one partition: each one's asset, and its row of READING."""

    partition: int
    assets: pa.Array | pa.ChunkedArray
    rows: Array


@keeps_old_names
class Tracker:
    """Follows assets from their readings.

    In one process, `update` and `settle` are all that is needed. A worker calls `step` itself,
    because its hop counts and its watermarks come from all partitions.
    """

    def __init__(self, model: Model | None = None, lateness: timedelta = LATENESS) -> None:
        self.model = model or default_model()
        self.lateness_ms = lateness // MILLISECOND
        self.tables = tabulate(self.model)
        self.locations = Locations(location_names(self.model))
        self.hop_table = HopTable(self.locations)
        self.shards: defaultdict[int, Shard] = defaultdict(Shard)
        self.clock = EventClock()
        self.gate_monitor = GateMonitor(self.tables, self.locations)
        self.outages: set[Outage] = set()
        self._told: list[Stretch] = []  # the outages that the facts tell of
        self.facts = Facts()
        self.register, self.sightings = Register(), Sightings()
        self._own_registers: dict[int, Register] = {}  # a worker has each partition's share
        self._alerts: list[Alert] = []
        self._closed = 0

    def step(
        self, inputs: Iterable[Input], coordinator: Coordinator, each: Callable[..., Any] = map
    ) -> Iterator[Answers]:
        """Add readings to their trails, count their hops, judge the gates, and answer.

        The answers are worked out as they are asked for. `each` is `map`, or a parallel one.
        """
        touched = {}
        for partition, trails, hops in each(self._ingest, inputs):
            touched[partition] = trails
            coordinator.share_hops(hops)
        if (closed := coordinator.judge_until()) is not None:
            findings = self.gate_monitor.judge(self.hop_table, closed)
            alerts = to_alerts(findings, self.locations, self.locations)
            coordinator.share_findings(self.gate_monitor.outages(findings), alerts)
        return each(lambda review: self.answer(*review), coordinator.reviews(touched))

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
        batch = self.prepare(self.resolve(readings))
        self._closed = max(self._closed, self.clock.time - self.lateness_ms)
        return self._events([batch], exact=False)

    def settle(self) -> list[LocationEvent]:
        """Declare the readings complete so far; the events bring all stays to their final form."""
        self._closed = max(self._closed, self.clock.horizon)
        return self._events([], exact=True)

    def take_alerts(self) -> list[Alert]:
        """The alerts that `update` and `settle` have raised since this was last called."""
        alerts, self._alerts = self._alerts, []
        self.sightings.unsaved.clear()
        return in_order(alerts + self.sightings.alerts(self.register, self._closed))

    def add_all(self, readings: pa.Table, partitions: int = 1) -> None:
        """Take in readings that are complete, ready for any trail to be answered.

        Partitions are then ranges of asset names, in order. Small ones fit the processor's cache.
        """
        readings = self.resolve(readings)
        rows, assets = reading_rows(readings, self.locations), one_array(readings["asset"])
        self.clock.watch(rows["time"], rows["location"], self.locations)
        self._closed = self.clock.horizon
        inputs = (
            Input(partition, assets.take(own), take(rows, own))
            for partition, own in enumerate(split_by_name(assets, partitions))
        )
        for partition in range(partitions):  # Here, so that no two threads change the dict.
            self.shards.setdefault(partition, Shard())
        self.step(inputs, InProcess(self, self._closed, self._alerts, list), in_threads)

    def count_hops(self, parts: Iterable[pa.Table]) -> None:
        """Count the hops of some assets, and keep no trail of them. `add_all` must follow.

        Each part holds all the readings of its assets, as `resolve` gives them.
        """
        for hops in self.hops_of(parts):
            self.hop_table.add(hops)

    def hops_of(self, parts: Iterable[pa.Table]) -> Iterator[Array]:
        """The rows of HOP that `count_hops` would add, part by part."""

        def count(batch: Input) -> Array:
            shard = Shard(len(batch.rows))
            shard.add(self.tables.pool, self.locations.keys, batch.assets, batch.rows)
            return shard.take_hops()

        return in_threads(count, map(self.prepare, parts))

    def answer_counted(self, batch: Input) -> Answers:
        """All the stays of a part whose hops were counted, by asset. Its trails are not kept."""
        self.shards[batch.partition] = Shard(len(batch.rows))
        self._merge(batch)
        by_name, now = pc.sort_indices(self.shards[batch.partition].assets.text()), self._closed
        answers = self.answer(np.asarray(by_name, np.int32), now, now, True, batch.partition)
        del self.shards[batch.partition]
        return answers

    @cached_property
    def fingerprint(self) -> str:
        """Trackers with the same fingerprint give the same answers."""
        return self.model.fingerprint()

    def warm_up(self) -> None:
        """Load or compile the kernels now, and not when readings are waiting."""
        tracker, times = Tracker(), ["2026-01-01T00:00:00Z"] * 2
        tracker.update({"asset": ["a", "a"], "gate": ["g", "h"], "time": times})
        tracker.answer(tracker.everything(), 0, 0, exact=True).messages()

    def prepare(
        self, readings: pa.Table, partition: int = 0, clock: EventClock | None = None
    ) -> Input:
        """Readings as `step` takes them. The tracker's clock sees them, or the one given."""
        rows = reading_rows(readings, self.locations)
        (clock or self.clock).watch(rows["time"], rows["location"], self.locations)
        return Input(partition, readings["asset"], rows)

    def add(self, readings: pa.Table, partition: int = 0, clock: EventClock | None = None) -> Array:
        """Merge readings into a partition's trails, and no more; return the trails touched."""
        return self._merge(self.prepare(readings, partition, clock))

    def watch(self, readings: pa.Table, clock: EventClock) -> None:
        """Let a clock see readings that belong to another partition."""
        clock.watch(times_of(readings), self.locations.number(readings["gate"]), self.locations)

    def take_hops(self, partition: int = 0) -> Array:
        """The changes to the hop counts that a partition has made since it was last asked."""
        return self.shards[partition].take_hops()

    def take_facts(self, facts: Facts) -> None:
        """Go by these sites, delivery notes, stocktakes and trucks' stops from now on."""
        before, self.facts = self.tables.declared, facts
        self._told = list(known_stretches(facts))
        self.gate_monitor.beats = beating_rows(facts, self.locations)
        self.tables = self.gate_monitor.tables = self.with_facts(tabulate(self.model))
        locations, since = changes(before, self.tables.declared)
        for shard in self.shards.values() if len(locations) else ():
            shard.wake(locations, since)

    def with_facts(self, tables: Tables) -> Tables:
        """A model's tables, with this tracker's facts and outages."""
        tables = declare(tables, self.facts, self.locations)
        return tables._replace(
            outages=outage_rows(self.outages, tables, self.locations, self._told)
        )

    def take_register(
        self, register: Register, partition: int | None = None, changed: pa.Array | None = None
    ) -> None:
        """Go by this register from now on, in one partition or in all.

        `changed` are the names whose entries are new, if that is known.
        """
        if partition is None:
            self.register = register
            self.sightings.review_all()
        else:
            self._own_registers[partition] = register
        if changed is not None and not len(changed):
            return
        for shard in self.shards.values() if partition is None else [self.shards[partition]]:
            names = shard.assets.text()
            named = np.ones(len(names)) if changed is None else pc.is_in(names, changed)
            shard.publish_again(np.flatnonzero(named))

    def resolve(self, readings: pa.Table) -> pa.Table:
        """Readings by tag as readings by asset. Those of retired tags only move the clock."""
        if not self.register:
            return readings
        resolved = self.register.tags.resolve(readings)
        self.sightings.see(self.register, readings, resolved)
        self.watch(readings.filter(~resolved.kept), self.clock)
        return resolved.readings

    def apply_outages(self, outages: list[Outage]) -> None:
        """Let the trellis know of gates that went down or came back."""
        if outages:
            self.outages.update(outages)
            rows = outage_rows(self.outages, self.tables, self.locations, self._told)
            self.tables = self.tables._replace(outages=rows)

    def due(self, now: int, complete: int, partition: int = 0) -> Array:
        """The trails that readings, the passing of time or news of a load may have changed."""
        return self.shards[partition].due(self.tables.pool, self.hop_table, now, complete)

    def everything(self, partition: int = 0) -> Array:
        """All of a partition's trails."""
        return np.arange(len(self.shards[partition].trails), dtype=np.int32)

    def pieces(self, chosen: Array, partition: int = 0) -> Iterator[Array]:
        """Some trails, in runs that are each a moment's work."""
        work = np.cumsum(self.shards[partition].trails["count"][chosen]) // PIECE
        yield from np.split(chosen, np.flatnonzero(np.diff(work)) + 1) if work.any() else [chosen]

    def answer(
        self, chosen: Array, now: int, complete: int, exact: bool, partition: int = 0
    ) -> Answers:
        """The stays of those chosen trails that have changed, as known at event time `now`.

        All readings and hop counts before `complete` must be in: what they decide is final.
        """
        shard, marks = self.shards[partition], Watermarks(now, complete, exact)
        decode = partial(shard.decode, self.tables, self.hop_table)
        if register := self._own_registers.get(partition, self.register):
            decode = partial(decode_with_endings, shard, register.tags, decode=decode)
        stays, corrections, findings = decode(chosen, marks)
        return Answers(stays, shard.assets, self.locations, corrections, findings)

    def count_assets(self, partition: int | None = None) -> int:
        """How many assets one partition has, or all that are held."""
        shards = self.shards.values() if partition is None else [self.shards[partition]]
        return sum(len(shard.assets) for shard in shards)

    @property
    def hop_news(self) -> int:
        """A number that rises whenever hop counts come in."""
        return self.hop_table.news

    def first_slot_needed(self, complete: int) -> int:
        """The earliest slot whose counts can matter to trails that were answered this far."""
        pool = self.tables.pool
        needed = complete - pool["reach_ms"] - pool["slab_ms"] - pool["passage_ms"] - 1000
        return int(needed // pool["slot_ms"]) - 4

    def forget_hops(self, complete: int) -> None:
        """Let go of the counts that no trail needs once every partition has answered this far."""
        self.hop_table.forget(self.first_slot_needed(complete))

    def forget_partition(self, partition: int) -> None:
        """Forget a partition's trails, and with partition 0 the gates' state that it keeps."""
        self.shards.pop(partition, None)
        self._own_registers.pop(partition, None)
        if partition == 0:
            self.gate_monitor = GateMonitor(self.tables, self.locations)
            self.gate_monitor.beats = beating_rows(self.facts, self.locations)

    def forget_pool(self) -> None:
        """Forget the hop counts and outages of all partitions."""
        self.hop_table.clear()
        self.outages.clear()
        rows = outage_rows((), self.tables, self.locations, self._told)
        self.tables = self.tables._replace(outages=rows)

    def _merge(self, batch: Input) -> Array:
        shard = self.shards[batch.partition]
        return shard.add(self.tables.pool, self.locations.keys, batch.assets, batch.rows)

    def _ingest(self, batch: Input) -> tuple[int, Array, Array]:
        return batch.partition, self._merge(batch), self.take_hops(batch.partition)

    def _events(self, inputs: list[Input], exact: bool) -> list[LocationEvent]:
        now, closed = self.clock.horizon, self._closed

        def choose() -> list[Review]:
            chosen = self.everything() if exact else self.due(now, closed)
            return [Review(piece, now, closed, exact, 0) for piece in self.pieces(chosen)]

        events = []
        for answers in self.step(inputs, InProcess(self, closed, self._alerts, choose)):
            events += answers.events()
            self._alerts += answers.alerts()
        self.forget_hops(closed)
        return events
