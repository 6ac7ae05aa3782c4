"""A pool keeps the rules for identifiers that it began with."""

import msgspec
import pytest

from gatetrail.schemas.identifiers import LATEST_RULES
from gatetrail.schemas.internal import RELAYED, Plan, decode
from gatetrail.streams.control.misplaced import decode_messages
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.names import Locations
from gatetrail.streams.worker.admission import Admission
from gatetrail.streams.worker.ordinary import prepare_ordinary
from gatetrail.streams.worker.routing import decode_batches, route_messages
from gatetrail.streams.worker.transport import Batch
from gatetrail.streams.worker.worker import Worker
from tests.support.memory_kafka import PLAIN, MemoryKafka, MemoryTransport, Record
from tests.support.pools import readings

TAG = "e2004102670800702610abcd"


class Message:
    def value(self):
        return msgspec.json.encode({"asset": TAG, "gate": "g", "time": "2026-03-02T09:00:00Z"})

    def timestamp(self):
        return 0, 0

    def offset(self):
        return 0

    def headers(self):
        return None


def plan_of_the_first_release():
    fields = {"type": "Plan", "epoch": 0, "model": "m", "partitions": 1, "replay_until": []}
    return decode(b"\x01" + msgspec.msgpack.encode(fields), "ticks")


def plan_of_a_new_pool() -> Plan:
    worker = Worker(MemoryTransport(MemoryKafka(1)), Tracker(), "w", float)
    worker.step()
    return worker.cluster_state.plan


@pytest.mark.parametrize(
    ("plan", "asset"), [(plan_of_the_first_release, TAG), (plan_of_a_new_pool, TAG.upper())]
)
def test_a_tag_is_named_by_the_pools_rules(plan, asset):
    routed = route_messages([Message()], "readings", 0, plan(), 0, Admission())
    assert routed.taken["asset"].to_pylist() == [asset]


def test_locations_that_look_alike_are_logged_once(caplog):
    admission = Admission()
    for gate in ("Köln", "Ulm", "KO\u0308LN", "KO\u0308LN"):
        admission.locate(readings(("A", gate, 1)))
    assert [record.args for record in caplog.records] == [("Köln", "KO\u0308LN")]


def test_only_a_batch_with_nothing_to_route_is_ordinary():
    """By Kafka's own hash, "a" belongs to partition 4 of 6, "b" to 2, "c" to 4 and "d" to 5."""

    def message(asset, headers=None):
        value = msgspec.json.encode({"asset": asset, "gate": asset, "time": "2026-03-02T09:00:00Z"})
        return Record(0, None, value, headers, PLAIN)

    locations, plan = Locations([]), Plan(0, "m", 6)
    spoilers = {
        "of another partition": message("a"),
        "filtered out": message("d"),
        "invalid": Record(0, None, b"{", None, PLAIN),
        "sent on": message("b", [(RELAYED, b"0")]),
    }
    for why, spoiler in spoilers.items():
        number = 5 if why == "filtered out" else 2
        batches = {2: Batch([message("b")]), 4: Batch([message("c"), message("a")])}
        batches.setdefault(number, Batch()).messages.append(spoiler)
        prepare_ordinary(batches, Admission(only=["a", "b", "c"]), plan, locations)
        assert batches[number].ordinary is None, why
        partition, assets, rows = batches[4].ordinary
        assert (partition, assets.to_pylist()) == (4, ["c", "a"])
        assert locations.text(rows["location"]).to_pylist() == ["c", "a"]


def test_batches_decoded_together_are_as_if_decoded_apart():
    sound = Message().value()
    values = [[sound, b"{", sound], [], [b"", b"[]"], [sound, b'{"asset":"A"}']]
    batches = [Batch([Record(0, None, value, None, PLAIN) for value in own]) for own in values]
    admission = Admission()
    decode_batches(batches, admission, LATEST_RULES)
    for batch in batches:
        table, rows, faults = decode_messages(batch.messages, admission.gates, LATEST_RULES)
        assert batch.decoded.table.equals(table)
        assert (batch.decoded.rows.tolist(), batch.decoded.faults) == (rows.tolist(), faults)
