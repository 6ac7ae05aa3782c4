"""A real broker on which gatetrail's worker and its peers run, and what /proc says of them."""

import os
import re
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path

import pyarrow as pa
from confluent_kafka import KafkaException, TopicPartition

from gatetrail.schemas.model import Model
from gatetrail.schemas.readings import encode_readings
from gatetrail.schemas.settings import Cluster
from gatetrail.streams import learn, save_model
from gatetrail.streams.control.settle import settle
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.broker import Broker, free_port
from gatetrail.streams.kafka.topics import ensure_topics
from ops.bench.measure import Size, truckloads
from ops.drill import WorkerProcess

PARTITIONS, PATIENCE_S = 6, 900
PEERS, QUIX = Path(__file__).with_name("peers.py"), Path(".venv-quix/bin/python").absolute()


class Stage:
    """A broker, and a folder for the model and the logs."""

    def __init__(self, broker: Broker, folder: Path, model: Model) -> None:
        self.broker, self.folder, self.model = broker, folder, model
        self.options: list[str] = []  # further ones for gatetrail's worker
        save_model(model, folder / "model.toml")

    def topics(self) -> Cluster:
        cluster = Cluster(self.broker.bootstrap_servers, f"bench-{uuid.uuid4().hex[:8]}")
        ensure_topics(cluster, PARTITIONS)
        return cluster

    @contextmanager
    def running(self, name: str, cluster: Cluster) -> Iterator[WorkerProcess]:
        """gatetrail's worker or a peer, killed at the end."""
        servers, port = cluster.bootstrap_servers, free_port()
        command = [QUIX if name == "quix" else sys.executable, PEERS, name, servers, cluster.prefix]
        if name == "gatetrail":
            command = [sys.executable, "-m", "gatetrail.streams.cli", "worker"]
            command += ["--bootstrap-servers", servers, "--prefix", cluster.prefix]
            command += ["--model", "model.toml", "--metrics-port", str(port), *self.options]
        with (
            (self.folder / f"{name}.log").open("a") as log,
            subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log) as process,
        ):
            try:
                yield WorkerProcess(process, port)
            finally:
                process.kill()

    def watch(self, worker: WorkerProcess) -> Callable[..., None]:
        """Something to call while waiting. It raises if the worker stops or takes too long."""
        deadline = time.monotonic() + PATIENCE_S

        def check(*_: object) -> None:
            if worker.process.poll() is not None or time.monotonic() > deadline:
                logs = "".join(log.read_text()[-2000:] for log in self.folder.glob("*.log"))
                raise RuntimeError(f"{worker.process.args!r} stopped or hung:\n{logs}")

        return check

    def wait(self, worker: WorkerProcess, done: Callable[[], object]) -> None:
        check = self.watch(worker)
        while not done():
            check()
            time.sleep(0.2)

    def settle(self, worker: WorkerProcess, cluster: Cluster, until: int | None = None) -> None:
        settle(cluster, until, self.watch(worker))

    def feed(self, worker: WorkerProcess, cluster: Cluster, readings: pa.Table) -> None:
        """Publish a backlog, and wait until all of it is committed.

        It is one transaction, so that the publisher's pace does not set the size of the batches.
        """
        topic = cluster.topic("readings")
        producer = clients.producer(
            cluster,
            transactional_id=topic,
            transaction_timeout_ms=PATIENCE_S * 1000,
            queue_buffering_max_messages=0,
            linger_ms=20,
        )
        producer.init_transactions()
        producer.begin_transaction()
        for batch in readings.to_batches(100_000):
            for key, value in zip(batch["asset"].to_pylist(), encode_readings(batch), strict=True):
                producer.produce(topic, value, key)
            producer.flush()
        ends = clients.end_offsets(cluster, topic)
        producer.commit_transaction()
        places = [TopicPartition(topic, partition) for partition, end in ends.items() if end]

        def committed() -> bool:
            with suppress(KafkaException):  # A new broker has no coordinator at first.
                # Faust may hold back a partition's last offset.
                return all(p.offset >= ends[p.partition] - 1 for p in group.committed(places, 5))
            return False

        with closing(clients.consumer(cluster, group_id=cluster.topic("workers"))) as group:
            self.wait(worker, committed)

    def on_disk(self, cluster: Cluster, topic: str) -> int:
        """The bytes in a topic's segments: compressed, and compacted only as far as they are."""
        size = 0
        for segment in self.broker.data.glob(f"topics/{cluster.topic(topic)}-*/*.log"):
            with suppress(FileNotFoundError):  # The cleaner took it just now.
                size += segment.stat().st_size
        return size


@cache
def learned(size: Size) -> Model:
    return learn(truckloads(size.of(300_000), 100))


@contextmanager
def stage(size: Size, model: Model | None = None) -> Iterator[Stage]:
    with tempfile.TemporaryDirectory() as name, Broker(Path(name) / "kafka") as broker:
        yield Stage(broker, Path(name), model or learned(size))


def cpu_s(pid: int) -> float:
    """Of all threads, in the process and in the kernel."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident(pid: int, peak: bool = False) -> int:
    """Bytes."""
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(re.findall(rf"{'VmHWM' if peak else 'VmRSS'}:\s*(\d+)", status)[0])
