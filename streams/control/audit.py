"""The readings that a pool's stays were made from."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from operator import methodcaller
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import Facts
from gatetrail.schemas.identifiers import TagFilter
from gatetrail.schemas.internal import EPOCH, Plan
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.common.words import counted
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.misplaced import (
    by_partition,
    decode_messages,
    without_other_copies,
)
from gatetrail.streams.control.resolved import originals
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.gaps import find_gaps, pass_gaps
from gatetrail.streams.tracker.names import partitions_of


class _Rejection(msgspec.Struct):
    reason: str
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None


class Audit:
    """Sorts messages of the readings topic as the workers of this epoch did."""

    def __init__(self, state: ClusterState, topic: str, rejections: Iterable[Any]) -> None:
        self.plan, self.facts = require_facts(state), state.editions.latest
        self._late = late_offsets(rejections, topic, self.plan)
        self.late = sum(map(len, self._late.values()))
        if (lost := sum(progress.late for progress in state.partitions) - self.late) > 0:
            raise GatetrailError(
                f"the rejected topic no longer names {counted(lost, 'late reading')}, so it is not "
                "known which readings the stays were made from. Take the late ones in with "
                "`gatetrail repair`."
            )

    def taken(self, messages: list[Any], partition: int) -> pa.Table:
        """The readings among some of a partition's messages that went into trails."""
        plan, late = self.plan, self._late[partition]
        cut = plan.repair.offsets[partition] if plan.repair else 0
        repaired = [message for message in messages if message.offset() < cut]
        since = [each for each in messages[len(repaired) :] if each.offset() not in late]
        table = readings_among(since, partition, plan, self.facts)
        own = partitions_of(table["asset"], plan.partitions) == partition  # or else its copy
        return pa.concat_tables(
            [readings_among(repaired, partition, plan, self.facts), table.filter(own)]
        )


def readings_among(messages: list[Any], partition: int, plan: Plan, facts: Facts) -> pa.Table:
    """The valid readings of the pool's tags among a partition's messages, with their own gates."""
    if any(map(methodcaller("headers"), messages)):
        messages = originals(without_other_copies(messages, plan, partition))
    table = decode_messages(messages, facts.gates, plan.rules).table
    return table.filter(np.asarray(TagFilter(facts.only).keeps(table["asset"])))


def late_offsets(rejections: Iterable[Any], topic: str, plan: Plan) -> defaultdict[int, set[int]]:
    """By partition, the readings that this epoch found late. It has taken in those of others."""
    late: defaultdict[int, set[int]] = defaultdict(set)
    replayed = dict(enumerate(plan.replay_from if plan.sorted else plan.replay_until))
    for message in rejections:
        if plan.repair and (EPOCH, str(plan.epoch).encode()) not in (message.headers() or ()):
            continue
        try:
            each = msgspec.json.decode(message.value() or b"", type=_Rejection)
        except (msgspec.DecodeError, UnicodeDecodeError):
            continue  # No worker wrote it.
        partition, offset = each.partition or 0, each.offset or 0
        if (each.reason, each.topic) == ("late", topic) and offset >= replayed.get(partition, 0):
            late[partition].add(offset)
    return late


def require_facts(state: ClusterState) -> Plan:
    """The plan of a pool whose facts are on record."""
    if state.plan is None or not state.editions:
        raise GatetrailError(
            "this pool has no facts on record yet. Start a worker of this version with the pool's "
            "--model, --gates and --only, which records them."
        )
    return state.plan


def open_audit(cluster: Cluster, state: ClusterState) -> tuple[Audit, Iterator[pa.Table]]:
    """The audit of a pool on Kafka, and its readings, a batch at a time."""
    topic, partitions = cluster.topic("readings"), range(require_facts(state).partitions)
    ends = clients.end_offsets(cluster, topic, partitions)
    audit = Audit(state, topic, clients.read_to_end(cluster, cluster.topic("rejected")))
    wanted = {(topic, number): audit.plan.first_offset(number) for number in partitions}
    with clients.explained(f"find the start of {topic}"):
        gaps = clients.retrying(lambda: find_gaps(clients.admin(cluster), wanted))
    starts = {number: start for (_, number), start in (wanted | pass_gaps(cluster, gaps)).items()}

    messages = clients.read_until(cluster, topic, ends, each_poll=int, starts=starts)
    return audit, (audit.taken(run, number) for number, run in by_partition(messages))
