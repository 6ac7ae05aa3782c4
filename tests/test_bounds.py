"""What is held in memory and in the internal topics does not grow with time."""

import numpy as np
import pyarrow as pa
import pytest

from gatetrail.schemas.messages import LocationEvent
from gatetrail.streams import Tracker, correct, fold_events
from gatetrail.streams.tracker.defaults import default_model
from tests.memory_kafka import Bench
from tests.pools import readings, told


def passing_time(hour):
    return [("B", "y", hour), ("C", "z", hour)]


@pytest.mark.parametrize(("every_s", "most_passages"), [(5, 20), (600, 560)])
def test_a_tag_that_lies_by_an_antenna_takes_bounded_memory(every_s, most_passages):
    tracker, events, held = Tracker(), [], []
    for hour in range(0, 14 * 24, 6):
        reads = [("A", "x", time) for time in np.arange(hour, hour + 6, every_s / 3600)]
        events += tracker.update(readings(*reads, *passing_time(hour + 6)))
        held.append(tracker.shards[0].trails["count"][0])
    assert max(held) <= most_passages
    assert held[-1] <= max(held[:28])
    if every_s == 5:
        assert told(fold_events(events + tracker.settle()))[0] == ("at", "x", "read")


def test_a_tag_not_seen_for_years_is_seldom_looked_at_and_stays_put():
    tracker, looks = Tracker(), set()
    events = tracker.update(readings(("A", "w", -1), ("A", "x", 0)))
    for hour in range(0, 5 * 8760, 240):
        events += tracker.update(readings(*passing_time(hour)))
        looks.add(int(tracker.shards[0].trails["review_due_s"][0]))
    assert len(looks) < 12
    assert tracker.shards[0].trails["count"][0] == 2
    assert told(fold_events(events + tracker.settle()))[-1] == ("at", "x", "read")


def test_the_internal_topics_stop_growing():
    bench, sizes = Bench(), []
    for day in range(60):
        bench.send(readings(*((n, "xyz"[day // 2 % 3], 24 * day) for n in map(str, range(30)))), 6)
        stored = {
            (name, record.key()): record.value()
            for name, log in bench.kafka.logs.items()
            if name[0] in ("state", "ticks")
            for record in log.read()[0]
        }
        sizes.append(sum(len(value) for value in stored.values() if value))
    assert max(sizes[40:]) <= 1.1 * max(sizes[:30])


def test_one_busy_asset_never_makes_a_message_that_kafka_would_refuse():
    table = readings(*(("A", "xy"[n % 2], n / 60) for n in range(16_000)))
    bench = Bench()
    bench.send(table)
    assert (
        max(len(r.value() or b"") for log in bench.kafka.logs.values() for r in log.records) < 1e6
    )
    assert len(bench.read("locations", LocationEvent)) > 30

    bench.kafka.evict(bench.kafka.members[0])
    again, more = Bench(kafka=bench.kafka), readings(("A", "z", 270))
    again.send(more)
    assert again.settle().equals(correct(pa.concat_tables([table, more]), default_model()))
