"""The topics of one pool: create them, or check that they are as the workers need them."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import (
    AdminClient,
    ClusterMetadata,
    ConfigResource,
    NewPartitions,
    NewTopic,
    ResourceType,
)

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.kafka import clients

DEFAULT_PARTITIONS = 6
_HOUR_MS = 3_600_000


@dataclass(frozen=True)
class Topic:
    """`required` settings are checked; `initial` ones are the operator's to change."""

    name: str
    holds: str
    required: Mapping[str, str]
    initial: Mapping[str, str] = field(default_factory=dict)
    partitions: int | None = None  # None: as many as the readings have.


_KEPT = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_COMPACTED = {"cleanup.policy": "compact"}
# Kafka never compacts the segment that it is writing, so segments must roll.
_SMALL_SEGMENTS = {"segment.bytes": str(16 * 2**20), "segment.ms": str(_HOUR_MS)}

TOPICS = (
    Topic("readings", "gate readings", _KEPT | {"message.timestamp.type": "LogAppendTime"}),
    Topic("locations", "corrected locations", _KEPT),
    Topic("alerts", "alerts", _KEPT),
    Topic(
        "rejected",
        "messages that are not valid readings",
        # A reading of 1 MB must fit whole, after encoding and with its reason.
        {"cleanup.policy": "delete", "max.message.bytes": str(clients.MAX_MESSAGE_BYTES)},
        {"retention.ms": str(30 * 24 * _HOUR_MS)},
    ),
    Topic("state", "the workers' state", _COMPACTED, _SMALL_SEGMENTS),
    Topic("ticks", "the workers' progress", _COMPACTED, _SMALL_SEGMENTS, partitions=1),
)
# Only the intake reads it, so a pool is whole without it and its shape is the operator's choice.
RAW = Topic("raw", "what readers send", {}, {"retention.ms": str(30 * 24 * _HOUR_MS)})


def ensure_topics(
    cluster: Cluster,
    partitions: int | None = None,
    replication_factor: int | None = None,
    *,
    reprocessing: bool = False,
) -> list[str]:
    """Check the topics that exist, then create the others and return their full names.

    Without `partitions`, existing topics set the count, or else `DEFAULT_PARTITIONS` does.
    """
    metadata = clients.check_reachable(cluster)
    present = _present(cluster, metadata)
    partitions = partitions or next(iter(_shared(present).values()), DEFAULT_PARTITIONS)
    brokers = len(metadata.brokers)
    if replication_factor and replication_factor > brokers:
        raise GatetrailError(
            f"--replication-factor {replication_factor} needs that many brokers, and the cluster "
            f"has {brokers}. Lower it or leave it out."
        )
    client = clients.admin(cluster)
    _check_partitions(cluster, present, partitions)
    _check_replicas(cluster, metadata, replication_factor)
    _check_settings(cluster, client, [topic for topic in TOPICS if topic.name in present])
    if not reprocessing:
        _check_nothing_lost(cluster, present)

    missing = [
        NewTopic(
            cluster.topic(topic.name),
            topic.partitions or partitions,
            replication_factor or min(3, brokers),
            config={**topic.initial, **topic.required},
        )
        for topic in (*TOPICS, RAW)
        if topic.name not in present
    ]
    if missing:
        _create(cluster, client, missing)
        listed = _await_topics(cluster, {topic.name: 1 for topic in (*TOPICS, RAW)})
        _check_partitions(cluster, listed, partitions)
    return [topic.topic for topic in missing]


def mend_topics(cluster: Cluster, partitions: int | None, say: Callable[[str], object]) -> int:
    """Grow the topics to `partitions` and create the missing ones, which only a new epoch allows.

    Returns the partition count.
    """
    present = _present(cluster, clients.check_reachable(cluster))
    if "readings" not in present:
        raise _missing(cluster, ["readings"])
    client = clients.admin(cluster)
    _check_settings(cluster, client, [topic for topic in TOPICS if topic.name in present])
    if partitions:
        small = [name for name, count in _shared(present).items() if count < partitions]
        _check_partitions(cluster, present | dict.fromkeys(small, partitions), partitions)
        for name in map(cluster.topic, small):
            with clients.explained(f"add partitions to {name}"):
                client.create_partitions([NewPartitions(name, partitions)])[name].result()
            say(f"Grew {name} to {partitions} partitions.")
        _await_topics(cluster, dict.fromkeys(small, partitions))
    for name in ensure_topics(cluster, partitions, reprocessing=True):
        say(f"Created {name}.")
    return partitions or present["readings"]


def partition_count(cluster: Cluster) -> int:
    """How many partitions the pool has. Fails if no broker is in reach or a topic is missing."""
    present = _present(cluster, clients.check_reachable(cluster))
    if missing := [topic.name for topic in TOPICS if topic.name not in present]:
        _check_nothing_lost(cluster, present)
        raise _missing(cluster, missing)
    _check_partitions(cluster, present, present["readings"])
    return present["readings"]


def check_raw_topics(cluster: Cluster, names: list[str]) -> None:
    """Fails unless the pool is whole and the intake may read these topics, given by full name."""
    if own := [name for topic in TOPICS if (name := cluster.topic(topic.name)) in names]:
        raise GatetrailError(
            f"--topic {own[0]} is one that gatetrail writes. Name a topic that readers write."
        )
    partition_count(cluster)
    listed = clients.check_reachable(cluster).topics
    for name in names:
        if name not in listed and name == cluster.topic(RAW.name):
            raise _missing(cluster, [RAW.name])
        if name not in listed:
            raise GatetrailError(
                f"Kafka at {cluster.bootstrap_servers} has no topic {name}. Check --topic, or "
                "create it. If it exists, this user lacks the ACL to describe it."
            )


def _present(cluster: Cluster, metadata: ClusterMetadata) -> dict[str, int]:
    """The partition counts of the topics that exist, by short name."""
    found = {t.name: metadata.topics.get(cluster.topic(t.name)) for t in (*TOPICS, RAW)}
    return {name: len(each.partitions) for name, each in found.items() if each and each.partitions}


def _shared(present: Mapping[str, int]) -> dict[str, int]:
    """Of those, the topics that are partitioned as the readings are."""
    return {t.name: present[t.name] for t in TOPICS if t.name in present and not t.partitions}


def _missing(cluster: Cluster, names: list[str]) -> GatetrailError:
    servers = cluster.bootstrap_servers
    return GatetrailError(
        f"Kafka at {servers} has no topic {', '.join(map(cluster.topic, names))}. Run `gatetrail "
        f"topics --bootstrap-servers {servers} --prefix {cluster.prefix}` first. If the topics "
        "exist, this user lacks the ACL to describe them."
    )


def _check_nothing_lost(cluster: Cluster, present: Mapping[str, int]) -> None:
    """On an empty state or ticks topic, workers would use their revisions a second time."""
    lost = [cluster.topic(name) for name in ("state", "ticks") if name not in present]
    if not lost or "locations" not in present:
        return
    if any(clients.end_offsets(cluster, cluster.topic("locations")).values()):
        raise GatetrailError(
            f"workers have run, and there is no topic {', '.join(lost)}. If it was deleted, stop "
            "the workers and run `gatetrail reprocess`, which rebuilds it from the readings. "
            "Otherwise this user lacks the ACL to describe it."
        )


def _check_partitions(cluster: Cluster, present: Mapping[str, int], partitions: int) -> None:
    for topic in TOPICS:
        wanted = topic.partitions or partitions
        if present.get(topic.name, wanted) != wanted:
            most = max([partitions, *_shared(present).values()])
            if topic.partitions:
                remedy = "Stop the workers, delete this topic and run `gatetrail reprocess`."
            elif set(_shared(present).values()) == {most}:
                remedy = (
                    "Kafka cannot take partitions away. Keep the count, or make new topics under "
                    "another --prefix and publish again."
                )
            else:
                remedy = (
                    "Another count parts assets from their state. To change it, stop the workers, "
                    f"run `gatetrail reprocess --partitions {most}` and start them again."
                )
            raise GatetrailError(
                f"{cluster.topic(topic.name)} has {present[topic.name]} partitions, not {wanted}. "
                + remedy
            )


def _check_replicas(cluster: Cluster, metadata: ClusterMetadata, wanted: int | None) -> None:
    for name in map(cluster.topic, sorted(_present(cluster, metadata).keys() - {RAW.name})):
        replicas = len(metadata.topics[name].partitions[0].replicas)
        if wanted and replicas != wanted:
            raise GatetrailError(
                f"{name} has {replicas} replicas, not {wanted}. Leave out --replication-factor, "
                "or change it with kafka-reassign-partitions.sh."
            )


def _check_settings(cluster: Cluster, client: AdminClient, topics: list[Topic]) -> None:
    faults = []
    for topic in topics:
        name = cluster.topic(topic.name)
        resource = ConfigResource(ResourceType.TOPIC, name)
        with clients.explained(f"read the settings of {name}"):
            answers = client.describe_configs([resource], request_timeout=clients.REQUEST_TIMEOUT_S)
            actual = {key: entry.value for key, entry in answers[resource].result().items()}
        wrong = [
            key for key, value in topic.required.items() if not _meets(key, actual[key], value)
        ]
        if wrong:
            faults.append(
                f"{name} has {', '.join(f'{key}={actual[key]}' for key in wrong)}. Change it with: "
                f"kafka-configs.sh --bootstrap-server {cluster.bootstrap_servers} --alter --topic "
                f"{name} --add-config {','.join(f'{key}={topic.required[key]}' for key in wrong)}"
            )
    if faults:
        raise GatetrailError("\n".join(faults))


def _meets(key: str, actual: str, required: str) -> bool:
    return int(actual) >= int(required) if key == "max.message.bytes" else actual == required


def _create(cluster: Cluster, client: AdminClient, topics: list[NewTopic]) -> None:
    answers = client.create_topics(topics, request_timeout=clients.REQUEST_TIMEOUT_S)
    for name, answer in answers.items():
        with clients.explained(f"create {name} at {cluster.bootstrap_servers}"):
            try:
                answer.result()
            except KafkaException as failure:
                if failure.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:  # A race is fine.
                    raise


def _await_topics(cluster: Cluster, least: Mapping[str, int]) -> dict[str, int]:
    """Brokers list new partitions a moment after the controller has answered, then lead them."""
    deadline = time.monotonic() + clients.REQUEST_TIMEOUT_S
    while True:
        present = _present(cluster, clients.check_reachable(cluster))
        if all(present.get(name, 0) >= count for name, count in least.items()):
            with suppress(clients.KafkaUnavailableError):
                for name in least:
                    clients.end_offsets(cluster, cluster.topic(name), range(present[name]))
                return present
        if time.monotonic() > deadline:
            raise GatetrailError(
                f"the topics {cluster.topic('*')} were created or grown, but are not ready. "
                "Check that this user may describe them, and run the command again."
            )
        time.sleep(0.05)
