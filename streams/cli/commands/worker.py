"""`gatetrail worker`."""

from pathlib import Path
from typing import Annotated

import typer

from gatetrail.schemas.settings import Cluster
from gatetrail.streams.cli.admission import Gates, Only
from gatetrail.streams.cli.options import MetricsHost, MetricsPort, duration_ms, kafka_command


@kafka_command
def worker(
    cluster: Cluster,
    model: Annotated[
        Path | None,
        typer.Option(
            help="A model from `gatetrail learn`.",
            show_default="the pool's, or else one that it learns",
        ),
    ] = None,
    gates: Gates = None,
    only: Only = None,
    lateness_ms: Annotated[
        int,
        typer.Option(
            "--lateness",
            parser=duration_ms,
            metavar="DURATION",
            help="How far behind the global tick a reading may be and still be taken in.",
        ),
    ] = "48h",  # type: ignore[assignment]
    ignore_raw: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TOPIC",
            help="A raw topic that no intake reads, so the tick must not wait. May be repeated.",
        ),
    ] = None,
    metrics_port: MetricsPort = 0,
    metrics_host: MetricsHost = "127.0.0.1",
    learn: Annotated[
        bool | None,
        typer.Option(
            "--learn/--no-learn",
            help="Learn models from the readings, and take up one that does better.",
            show_default="unless the pool was given a model",
        ),
    ] = None,
    repair_every_ms: Annotated[
        int | None,
        typer.Option(
            "--repair-every",
            parser=duration_ms,
            metavar="DURATION",
            help="Take in late readings and facts about the past, at most this often.",
            show_default="never",
        ),
    ] = None,
    savepoints: Annotated[
        bool, typer.Option(help="Keep a savepoint in the background, so that repairs are quick.")
    ] = True,
) -> None:
    """Correct the readings topic into the locations topic. Start more to share the work.

    The first worker's --model, --gates and --only become the pool's facts. Later ones need none.
    """
    import logging
    from datetime import timedelta

    from gatetrail.streams.kafka.topics import partition_count
    from gatetrail.streams.worker.memory import use_one_heap

    use_one_heap()
    partition_count(cluster)  # With no broker in reach, say so before the slow imports.

    from gatetrail.schemas.model import load_model
    from gatetrail.streams.tracker import Tracker
    from gatetrail.streams.worker.admission import Admission
    from gatetrail.streams.worker.service import run_worker

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    tracker = Tracker(load_model(model) if model else None, timedelta(milliseconds=lateness_ms))
    run_worker(
        cluster,
        tracker,
        metrics_host,
        metrics_port,
        Admission(gates, only),
        ignore_raw or (),
        any_model=not model,
        learn=False if model and learn is None else learn,
        repair_every_s=None if repair_every_ms is None else repair_every_ms / 1000,
        savepoints=savepoints,
    )
