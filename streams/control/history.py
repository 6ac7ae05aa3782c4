"""A pool's topics as a repair uses them. Tests put the same repair on topics in memory."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Protocol

from confluent_kafka import KafkaException

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.misplaced import by_partition
from gatetrail.streams.control.settle_monitor import NO_WORKER_S
from gatetrail.streams.control.status import list_workers
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.gaps import find_gaps, pass_gaps
from gatetrail.streams.kafka.topics import partition_count

Offsets = Mapping[int, int]
Run = tuple[int, list[Any]]  # a partition, and some of its messages in order
UNSHARED = ("ticks", "savepoints")  # topics of one partition
_LARGE = ("state", "savepoints", "register")  # topics of large messages
_WAIT_S = 0.3


class NoWorkerError(GatetrailError):
    """Nobody will do what is being waited for."""


class Topics(Protocol):
    """Topics are named without the pool's prefix, and all reads see committed messages only."""

    readings_topic: str  # in full

    def state(self) -> ClusterState:
        """What the ticks topic says now. The next call may change the same object."""

    def has(self, name: str) -> bool:
        """Whether a topic that a pool can do without is there."""

    def ends(self, name: str) -> Offsets:
        """Where each partition ends, counting open transactions."""

    def read(self, name: str, ends: Offsets, starts: Offsets | None = None) -> Iterator[Run]:
        """The messages before `ends`: all that are kept, or from `starts`.

        Those from `starts` must have been kept, unless they are alerts.
        """

    def write(self, name: str, messages: Iterable[tuple[int, bytes, bytes | None]]) -> None:
        """Write partitions, keys and values in order, and return once they are stored."""

    def wait(self) -> None:
        """Give the workers a moment. Raises NoWorkerError if none has run for a while."""


class KafkaTopics:
    """The topics on Kafka."""

    def __init__(self, cluster: Cluster) -> None:
        self.readings_topic = cluster.topic("readings")
        self._cluster, self._partitions = cluster, range(partition_count(cluster))
        self._admin, self._state, self._ticks_read = clients.admin(cluster), ClusterState(), 0
        self._no_worker_since_s: float | None = None

    def state(self) -> ClusterState:
        ends, topic = self.ends("ticks"), self._cluster.topic("ticks")
        starts = {0: self._ticks_read} if self._ticks_read else None
        message: Any
        for message in clients.read_until(self._cluster, topic, ends, each_poll=int, starts=starts):
            self._state.apply((message.offset(), message.key(), message.value()))
        self._ticks_read = ends[0]
        return self._state

    def has(self, name: str) -> bool:
        return self._cluster.topic(name) in clients.check_reachable(self._cluster).topics

    def ends(self, name: str) -> Offsets:
        topic, partitions = self._cluster.topic(name), [0] if name in UNSHARED else self._partitions
        return self._ask(topic, lambda admin: clients.list_ends(admin, topic, partitions))

    def read(self, name: str, ends: Offsets, starts: Offsets | None = None) -> Iterator[Run]:
        topic = self._cluster.topic(name)
        if starts is not None:
            wanted = {(topic, number): offset for number, offset in starts.items()}
            gaps = self._ask(topic, lambda admin: find_gaps(admin, wanted))
            if name == "alerts":  # One that is lost and still holds is raised again.
                wanted |= {(topic, gap.partition): gap.start for gap in gaps}
            else:
                wanted |= pass_gaps(self._cluster, gaps)
            starts = {number: offset for (_, number), offset in wanted.items()}
        at_once = 8 if name in _LARGE else 10_000
        messages = clients.read_until(
            self._cluster, topic, ends, each_poll=int, starts=starts, at_once=at_once
        )
        if name in _LARGE:
            return ((message.partition() or 0, [message]) for message in messages)
        return by_partition(messages)

    def write(self, name: str, messages: Iterable[tuple[int, bytes, bytes | None]]) -> None:
        topic, failures = self._cluster.topic(name), list[Any]()
        producer = clients.producer(
            self._cluster,
            on_delivery=lambda error, _: failures.append(error),
            delivery_report_only_error=True,
            message_timeout_ms=60_000,
            queue_buffering_max_kbytes=65_536,
        )
        with clients.explained(f"write to {topic}"):
            for partition, key, value in messages:
                try:
                    producer.produce(topic, value, key, partition)
                except BufferError:
                    producer.flush()
                    producer.produce(topic, value, key, partition)
            producer.flush()
            if failures:
                raise KafkaException(failures[0])

    def wait(self) -> None:
        time.sleep(_WAIT_S)
        if list_workers(self._cluster, self._admin):
            self._no_worker_since_s = None
            return
        self._no_worker_since_s = self._no_worker_since_s or time.monotonic()
        if time.monotonic() > self._no_worker_since_s + NO_WORKER_S:
            raise NoWorkerError(
                f"no worker is running: the group {self._cluster.topic('workers')} is empty. Start "
                "`gatetrail worker` with the same --prefix, and run this again."
            )

    def _ask(self, topic: str, question: Callable[[Any], Any]) -> Any:
        def ask() -> Any:
            try:
                return question(self._admin)
            except KafkaException:
                self._admin = clients.admin(self._cluster)  # It may remember the old leaders.
                raise

        with clients.explained(f"find the ends of {topic}"):
            return clients.retrying(ask)
