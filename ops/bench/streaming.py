"""One worker on real Kafka: its cost, its delay, its memory and its time to restore."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from confluent_kafka import OFFSET_END, TopicPartition

from gatetrail.schemas.settings import Cluster
from gatetrail.schemas.tables import READINGS, TIME
from gatetrail.streams import learn, save_model
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.broker import Broker, free_port
from gatetrail.streams.kafka.readings import publish_readings
from gatetrail.streams.kafka.settling import settle
from gatetrail.streams.kafka.topics import ensure_topics
from ops.bench.measure import Row, Size, at_most, truckloads
from ops.drill import WorkerProcess

PARTITIONS, PACE, PATIENCE_S = 6, 10_000, 1800
PEERS, QUIX = Path(__file__).with_name("peers.py"), Path(".venv-quix/bin/python").absolute()


class Stage:
    """A broker, and a model learned from the readings that most rows use."""

    def __init__(self, broker: Broker, folder: Path, size: Size) -> None:
        self.broker, self.folder, self.size = broker, folder, size
        self.readings = truckloads(size.of(300_000), 100)
        save_model(learn(self.readings), folder / "model.toml")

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
            command += ["--model", "model.toml", "--metrics-port", str(port)]
        with (
            (self.folder / f"{name}.log").open("a") as log,
            subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log) as process,
        ):
            try:
                yield WorkerProcess(process, port)
            finally:
                process.kill()

    def wait(self, worker: WorkerProcess, done: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not done():
            if worker.process.poll() is not None or time.monotonic() > deadline:
                logs = "".join(log.read_text()[-2000:] for log in self.folder.glob("*.log"))
                raise RuntimeError(f"{worker.process.args!r} stopped or hung:\n{logs}")
            time.sleep(0.2)

    def feed(self, worker: WorkerProcess, cluster: Cluster, readings: pa.Table) -> None:
        """Publish, and wait until all is committed. Faust may hold back a partition's last."""
        publish_readings(cluster, readings)
        topic = cluster.topic("readings")
        ends = clients.end_offsets(cluster, topic)
        with closing(clients.consumer(cluster, group_id=cluster.topic("workers"))) as group:
            places = [TopicPartition(topic, partition) for partition in ends]
            self.wait(
                worker,
                lambda: all(p.offset >= ends[p.partition] - 1 for p in group.committed(places)),
            )

    def cost_us(self, name: str) -> float:
        """CPU per reading, after a warm-up. Ours includes settling them."""
        cluster, rest = self.topics(), self.readings.slice(500)
        with self.running(name, cluster) as worker:
            self.feed(worker, cluster, self.readings.slice(0, 500))
            before = cpu_s(worker)
            self.feed(worker, cluster, rest)
            if name == "gatetrail":
                settle(cluster)
            used = cpu_s(worker) - before
        answers: Iterator[Any] = clients.read_to_end(cluster, cluster.topic("locations"))
        last = {message.key(): message.value() for message in answers}
        told = {key.decode(): json.loads(value).get("gate") for key, value in last.items()}
        expected = dict(
            zip(*(self.readings[n].to_pylist() for n in ("asset", "gate")), strict=True)
        )
        if told.keys() != expected.keys() or (name != "gatetrail" and told != expected):
            raise RuntimeError(f"{name} gave wrong answers")
        return used / len(rest) * 1e6

    def delay_ms(self, name: str) -> float:
        """The 99th percentile, from publishing a new asset's reading to receiving its answer."""
        cluster, count = self.topics(), self.size.of(10 * PACE)
        sent, received = np.zeros(count), np.zeros(count)

        def send() -> None:
            producer, start = clients.producer(cluster), time.perf_counter()
            for n in range(count):
                if n % 50 == 0:
                    time.sleep(max(start + n / PACE - time.perf_counter(), 0))
                value = (
                    f'{{"asset":"{n}","gate":"site-{n % 99 + 1}","time":"2026-03-02T09:00:00Z"}}'
                )
                sent[n] = time.perf_counter()
                producer.produce(cluster.topic("readings"), value, str(n))
            producer.flush()

        with self.running(name, cluster) as worker, closing(clients.consumer(cluster)) as reader:
            self.feed(worker, cluster, self.readings.slice(0, 500))
            output = cluster.topic("locations")
            reader.assign([TopicPartition(output, p, OFFSET_END) for p in range(PARTITIONS)])
            reader.poll(1)
            threading.Thread(target=send, daemon=True).start()
            while not received.all() and worker.process.poll() is None:
                keys = [message.key() or b"" for message in reader.consume(10_000, 0.005)]
                fresh = np.array([int(key) for key in keys if key.isdigit()], np.int64)
                received[fresh[received[fresh] == 0]] = time.perf_counter()
        return 1000 * float(np.quantile(received - sent, 0.99))

    def restore_s(self, cluster: Cluster, assets: int) -> tuple[float, float]:
        """From starting a worker until it holds all assets; and its resident bytes then."""
        start = time.perf_counter()
        with self.running("gatetrail", cluster) as worker:
            self.wait(worker, lambda: worker.metric("gatetrail_assets").get("", 0) >= assets)
            return time.perf_counter() - start, resident(worker)


@contextmanager
def stage(size: Size) -> Iterator[Stage]:
    with tempfile.TemporaryDirectory() as name, Broker(Path(name) / "kafka") as broker:
        yield Stage(broker, Path(name), size)


def cpu_s(worker: WorkerProcess) -> float:
    fields = Path(f"/proc/{worker.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident(worker: WorkerProcess) -> float:
    pages = Path(f"/proc/{worker.process.pid}/statm").read_text().split()[1]
    return int(pages) * os.sysconf("SC_PAGE_SIZE")


def cost(size: Size) -> Iterator[Row]:
    with stage(size) as on:
        us = {
            name: median(on.cost_us(name) for _ in range(size.repeats))
            for name in ("gatetrail", "copy", "quix", "faust")
        }
    work, unit = "a worker's CPU", "µs a reading"
    yield at_most(work, us["gatetrail"], "a copy loop", us["copy"], 2, unit)
    yield at_most(work, us["gatetrail"], "Quix Streams", us["quix"], 1 / 3, unit)
    yield at_most(work, us["gatetrail"], "Faust", us["faust"], 1 / 3, unit)


def delay(size: Size) -> Iterator[Row]:
    with stage(size) as on:
        ours, theirs = (
            median(on.delay_ms(name) for _ in range(size.repeats)) for name in ("gatetrail", "copy")
        )
    yield at_most(f"p99 delay at {PACE:,} a second", ours, "a copy loop", theirs, 2, "ms")


def memory(size: Size) -> Iterator[Row]:
    """Every asset leaves one of 20,000 locations in a load of 50, and arrives 3 hours later."""
    assets = size.of(4_000_000)
    names = pc.utf8_lpad(pa.array(np.arange(assets)).cast(pa.string()), 24, "T")
    load, start = np.arange(assets) // 50, 1_772_400_000_000

    def passing(asset: pa.Array, location: np.ndarray, hours: np.ndarray) -> pa.Table:
        gate = pc.binary_join_element_wise("L", pa.array(location % 20_000).cast(pa.string()), "")
        times = pa.array((start + hours * 3_600_000).astype(np.int64), TIME)
        return pa.table([asset, gate, times, *[pa.nulls(len(asset), pa.string())] * 3], READINGS)

    with stage(size) as on:
        cluster, hours = on.topics(), 40 * load / (load[-1] + 1)
        with on.running("gatetrail", cluster) as worker:
            on.wait(worker, worker.partitions)
            empty = resident(worker)
            trips = [passing(names, load, hours), passing(names, 7 * load + 1, hours + 3)]
            on.feed(worker, cluster, pa.concat_tables(trips))
            busy = resident(worker)
        unsettled_s, _ = on.restore_s(cluster, assets)
        with on.running("gatetrail", cluster) as worker:
            on.wait(worker, worker.partitions)
            settle(cluster, start + 200 * 3_600_000)
        at_rest_s, rested = on.restore_s(cluster, assets)
    each, work = (rested - empty) / assets, f"{assets:,} assets"
    yield Row(f"{work} at rest, restored", f"{each:.0f} bytes each", "", "", "256", each <= 256)
    yield Row(f"{work} at rest, in all", f"{rested / 1e9:.2f} GB", "", "", "1.5", rested <= 1.5e9)
    yield Row(f"{work} with 43 hours unsettled", f"{busy / 1e9:.2f} GB", "", "", "", None)
    restoring = f"{at_rest_s:.0f} s at rest, {unsettled_s:.0f} s unsettled"
    yield Row(f"{work}: from `kill -9` to restored", restoring, "", "", "", None)
