"""The same faults, in a pool with shops that have no gate, and with papers about them."""

import functools

import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.facts import Facts, Withdrawal
from gatetrail.schemas.internal import Harmless
from gatetrail.schemas.statement import Row
from gatetrail.streams.control.bearing import bears_from, decided_until
from gatetrail.streams.control.editions import edition_parts
from gatetrail.streams.simulation import Pool
from gatetrail.streams.simulation.evidence import Paperwork, simulate_with_evidence
from tests.support.chaos import HOUR_MS
from tests.support.chaos_with_facts import AUTHOR, RunWithFacts, announce
from tests.support.memory_topics import MemoryTopics, cluster_state_of


@functools.cache
def papers(number):
    """The sites of a world, and its other rows, each with the time from which it bears."""
    pool, paperwork = Pool(assets=60, hubs=2, shops=4, days=16), Paperwork(0.5, count_every_days=3)
    sites, notes, counts, _, stops = simulate_with_evidence(pool, paperwork, number)[1]
    rows = [*notes, *counts, *stops]
    return sites, [(bears_from(Facts(), AUTHOR.lists([row])), row) for row in rows]


class RunWithPapers(RunWithFacts):
    """With an odd seed each paper comes just in time to need no repair, and no other fact does."""

    def __init__(self, seed, monkeypatch, folder):
        super().__init__(seed, monkeypatch, folder)
        self.timely, (self.sites, self.rows) = seed % 2, papers(seed % 5)
        gated = pa.array([site.location for site in self.sites if site.gate])
        self.readings = self.readings.filter(pc.is_in(self.readings["gate"], gated))

    def publish(self):
        while not cluster_state_of(self.kafka).editions:
            self.step()
        if self.timely:
            self.give(AUTHOR.lists(self.sites))
        super().publish()

    def give_facts(self):
        state, rng = cluster_state_of(self.kafka), self.rng
        if self.timely:
            after = max(decided_until(state), self.latest_ms - 100 * HOUR_MS)
            until = self.latest_ms + 6 * HOUR_MS
        else:
            super().give_facts()
            after, until = 0, self.latest_ms + int(rng.integers(-100, 30)) * HOUR_MS
        rows = [row for time, row in self.rows if after < time < until and rng.random() < 0.8]
        known = state.editions.latest
        facts = AUTHOR.lists(known.news_among([*rows, *self.sites * (rng.random() < 0.3)]))
        given = [fact for fact in known.standing if isinstance(fact.states, Row)]
        if given and not self.timely and rng.random() < 0.3:
            facts.append(AUTHOR.states(Withdrawal(given[rng.integers(len(given))].id)))
        if facts:
            self.give(facts)

    def give(self, facts):
        """As `apply` does."""
        topics = MemoryTopics(self.kafka, self.step_workers)
        before = topics.state().editions
        announce(self.kafka, *(parts := edition_parts(0, before.head, facts)))
        state = topics.state()
        if parts[0].name == state.editions.head and (
            bears_from(before.latest, facts) > decided_until(state)
        ):
            announce(self.kafka, Harmless(0, len(before)))
            self.faults["papers that need no repair"] += 1

    def try_repair(self):
        if not self.timely:
            super().try_repair()

    def corrected(self, exported):
        stays, alerts = super().corrected(exported)
        self.evidence = set(stays["evidence"].to_pylist())
        return stays, alerts
