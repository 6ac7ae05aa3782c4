"""What the intakes know of readers reaches the tracker as facts."""

import pyarrow as pa
import pytest
from msgspec.json import encode

from gatetrail.schemas.downtime import Downtime, Heartbeats
from gatetrail.schemas.facts import Facts, GateRow, Withdrawal
from gatetrail.schemas.facts_json import load_facts
from gatetrail.schemas.reader_status import ReaderOutage, ReaderStatus
from gatetrail.streams.batch import correct_in_pieces
from gatetrail.streams.control.bearing import bears_from
from gatetrail.streams.ledger.store import from_ms
from gatetrail.streams.tracker.columns import times_of
from gatetrail.streams.worker import reader_facts
from gatetrail.streams.worker.reader_facts import ReaderFacts, new_rows
from tests.support.chaos import HOUR_MS
from tests.support.chaos_with_facts import AUTHOR, RunWithFacts
from tests.support.memory_topics import cluster_state_of

NOW = 1_772_409_600_000


def status(reader, heartbeat=60.0, heard=NOW):
    return ReaderStatus(reader, "zebra", from_ms(heard), heartbeat_seconds=heartbeat)


def silence(reader, start, end=None):
    return ReaderOutage(reader, None, "silence", from_ms(start), end and from_ms(end))


def test_an_outage_is_its_readers_share_of_a_location_and_is_told_once():
    facts = Facts(AUTHOR.states(GateRow(gate, "hub")) for gate in ("a:1", "a:2", "b", "c", "d"))
    start, brief = NOW - HOUR_MS, silence("b", NOW - 60_000)
    rows = new_rows(facts, [status("a"), status("b")], [silence("a", start), brief], NOW)
    assert rows == [Downtime("hub", start, None, 0.25, "a", "silence"), Heartbeats("hub", NOW)]
    facts = facts.plus(told := AUTHOR.lists(rows))
    assert new_rows(facts, [status("a"), status("b")], [silence("a", start)], NOW) == []
    assert bears_from(Facts(), told) == start

    retired, later = [status("a", None), status("b", None)], NOW + HOUR_MS
    ended = new_rows(facts, retired, [silence("a", start, NOW)], later)
    assert [row.end for row in ended] == [NOW, later]
    assert bears_from(facts, AUTHOR.lists(ended)) == NOW
    facts = facts.plus([AUTHOR.states(Withdrawal(told[0].id))])
    assert new_rows(facts, [status("a")], [silence("a", start, NOW)], later) == []


class RunWithReaders(RunWithFacts):
    """Each gate's reader is out for a day, and the intake says so as it happens."""

    def __init__(self, seed, monkeypatch, folder):
        self.records = []
        super().__init__(seed, monkeypatch, folder)
        monkeypatch.setattr(reader_facts, "NEWS_INTERVAL_S", 1)
        monkeypatch.setattr(reader_facts, "IDLE_INTERVAL_S", 1)
        times, gates = times_of(self.readings), self.readings["gate"].to_numpy(False)
        self.out = {g: int(self.rng.integers(times.min(), times.max())) for g in self.gates}
        since = times - [self.out[gate] for gate in gates]
        self.readings = self.readings.filter((since < 0) | (since >= 24 * HOUR_MS))

    def new_worker(self, transport, model):
        worker = super().new_worker(transport, model)
        worker._readers = ReaderFacts(lambda: True, lambda: self.latest_ms / 1000)
        return worker

    def give_facts(self):
        records = [status(gate, heard=self.latest_ms) for gate in self.gates]
        for gate, start in self.out.items():
            if start < self.latest_ms:
                end = start + 24 * HOUR_MS
                records.append(silence(gate, start, end if end < self.latest_ms else None))
        for worker in self.workers.values():
            for record in records:
                worker._readers.restore(record.key, encode(record))

    def settle(self):
        self.fault_rate = 0
        for _ in range(30):
            self.give_facts()
            self.step()
        super().settle()

    def corrected(self, exported):
        facts, alerts = load_facts(self.folder).facts, []
        return pa.concat_tables(
            correct_in_pieces(exported, self.model, alerts, facts=facts)
        ), alerts


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 8))]
)
def test_the_stream_gives_the_stays_of_the_file_with_the_facts_it_took(seed, monkeypatch, tmp_path):
    run = RunWithReaders(seed, monkeypatch, tmp_path).run()
    editions = cluster_state_of(run.kafka).editions
    assert {each.location: each.start for each in editions.latest.rows(Downtime)} == run.out
    assert len(editions.latest.rows(Heartbeats)) == len(run.gates)
    assert editions._harmless
