"""A worker as a process: Kafka, signals, metrics and health checks."""

import logging
import os
import signal
import socket
import time
from contextlib import closing, suppress
from typing import Any

from gatetrail.schemas.messages import ALERT_KINDS, ENDED
from gatetrail.schemas.rules import REASONS
from gatetrail.schemas.settings import Cluster
from gatetrail.streams import metrics
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.worker.admission import Admission
from gatetrail.streams.worker.kafka import KafkaTransport
from gatetrail.streams.worker.memory import calm_collector, give_back
from gatetrail.streams.worker.tally import Tally
from gatetrail.streams.worker.worker import Worker

log = logging.getLogger(__name__)

STUCK_S = 300.0  # with no sign of life for this long, /healthz fails
GIVE_BACK_INTERVAL_S = 5.0


class Stopped(Exception):  # noqa: N818
    """A signal came while the worker was waiting, with no transaction open."""


class Pulse:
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
) -> None:
    """Work until SIGTERM or Ctrl-C, then finish the transaction in hand and leave the group."""
    name, pulse = f"{socket.gethostname()}-{os.getpid()}", Pulse()
    with closing(KafkaTransport(cluster, name, pulse)) as transport:
        worker = Worker(transport, tracker, name, time.monotonic, admission)
        registry, gauges = metrics.register(metrics.WORKER)
        for reason in (*REASONS, "late"):
            gauges["rejections"].labels(reason)
        checks = {"/healthz": pulse.alive, "/readyz": lambda: worker.ready and transport.joined}
        with (
            metrics.serving(metrics_host, metrics_port, registry, checks) as port,
            suppress(Stopped),
        ):
            log.info("Worker %s. Metrics are at http://%s:%d/metrics", name, metrics_host, port)
            tracker.warm_up()
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, pulse.stop)
            calm_collector()
            given_back_s = 0.0
            while True:
                pulse()
                tally = worker.step()
                if not worker.ready or time.monotonic() > given_back_s + GIVE_BACK_INTERVAL_S:
                    give_back()
                    given_back_s = time.monotonic()
                _export(gauges, worker, tally)
    log.info("Stopped.")


def _export(gauges: dict[str, Any], worker: Worker, tally: Tally) -> None:
    gauges["readings"].inc(tally.readings)
    gauges["relayed_readings"].inc(tally.relayed)
    gauges["filtered_readings"].inc(tally.filtered)
    gauges["location_events"].inc(tally.events)
    gauges["aborted_transactions"].inc(tally.aborted)
    for reason, count in tally.rejected.items():
        gauges["rejections"].labels(reason).inc(count)
    for kind, counts in zip(("missed_arrival", "missed_departure"), tally.corrections, strict=True):
        for evidence, count in zip(("load", "inferred"), counts.tolist(), strict=True):
            gauges["corrections"].labels(kind, evidence).inc(count)
    if tally.seconds:
        gauges["batch_duration_seconds"].observe(tally.seconds)

    for kind in ALERT_KINDS:
        for name in (kind, kind + ENDED):
            gauges["alerts"].labels(name).inc(tally.alerts[name])
        counts = (own.checkpoint.progress.alerts.get(kind, 0) for own in worker.partitions.values())
        gauges["open_alerts"].labels(kind).set(sum(counts))

    board = worker.board
    gauges["tick_timestamp_seconds"].set(board.tick / 1000)
    gauges["settled_timestamp_seconds"].set(board.least("closed") / 1000)
    gauges["assets"].set(sum(len(shard.assets) for shard in worker.tracker.shards.values()))
    gauges["partitions"].set(len(worker.partitions))
    holding_back = board.holding_back
    for number in range(len(board.partitions)):
        gauges["tick_held_back"].labels(number).set(number in holding_back)
        if number in worker.lag:
            gauges["lag_messages"].labels(number).set(worker.lag[number])
        else:
            gauges["lag_messages"].remove(number)
