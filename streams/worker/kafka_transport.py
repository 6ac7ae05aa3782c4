"""The worker's transport on confluent-kafka."""

import itertools
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient

from gatetrail.schemas.internal import Stored
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.control.losses import lost_end, lost_ticks
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.gaps import find_gaps, pass_gaps
from gatetrail.streams.kafka.topics import partition_count
from gatetrail.streams.worker.batch_size import MOST_MESSAGES
from gatetrail.streams.worker.kafka_errors import GroupErrors, check, patiently
from gatetrail.streams.worker.monitor import ClusterMonitor
from gatetrail.streams.worker.stuck_transactions import ADVICE, OpenTransactionMonitor
from gatetrail.streams.worker.transactions import produce_all, send_offsets
from gatetrail.streams.worker.transport import Aborted, Batch, IntakeProgress, Outgoing, Unreachable

GATHER_MS, GATHER_BYTES = 100, 2**18  # a broker answers a fetch when it has either
COMMIT_INTERVAL_S = 0.125  # the longest wait for readings: just over that of a fetch
LEAST_INTERVAL_S = 0.04  # between transactions, as each broker answers in its own time
UNPACK_S = 0.003  # for the client to pass on the rest of an answer
SESSION_TIMEOUT_MS = 6_000  # the least that brokers allow by default
TRANSACTION_TIMEOUT_MS = 10_000  # a dead worker's transaction holds up readers this long
WAIT_S = 15.0
ENDS_WAIT_S = 2.0
MARKERS_S = 0.5  # for a transaction that was committed to show as ended


class KafkaTransport:
    """One consumer holds the place in the group and reads nothing; others read by assignment.

    So the group can be polled at any time, during a long restore too, without a reading
    arriving before its state.
    """

    def __init__(
        self,
        cluster: Cluster,
        name: str,
        each_wait: Callable[[], object] = int,
        ignored_raw: Collection[str] = (),
    ) -> None:
        self.partitions = partition_count(cluster)
        self._monitor = ClusterMonitor(cluster, ignored_raw)
        self._monitor.check_settings()
        self._group_errors = GroupErrors(cluster.topic("workers"))
        self._cluster, self._name, self._each_wait = cluster, name, each_wait
        self.topic = cluster.topic("readings")
        self.producer = cluster.topic(f"worker.{uuid.uuid4().hex}")
        self._producer: Producer | None = None
        self._admin: AdminClient | None = None
        self._member: Consumer | None = None
        self.joined = False
        self._owned: dict[int, int] = {}
        self._serials = itertools.count()
        # The broker gathers each batch, which spares both sides a fetch for every few readings.
        self._readings = clients.strict_consumer(
            cluster, fetch_wait_max_ms=GATHER_MS, fetch_min_bytes=GATHER_BYTES
        )
        self._positions: dict[int, int] = {}
        self._gone = False  # a partition has lost the offset that is to be read next
        self._ticks = clients.strict_consumer(cluster)
        self._ticks.assign([TopicPartition(cluster.topic("ticks"), 0, OFFSET_BEGINNING)])
        self._ticks_position = 0
        self._polled_s, self._behind = 0.0, False
        self._open_transactions = OpenTransactionMonitor(self._ends)

    def close(self) -> None:
        """Leave the group, so that the other workers take over at once."""
        self._monitor.stop()
        for consumer in filter(None, (self._member, self._readings, self._ticks)):
            consumer.close()

    def assignment(self) -> Mapping[int, int]:
        if self._monitor.error:
            raise self._monitor.error
        for message in self._group().consume(100, 0):
            self._group_errors.check(message.error())
        if not self.joined:
            self._group_errors.still_waiting()
        return dict(self._owned)

    def fence(self, partition: int, producer: str) -> None:
        if producer == self.producer or not producer.startswith(self._cluster.topic("worker.")):
            return
        state = self._cluster.topic("state")
        with suppress(Unreachable), patiently():  # The transaction's timeout will do it otherwise.
            end = self._ends(state, [partition])[partition]
            for wait_s in (0, MARKERS_S):
                time.sleep(wait_s)
                if self._ends(state, [partition], readable=True)[partition] >= end:
                    return
            self._new_producer(producer, ENDS_WAIT_S)

    def read_state(self, partition: int) -> Iterator[Stored]:
        hint = (
            f". The group's offset in {self.topic}, partition {partition}, cannot be read while "
            f"an open transaction holds it. {ADVICE}"
        )
        with patiently(hint):
            clients.retrying(lambda: self._await_offset(partition), WAIT_S)
        state = self._cluster.topic("state")

        def wait() -> None:
            self._open_transactions.look(state, [partition])
            self._wait()

        ends = self._ends(state, [partition])
        message: Any
        with patiently():
            for message in clients.read_until(
                self._cluster, state, ends, each_poll=wait, at_once=8
            ):
                yield message.offset(), message.key(), message.value()

    def read_register(self, partition: int, start: int) -> Iterator[Stored]:
        topic = self._cluster.topic("register")
        ends, starts = self._ends(topic, [partition]), {partition: start} if start else None
        message: Any
        with patiently():
            for message in clients.read_until(
                self._cluster, topic, ends, each_poll=self._wait, at_once=8, starts=starts
            ):
                yield message.offset(), message.key(), message.value()

    def read_from(self, offsets: Mapping[int, int]) -> None:
        self._readings.unassign()
        if not offsets:
            self._positions, self._gone = {}, False
            return
        with self._asking() as admin:
            wanted = {(self.topic, partition): offset for partition, offset in offsets.items()}
            gaps = find_gaps(admin, wanted, ENDS_WAIT_S)
        for partition, end in self._ends(self.topic, list(offsets)).items():
            if offsets[partition] > end:
                raise lost_end(self.topic, partition, offsets[partition], end)
        wanted |= pass_gaps(self._cluster, gaps)
        self._readings.assign([TopicPartition(*place, offset) for place, offset in wanted.items()])
        self._positions = {partition: offset for (_, partition), offset in wanted.items()}
        self._gone = False

    def poll(self, most: int = MOST_MESSAGES) -> Mapping[int, Batch]:
        if self._gone:
            self.read_from(self._positions)
        batches: defaultdict[int, Batch] = defaultdict(Batch)
        partition: Any
        for partition, run in itertools.groupby(self._consume(most), Message.partition):
            taken: list[Any] = []
            for message in run:
                if message.error() is None:
                    taken.append(message)
                elif check(message.error()):
                    batches[partition].position = message.offset()
                elif clients.is_gone(message.error()):
                    self._gone = True
            if taken:
                batches[partition].messages += taken
        for partition, batch in batches.items():
            if batch.messages:
                batch.position = max(batch.position, batch.messages[-1].offset() + 1)
            self._positions[partition] = batch.position
        return batches

    def poll_ticks(self, to_end: bool = False) -> Iterator[Stored]:
        topic = self._cluster.topic("ticks")
        end = self._ends(topic, [0])[0] if to_end else 0
        message: Any
        while True:
            self._open_transactions.look(topic, [0])
            for message in self._ticks.consume(10_000, 0.02 if to_end else 0):
                if message.error() is None:
                    self._ticks_position = message.offset() + 1
                    yield message.offset(), message.key(), message.value()
                elif check(message.error()):
                    self._ticks_position = message.offset()
                elif clients.is_gone(message.error()):
                    raise lost_ticks(topic, self._ticks_position)
            if self._ticks_position >= end:
                return
            self._wait()

    def end_offsets(self, partitions: Iterable[int]) -> Mapping[int, int]:
        ends = self._ends(self.topic, list(partitions))
        self._open_transactions.look(self.topic, ends)
        return ends

    def ticks_start(self) -> int:
        with self._asking() as admin:
            return clients.list_starts(admin, self._cluster.topic("ticks"), [0], ENDS_WAIT_S)[0]

    def has_output(self) -> bool:
        topics, partitions = (
            map(self._cluster.topic, ("state", "locations")),
            range(self.partitions),
        )
        return any(any(self._ends(topic, list(partitions)).values()) for topic in topics)

    def intake_progress(self, remembered: Mapping[tuple[str, int], int]) -> IntakeProgress:
        self._monitor.remembered = remembered
        if self._monitor.ident is None:  # Not before the ticks topic has named the raw topics.
            self._monitor.intake = self._monitor.intake._replace(offsets=remembered)
            self._monitor.start()
        return self._monitor.intake

    def commit(self, outputs: Iterable[Outgoing], offsets: Mapping[int, int]) -> None:
        try:
            producer = self._producer = self._producer or self._new_producer()
            producer.poll(0)  # Only this renews an OAuth token.
            producer.begin_transaction()
            for outgoing in outputs:
                produce_all(producer, self._cluster.topic(outgoing.topic), outgoing, WAIT_S)
            if offsets:  # They carry the group's generation, which fences a worker that slept.
                places = [TopicPartition(self.topic, *place) for place in offsets.items()]
                send_offsets(producer, places, self._membership(), WAIT_S)
            producer.commit_transaction(WAIT_S)
        except KafkaException as failure:
            error = failure.args[0]
            check(error)
            self._abandon()
            raise Aborted(error.str()) from None

    def _consume(self, most: int) -> list[Any]:
        """What the next fetch brings, or at once what has come since the last call."""
        if not self._behind:
            time.sleep(max(self._polled_s + LEAST_INTERVAL_S - time.monotonic(), 0))
        wait_s = max(self._polled_s + COMMIT_INTERVAL_S - time.monotonic(), 0)
        if messages := self._readings.consume(1, wait_s):
            messages += self._readings.consume(most - 1, UNPACK_S)
        self._polled_s, self._behind = time.monotonic(), len(messages) >= most
        return messages

    def _await_offset(self, partition: int) -> None:
        """Times out while a transaction holds it. Briefly, as a rebalance would wait for us."""
        self._wait()
        [place] = self._group().committed([TopicPartition(self.topic, partition)], ENDS_WAIT_S)
        if place.error:
            raise KafkaException(place.error)

    def _membership(self) -> Any:
        """An evicted consumer blanks its id and generation, and brokers do not fence blanks."""
        member = self._group()
        metadata = member.consumer_group_metadata()
        if not member.memberid():
            cause = "this worker is no longer in its group"
            raise KafkaException(KafkaError(KafkaError.UNKNOWN_MEMBER_ID, cause))
        return metadata

    def _abandon(self) -> None:
        """End the transaction by starting a new producer with the same id.

        One that aborts for itself may keep its epoch and skip the sequence numbers of messages
        that timed out, and the broker then refuses its next ones.
        """
        self._producer = None
        with suppress(KafkaException):
            self._producer = self._new_producer()

    def _new_producer(self, other: str = "", wait_s: float = WAIT_S) -> Producer:
        """Under this worker's id or another, whose open transaction this aborts."""
        producer = clients.producer(
            self._cluster,
            client_id=self._name,
            transactional_id=other or self.producer,
            transaction_timeout_ms=TRANSACTION_TIMEOUT_MS,
            queue_buffering_max_messages=0,
            retry_backoff_ms=10,  # Transactions follow so closely that the last is often not over.
        )
        producer.init_transactions(wait_s)
        return producer

    def _group(self) -> Consumer:
        """Joins only when first asked, so that a worker that is refused disturbs nobody."""
        if self._member is None:
            self._member = clients.consumer(
                self._cluster,
                client_id=self._name,
                group_id=self._cluster.topic("workers"),
                partition_assignment_strategy="cooperative-sticky",
                session_timeout_ms=SESSION_TIMEOUT_MS,
                heartbeat_interval_ms=500,
                topic_metadata_refresh_interval_ms=10_000,
            )
            self._member.subscribe([self.topic], self._on_assign, self._on_revoke, self._on_revoke)
        return self._member

    def _on_assign(self, member: Consumer, places: list[TopicPartition]) -> None:
        member.incremental_assign(places)
        member.pause(places)
        self.joined = True
        self._owned |= {place.partition: next(self._serials) for place in places}

    def _on_revoke(self, _: Consumer, places: list[TopicPartition]) -> None:
        for place in places:
            self._owned.pop(place.partition, None)

    def _wait(self) -> None:
        self._each_wait()
        if self._member is not None:
            self.assignment()

    def _ends(self, topic: str, partitions: list[int], readable: bool = False) -> Mapping[int, int]:
        with self._asking() as admin:
            return clients.list_ends(admin, topic, partitions, ENDS_WAIT_S, readable=readable)

    @contextmanager
    def _asking(self) -> Iterator[AdminClient]:
        admin, self._admin = self._admin, None  # One that fails may remember the old leaders.
        with patiently():
            if admin is None:
                admin = clients.admin(self._cluster)
                admin.list_topics(self.topic, ENDS_WAIT_S)  # Or its first question is often lost.
            yield admin
        self._admin = admin
