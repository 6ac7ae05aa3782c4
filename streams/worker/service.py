"""A worker as a process: Kafka, signals, metrics and health checks."""

import logging
import os
import signal
import socket
import time
from collections.abc import Collection
from contextlib import closing, suppress
from functools import partial
from typing import Any

from gatetrail.kernels.old_names import forward_old_names
from gatetrail.schemas.kinds import EVIDENCE_KINDS
from gatetrail.schemas.messages import ALERT_KINDS, ENDED
from gatetrail.schemas.rules import REASONS
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.common import metrics
from gatetrail.streams.kafka.compacted import Follower
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.state_codec import warm_up_codec
from gatetrail.streams.worker.admission import Admission
from gatetrail.streams.worker.kafka_transport import KafkaTransport
from gatetrail.streams.worker.memory import release_memory, tune_gc
from gatetrail.streams.worker.reader_facts import ReaderFacts
from gatetrail.streams.worker.step_stats import StepStats
from gatetrail.streams.worker.upkeep import Upkeep
from gatetrail.streams.worker.upkeep_job import start_job
from gatetrail.streams.worker.worker import Worker

log = logging.getLogger(__name__)

STUCK_S = 300.0  # with no sign of life for this long, /healthz fails
RELEASE_INTERVAL_S = 5.0
GAUGE_INTERVAL_S = 0.5
# The labels of each count of corrections, and its place in StepStats.
_CORRECTIONS = {
    (kind, evidence.name): (row, evidence.number)
    for row, kind in enumerate(("missed_arrival", "missed_departure"))
    for evidence in EVIDENCE_KINDS
    if evidence.name in ("load", "inferred")  # A declared load counts as a load.
}


class Stopped(Exception):  # noqa: N818
    """A signal came while the worker was waiting, with no transaction open."""


class Heartbeat:
    """Called between transactions and during long waits."""

    def __init__(self) -> None:
        self._last_s, self._stopping = time.monotonic(), False

    def __call__(self) -> None:
        self._last_s = time.monotonic()
        if self._stopping:
            raise Stopped

    def alive(self) -> bool:
        """Whether it was called lately."""
        return time.monotonic() - self._last_s < STUCK_S

    def stop(self, *_: object) -> None:
        """Make the next call raise."""
        self._stopping = True


def run_worker(
    cluster: Cluster,
    tracker: Tracker,
    metrics_host: str,
    metrics_port: int,
    admission: Admission | None = None,
    ignored_raw: Collection[str] = (),
    any_model: bool = False,
    learn: bool | None = False,
    repair_every_s: float | None = None,
    savepoints: bool = True,
) -> None:
    """Work until SIGTERM or Ctrl-C, then finish the transaction in hand and leave the group."""
    upkeep = Upkeep(partial(start_job, cluster), learn, repair_every_s, savepoints)
    name, heartbeat = f"{socket.gethostname()}-{os.getpid()}", Heartbeat()
    readers = ReaderFacts(lambda: follower.loaded)
    with (
        closing(KafkaTransport(cluster, name, heartbeat, ignored_raw)) as transport,
        closing(follower := Follower(cluster, "readers", readers.restore)),
    ):
        follower.start()
        options = admission, any_model, upkeep, readers
        worker = Worker(transport, tracker, name, time.monotonic, *options)
        registry, gauges = metrics.register(metrics.WORKER)
        _begin_at_zero(gauges)
        checks = {"/healthz": heartbeat.alive, "/readyz": lambda: worker.ready and transport.joined}
        with (
            metrics.serving(metrics_host, metrics_port, registry, checks) as port,
            suppress(Stopped),
        ):
            log.info("Worker %s. Metrics are at http://%s:%d/metrics", name, metrics_host, port)
            tracker.warm_up()
            warm_up_codec()
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, heartbeat.stop)
            tune_gc()
            released_s = shown_s = 0.0
            while True:
                heartbeat()
                was_ready, stats = worker.ready, worker.step()
                if not worker.ready or time.monotonic() > released_s + RELEASE_INTERVAL_S:
                    release_memory()
                    released_s = time.monotonic()
                _count(gauges, stats)
                if (
                    not (was_ready and worker.ready)
                    or time.monotonic() > shown_s + GAUGE_INTERVAL_S
                ):
                    _show(gauges, worker)
                    shown_s = time.monotonic()
    log.info("Stopped.")


def _begin_at_zero(gauges: dict[str, Any]) -> None:
    """A counter that first shows at 1 has no rise that Prometheus could see."""
    for reason in (*REASONS, "late"):
        gauges["rejections"].labels(reason)
    for labels in _CORRECTIONS:
        gauges["corrections"].labels(*labels)
    for kind in ALERT_KINDS:
        for name in (kind, kind + ENDED):
            gauges["alerts"].labels(name)


def _count(gauges: dict[str, Any], stats: StepStats) -> None:
    gauges["readings"].inc(stats.readings)
    gauges["relayed_readings"].inc(stats.relayed)
    gauges["filtered_readings"].inc(stats.filtered)
    gauges["location_events"].inc(stats.events)
    gauges["aborted_transactions"].inc(stats.aborted)
    for reason, count in stats.rejected.items():
        gauges["rejections"].labels(reason).inc(count)
    for name, count in stats.alerts.items():
        gauges["alerts"].labels(name).inc(count)
    for labels, place in _CORRECTIONS.items():
        if count := int(stats.corrections[place]):
            gauges["corrections"].labels(*labels).inc(count)
    if stats.seconds:
        gauges["batch_duration_seconds"].observe(stats.seconds)


def _show(gauges: dict[str, Any], worker: Worker) -> None:
    for kind in ALERT_KINDS:
        counts = (own.checkpoint.progress.alerts.get(kind, 0) for own in worker.partitions.values())
        gauges["open_alerts"].labels(kind).set(sum(counts))

    cluster_state = worker.cluster_state
    gauges["tick_timestamp_seconds"].set(cluster_state.tick / 1000)
    gauges["settled_timestamp_seconds"].set(cluster_state.least("closed") / 1000)
    _show_model(gauges, worker)
    gauges["assets"].set(worker.tracker.count_assets())
    gauges["partitions"].set(len(worker.partitions))
    holding_back = cluster_state.holding_back
    for number in range(len(cluster_state.partitions)):
        gauges["tick_held_back"].labels(number).set(number in holding_back)
        if number in worker.lag:
            gauges["lag_messages"].labels(number).set(worker.lag[number])
        else:
            gauges["lag_messages"].remove(number)


def _show_model(gauges: dict[str, Any], worker: Worker) -> None:
    state, model = worker.cluster_state, worker.tracker.fingerprint
    gauges["model_info"].clear()
    gauges["model_info"].labels(model).set(1)
    for rule, score in (("model", state.trial.score), ("last_read", state.trial.last_read)):
        known = score is not None and state.trial.model == model
        gauges["hidden_reads_ratio"].labels(rule).set(score if known else float("nan"))
    gauges["unrepaired"].labels("late_readings").set(sum(each.late for each in state.partitions))
    gauges["unrepaired"].labels("facts").set(len(state.editions.unrepaired))


__getattr__ = forward_old_names(__name__)
