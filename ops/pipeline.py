"""The services of docker-compose.yml, but for Grafana, as processes on loopback."""

import os
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import yaml

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.settings import Cluster, Settings
from gatetrail.streams.kafka.broker import HOST, free_port

PROMETHEUS = Path(__file__).with_name("prometheus")
START_S, STOP_S = 300, 30

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Ports(NamedTuple):
    ledger: int = 8080
    intake: int = 6066
    prometheus: int = 9090


class Pipeline:
    """Whatever it has started is stopped on leaving it. Each process logs to `data`/NAME.log."""

    def __init__(self, cluster: Cluster, data: Path, ports: Ports) -> None:
        self.cluster, self.data, self.ports = cluster, data, ports
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._ready_urls: dict[str, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            for process in self.processes.values():
                process.terminate()
            for process in self.processes.values():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(STOP_S)
        finally:  # A second Ctrl-C comes here at once.
            for process in self.processes.values():
                process.kill()
                process.wait()

    def start(self, workers: int, scrape_interval: str = "5s") -> None:
        """Start the workers, intake, ledger and Prometheus, and return once all are ready."""
        ports, intake_metrics = self.ports, free_port()
        targets = {"worker": [], "intake": [intake_metrics], "ledger": [ports.ledger]}
        for number in range(1, workers + 1):
            targets["worker"].append(port := free_port())
            self.gatetrail(f"worker-{number}", "worker", *_metrics_at(port))
            self._ready_urls[f"worker-{number}"] = f"http://{HOST}:{port}/readyz"

        intake = ("--host", HOST, "--port", ports.intake, *_metrics_at(intake_metrics))
        self.gatetrail("intake", "intake", *intake)
        self._ready_urls["intake"] = f"http://{HOST}:{intake_metrics}/readyz"

        ledger = ("--host", HOST, "--port", ports.ledger, "--data", self.data / "ledger")
        self.gatetrail("ledger", "serve", *ledger)
        self._ready_urls["ledger"] = f"http://{HOST}:{ports.ledger}/readyz"

        config = self.data / "prometheus.yml"
        config.touch(0o600)  # It holds the ledger's token, if there is one.
        config.write_text(prometheus_config(targets, scrape_interval))
        self._launch(
            "prometheus",
            "prometheus",
            f"--config.file={config}",
            f"--storage.tsdb.path={self.data / 'prometheus'}",
            f"--web.listen-address={HOST}:{ports.prometheus}",
        )
        self._ready_urls["prometheus"] = f"http://{HOST}:{ports.prometheus}/-/ready"
        self._wait_until_ready()

    def gatetrail(self, name: str, *arguments: object) -> None:
        """Start a command on the pipeline's topics."""
        cluster = self.cluster
        kafka = ("--bootstrap-servers", cluster.bootstrap_servers, "--prefix", cluster.prefix)
        self._launch(name, sys.executable, "-m", "gatetrail.streams.cli", *arguments, *kafka)

    def check(self) -> None:
        """Fail if a service has ended, or if anything else has failed."""
        for name, process in self.processes.items():
            status = process.poll()
            if status or (status == 0 and name in self._ready_urls):
                raise self._failure(name, f"ended with status {status}")

    def _launch(self, name: str, *command: object) -> None:
        with (self.data / f"{name}.log").open("wb") as log:
            try:
                # In a session of its own, so that Ctrl-C stops it once, and before Kafka.
                self.processes[name] = subprocess.Popen(
                    [*map(str, command)],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            except FileNotFoundError:
                raise GatetrailError(
                    f"{command[0]} is not installed. Run `ops/require {command[0]}`."
                ) from None

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_S
        for name, url in self._ready_urls.items():
            while not _answers(url):
                self.check()
                if time.monotonic() > deadline:
                    raise self._failure(name, f"was not ready in {START_S} s")
                time.sleep(0.2)

    def _failure(self, name: str, what: str) -> GatetrailError:
        log = self.data / f"{name}.log"
        last = log.read_text(errors="replace").splitlines()[-3:]
        return GatetrailError("\n".join([f"{name} {what}. See {log}, which ends:", *last]))


def prometheus_config(ports: dict[str, list[int]], scrape_interval: str) -> str:
    """The shipped configuration, with these ports on loopback as each job's targets."""
    config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
    config["global"]["scrape_interval"] = scrape_interval
    config["rule_files"] = [str(PROMETHEUS.absolute() / name) for name in config["rule_files"]]
    token = Settings.load(None, os.environ).find("serve", "token")
    for job in config["scrape_configs"]:
        if token and job["job_name"] == "ledger":
            job["authorization"] = {"credentials": token.value}
        job.pop("dns_sd_configs", None)
        job["static_configs"] = [{"targets": [f"{HOST}:{port}" for port in ports[job["job_name"]]]}]
    return yaml.safe_dump(config)


def _metrics_at(port: int) -> tuple[object, ...]:
    return "--metrics-host", HOST, "--metrics-port", port


def _answers(url: str) -> bool:
    try:
        with _direct.open(url, timeout=5):
            return True
    except OSError:
        return False
