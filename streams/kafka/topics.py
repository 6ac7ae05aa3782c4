"""The topics of one pool: create them, or check that they are as the workers need them."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import (
    AdminClient,
    ClusterMetadata,
    ConfigResource,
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


def ensure_topics(
    cluster: Cluster, partitions: int | None = None, replication_factor: int | None = None
) -> list[str]:
    """Check the topics that exist, then create the others and return their full names.

    Without `partitions`, existing topics set the count, or else `DEFAULT_PARTITIONS` does.
    """
    metadata = clients.check_reachable(cluster)
    present = _present(cluster, metadata)
    shared = [
        present[topic.name] for topic in TOPICS if topic.name in present and not topic.partitions
    ]
    partitions = partitions or (shared[0] if shared else DEFAULT_PARTITIONS)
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

    missing = [
        NewTopic(
            cluster.topic(topic.name),
            topic.partitions or partitions,
            replication_factor or min(3, brokers),
            config={**topic.initial, **topic.required},
        )
        for topic in TOPICS
        if topic.name not in present
    ]
    if missing:
        _create(cluster, client, missing)
        _check_partitions(cluster, _await_topics(cluster), partitions)
    return [topic.topic for topic in missing]


def partition_count(cluster: Cluster) -> int:
    """How many partitions the pool has. Fails if no broker is in reach or a topic is missing."""
    present = _present(cluster, clients.check_reachable(cluster))
    if missing := [cluster.topic(topic.name) for topic in TOPICS if topic.name not in present]:
        raise GatetrailError(
            f"Kafka at {cluster.bootstrap_servers} has no topic {', '.join(missing)}. Run "
            f"`gatetrail topics --bootstrap-servers {cluster.bootstrap_servers} "
            f"--prefix {cluster.prefix}` first."
        )
    _check_partitions(cluster, present, present["readings"])
    return present["readings"]


def _present(cluster: Cluster, metadata: ClusterMetadata) -> dict[str, int]:
    """The partition counts of the topics that exist, by short name."""
    found = {topic.name: metadata.topics.get(cluster.topic(topic.name)) for topic in TOPICS}
    return {name: len(each.partitions) for name, each in found.items() if each and each.partitions}


def _check_partitions(cluster: Cluster, present: Mapping[str, int], partitions: int) -> None:
    for topic in TOPICS:
        wanted = topic.partitions or partitions
        if present.get(topic.name, wanted) != wanted:
            raise GatetrailError(
                f"{cluster.topic(topic.name)} has {present[topic.name]} partitions, not {wanted}. "
                "Another count would part assets from their state. Keep the count that the topics "
                "were made with, or make new ones under another --prefix and publish again."
            )


def _check_replicas(cluster: Cluster, metadata: ClusterMetadata, wanted: int | None) -> None:
    for name in map(cluster.topic, _present(cluster, metadata)):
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


def _await_topics(cluster: Cluster) -> dict[str, int]:
    """Brokers learn of a new topic a moment after the controller has answered."""
    deadline = time.monotonic() + clients.REQUEST_TIMEOUT_S
    while len(present := _present(cluster, clients.check_reachable(cluster))) < len(TOPICS):
        if time.monotonic() > deadline:
            raise GatetrailError(
                f"the topics {cluster.topic('*')} were created but are not listed. "
                "Check that this user may describe them, and run `gatetrail topics` again."
            )
        time.sleep(0.05)
    return present
