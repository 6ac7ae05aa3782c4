"""Start a new epoch, in which the workers correct all readings again."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import msgspec

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import Author, Fact, Facts, GateRow, OnlyTags, Withdrawal
from gatetrail.schemas.identifiers import LATEST_RULES
from gatetrail.schemas.internal import REVISIONS_PER_EPOCH, Checkpoint, Plan, decode
from gatetrail.schemas.register import Register
from gatetrail.schemas.register_store import batches_of
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.common.words import counted
from gatetrail.streams.control.apply import all_facts
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.editions import digest, edition_parts
from gatetrail.streams.control.history import KafkaTopics
from gatetrail.streams.control.old_alerts import end_alerts
from gatetrail.streams.control.register import RegisterReader, share_anew
from gatetrail.streams.control.replay import plan_replay
from gatetrail.streams.control.settle import announce, read_cluster_state
from gatetrail.streams.control.status import intake_lag, list_workers
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.errors import AccessDeniedError
from gatetrail.streams.kafka.facts import read_facts, record_facts, write_in_order
from gatetrail.streams.kafka.gaps import history_starts
from gatetrail.streams.kafka.topics import mend_topics
from gatetrail.streams.model.defaults import default_model

_EVENTS_PER_REPORT = 1_000_000
_CLOCK_ZERO_S = 1_735_689_600  # 2025. Hours since then keep a revision below 2**53 for a century.


class _Revised(msgspec.Struct, gc=False):
    revision: int


def reprocess(
    cluster: Cluster,
    fingerprint: str | None = None,
    partitions: int | None = None,
    say: Callable[[str], object] = lambda line: None,
    rules: int | None = None,
    options: Sequence[Fact] = (),
) -> Plan:
    """Announce the next plan, with all facts in force that were held.

    The partition count and rules stay, unless they are given. `options` are the facts that
    `fingerprint` stands for; without them, the first worker that has it records them.
    """
    clients.check_reachable(cluster)
    _check_stopped(cluster)
    partitions = mend_topics(cluster, partitions, say)
    starts = history_starts(cluster, cluster.topic("readings"), range(partitions))
    state = read_cluster_state(cluster)
    current, recorded = state.plan, _recorded(cluster, say)
    known = all_facts(recorded or [], state.editions.latest)
    facts = with_options(known, options, say) if options else Facts() if fingerprint else known
    facts = with_one_model(facts, say)
    if not fingerprint and facts.model:
        same = current and current.model.partition("+")[0] == facts.model.fingerprint
        fingerprint = current.model if current and same else facts.model.fingerprint
    if not fingerprint and not current:
        say("No model is on record and --model is not given, so the broad defaults are used.")
    fingerprint = fingerprint or (current.model if current else default_model().fingerprint())
    if not rules and not current:
        say(f"Tags are named by rules {LATEST_RULES}. A pool of the first release needs --rules 1.")
    rules = rules or (current.rules if current else LATEST_RULES)
    epoch = max(current.epoch if current else 0, max(_used_epochs(cluster, say), default=0)) + 1
    if not current and _has_lost_events(cluster, partitions):
        say("The record of past epochs is lost, so the new one is numbered by the clock.")
        epoch = max(epoch, int(time.time() - _CLOCK_ZERO_S) // 3600)
    ends = clients.end_offsets(cluster, cluster.topic("readings"), range(partitions))
    until, first = ([offsets[number] for number in range(partitions)] for offsets in (ends, starts))
    plan = Plan(epoch, fingerprint, partitions, until, first if any(first) else [], rules)
    if recorded is not None:
        with suppress(AccessDeniedError):  # The ticks topic has them, and `apply` records them.
            record_facts(cluster, (facts.all or known.all)[len(recorded) :])
    if facts.model:
        plan = msgspec.structs.replace(plan, facts=digest(facts.all))
        register = _shared_register(cluster, facts, state, partitions)
        plan = _with_replay(cluster, plan, facts, register, state, say)
        if plan.floors:  # That took a while.
            _check_stopped(cluster)
        announce(cluster, *edition_parts(epoch, plan.origin, facts.all))
    plan = _without_old_alerts(cluster, plan, state.tick, say)
    announce(cluster, plan)
    if read_cluster_state(cluster).plan != plan:
        raise GatetrailError(
            "another `gatetrail reprocess` ran at the same time, and its plan stands. "
            "See `gatetrail status`, and run this again if you want yours."
        )
    outdated = state.editions.keys - {p.key for p in edition_parts(epoch, plan.origin, facts.all)}
    write_in_order(cluster, "ticks", [(key, None) for key in sorted(outdated)])
    return plan


def with_options(known: Facts, options: Sequence[Fact], say: Callable[[str], object]) -> Facts:
    """The facts once --model, --gates and --only have been given together.

    A map or a filter that is left out is given up, but for a map that `apply` has changed.
    """
    given, first = Facts(options), options[0]
    author = Author(first.command, first.by, first.why, first.at)
    facts = [author.states(given.model)] if given.model and given.model != known.model else []
    if given.only != known.only:
        say(f"The pool's tags are now {', '.join(given.only) or 'all, as --only is not given'}.")
        facts.append(author.states(OnlyTags(given.only)))
    rows = [fact for fact in known.standing if isinstance(fact.states, GateRow)]
    kept = not given.gates and any(fact.command == "apply" for fact in rows)
    if not kept and given.gates.fingerprint() != known.gates.fingerprint():
        if rows:
            say(f"The gate map is {'replaced by --gates' if given.gates else 'given up'}.")
        facts += [author.states(Withdrawal(fact.id)) for fact in rows]
        facts += [fact for fact in options if isinstance(fact.states, GateRow)]
    return known.plus(facts)


def with_one_model(facts: Facts, say: Callable[[str], object]) -> Facts:
    """Workers replay under one model, so the last loses its date."""
    if len(facts.models) < 2:
        return facts
    last = next(each for each in reversed(facts.standing) if each.states is facts.model)
    say(f"Until now {last.describe()}. It will hold for all history, so earlier stays may change.")
    # Its `command` says whether the pool goes on learning.
    author = Author(last.command, why="`reprocess` replays all history under one model")
    return facts.plus([author.states(last.states)])


def _check_stopped(cluster: Cluster) -> None:
    if workers := list_workers(cluster, clients.admin(cluster)):
        raise GatetrailError(
            f"workers are running: {', '.join(worker.name for worker in workers)}. Stop them all "
            "and run this again. One that was killed leaves the group after a few seconds."
        )


def _shared_register(
    cluster: Cluster, facts: Facts, state: ClusterState, partitions: int
) -> Register:
    """The register. Shares are sent anew if the partitions have changed, or a batch was held."""
    if not (batches := batches_of(facts)):
        return Register()
    reader = RegisterReader(topics := KafkaTopics(cluster))
    register = reader.under(facts)
    same = state.plan and state.plan.partitions == partitions
    if not same or batches.keys() - batches_of(state.editions.latest).keys():
        share_anew(topics, reader.stored(facts), partitions)
    return register


def _with_replay(
    cluster: Cluster,
    plan: Plan,
    facts: Facts,
    register: Register,
    state: ClusterState,
    say: Callable[[str], object],
) -> Plan:
    # What the intake has yet to publish may be as old as the last tick.
    lag = intake_lag(cluster, state)
    backlog = state.intake_offsets if lag is None else lag
    try:
        latest_ms = state.least("reached") if backlog else None
        return plan_replay(cluster, plan, facts, latest_ms, say, register)
    except AccessDeniedError as error:
        say(f"Workers will hold the whole history in memory, as this user {error}")
        return plan


def _without_old_alerts(
    cluster: Cluster, plan: Plan, now_ms: int, say: Callable[[str], object]
) -> Plan:
    try:
        if count := end_alerts(cluster, now_ms):
            say(f"Ended {counted(count, 'alert')}. Those that still hold will be raised again.")
    except AccessDeniedError as error:
        say(f"Earlier alerts stay open on their topic, as this user {error}")
    ends = clients.end_offsets(cluster, cluster.topic("alerts"), range(plan.partitions))
    starts = [ends[number] for number in range(plan.partitions)]
    return msgspec.structs.replace(plan, alerts_from=starts if any(starts) else [])


def _recorded(cluster: Cluster, say: Callable[[str], object]) -> list[Fact] | None:
    """The facts topic, or None for a user with the ACLs of an earlier release."""
    try:
        return read_facts(cluster)
    except AccessDeniedError:
        say(f"This user may not read {cluster.topic('facts')}, so facts that are held stay so.")
        return None


def _has_lost_events(cluster: Cluster, partitions: int) -> bool:
    """Whether the highest revision that subscribers have seen may be gone from its topic."""
    client, topic = clients.admin(cluster), cluster.topic("locations")
    with clients.explained(f"find the start of {topic}"):
        starts = clients.retrying(lambda: clients.list_starts(client, topic, range(partitions)))
    return any(starts.values())


def _used_epochs(cluster: Cluster, say: Callable[[str], object]) -> Iterator[int]:
    """The ticks topic may have been deleted, and with it the plans of these epochs."""
    for message in clients.read_to_end(cluster, cluster.topic("state")):
        if message.key() == b"checkpoint" and (value := message.value()):
            checkpoint = decode(value, "state")
            if isinstance(checkpoint, Checkpoint):
                yield checkpoint.progress.epoch
    topic, decoder = cluster.topic("locations"), msgspec.json.Decoder(_Revised)
    say(f"Finding the highest revision in {topic}.")
    for count, message in enumerate(clients.read_to_end(cluster, topic), 1):
        if count % _EVENTS_PER_REPORT == 0:
            say(f"Read {count:,} events.")
        with suppress(msgspec.DecodeError, UnicodeDecodeError):  # No revision, so none to pass.
            yield decoder.decode(message.value() or b"").revision // REVISIONS_PER_EPOCH
