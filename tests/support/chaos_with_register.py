"""The same faults, while assets are retagged, lost and retired."""

import numpy as np
import pyarrow as pa

from gatetrail.schemas.facts import Withdrawal
from gatetrail.schemas.facts_json import load_facts
from gatetrail.schemas.gates import GateMap
from gatetrail.schemas.internal import Harmless
from gatetrail.schemas.messages import Alert, LocationEvent
from gatetrail.schemas.register import Register, entry_id
from gatetrail.schemas.register_facts import UnregisteredAlerts
from gatetrail.schemas.register_store import concerned, load_entries, save_entries
from gatetrail.streams import fold_events
from gatetrail.streams.control.editions import edition_parts
from gatetrail.streams.control.misplaced import Misplaced
from gatetrail.streams.control.register import NewBatch, RegisterReader
from gatetrail.streams.ledger.store import from_ms
from gatetrail.streams.tracker.alerts import in_order
from tests.support import chaos_with_facts
from tests.support.chaos_with_facts import AUTHOR, RunWithFacts, announce, open_subjects
from tests.support.memory_topics import MemoryTopics, cluster_state_of
from tests.support.register import DAY, START, corrected, entries_of, eventful, from_start


class RunWithRegister(RunWithFacts):
    """Entries are given in any order, among other facts and repairs, and some are withdrawn."""

    def __init__(self, seed, monkeypatch, folder):
        super().__init__(seed, monkeypatch, folder)
        self.readings, entries = eventful(from_start(self.readings), seed, days=16)
        self.waiting = entries_of(*entries).take(self.rng.permutation(len(entries)))
        self.reader = RegisterReader(MemoryTopics(self.kafka, self.step_workers))

    def facts(self):
        while not cluster_state_of(self.kafka).editions:
            self.step_workers()
        return cluster_state_of(self.kafka).editions.latest

    def batch(self, entries):
        stored = self.reader.stored(self.facts())
        batch = NewBatch(entries, stored, self.kafka.partitions, AUTHOR)
        batch.write(MemoryTopics(self.kafka, self.step_workers))
        return batch.fact

    def give(self, *facts):
        announce(self.kafka, *edition_parts(0, cluster_state_of(self.kafka).editions.head, facts))
        while facts[0] not in self.facts().all:  # An open transaction can hide it.
            self.step_workers()

    def new_fact(self, facts):
        register, chance = self.reader.under(facts), self.rng.random()
        if chance < 0.1 and len(register):
            return AUTHOR.states(
                Withdrawal(entry_id(self.rng.choice(register.entries.to_pylist())))
            )
        if chance < 0.2:
            return AUTHOR.states(
                UnregisteredAlerts(from_ms(self.latest_ms) if chance < 0.17 else None)
            )
        given, self.waiting = self.waiting[:8], self.waiting[8:]
        if chance < 0.9 and len(news := register.news_in(given)):
            return self.batch(news)
        return super().new_fact(facts)

    def corrected(self, exported):
        facts = load_facts(self.folder).facts
        save_entries(self.reader.stored(facts), facts, self.folder)
        register = load_entries(facts, self.folder)
        return chaos_with_facts.corrected(self.located(exported), facts, register)


class RunUnderRegister(RunWithRegister):
    """All entries are given first. No reading may be late for being sent on twice."""

    def publish(self):
        everything = Register().news_in(self.waiting)
        self.give(self.batch(everything), AUTHOR.states(UnregisteredAlerts(from_ms(START + DAY))))
        self.await_workers()
        for _ in self.chunks():
            self.meanwhile()
            for _ in range(self.rng.integers(3)):
                self.step()

    def meanwhile(self):
        pass

    def await_workers(self):
        """And say that the last edition needs no repair, as `apply` would."""
        while True:
            editions = (state := cluster_state_of(self.kafka)).editions
            if all(each.edition == len(editions) - 1 for each in state.partitions):
                return announce(self.kafka, Harmless(0, len(editions) - 1))
            self.step()

    def check(self):
        assert cluster_state_of(self.kafka).plan.epoch == 0
        stays, self.alerts = corrected(self.accepted(), self.model, self.reader.under(self.facts()))
        assert fold_events(self.read("locations", LocationEvent)).to_pylist() == stays.to_pylist()
        self.raised = in_order(self.read("alerts", Alert))
        self.open_alerts = open_subjects(self.raised), open_subjects(self.alerts)


class RunWithHarmlessEntries(RunUnderRegister):
    """Entries of any date come during the run, if `apply` would find that they need no repair."""

    def __init__(self, seed, monkeypatch, folder):
        super().__init__(seed, monkeypatch, folder)
        self.later, self.waiting, self.backdated = self.waiting[1:], self.waiting[:1], 0
        self.assets = self.readings["asset"].unique().to_pylist()

    def meanwhile(self):
        day = (self.latest_ms - START) / DAY
        losses = [
            (str(a), "lost", self.rng.uniform(0, day)) for a in self.rng.choice(self.assets, 4)
        ]
        tried, self.later = pa.concat_tables([self.later[:3], entries_of(*losses)]), self.later[3:]
        facts, sent = self.facts(), self.kafka.messages("readings")
        old = self.reader.under(facts)
        for row in range(len(tried)):
            news, found = old.news_in(tried[row : row + 1]), Misplaced()
            found.compare(sent, GateMap(), facts, 2, concerned(old, old.plus(news), news))
            if not found:
                self.backdated += bool(np.asarray(news["time"].cast(pa.int64())) < self.latest_ms)
                self.give(self.batch(news))
                self.await_workers()
                return
