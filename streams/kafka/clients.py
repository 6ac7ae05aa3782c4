"""Kafka clients with the settings that gatetrail relies on.

Keyword settings may be written `group_id=...` or `**{"group.id": ...}`. The user's own settings
come last and win, except for those in `RESERVED`, which are refused.
"""

import logging
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing
from typing import Any, TypeVar

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, ClusterMetadata

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.settings import Cluster, librdkafka_name
from gatetrail.streams.kafka.errors import KafkaUnavailableError as KafkaUnavailableError
from gatetrail.streams.kafka.errors import Warnings
from gatetrail.streams.kafka.errors import explained as explained
from gatetrail.streams.kafka.errors import retrying as retrying
from gatetrail.streams.kafka.oauth import OAUTH_DEFAULTS, load_provider
from gatetrail.streams.kafka.offsets import REQUEST_TIMEOUT_S as REQUEST_TIMEOUT_S
from gatetrail.streams.kafka.offsets import list_ends as list_ends
from gatetrail.streams.kafka.offsets import list_partitions as list_partitions
from gatetrail.streams.kafka.offsets import list_starts as list_starts

log = logging.getLogger(__name__)
Client = TypeVar("Client")

MAX_MESSAGE_BYTES = 4 * 2**20  # The largest that any of our topics takes.
_SMALL_AT_ONCE, _SMALL_BATCH_BYTES = 256, 2**18

RESERVED = frozenset(
    {
        "auto.offset.reset",
        "bootstrap.servers",
        "enable.auto.commit",
        "enable.idempotence",
        "enable.partition.eof",
        "group.id",
        "isolation.level",
        "metadata.broker.list",
        "partitioner",
        "transactional.id",
    }
)


def producer(cluster: Cluster, **config: Any) -> Producer:
    """An idempotent producer that puts a key on the partition where Java's producer would."""
    defaults = {
        "partitioner": "murmur2_random",
        "enable.idempotence": True,
        "compression.type": "lz4",
        "message.max.bytes": MAX_MESSAGE_BYTES,
    }
    return _client(Producer, cluster, defaults, config)


def consumer(cluster: Cluster, **config: Any) -> Consumer:
    """A consumer that sees only committed records, and commits nothing by itself."""
    defaults = {
        "group.id": cluster.topic("reader"),  # Required even where no group is joined.
        "group.protocol": "classic",
        "isolation.level": "read_committed",
        "enable.auto.commit": False,
        "auto.offset.reset": "earliest",
        "fetch.queue.backoff.ms": 10,  # The default stalls for a second when the queue fills.
        "fetch.wait.max.ms": 100,
    }
    return _client(Consumer, cluster, defaults, config)


def strict_consumer(cluster: Cluster, **config: Any) -> Consumer:
    """One that never skips: it reports each partition's end, and an offset that is gone.

    The errors for which `is_gone` holds end the reading of their partition.
    """
    return consumer(cluster, auto_offset_reset="error", enable_partition_eof=True, **config)


def is_gone(error: KafkaError) -> bool:
    """Whether the offset that a strict consumer needs next is not in its partition."""
    return error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION)


def admin(cluster: Cluster, **config: Any) -> AdminClient:
    """An admin client. Keep a reference to it until its futures are done."""
    return _client(AdminClient, cluster, {}, config)


def check_reachable(cluster: Cluster, timeout_s: float = 4.0) -> ClusterMetadata:
    """The cluster's brokers and topics, or an error that says why it cannot be reached."""
    # A request only ever times out; the cause arrives through the error callback.
    errors: list[KafkaError] = []
    client = admin(cluster, error_cb=errors.append)
    deadline = time.monotonic() + timeout_s
    wait_s = 0.5
    while (left_s := deadline - time.monotonic()) > 0:
        try:
            return client.list_topics(timeout=min(wait_s, left_s))
        except KafkaException:
            client.poll(0)
        if any(error.code() in (KafkaError._AUTHENTICATION, KafkaError._SSL) for error in errors):
            break
        wait_s *= 4  # A distant or large cluster needs longer for one answer.
    raise GatetrailError(_diagnosis(cluster, errors))


def end_offsets(
    cluster: Cluster, topic: str, partitions: Collection[int] | None = None
) -> dict[int, int]:
    """Each partition's end, counting the records of transactions that are still open."""

    def ask() -> dict[int, int]:
        client = admin(cluster)  # One that has failed may remember the old leaders.
        if partitions is not None:
            return list_ends(client, topic, partitions)
        if not (found := list_partitions(client, topic)):
            raise KafkaException(KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))
        return list_ends(client, topic, found)

    with explained(f"find the end of {topic}"):
        return retrying(ask)


def read_to_end(
    cluster: Cluster,
    topic: str,
    partitions: Collection[int] | None = None,
    *,
    each_poll: Callable[[], object] = lambda: None,
    patience_s: float = 120.0,
) -> Iterator[Message]:
    """Every committed message written to `topic` (its full name) before the iteration began.

    An open transaction hides the committed records behind it, so this waits for it to end.
    `each_poll` is called several times a second, so that a caller can stay in its group.
    """
    ends = end_offsets(cluster, topic, partitions)
    yield from read_until(cluster, topic, ends, each_poll=each_poll, patience_s=patience_s)


def read_until(
    cluster: Cluster,
    topic: str,
    ends: Mapping[int, int],
    *,
    each_poll: Callable[[], object],
    patience_s: float = 120.0,
    at_once: int = 10_000,
    starts: Mapping[int, int] | None = None,
) -> Iterator[Message]:
    """Every committed message before known ends, from `starts` or from the first that is kept.

    It holds 16 MB and `at_once` messages, or a few hundred while they are small.
    """
    ends = {
        partition: end for partition, end in ends.items() if end > (starts or {}).get(partition, 0)
    }
    if not ends:
        return
    reader = strict_consumer(cluster, queued_max_messages_kbytes=16_384)
    with closing(reader), explained(f"read {topic}"):
        reader.list_topics(topic, REQUEST_TIMEOUT_S)  # Or it would ask again half a second later.
        first = dict.fromkeys(ends, OFFSET_BEGINNING) | dict(starts or {})
        reader.assign([TopicPartition(topic, partition, first[partition]) for partition in ends])
        deadline, count = time.monotonic() + patience_s, at_once
        while ends:
            each_poll()
            # Progress is told by position, as transaction markers leave gaps in the offsets.
            reached = []
            # Asked for many with a timeout, it would wait that out at the end of the topic.
            messages = reader.consume(count, 0) or reader.consume(1, 0.05)
            small = at_once < _SMALL_AT_ONCE and 0 < sum(map(len, messages)) < _SMALL_BATCH_BYTES
            count = min(2 * count, _SMALL_AT_ONCE) if small else at_once
            for message in messages:
                place: Any = (message.partition(), message.offset())
                if (error := message.error()) is None:
                    if place[1] < ends.get(place[0], 0):
                        yield message
                elif error.code() == KafkaError._PARTITION_EOF:
                    reached.append(place)
                elif is_gone(error):
                    raise KafkaUnavailableError(
                        f"messages of {topic}, partition {place[0]}, were deleted while it was "
                        "being read. Run `gatetrail doctor`, and then try again."
                    )
                else:
                    raise KafkaException(error)
                deadline = time.monotonic() + patience_s
            positions = reader.position([TopicPartition(topic, partition) for partition in ends])
            for partition, offset in reached + [(p.partition, p.offset) for p in positions]:
                if partition in ends and offset >= ends[partition]:
                    del ends[partition]
                    reader.pause([TopicPartition(topic, partition)])
            if ends and time.monotonic() > deadline:
                raise KafkaUnavailableError(
                    f"cannot read {topic} to its end: partitions {sorted(ends)} gave nothing for "
                    f"{patience_s:g} s. A broker is down, or a stopped worker left a transaction "
                    "open. Start it again and retry, or see docs/failover.md#hanging-transactions."
                )


def _client(
    kind: Callable[[dict[str, Any]], Client],
    cluster: Cluster,
    defaults: Mapping[str, Any],
    config: Mapping[str, Any],
) -> Client:
    if taken := sorted(RESERVED.intersection(cluster.settings)):
        raise GatetrailError(
            f"gatetrail sets {', '.join(taken)} itself. Remove it from -X, GATETRAIL_KAFKA_* or "
            "[kafka]; name brokers with --bootstrap-servers and a pool with --prefix."
        )
    merged = {
        "bootstrap.servers": cluster.bootstrap_servers,
        "client.id": "gatetrail",
        "allow.auto.create.topics": False,
        # The default of 10 s would keep a client away long after a broker is back.
        "reconnect.backoff.max.ms": 1000,
        "error_cb": Warnings(),
        # librdkafka would print every attempt to connect; the error callback says enough.
        "log_level": 7 if "debug" in cluster.settings else 2,
        **defaults,
        **{librdkafka_name(name): value for name, value in config.items()},
    }
    if cluster.bootstrap_servers.startswith("localhost:"):
        merged["broker.address.family"] = "v4"  # Or each client first fails on ::1.
    if cluster.oauth_provider:
        merged["oauth_cb"] = provider = load_provider(cluster.oauth_provider)
        provider()  # From within librdkafka, its failure would not reach the user.
        merged |= OAUTH_DEFAULTS
    try:
        return kind(merged | dict(cluster.settings))
    except (KafkaException, TypeError, ValueError) as error:
        cause = error.args[0].str() if isinstance(error, KafkaException) else error
        raise GatetrailError(
            f"a Kafka setting is wrong: {cause}. Check -X, GATETRAIL_KAFKA_* and [kafka]."
        ) from None


def _diagnosis(cluster: Cluster, errors: list[KafkaError]) -> str:
    servers = cluster.bootstrap_servers
    causes = {error.code(): error.str() for error in errors}
    if cause := causes.get(KafkaError._AUTHENTICATION):
        login = "--oauth-provider" if cluster.oauth_provider else "sasl.username and sasl.password"
        return (
            f"the login to Kafka at {servers} failed ({cause}). "
            f"Check security.protocol, sasl.mechanism, {login}."
        )
    if cause := causes.get(KafkaError._SSL):
        return (
            f"TLS with Kafka at {servers} failed ({cause}). "
            "Check security.protocol, ssl.ca.location and the name in the broker's certificate."
        )
    cause = causes.get(KafkaError._RESOLVE) or causes.get(KafkaError._TRANSPORT) or "no answer"
    return (
        f"no Kafka broker is in reach at {servers} ({cause}). Start one with `gatetrail broker`, "
        "or check --bootstrap-servers and, if the broker wants TLS or a login, security.protocol."
    )
