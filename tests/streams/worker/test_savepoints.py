"""A repair begins at the savepoint when it can, and gives the same stays.

After a change of format, write the fixture with `python -m tests.streams.worker.test_savepoints`.
"""

import functools
import gzip

import msgspec
import pyarrow as pa
import pytest

from gatetrail.schemas.declared import Count, Shipment, Stop
from gatetrail.schemas.facts import Facts, GateRow, OnlyTags, Withdrawal
from gatetrail.schemas.gates import ALWAYS, FOREVER
from gatetrail.schemas.internal import NEWEST_VERSION, Settle
from gatetrail.schemas.messages import LocationEvent
from gatetrail.schemas.sites import Site
from gatetrail.streams import correct, fold_events
from gatetrail.streams.control import repair, saving
from gatetrail.streams.control.bearing import bears_from, usable_savepoint
from gatetrail.streams.control.editions import edition_parts
from gatetrail.streams.model.defaults import default_model
from gatetrail.streams.simulation import Pool, simulate
from gatetrail.streams.tracker.columns import times_of
from gatetrail.streams.trail import fold_onto
from gatetrail.streams.worker.upkeep import DELAY_S, Task, Upkeep
from gatetrail.streams.worker.upkeep_job import run_task
from tests.support.chaos_with_facts import AUTHOR, announce
from tests.support.memory_kafka import Bench, MemoryKafka
from tests.support.memory_topics import Jobs, MemoryTopics, cluster_state_of
from tests.support.paths import FIXTURES
from tests.support.pools import readings

HOUR_MS, DAY_MS = 3_600_000, 86_400_000


@functools.cache
def history():
    return simulate(Pool(assets=30, hubs=2, shops=4, days=90), seed=2).readings.sort_by("time")


def row_of(days_ago):
    times = times_of(history())
    return int(times.searchsorted(times[-1] - days_ago * DAY_MS))


class Repairs(MemoryTopics):
    """A settled pool that lacks the readings of so many days ago, and its repairs."""

    def __init__(self, *days_ago):
        self.bench, self.missing = Bench(), set(map(row_of, days_ago))
        super().__init__(self.bench.kafka, lambda: self.bench.run(1))
        self.bench.send(self.sent())
        self.bench.settle()

    def sent(self):
        return history().filter([row not in self.missing for row in range(len(history()))])

    def read(self, name, ends, starts=None):
        for number, messages in super().read(name, ends, starts):
            self.readings += len(messages) * (name == "readings")
            yield number, messages

    def save(self, days_on=0):
        """Settle so many days later, and run the chore. Gives the savepoint's age in days."""
        last = int(times_of(history())[-1])
        announce(self.bench.kafka, Settle(last + days_on * DAY_MS))
        self.bench.run(24)
        self.readings = 0
        run_task(self, Task(learn=False, repair=False, save=True))
        savepoint = usable_savepoint(cluster_state_of(self.bench.kafka))
        return savepoint and round((last - savepoint.time) / DAY_MS)

    def repair(self, days_ago=None):
        """Send one of them, and repair. Gives the share of the readings that this read."""
        if days_ago:
            self.missing.remove(row := row_of(days_ago))
            self.bench.send(history().take([row]))
        self.readings, self.said = 0, []
        self.changes = repair.repair(self, self.said.append)
        repair.await_revisions(self)
        state = cluster_state_of(self.bench.kafka)
        located = state.editions.latest.gates.apply(self.sent(), state.plan.rules)
        assert self.bench.settle() == correct(located, default_model())
        return self.readings / len(history())

    def move_a_gate(self, days_ago):
        reading = history().take([row_of(days_ago)])
        fact = AUTHOR.states(GateRow(reading["gate"][0].as_py(), "new"), int(times_of(reading)[0]))
        head = cluster_state_of(self.bench.kafka).editions.head
        announce(self.bench.kafka, *edition_parts(0, head, [fact]))
        self.bench.run(2)

    def saved(self):
        stored = {each.key(): each.value() for each in self.bench.kafka.messages("savepoints")}
        return {key.split(b"/")[1].decode() for key in stored if stored[key]}


def test_a_repair_reads_five_weeks_unless_what_is_new_is_older():
    pool = Repairs(10, 30, 60)
    assert pool.repair(10) > 0.99
    assert pool.repair(30) < 0.55
    assert 0 < pool.changes.assets < 20
    assert pool.repair(60) > 0.99
    assert "the whole history is corrected again" in pool.said[-1]
    pool.move_a_gate(20)
    assert pool.repair() < 0.55
    pool.move_a_gate(50)
    assert pool.repair() > 0.99
    assert pool.repair() < 0.55
    assert pool.changes.assets == 0
    assert pool.saved() == {cluster_state_of(pool.bench.kafka).plan.repair.name}


def test_a_repair_does_without_a_savepoint_that_is_gone_or_has_no_topic():
    pool = Repairs(10, 20, 30)
    pool.repair(10)
    pool.bench.kafka.logs["savepoints", 0].cut(1)
    pool.repair(20)
    assert "The savepoint is gone" in pool.said[-1]
    pool.has = lambda _: False
    pool.repair(30)
    assert "Run `gatetrail topics`" in pool.said[-1]


def test_a_pool_makes_its_own_savepoint_and_nothing_waits_for_that(monkeypatch):
    pool, jobs = Repairs(10), Jobs()
    pool.bench.worker._upkeep = Upkeep(jobs, learn=False)
    pool.bench.run(int(DELAY_S) + 2)
    assert not jobs.waiting  # for so short a history
    monkeypatch.setattr(saving, "LONG_HISTORY", 100)
    pool.bench.worker._upkeep = Upkeep(jobs, learn=False, savepoints=False)
    pool.bench.run(int(DELAY_S) + 2)
    assert not jobs.waiting
    pool.bench.worker._upkeep = Upkeep(jobs, learn=False)
    pool.bench.run(int(DELAY_S) + 2)
    assert [job.task for job in jobs.waiting] == [Task(learn=False, repair=False, save=True)]
    assert pool.save() == 35
    assert cluster_state_of(pool.bench.kafka).plan.epoch == 0
    jobs.waiting[0].status = 0
    pool.bench.run(70)
    assert len(jobs.waiting) == 1
    assert pool.repair(10) < 0.55


def test_of_two_jobs_that_save_at_once_the_slower_gives_way(monkeypatch):
    monkeypatch.setattr(saving, "LONG_HISTORY", 100)
    pool = Repairs(10)
    write, pool.readings = pool.write, 0

    def write_and_be_overtaken(name, messages):
        write(name, messages)
        pool.write = write
        saving.advance_savepoint(pool, print)

    pool.write = write_and_be_overtaken
    saving.advance_savepoint(pool, print)
    assert pool.saved() == {cluster_state_of(pool.bench.kafka).savepoint.name}


def test_a_savepoint_moves_on_but_never_past_what_waits(monkeypatch):
    monkeypatch.setattr(saving, "LONG_HISTORY", 100)
    pool = Repairs()
    assert pool.save() == 35
    late = history().take([row_of(22)])
    pool.bench.send(late.set_column(late.column_names.index("gate"), "gate", [["elsewhere"]]))
    assert pool.save(5) == 30
    assert pool.readings < 0.55 * len(history())
    assert len(pool.saved()) == 1
    assert pool.save(30) == 30
    assert (pool.save(34), pool.readings) == (30, 0)
    pool.readings = 0
    assert repair.repair(pool, print, dry_run=True).assets
    assert pool.readings < 0.55 * len(history())


def test_a_savepoint_is_made_from_before_a_fact_that_waits(monkeypatch):
    monkeypatch.setattr(saving, "LONG_HISTORY", 100)
    pool = Repairs()
    pool.move_a_gate(45)
    assert pool.save() in (44, 45)
    assert pool.repair() < 0.65
    assert pool.changes.assets


def test_stays_that_were_published_otherwise_get_no_savepoint(monkeypatch):
    monkeypatch.setattr(saving, "LONG_HISTORY", 100)
    pool = Repairs()
    for record in pool.bench.kafka.messages("locations"):
        if b"A000001" in record.value():
            record._value = record.value().replace(b'"hub-', b'"depot-')
    assert pool.save() is None
    assert pool.repair() > 0.99
    assert pool.changes.assets == 1


def write_fixture():
    """The pool has made a savepoint. In that of version 2, a repair has just left one."""
    bench = Bench(kafka=MemoryKafka(1))
    for hour in (0, 30, 1000, 1030, 1500):
        bench.send(readings(("A", f"g{hour}", hour), ("B", "hub", hour + 1), ("C", "dc", hour)))
        if hour == 30:
            bench.send(readings(("A", "first", 500)))
    saving.LONG_HISTORY = 0
    saving.advance_savepoint(MemoryTopics(bench.kafka, lambda: bench.run(1)), print)
    logs = [
        (name, log.end, [(r.offset(), r.key(), r.value(), r.headers()) for r in log.read()[0]])
        for (name, _), log in bench.kafka.logs.items()
    ]
    packed = gzip.compress(msgspec.msgpack.encode(logs), mtime=0)
    (FIXTURES / f"repair-v{NEWEST_VERSION}.msgpack.gz").write_bytes(packed)


@pytest.mark.parametrize("version", range(2, NEWEST_VERSION + 1))
def test_a_pool_carries_on_from_a_stored_savepoint(version):
    kafka, packed = MemoryKafka(1), (FIXTURES / f"repair-v{version}.msgpack.gz").read_bytes()
    for topic, end, records in msgspec.msgpack.decode(gzip.decompress(packed)):
        log = kafka.logs[topic, 0]
        for log.end, key, value, headers in records:
            log.append(key, value, headers and list(map(tuple, headers)))
        log.end = end
    assert cluster_state_of(kafka).savepoint
    bench, said = Bench(kafka=kafka), []
    bench.send(readings(("A", "second", 1200)))
    repair.repair(MemoryTopics(kafka, lambda: bench.run(1)), said.append)
    assert not any("whole history" in line for line in said)
    places = [stay["location"] for stay in bench.settle().to_pylist() if stay["asset"] == "A"]
    assert list(dict.fromkeys(places)) == [
        "g0",
        "g30",
        "first",
        "g1000",
        "g1030",
        "second",
        "g1500",
    ]


def test_events_fold_onto_what_the_earlier_ones_left():
    bench = Bench()
    for batch in history()[:600].to_batches(100):
        bench.send(pa.table(batch), steps=3)
    events = sorted(bench.read("locations", LocationEvent), key=lambda event: event.revision)
    for cut in (0, 50, len(events) // 2, len(events)):
        assert fold_onto(fold_events(events[:cut]), events[cut:]) == fold_events(events)


NOTE = AUTHOR.states(Shipment("hub", "shop", 100 * HOUR_MS, 5, shipment="N1"))
SITE = AUTHOR.states(Site("shop", gate=False))


@pytest.mark.parametrize(
    ("statement", "since"),
    [
        (Shipment("hub", "shop", 200 * HOUR_MS, 5), 171 * HOUR_MS),
        (Shipment("hub", "shop", 200 * HOUR_MS, 5, shipment="N1"), 71 * HOUR_MS),
        (NOTE.states, FOREVER),
        (Withdrawal(NOTE.id), 71 * HOUR_MS),
        (Stop("van", "shop", 50 * HOUR_MS, 51 * HOUR_MS), 21 * HOUR_MS),
        (Count("shop", 7, 3), 7),
        (Site("shop", "Acme", gate=False), FOREVER),
        (Site("depot"), FOREVER),
        (Site("shop"), ALWAYS),
        (Withdrawal(SITE.id), ALWAYS),
        (OnlyTags(["A*"]), ALWAYS),
    ],
)
def test_how_far_back_a_fact_bears(statement, since):
    assert bears_from(Facts([NOTE, SITE]), [AUTHOR.states(statement)]) == since


if __name__ == "__main__":
    write_fixture()
