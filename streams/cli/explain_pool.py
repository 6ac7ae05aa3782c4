"""The account of an asset in a running pool, from its topics alone."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import ModelInForce
from gatetrail.schemas.identifiers import canonical
from gatetrail.schemas.internal import Outage, Plan
from gatetrail.schemas.messages import Alert, Stay
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.cli.explain_models import explain_under_models
from gatetrail.streams.control.audit import open_audit, require_facts
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.history import KafkaTopics
from gatetrail.streams.control.old_alerts import WORKERS_KINDS
from gatetrail.streams.control.register import RegisterReader
from gatetrail.streams.explaining import Account, explain_asset
from gatetrail.streams.explaining.account import Period
from gatetrail.streams.explaining.explain import during
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.locations import read_events
from gatetrail.streams.kafka.topics import partition_count
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.alerts import in_order
from gatetrail.streams.tracker.columns import times_of
from gatetrail.streams.trail import fold_events

NEIGHBOURS = 8  # of the asset's passages on each side of the period, whose loads bear on it too
_READINGS_PER_REPORT = 1_000_000


def explain_in_pool(
    cluster: Cluster, asset: str, period: Period, say: Callable[[str], object]
) -> Account:
    """It holds the asset's own readings, and those of others only around the period."""
    partition_count(cluster)
    state, outages = _read_ticks(cluster)
    plan, facts = require_facts(state), state.editions.latest
    asset = canonical(asset.strip(), plan.rules).encode(errors="replace").decode()
    tracker = Tracker(model.load() if (model := state.editions.model) else None)
    tracker.take_facts(facts)
    tracker.take_register(register := RegisterReader(KafkaTopics(cluster)).under(facts))

    def gather(keeps: Callable[[pa.Table], Any]) -> list[pa.Table]:
        kept, count = [], 0
        for table in map(register.by_asset, open_audit(cluster, state)[1]):
            kept.append(facts.gates.apply(table.filter(keeps(table)), plan.rules))
            before, count = count, count + len(table)
            if count // _READINGS_PER_REPORT > before // _READINGS_PER_REPORT:
                say(f"Read {count:,} readings.")
        return kept

    own = [times_of(table) for table in gather(lambda table: pc.equal(table["asset"], asset))]
    if not sum(map(len, own)):
        raise GatetrailError(f"The pool has taken no reading of {asset!r}. Check its spelling.")
    first, last = _span(np.concatenate(own), period, tracker)

    def matters(table: pa.Table) -> Any:
        times = times_of(table)
        return np.asarray(pc.equal(table["asset"], asset), bool) | (times >= first) & (
            times <= last
        )

    readings = pa.concat_tables(gather(matters))
    if len(state.editions.repaired.models) > 1:
        waiting = facts.all[len(state.editions.repaired.all) :]
        in_force = state.editions.repaired.plus(
            fact for fact in waiting if not isinstance(fact.states, ModelInForce)
        )
        account = explain_under_models(
            readings, in_force, register, asset, period, state.clock.horizon, outages
        )
    else:
        tracker.add(readings)
        tracker.clock.merge(state.clock.latest)
        tracker.apply_outages(outages)
        account = explain_asset(tracker, asset, period=period)
    account.alerts = _alerts(cluster, plan, {asset, *(stay.location for stay in account.stays)})
    account = during(account, period)
    if not _is_published(cluster, account, period):
        say(
            "Warning: the pool has published other stays for this period. They may not be settled "
            "yet; if they are, leave out --from and --to."
        )
    return account


def _read_ticks(cluster: Cluster) -> tuple[ClusterState, list[Outage]]:
    """Gates are judged on all of history, so the outages are taken as the workers found them."""
    state, outages = ClusterState(), []
    message: Any
    for message in clients.read_to_end(cluster, cluster.topic("ticks")):
        news = state.apply((message.offset(), message.key(), message.value()))
        if isinstance(news, Outage):
            outages.append(news)
    return state, [outage for outage in outages if state.plan and outage.epoch == state.plan.epoch]


def _span(times: np.ndarray, period: Period, tracker: Tracker) -> tuple[float, float]:
    """The times between which other assets' readings can be evidence for the period."""
    pool, times = tracker.tables.pool, np.sort(times)
    passages = times[np.diff(times, prepend=-np.inf) > pool["passage_ms"]]
    start, end = period.seconds
    earlier, later = passages[passages < 1000 * start], passages[passages > 1000 * end]
    reach = 2 * int(pool["reach_ms"]) + int(pool["slab_ms"])
    first = earlier[-NEIGHBOURS:].min() if len(earlier) else 1000 * start
    last = later[:NEIGHBOURS].max() if len(later) else np.inf  # An open stay looks at all since.
    return first - reach, last + reach


def _alerts(cluster: Cluster, plan: Plan, subjects: set[str | None]) -> list[Alert]:
    alerts, starts = [], dict(enumerate(plan.alerts_from))
    message: Any
    for message in clients.read_to_end(cluster, cluster.topic("alerts")):
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            alert = msgspec.json.decode(message.value() or b"", type=Alert)
            current = message.offset() >= starts.get(message.partition(), 0)
            if current and alert.kind in WORKERS_KINDS and alert.subject in subjects:
                alerts.append(alert)
    return in_order(alerts)


def _is_published(cluster: Cluster, account: Account, period: Period) -> bool:
    events = (event for event in read_events(cluster) if event.asset == account.asset)
    published = [Stay(**row) for row in fold_events(events).to_pylist()]
    return [stay for stay in published if period.meets(stay.start, stay.end)] == account.stays
