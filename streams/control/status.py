"""How a pool stands: the workers' group, laid beside their cluster state."""

from contextlib import closing, suppress
from typing import Any

from confluent_kafka.admin import AdminClient
from msgspec import Struct

from gatetrail.schemas.reader_status import ReaderStatus
from gatetrail.schemas.settings import Cluster
from gatetrail.schemas.times import format_time
from gatetrail.streams.control.bearing import usable_savepoint
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.errors import AccessDeniedError
from gatetrail.streams.kafka.groups import GroupOffsets
from gatetrail.streams.kafka.raw_backlog import read_raw_backlog

_TIMEOUT_S = 10.0


class WorkerStatus(Struct):
    """A member of the group. With no partitions it is a spare, or the group is rebalancing."""

    name: str
    host: str
    partitions: list[int]


class PartitionStatus(Struct):
    """One partition of the readings."""

    partition: int
    worker: str | None
    lag: int  # offsets still to be read
    reached: str | None
    replaying: bool


class TrialStatus(Struct):
    """How the model in force did on hidden reads, when the pool last learned one."""

    time: str | None
    score: float | None
    loser: float | None
    last_read: float | None


class Status(Struct):
    """What `gatetrail status --json` prints. None stands for "not yet"."""

    model: str | None
    epoch: int | None
    tick: str | None
    settled_until: str | None
    lag: int
    holding_back: list[int]
    workers: list[WorkerStatus]
    partitions: list[PartitionStatus]
    intake_lag: int | None = None  # None if this user may not see it
    rules: int | None = None  # the version of the rules for identifiers
    readers: list[ReaderStatus] = []
    trial: TrialStatus | None = None
    late_readings: int = 0  # These two wait for a repair.
    backdated_facts: int = 0
    repairing: bool = False  # workers are publishing a repair's revisions
    savepoint: str | None = None  # where a repair would begin; None for the first reading


def group_members(client: AdminClient, group: str) -> list[Any]:
    """The members of a consumer group."""

    def ask() -> list[Any]:
        client.poll(0)
        answers = client.describe_consumer_groups([group], request_timeout=_TIMEOUT_S)
        return answers[group].result().members

    with clients.explained(f"describe the group {group}"):
        return clients.retrying(ask)


def list_workers(cluster: Cluster, client: AdminClient) -> list[WorkerStatus]:
    """The members of the workers' group. One that was killed stays until its session ends."""
    group = cluster.topic("workers")
    members = group_members(client, group)
    return [
        WorkerStatus(
            member.client_id,
            member.host.removeprefix("/"),
            sorted(place.partition for place in member.assignment.topic_partitions),
        )
        for member in sorted(members, key=lambda member: member.client_id)
    ]


def read_status(
    cluster: Cluster, client: AdminClient, cluster_state: ClusterState, count: int
) -> Status:
    """The status of a pool whose readings topic has `count` partitions."""
    workers, plan = list_workers(cluster, client), cluster_state.plan
    owners = {number: worker.name for worker in workers for number in worker.partitions}
    said = {p.partition: max(p.reached, p.closed) for p in cluster_state.partitions if p.worker}
    replay_until = dict(enumerate(plan.replay_until if plan else ()))
    partitions = []
    for number, (committed, end) in enumerate(_offsets(cluster, client, count)):
        # Until a partition has spoken in this epoch, the group's offset is the last epoch's.
        first = plan.first_offset(number) if plan and number < plan.partitions else 0
        offset, reached = (committed, said[number]) if number in said else (first, 0)
        lag, replaying = max(end - offset, 0), offset < replay_until.get(number, 0)
        partitions.append(
            PartitionStatus(number, owners.get(number), lag, _time(reached), replaying)
        )
    model, trial = model_name(cluster_state), cluster_state.trial
    savepoint = usable_savepoint(cluster_state)
    scores = TrialStatus(_time(trial.time), trial.score, trial.loser, trial.last_read)
    return Status(
        model=model,
        trial=scores if model and model.partition("+")[0] == trial.model else None,
        late_readings=sum(each.late for each in cluster_state.partitions),
        backdated_facts=len(cluster_state.editions.unrepaired),
        repairing=cluster_state.repairing,
        savepoint=_time(savepoint.time) if savepoint else None,
        rules=plan.rules if plan else None,
        epoch=plan.epoch if plan else None,
        tick=_time(cluster_state.tick),
        settled_until=_time(cluster_state.least("closed")),
        lag=sum(each.lag for each in partitions),
        holding_back=cluster_state.holding_back,
        workers=workers,
        partitions=partitions,
        intake_lag=intake_lag(cluster, cluster_state),
    )


def model_name(cluster_state: ClusterState) -> str | None:
    """The model in force; with the marks of the map and the filter, if the pool began with it."""
    plan, model = cluster_state.plan, cluster_state.editions.model
    if plan and plan.repair and model and not plan.model.startswith(model.fingerprint):
        return model.fingerprint
    return plan.model if plan else None


def name_partitions(status: Status, numbers: list[int]) -> str:
    """Such as "partitions 0, 2 (host-71); partition 1 (no worker)"."""
    by_worker: dict[str, list[str]] = {}
    for each in status.partitions:
        if each.partition in numbers:
            by_worker.setdefault(each.worker or "no worker", []).append(str(each.partition))
    return "; ".join(
        f"partition{'s' if len(own) > 1 else ''} {', '.join(own)} ({worker})"
        for worker, own in by_worker.items()
    )


def intake_lag(cluster: Cluster, cluster_state: ClusterState) -> int | None:
    """The offsets of the raw topics that are still to be read. None if this user may not see."""
    with suppress(AccessDeniedError):
        backlog = read_raw_backlog(cluster, cluster_state.intake_offsets)
        return sum(raw.lag for raw in backlog.values())
    return None


def _offsets(cluster: Cluster, client: AdminClient, count: int) -> list[tuple[int, int]]:
    """Each partition's committed offset, and its end."""
    group, topic = cluster.topic("workers"), cluster.topic("readings")

    def ask() -> list[tuple[int, int]]:
        with closing(GroupOffsets(cluster, group)) as offsets:
            committed = offsets.read((topic, number) for number in range(count))
        ends = clients.list_ends(client, topic, range(count), _TIMEOUT_S)
        return [(committed.get((topic, number), 0), ends[number]) for number in range(count)]

    with clients.explained(f"read the offsets of {group}"):
        return clients.retrying(ask, _TIMEOUT_S)


def _time(time_ms: int) -> str | None:
    return format_time(time_ms) if time_ms > 0 else None
