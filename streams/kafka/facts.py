"""The facts topic: every fact that a pool was given, kept for ever."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from confluent_kafka import KafkaException

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import Fact
from gatetrail.schemas.facts_json import decode_fact, encode_facts
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.gaps import history_starts

PART_BYTES = 900_000  # a message holds 1 MB, and a model may be larger


def read_facts(cluster: Cluster) -> list[Fact]:
    """In the order in which they were recorded."""
    topic = cluster.topic("facts")
    if topic not in clients.check_reachable(cluster).topics:
        raise GatetrailError(
            f"there is no topic {topic}. Run `gatetrail topics`, which adds it to a running pool."
        )
    facts: dict[str, Fact] = {}
    parts: defaultdict[bytes, dict[bytes, bytes]] = defaultdict(dict)
    starts, ends = history_starts(cluster, topic, [0]), clients.end_offsets(cluster, topic, [0])
    for message in clients.read_until(cluster, topic, ends, each_poll=int, starts=starts):
        name, _, piece = (message.key() or b"").partition(b"/")
        number, _, count = piece.partition(b"/")
        parts[name][number] = message.value() or b""
        if not count.isdigit() or len(parts[name]) == int(count):
            whole = b"".join(parts.pop(name).values())
            fact = decode_fact(whole, f"{topic}, offset {message.offset()},")
            facts.setdefault(fact.id, fact)
    return list(facts.values())


def record_facts(cluster: Cluster, facts: Iterable[Fact]) -> None:
    """A message for each, keyed by its identifier; or several, keyed ID/PART/PARTS."""
    messages = []
    for fact in facts:
        line = encode_facts([fact]).rstrip()
        starts = range(0, len(line), PART_BYTES)
        for part, start in enumerate(starts):
            key = fact.id if len(starts) == 1 else f"{fact.id}/{part}/{len(starts)}"
            messages.append((key.encode(), line[start : start + PART_BYTES]))
    write_in_order(cluster, "facts", messages)


def write_in_order(
    cluster: Cluster, name: str, messages: Sequence[tuple[bytes, bytes | None]]
) -> int:
    """Write keys and values to a topic of one partition; return the last offset."""
    reports: list[Any] = []
    topic = cluster.topic(name)
    producer = clients.producer(cluster, message_timeout_ms=30_000, queue_buffering_max_messages=0)
    with clients.explained(f"write to {topic}"):
        for key, value in messages:
            producer.produce(topic, value, key, 0, on_delivery=lambda *each: reports.append(each))
        producer.flush()
        for error, _ in reports:
            if error:
                raise KafkaException(error)
    return max((delivered.offset() for _, delivered in reports), default=-1)
