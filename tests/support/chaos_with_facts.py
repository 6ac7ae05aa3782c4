"""The same faults, while gates move, models change, and repairs run and are killed."""

from collections import Counter, defaultdict
from contextlib import suppress
from datetime import timedelta

import msgspec
import pyarrow as pa
from msgspec.structs import replace

from gatetrail.schemas.facts import Author, GateRow, ModelInForce, Withdrawal
from gatetrail.schemas.facts_json import Folder, load_facts, save_facts
from gatetrail.schemas.gates import ALWAYS, FOREVER
from gatetrail.schemas.internal import encode
from gatetrail.schemas.messages import Alert, LocationEvent
from gatetrail.schemas.register import Register
from gatetrail.streams import Tracker, fold_events
from gatetrail.streams.batch import correct_in_pieces
from gatetrail.streams.control import repair, rereading, retracking, savepoint, saving
from gatetrail.streams.control.audit import Audit
from gatetrail.streams.control.dated_models import correct_under_models
from gatetrail.streams.control.editions import edition_parts
from gatetrail.streams.model.compile import tabulate
from gatetrail.streams.model.defaults import default_model
from gatetrail.streams.tracker import tracker as tracker_module
from gatetrail.streams.tracker.alerts import OpenAlerts
from gatetrail.streams.tracker.columns import times_of
from gatetrail.streams.tracker.ranges import as_spool
from gatetrail.streams.worker import takeover, upkeep
from gatetrail.streams.worker.upkeep import Upkeep
from gatetrail.streams.worker.upkeep_job import run_task
from gatetrail.streams.worker.worker import Worker
from tests.support.chaos import DISORDER_MS, HOUR_MS, Run, world
from tests.support.memory_topics import Jobs, MemoryTopics, cluster_state_of

AUTHOR = Author("apply", "ops", "a test")
TABLES = {}  # by fingerprint, as workers start so often


class RepairKilled(BaseException):
    pass


def announce(kafka, *messages):
    for message in messages:
        kafka.logs["ticks", 0].append(message.key, encode(message))


def audited(kafka):
    """The audit, and the readings that `export` would write."""
    audit = Audit(cluster_state_of(kafka), "readings", kafka.messages("rejected"))
    logs = ((kafka.logs["readings", number], number) for number in range(kafka.partitions))
    return audit, pa.concat_tables(audit.taken(log.read()[0], number) for log, number in logs)


def tabulate_once(model):
    if (name := model.fingerprint()) not in TABLES:
        TABLES[name] = tabulate(model)
    return TABLES[name]._replace(pool=TABLES[name].pool.copy())  # Facts write to it.


class RunWithFacts(Run):
    """Facts may be a week old. Readings keep coming while a repair runs, and so may a rival."""

    repair_rate, model_rate, undated_share, other_grids = 0.15, 0.1, 0.5, 1

    def __init__(self, seed, monkeypatch, folder):
        self.latest_ms, self.folder, self.jobs, self.depth = 0, folder, Jobs(), 0
        self.unsent = iter(())
        self.pace = 9 if seed % 3 == 2 else 3  # With more steps, more is final by each repair.
        other = world((seed + 1) % 5)[1]  # before `tabulate` is replaced
        super().__init__(seed, monkeypatch)
        self.models = [self.model, *variants(self.model, other), *[other] * self.other_grids]
        self.gates = sorted(self.readings["gate"].unique().to_pylist())
        monkeypatch.setattr(tracker_module, "tabulate", tabulate_once)
        monkeypatch.setattr(retracking, "BUCKET", int(self.rng.choice([2_000, 100_000])))
        monkeypatch.setattr(takeover, "PIECE", int(self.rng.choice([100, 20_000])))
        monkeypatch.setattr(savepoint, "AGE_MS", int(self.rng.choice([0, 48, 170])) * HOUR_MS)
        monkeypatch.setattr(retracking, "read_savepoint", self.read_savepoint)
        monkeypatch.setattr(saving, "LONG_HISTORY", 0)
        monkeypatch.setattr(saving, "STALE_MS", HOUR_MS)
        monkeypatch.setattr(upkeep, "SAVING_INTERVAL_S", 0)
        if seed % 4 == 1:
            monkeypatch.setattr(rereading, "BATCH", 300)

    def read_savepoint(self, *arguments):
        yield from savepoint.read_savepoint(*arguments)
        self.faults["repair from a savepoint"] += 1

    def new_worker(self, transport, model):
        model = None if cluster_state_of(self.kafka).plan else model
        tracker, chores = Tracker(model, timedelta(milliseconds=DISORDER_MS)), Upkeep(self.jobs)
        return Worker(transport, tracker, "w", lambda: self.kafka.now_s, None, not model, chores)

    def chunks(self):
        for readings in super().chunks():
            self.latest_ms = max(self.latest_ms, int(times_of(readings).max()))
            yield readings

    def publish(self):
        self.unsent = self.chunks()
        for _ in self.unsent:
            self.give_facts()
            for _ in range(self.rng.integers(self.pace)):
                self.step()
            if self.rng.random() < self.repair_rate:
                self.try_repair()
            if self.rng.random() < 0.4:
                self.try_saving()

    def give_facts(self):
        editions = cluster_state_of(self.kafka).editions
        # Rivals follow the same edition, and only the first stands.
        for _ in range(self.rng.choice([0, 0, 1, 2]) if editions else 0):
            announce(self.kafka, *edition_parts(0, editions.head, [self.new_fact(editions.latest)]))

    def new_fact(self, facts):
        rng = self.rng
        rows = [fact for fact in facts.standing if isinstance(fact.states, GateRow)]
        if rng.random() < self.model_rate:
            settled = cluster_state_of(self.kafka).complete - int(rng.choice([0, 30])) * HOUR_MS
            start = ALWAYS if rng.random() < self.undated_share else settled
            return AUTHOR.states(
                ModelInForce.of(self.models[rng.integers(len(self.models))]), start
            )
        if rows and rng.random() < 0.3:
            return AUTHOR.states(Withdrawal(rows[rng.integers(len(rows))].id))
        start = self.latest_ms + int(rng.integers(-rng.choice([24, 168]), 60)) * HOUR_MS
        end = FOREVER if rng.random() < 0.3 else start + 48 * HOUR_MS
        gate, location = (str(rng.choice(names)) for names in (self.gates, [*self.gates, "new"]))
        return AUTHOR.states(GateRow(gate, location, rng.choice([None, None, "in"])), start, end)

    def topics(self, death_rate):
        def meanwhile():
            if self.rng.random() < death_rate:
                self.faults["repair killed"] += 1
                raise RepairKilled
            if self.rng.random() < 0.05 and next(self.unsent, None):
                self.give_facts()
            if self.rng.random() < 0.3:
                self.step_workers()
            if self.depth == 1 and self.fault_rate and self.rng.random() < 0.005:
                self.try_repair()
            if self.depth == 1 and self.fault_rate and self.rng.random() < 0.01:
                self.try_saving()

        return MemoryTopics(self.kafka, self.step_workers, meanwhile)

    def try_repair(self):
        self.depth += 1
        with suppress(RepairKilled):
            repair.repair(self.topics(self.rng.choice([0, 0.03])), lambda _: None)
        self.depth -= 1

    def try_saving(self):
        self.depth += 1
        with suppress(RepairKilled):
            saving.advance_savepoint(self.topics(self.rng.choice([0, 0.03])), self.count_saving)
        self.depth -= 1

    def count_saving(self, line):
        self.faults["savepoint moved" if "now begin" in line else "savepoint held back"] += 1

    def step_workers(self):
        self.depth += 2
        super().step()
        self.depth -= 2

    def step(self):
        """The workers' own jobs run too, unless this is within a repair or a worker's freeze."""
        self.step_workers()
        while self.jobs.waiting and not self.depth:
            job = self.jobs.waiting.pop()
            run_task(self.topics(0), job.task)
            job.status = 0

    def located(self, readings):
        """Row by row, without the gate map's code."""
        facts, rows = cluster_state_of(self.kafka).editions.latest.all, readings.to_pylist()
        gone = {fact.states.fact for fact in facts if isinstance(fact.states, Withdrawal)}
        standing = [f for f in facts[::-1] if isinstance(f.states, GateRow) and f.id not in gone]
        for row, time in zip(rows, times_of(readings), strict=True):
            for fact in standing:
                if fact.states.gate == row["gate"] and fact.span[0] <= time < fact.span[1]:
                    row["gate"] = fact.states.location
                    row["direction"] = row["direction"] or fact.states.direction
                    break
        return pa.Table.from_pylist(rows, readings.schema)

    def check(self):
        """Settling has taken the facts in. One more repair takes in what is still late."""
        self.fault_rate = 0
        self.check_export()
        repair.repair(topics := self.topics(0), lambda _: None)
        repair.await_revisions(topics)
        assert distinct(self.check_export()) == distinct(self.sent[0])
        invalid = [m for m in self.kafka.messages("rejected") if b'"late"' not in m.value()]
        assert len(invalid) == 2

    def check_export(self):
        audit, exported = audited(self.kafka)
        assert not cluster_state_of(self.kafka).editions.unrepaired
        save_facts(Folder(audit.facts, 2), self.folder)
        stays, alerts = self.corrected(exported)
        events, revisions = self.read("locations", LocationEvent), defaultdict(list)
        assert fold_events(events).to_pylist() == stays.to_pylist()
        for event in events:
            revisions[event.asset].append(event.revision)
        assert all(each == sorted(set(each)) for each in revisions.values())
        self.open_alerts = [open_subjects(each) for each in (self.read("alerts", Alert), alerts)]
        return exported

    def corrected(self, exported):
        return corrected(self.located(exported), load_facts(self.folder).facts)

    def read(self, topic, kind):
        return [msgspec.json.decode(m.value(), type=kind) for m in self.kafka.messages(topic)]

    def run(self):
        super().run()
        published, found = self.open_alerts
        assert published == found
        return self


class RunWithSavepoints(RunWithFacts):
    """Facts and repairs are rare, so the savepoint moves on until it meets a late reading."""

    repair_rate = 0.05

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.pace = 12

    def give_facts(self):
        if self.rng.random() < 0.05:
            super().give_facts()


class RunWithModels(RunWithFacts):
    """Most facts are models with a date, which differ in all but their grid."""

    model_rate, undated_share, other_grids = 0.4, 0.0, 0

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.pace = 9


def variants(model, other):
    """Models that can follow one: they number locations, and weigh copies and hops, otherwise."""
    grid = {name: getattr(model.loads, name) for name in ("slot_seconds", "reach_seconds")}
    loads = replace(other.loads, **grid)
    return [
        replace(other, passage_seconds=model.passage_seconds, loads=loads, split_rate=0.1),
        replace(default_model(), passage_seconds=model.passage_seconds, loads=loads),
    ]


def corrected(readings, facts, register=None):
    """The stays and alerts of `correct --facts`."""
    alerts, register = [], register or Register()
    if len(facts.models) > 1:
        pieces = correct_under_models(as_spool(readings), facts, register, alerts)
    else:
        pieces = correct_in_pieces(readings, facts.model.load(), alerts, None, facts, register)
    return pa.concat_tables(pieces), alerts


def open_subjects(alerts):
    return Counter((alert.kind, alert.subject) for alert in OpenAlerts(alerts).all())


def distinct(readings):
    return {tuple(row.values()) for row in readings.to_pylist()}
