"""`make up`: Kafka and the pipeline as local processes, until Ctrl-C."""

import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.settings import DEFAULT_PREFIX, Cluster
from gatetrail.streams.kafka.broker import HOST, Broker
from gatetrail.streams.kafka.topics import ensure_topics
from ops.pipeline import Pipeline, Ports

Port = Annotated[int, typer.Option(min=1, max=65535)]


def up(
    demo: Annotated[bool, typer.Option("--demo", help="Feed it a simulated pool.")] = False,
    workers: Annotated[int, typer.Option(min=1)] = 1,
    data: Annotated[
        Path, typer.Option(file_okay=False, help="For the topics, ledger, metrics and logs.")
    ] = Path("pipeline-data"),
    kafka_port: Port = 9092,
    ledger_port: Port = 8080,
    intake_port: Port = 6066,
    prometheus_port: Port = 9090,
) -> None:
    """Run Kafka, workers, the intake, the ledger and Prometheus on loopback, until Ctrl-C."""
    ports = Ports(ledger_port, intake_port, prometheus_port)
    require_free({"kafka": kafka_port, **ports._asdict()})
    if not data.exists():
        data.mkdir(parents=True)
        (data / ".gitignore").write_text("*\n")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)

    typer.echo(f"Starting Kafka. Data and logs are in {data}.")
    with (
        suppress(KeyboardInterrupt),
        ThreadPoolExecutor() as threads,
        Broker(data / "kafka", kafka_port) as broker,
    ):
        kafka = threads.submit(broker.wait)
        cluster = Cluster(broker.bootstrap_servers, DEFAULT_PREFIX)
        ensure_topics(cluster, None)
        with Pipeline(cluster, data, ports) as pipeline:
            typer.echo("Starting the pipeline. The first run compiles the kernels.")
            pipeline.start(workers)
            if demo:
                pipeline.gatetrail("simulator", "simulate", "--live", "--pace", 100)
            typer.echo(
                f"  console     http://{HOST}:{ports.ledger}\n"
                f"  intake      http://{HOST}:{ports.intake}/readings\n"
                f"  Prometheus  http://{HOST}:{ports.prometheus}\n"
                f"  Kafka       {broker.bootstrap_servers}\n"
                "Ready. Ctrl-C stops it all."
            )
            while not wait([kafka], timeout=0.5).done:
                pipeline.check()
            kafka.result()
    typer.echo("Stopped.")


def require_free(ports: dict[str, int]) -> None:
    """Otherwise another program's answer could pass for a service's being ready."""
    for name, port in ports.items():
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((HOST, port))
            except OSError as error:
                raise GatetrailError(
                    f"cannot listen on {HOST}:{port}: {error.strerror}. Stop what is using the "
                    f'port, or choose another: make up UP_ARGS="--{name}-port PORT".'
                ) from None


if __name__ == "__main__":
    try:
        typer.run(up)
    except (GatetrailError, OSError) as error:
        sys.exit(f"gatetrail: {error}")
