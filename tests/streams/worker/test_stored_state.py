"""Topics written by a released gatetrail must keep opening.

After a change of format, add its fixture with `python -m tests.streams.worker.test_stored_state`.
"""

import msgspec
import pytest

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.internal import NEWEST_VERSION, VERSION, Plan, encode
from tests.support.memory_kafka import Bench, MemoryKafka
from tests.support.paths import FIXTURES
from tests.support.pools import readings, told

MATES = [f"M{n}" for n in range(9)]


def write_fixture():
    """Some stays are folded, and a load has been read at the shop without A."""
    bench = Bench()
    for gate, hour in (("farm", 0), ("farm", 20), ("hub", 22), ("hub", 200)):
        bench.send(readings(*((asset, gate, hour) for asset in ["A", *MATES])))
    bench.send(readings(*((asset, "shop", 203) for asset in MATES)))
    logs = [
        (*name, log.end, [(r.offset(), r.key(), r.value()) for r in log.read()[0]])
        for name, log in bench.kafka.logs.items()
    ]
    (FIXTURES / f"topics-v{VERSION}.msgpack").write_bytes(msgspec.msgpack.encode(logs))


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_worker_carries_on_from_stored_topics(version):
    kafka = MemoryKafka(3)
    stored = msgspec.msgpack.decode((FIXTURES / f"topics-v{version}.msgpack").read_bytes())
    for topic, partition, end, records in stored:
        log = kafka.logs[topic, partition]
        for offset, key, value in records:
            log.end = offset
            log.append(key, value)
        log.end = end
    bench = Bench(kafka=kafka)
    bench.send(readings(("A", "shop", 260), ("A", "farm", 262)))
    assert told(bench.settle()) == [
        ("at", "farm", "read"),
        ("transit", "farm", "read"),
        ("at", "hub", "read"),
        ("transit", "hub", "read"),
        ("at", "shop", "load"),
        ("transit", "shop", "read"),
        ("at", "farm", "read"),
    ]
    assert sum(len(shard.assets) for shard in bench.worker.tracker.shards.values()) == 10


@pytest.mark.parametrize(
    ("value", "remedy"),
    [
        (bytes([NEWEST_VERSION + 1]) + encode(Plan(0, "", 1))[1:], "Upgrade"),
        (b"hello", "reprocess"),
    ],
)
def test_a_newer_or_foreign_message_is_refused(value, remedy):
    bench = Bench()
    bench.kafka.logs["ticks", 0].append(b"key", value)
    with pytest.raises(GatetrailError, match=remedy):
        bench.run(1)


@pytest.mark.parametrize("kept", [0, 0.5], ids=["all", "the later half"])
def test_state_that_has_lost_messages_is_refused_before_anything_is_published(kept):
    bench = Bench()
    for gate, hour in (("farm", 0), ("hub", 2), ("shop", 30), ("hub", 90), ("farm", 95)):
        bench.send(readings(*((asset, gate, hour) for asset in MATES)))
    records, events = bench.kafka.logs["state", 1].records, bench.kafka.messages("locations")
    del records[int(kept * len(records)) :]
    bench.worker.undo()
    with pytest.raises(GatetrailError, match=r"state of partition 1 is older.*reprocess"):
        bench.run(8)
    assert bench.kafka.messages("locations") == events


if __name__ == "__main__":
    write_fixture()
