"""One worker on real Kafka: its cost, its delay, its memory and its time to restore."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from confluent_kafka import OFFSET_END, TopicPartition

from gatetrail.schemas.settings import Cluster
from gatetrail.schemas.tables import READINGS, TIME, readings_table
from gatetrail.streams.kafka import clients
from ops.bench.measure import Row, Size, at_most, figure, truckloads
from ops.bench.stage import PARTITIONS, Stage, cpu_s, resident, stage
from ops.drill import WorkerProcess

PACE, WARM_UP = 10_000, 500  # readings a second; readings that are not measured
HOUR_MS = 3_600_000


class _Answer(msgspec.Struct, gc=False):
    gate: str | None = None


class Spent(NamedTuple):
    """What a process needed after its warm-up."""

    cpu_s: float
    peak_bytes: float


def medians(size: Size, measure: Callable[[], tuple[float, ...]]) -> list[float]:
    return np.median([measure() for _ in range(size.repeats)], axis=0).tolist()


def drain(on: Stage, name: str, readings: pa.Table, cluster: Cluster | None = None) -> Spent:
    """Work through a backlog, and check the answers. Our cost includes settling it."""
    cluster = cluster or on.topics()
    with on.running(name, cluster) as worker:
        on.feed(worker, cluster, readings.slice(0, WARM_UP))
        pid = worker.process.pid
        before = Spent(cpu_s(pid), resident(pid))
        on.feed(worker, cluster, readings.slice(WARM_UP))
        if name == "gatetrail":
            on.settle(worker, cluster)
        spent = Spent(cpu_s(pid) - before.cpu_s, resident(pid, peak=True) - before.peak_bytes)
    answers: Iterator[Any] = clients.read_to_end(cluster, cluster.topic("locations"))
    last = {message.key(): message.value() for message in answers}
    told = {k.decode(): msgspec.json.decode(value, type=_Answer).gate for k, value in last.items()}
    expected = dict(zip(readings["asset"].to_pylist(), readings["gate"].to_pylist(), strict=True))
    if told.keys() != expected.keys() or (name != "gatetrail" and told != expected):
        raise RuntimeError(f"{name} gave wrong answers")
    return spent


def cost(size: Size) -> Iterator[Row]:
    readings = truckloads(size.of(1_000_000), 100)
    us = {}
    with stage(size) as on:
        # The slow ones get only the first readings: Faust would need minutes for all.
        for name, share in {"gatetrail": 1, "copy": 1, "quix": 0.3, "faust": 0.04}.items():
            count = max(round(share * len(readings)), 2 * WARM_UP)
            used_s, _ = medians(size, partial(drain, on, name, readings.slice(0, count)))
            us[name] = used_s / (count - WARM_UP) * 1e6
        on.options = ["--gates", "gates.csv"]
        tagged = as_readers_name_them(readings, on.folder / "gates.csv")
        used_s, _ = medians(size, partial(drain, on, "gatetrail", tagged))
        us["tagged"] = used_s / (len(tagged) - WARM_UP) * 1e6
    work, unit = f"a worker's CPU, a backlog of {len(readings):,}", "µs a reading"
    yield at_most(work, us["gatetrail"], "a copy loop", us["copy"], 2, unit)
    yield at_most(work, us["gatetrail"], "Quix Streams", us["quix"], 1 / 3, unit)
    yield at_most(work, us["gatetrail"], "Faust", us["faust"], 1 / 3, unit)
    work = "the same, with GS1 keys and a gate map"
    yield at_most(work, us["tagged"], "short names", us["gatetrail"], 1.25, unit)


def as_readers_name_them(readings: pa.Table, gate_map: Path) -> pa.Table:
    """With a GRAI for each asset and an antenna for each gate. Writes the map of the readers."""
    serials = readings["asset"].combine_chunks().dictionary_encode().indices.cast(pa.string())
    assets = pc.binary_join_element_wise("(8003)00614141123452", serials, "")
    gates = pc.binary_join_element_wise("reader-", readings["gate"], ":1", "")
    rows = (f"reader-{name},{name}\n" for name in readings["gate"].unique().to_pylist())
    gate_map.write_text("".join(["reader,location\n", *rows]))
    return readings.set_column(0, "asset", assets).set_column(1, "gate", gates)


def tenfold(size: Size) -> Iterator[Row]:
    count = size.of(300_000)
    longer = truckloads(10 * count, 100, days=304)  # of the same assets, and all in the past
    earlier = pc.subtract(longer["time"], timedelta(weeks=52)).cast(TIME)
    longer = longer.set_column(2, READINGS.field(2), earlier)
    larger = {"the assets": truckloads(10 * count, 100), "the readings of each asset": longer}
    with stage(size) as on:
        small = truckloads(count, 100)
        once = Spent(*medians(size, partial(drain, on, "gatetrail", small)))
        for what, readings in larger.items():
            spent = Spent(*medians(size, partial(drain, on, "gatetrail", readings)))
            times = len(readings) / len(small)  # The simulation gives only about ten.
            work = f"a worker, {times:.1f} times {what}"
            yield at_most(f"{work}: CPU", spent.cpu_s, "a tenth", once.cpu_s, 1.1 * times)
            peaks = spent.peak_bytes / 1e6, once.peak_bytes / 1e6
            row = at_most(f"{work}: peak growth", peaks[0], "a tenth", peaks[1], 11, "MB")
            yield row._replace(target="", met=None)


def paced(on: Stage, name: str, count: int, pace: int = PACE) -> tuple[float, float]:
    """Every reading is of a new asset, so each has its own answer.

    Returns the 99th percentile from publishing to receiving in ms, and µs of CPU a reading.
    """
    cluster, total = on.topics(), 2 * pace + count  # The first seconds warm all clients up.
    sent, received = np.zeros(total), np.zeros(total)

    def send(pid: int) -> float:
        producer, topic = clients.producer(cluster), cluster.topic("readings")
        start, before_s = time.perf_counter(), 0.0
        for n in range(total):
            if n % max(pace // 200, 1) == 0:
                producer.poll(0)
                time.sleep(max(start + n / pace - time.perf_counter(), 0))
            if n == total - count:
                before_s = cpu_s(pid)
            value = f'{{"asset":"{n}","gate":"site-{n % 99 + 1}","time":"2026-03-02T09:00:00Z"}}'
            sent[n] = time.perf_counter()
            producer.produce(topic, value, str(n))
        producer.flush()
        return cpu_s(pid) - before_s

    with (
        on.running(name, cluster) as worker,
        closing(clients.consumer(cluster)) as reader,
        ThreadPoolExecutor() as threads,
    ):
        on.feed(worker, cluster, truckloads(WARM_UP, 100))
        output = cluster.topic("locations")
        reader.assign([TopicPartition(output, p, OFFSET_END) for p in range(PARTITIONS)])
        reader.poll(1)
        sending, check = threads.submit(send, worker.process.pid), on.watch(worker)
        while not received[-count:].all():
            check()
            if sending.done():
                sending.result()
            keys = [message.key() or b"" for message in reader.consume(10_000, 0.005)]
            fresh = np.array([int(key) for key in keys if key.isdigit()], np.int64)
            received[fresh[received[fresh] == 0]] = time.perf_counter()
        used_s = sending.result()
    return 1000 * float(np.quantile((received - sent)[-count:], 0.99)), used_s / count * 1e6


def delay(size: Size) -> Iterator[Row]:
    with stage(size) as on:
        for pace in (PACE, 100):  # Most pools live at the second.
            # In turns, since a busy moment of the machine shows in the tail.
            names = ("gatetrail", "copy", "gathering") if pace == PACE else ("gatetrail", "copy")
            runs = [paced(on, name, size.of(20 * pace), pace) for name in names * size.repeats]
            ours, copy, *others = np.median(np.reshape(runs, (-1, len(names), 2)), axis=0)
            work = f"p99 delay at {pace:,} a second"
            yield at_most(work, ours[0], "a copy loop", copy[0], 1.25, "ms")
            work = "a worker's CPU at that pace, an event for each reading"
            yield at_most(work, ours[1], "a copy loop", copy[1], 2, "µs a reading")
            for other in others:
                row = at_most(
                    work, ours[1], "one whose broker gathers", other[1], 2, "µs a reading"
                )
                yield row._replace(target="", met=None)


def one_trip_each(assets: int, start: int) -> pa.Table:
    """Every asset leaves one of 20,000 locations in a load of 50, and arrives 3 hours later."""
    names = pc.utf8_lpad(pa.array(np.arange(assets)).cast(pa.string()), 24, "T")
    load = np.arange(assets) // 50

    def passing(location: np.ndarray, hours: np.ndarray) -> pa.Table:
        gate = pc.binary_join_element_wise("L", pa.array(location % 20_000).cast(pa.string()), "")
        times = pa.array((start + hours * HOUR_MS).astype(np.int64), TIME)
        return readings_table({"asset": names, "gate": gate, "time": times})

    hours = 40 * load / (load[-1] + 1)
    trips = pa.concat_tables([passing(load, hours), passing(7 * load + 1, hours + 3)])
    return trips.sort_by("time")


def restored(on: Stage, worker: WorkerProcess, assets: int) -> tuple[float, int]:
    """The seconds until a worker that has just started holds all assets, and its bytes then."""
    start = time.perf_counter()
    on.wait(worker, lambda: len(worker.partitions()) == PARTITIONS)
    if (held := worker.metric("gatetrail_assets")[""]) != assets:
        raise RuntimeError(f"{held} assets were restored, not {assets}")
    return time.perf_counter() - start, resident(worker.process.pid)


def memory(size: Size) -> Iterator[Row]:
    assets, start = size.of(4_000_000), 1_772_400_000_000
    pool = f"{assets:,} assets"
    with stage(size) as on:
        cluster = on.topics()
        with on.running("gatetrail", cluster) as worker:
            starting_s, empty = restored(on, worker, 0)
            on.feed(worker, cluster, one_trip_each(assets, start))
            peak = resident(worker.process.pid, peak=True)
        with on.running("gatetrail", cluster) as worker:
            unsettled_s, unsettled = restored(on, worker, assets)
            on.settle(worker, cluster, start + 200 * HOUR_MS)
        with on.running("gatetrail", cluster) as worker:
            at_rest_s, rested = restored(on, worker, assets)
    each = (rested - empty) / assets
    yield Row(f"{pool} at rest, restored", f"{each:.0f} bytes each", "", "", "256", each <= 256)
    yield Row(f"{pool} at rest, in all", f"{rested / 1e9:.2f} GB", "", "", "1.5", rested <= 1.5e9)
    busy = f"{unsettled / 1e9:.2f} GB restored, {peak / 1e9:.2f} GB at the peak of taking them in"
    yield figure(f"{pool} with 43 hours unsettled", busy)
    yield figure("a worker with no assets", f"{empty / 1e9:.2f} GB, ready in {starting_s:.0f} s")
    restoring = f"{at_rest_s:.0f} s at rest, {unsettled_s:.0f} s unsettled"
    yield figure(f"{pool}: from `kill -9` to restored", restoring)
