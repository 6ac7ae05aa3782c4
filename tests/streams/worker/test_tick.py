"""The global tick: what moves it, what holds it, and what bad clocks cannot do to it."""

import json
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pytest

from gatetrail.schemas.files import read_readings
from gatetrail.schemas.messages import LocationEvent, Rejected
from gatetrail.streams import correct
from gatetrail.streams.model.defaults import default_model
from gatetrail.streams.worker import partition
from gatetrail.streams.worker.sweeps import LONGEST_HOLD_S
from gatetrail.streams.worker.transport import IntakeProgress
from tests.support.chaos import Run
from tests.support.memory_kafka import Bench, MemoryKafka, MemoryTransport
from tests.support.pools import at_hour, readings

LAST_YEAR = -2 * 8760  # hours; a year after this is still in the past


def day(number, since=0):
    hour = since + 24 * number
    return readings(*((f"A{n}", "xy"[(n + number) % 2], hour) for n in range(12)))


def ms(hours):
    return int(at_hour(hours).timestamp() * 1000)


def test_empty_partitions_do_not_hold_the_tick_back():
    bench = Bench(kafka=MemoryKafka(7))
    bench.send(readings(("A", "x", 100), ("A", "y", 101)), steps=24)
    assert bench.worker.cluster_state.tick == ms(100)
    assert bench.worker.cluster_state.least("closed") == ms(100 - 48)


def test_a_partition_whose_worker_is_down_holds_it_and_is_named():
    bench = Bench()
    bench.send(day(0))
    MemoryTransport(bench.kafka).assignment()  # It joins, takes partition 1 and does nothing.
    bench.send(day(5))
    assert bench.worker.cluster_state.tick == ms(0)
    assert bench.worker.cluster_state.holding_back == [1]


def test_what_the_intake_still_holds_is_not_late_even_for_a_worker_that_is_behind():
    bench, days = Bench(kafka=MemoryKafka(1)), [day(number) for number in range(10)]
    bench.kafka.intake = IntakeProgress(float("-inf"), True, {})
    bench.send(days[-1])
    assert bench.worker.cluster_state.tick == 0
    bench.worker._transport._limit = lambda: 3
    bench.send(pa.concat_tables(days[:-1]), steps=0)
    bench.kafka.intake = IntakeProgress(float("inf"), True, {})
    bench.run(50)
    assert bench.worker.cluster_state.tick == ms(9 * 24)
    assert bench.read("rejected", Rejected) == []


def test_a_reading_beyond_the_lateness_is_rejected_and_one_within_it_is_not():
    bench = Bench()
    bench.send(day(5))
    bench.send(readings(("B", "z", 120 - 48.01), ("C", "z", 120 - 48)))
    [late] = bench.read("rejected", Rejected)
    assert (late.reason, late.gate, json.loads(late.value)["asset"]) == ("late", "z", "B")


@pytest.mark.parametrize(
    "time",
    [
        "1970-01-01T00:00:07Z",  # a reboot
        "2000-01-01T00:03:00Z",  # a reboot of another make
        "1970-02-14T09:12:44Z",  # its uptime
        f"{datetime.now(UTC) + timedelta(days=365):%Y-%m-%dT%H:%M:%SZ}",  # a jump of a year
    ],
    ids=["1970", "2000", "uptime", "next year"],
)
def test_an_impossible_time_is_rejected_with_its_gate_by_file_and_stream(time, tmp_path):
    bench = Bench()
    value = json.dumps({"asset": "A1", "gate": "dock-9", "time": time}).encode()
    bench.kafka.logs["readings", 0].append(None, value)
    bench.send(day(0))
    [rejected] = bench.read("rejected", Rejected)
    assert (rejected.reason, rejected.gate) == ("impossible_time", "dock-9")
    assert bench.worker.cluster_state.tick == ms(0)

    (tmp_path / "r.csv").write_text(
        f"asset,gate,time\nA1,x,2026-03-02T00:00:00Z\nA1,dock-9,{time}\n"
    )
    loaded = read_readings([tmp_path / "r.csv"])
    assert len(loaded.table) == 1
    assert rejected.detail in str(loaded.rejects[0])


def test_a_reader_that_runs_seconds_ahead_is_believed(tmp_path):
    ahead = f"{datetime.now(UTC) + timedelta(seconds=40):%Y-%m-%dT%H:%M:%SZ}"
    (tmp_path / "r.csv").write_text(f"asset,gate,time\nA1,x,{ahead}\n")
    assert len(read_readings([tmp_path / "r.csv"]).table) == 1


def test_a_gate_that_jumps_a_year_in_a_replay_makes_nothing_late():
    jumped = readings(*((f"J{n}", "wild", LAST_YEAR + 8760 + n) for n in range(30)))
    batches = [day(0, LAST_YEAR), jumped, day(1, LAST_YEAR), day(2, LAST_YEAR)]
    bench = Bench()
    for batch in batches:
        bench.send(batch)
    assert bench.worker.cluster_state.tick == ms(LAST_YEAR + 48)
    assert bench.settle().equals(correct(pa.concat_tables(batches), default_model()))
    bench.send(day(5, LAST_YEAR))
    assert bench.read("rejected", Rejected) == []


def test_readings_that_really_span_years_lose_nothing():
    batches = [day(number, -8760 * 12) for number in (0, 401, 1500, 4001)]
    bench = Bench()
    for batch in batches:
        bench.send(batch)
    stays = bench.settle()
    assert stays.equals(correct(pa.concat_tables(batches), default_model()))
    assert stays["evidence"].to_pylist().count("read") == 48


def behind(monkeypatch, count):
    """A worker that takes one reading a second, and readings of two assets that it has not seen."""
    monkeypatch.setattr(partition, "BACKLOG", 0)
    bench = Bench(kafka=MemoryKafka(1))
    bench.run(3)
    bench.worker._transport._limit = lambda: 1
    rows = [("early", "x", 0), *(("busy", "xy"[n % 2], n) for n in range(count))]
    bench.send(readings(*rows), steps=0)
    return bench


def test_a_backlog_is_answered_once_when_it_has_been_read(monkeypatch):
    bench = behind(monkeypatch, 5)
    bench.run(5)
    assert bench.read("locations", LocationEvent) == []
    bench.run(1)
    assert [event.asset for event in bench.read("locations", LocationEvent)] == ["early", "busy"]


def test_a_backlog_of_weeks_is_answered_once_when_the_watermarks_have_followed_it(monkeypatch):
    monkeypatch.setattr(partition, "BACKLOG", 0)
    bench = Bench(kafka=MemoryKafka(1))
    bench.run(3)
    bench.send(pa.concat_tables(map(day, range(20))), steps=int(LONGEST_HOLD_S))
    assert bench.worker.cluster_state.complete == ms(24 * 19 - 48)
    assets = [event.asset for event in bench.read("locations", LocationEvent)]
    assert sorted(assets) == sorted(f"A{n}" for n in range(12))


def test_a_backlog_that_lasts_is_answered_meanwhile(monkeypatch):
    bench = behind(monkeypatch, 40)
    bench.run(int(LONGEST_HOLD_S) + 2)
    assert {event.asset for event in bench.read("locations", LocationEvent)} == {"busy", "early"}


def test_what_a_dead_worker_left_unanswered_its_heir_answers(monkeypatch):
    bench = behind(monkeypatch, 5)
    bench.run(3)
    bench.kafka.evict(bench.worker._transport)
    heir = Bench(kafka=bench.kafka)
    heir.run(4)
    assert {event.asset for event in heir.read("locations", LocationEvent)} == {"busy", "early"}


@pytest.mark.parametrize("seed", range(20))
def test_with_backlogs_and_faults_the_stream_equals_the_file(seed, monkeypatch):
    monkeypatch.setattr(partition, "BACKLOG", 0)
    Run(seed, monkeypatch).run()


def test_settling_twice_gives_what_settling_once_gives():
    bench, batches = Bench(), [day(number) for number in range(6)]
    for number, batch in enumerate(batches, 1):
        bench.send(batch)
        assert bench.settle().equals(correct(pa.concat_tables(batches[:number]), default_model()))
