"""Read the locations topic: up to its end, or for as long as events come."""

from collections.abc import Collection, Iterator
from contextlib import closing

import msgspec
from confluent_kafka import OFFSET_BEGINNING, KafkaException, Message, TopicPartition

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.messages import LocationEvent
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.topics import partition_count

_decoder = msgspec.json.Decoder(LocationEvent)


def read_events(cluster: Cluster) -> Iterator[LocationEvent]:
    """Every location event so far."""
    partition_count(cluster)
    return map(_decode, clients.read_to_end(cluster, cluster.topic("locations")))


def follow_events(
    cluster: Cluster, *, from_start: bool, assets: Collection[str] = ()
) -> Iterator[list[LocationEvent]]:
    """Batches of events without end, from the start or from this call on, of `assets` or of all."""
    topic = cluster.topic("locations")
    partitions = range(partition_count(cluster))
    if from_start:
        offsets = dict.fromkeys(partitions, OFFSET_BEGINNING)
    else:
        offsets = clients.end_offsets(cluster, topic, partitions)
    wanted = frozenset(assets)

    def batches() -> Iterator[list[LocationEvent]]:
        # Assigned, not subscribed: each watcher sees everything and leaves no group behind.
        with closing(clients.consumer(cluster)) as reader, clients.explained(f"read {topic}"):
            reader.assign([TopicPartition(topic, *place) for place in offsets.items()])
            while True:
                events = map(_decode, reader.consume(1000, 0.1))
                if batch := [event for event in events if not wanted or event.asset in wanted]:
                    yield batch

    return batches()


def _decode(message: Message) -> LocationEvent:
    if error := message.error():
        raise KafkaException(error)
    try:
        return _decoder.decode(message.value() or b"")
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise GatetrailError(
            f"{message.topic()}, partition {message.partition()}, offset {message.offset()}: not a "
            f"location event ({error}). Only workers may write to this topic. Publish the readings "
            "again under another --prefix."
        ) from None
