"""Reprocess a long history on one partition: `python -m ops.bench_reprocess ASSETS DAYS...`.

Each asset is read once a day. It prints the time and peak memory of the command and the worker.
With --repair, it then waits for the savepoint that the pool makes by itself, and repairs a reading
that is a month late.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa

from gatetrail.schemas.settings import Cluster
from gatetrail.streams.control.history import KafkaTopics
from gatetrail.streams.control.repair import await_readings
from gatetrail.streams.control.saving import saving_is_due
from gatetrail.streams.control.settle import read_cluster_state, settle
from gatetrail.streams.kafka.broker import Broker
from gatetrail.streams.kafka.readings import publish_readings
from gatetrail.streams.kafka.topics import ensure_topics
from gatetrail.streams.tracker.columns import as_readings

DAY_MS, START_MS = 86_400_000, 1_735_689_600_000
LOAD, LOCATIONS = 25, 200


def publish(cluster: Cluster, assets: int, days: int) -> None:
    """Loads arrive somewhere one day and leave the next."""
    rng, loads = np.random.default_rng(0), np.arange(assets) // LOAD
    names = pa.array([f"A{number:07}" for number in range(assets)])
    gates = pa.array([f"site-{number}" for number in range(LOCATIONS)])
    for day in range(days):
        if day % 2 == 0:
            places = rng.integers(LOCATIONS, size=loads[-1] + 1)
        times = START_MS + day * DAY_MS + rng.integers(DAY_MS, size=len(places))
        stamps = pa.array(times[loads], pa.timestamp("ms", "UTC"))
        table = {"asset": names, "gate": gates.take(places[loads]), "time": stamps}
        publish_readings(cluster, as_readings(table))


def start(cluster: Cluster, *arguments: str) -> subprocess.Popen[bytes]:
    """A command of gatetrail."""
    where = "--bootstrap-servers", cluster.bootstrap_servers, "--prefix", cluster.prefix
    return subprocess.Popen([sys.executable, "-m", "gatetrail.streams.cli", *arguments, *where])


def cost(process: subprocess.Popen[bytes], began_s: float) -> str:
    """Wait for its end."""
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{process.args!r} has failed"
    seconds, cpu = time.monotonic() - began_s, usage.ru_utime + usage.ru_stime
    return f"{seconds:.0f} s, {cpu:.0f} s of CPU, {usage.ru_maxrss / 1024:.0f} MiB"


def repair(cluster: Cluster, days: int) -> None:
    """The pool's first repair."""
    worker, began_s = start(cluster, "worker", "--no-learn"), time.monotonic()
    try:
        topics = KafkaTopics(cluster)
        while saving_is_due(topics.state()):
            assert worker.poll() is None, "the worker has stopped"
            time.sleep(3)
        waited_s = time.monotonic() - began_s
        print(f"{days} days: savepoint after {waited_s:.0f} s; {jobs_cpu(worker)}", flush=True)
        day = (days - 31) | 1  # In a stay: on a trip, the asset's load would outvote the reading.
        late = pa.array([START_MS + day * DAY_MS], pa.timestamp("ms", "UTC"))
        table = {"asset": ["A0000000"], "gate": ["site-0"], "time": late}
        publish_readings(cluster, as_readings(table))
        await_readings(topics, lambda _: None)
        spent = cost(start(cluster, "repair", "--show", "0"), time.monotonic())
        print(f"{days} days: repair {spent}", flush=True)
    finally:
        worker.terminate()
        worker.wait()


def jobs_cpu(worker: subprocess.Popen[bytes]) -> str:
    """What the jobs of a worker have taken, once they have ended."""
    proc = Path(f"/proc/{worker.pid}")
    while (proc / f"task/{worker.pid}/children").read_text():
        time.sleep(0.5)
    ticks = map(int, (proc / "stat").read_text().rpartition(")")[2].split()[13:15])
    return f"{sum(ticks) / os.sysconf('SC_CLK_TCK'):.0f} s of CPU"


def main() -> None:
    """A line for each length of history."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("assets", type=int)
    parser.add_argument("days", type=int, nargs="+")
    parser.add_argument("--repair", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder)) as broker:
        for days in options.days:
            ensure_topics(cluster := Cluster(broker.bootstrap_servers, f"days-{days}"), 1)
            publish(cluster, options.assets, days)
            command = cost(start(cluster, "reprocess", "--defaults"), time.monotonic())
            worker, began_s = start(cluster, "worker", "--no-learn"), time.monotonic()
            try:
                while read_cluster_state(cluster).tick < START_MS + (days - 1) * DAY_MS:
                    assert worker.poll() is None, "the worker has stopped"
                    time.sleep(3)
                settle(cluster)
            finally:
                worker.terminate()
            print(f"{days} days: reprocess {command}; worker {cost(worker, began_s)}", flush=True)
            if options.repair:
                repair(cluster, days)


if __name__ == "__main__":
    main()
