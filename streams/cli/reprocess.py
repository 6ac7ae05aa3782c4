"""`gatetrail reprocess`."""

from pathlib import Path
from typing import Annotated

import typer

from gatetrail.schemas.settings import Cluster
from gatetrail.streams.cli.options import kafka_command


@kafka_command
def reprocess(
    cluster: Cluster,
    model: Annotated[
        Path | None,
        typer.Option(help="The model to track with from now on.", show_default="the same"),
    ] = None,
    partitions: Annotated[
        int | None,
        typer.Option(min=1, help="Grow the topics to this many.", show_default="as they are"),
    ] = None,
) -> None:
    """Correct all readings again: to take in late ones, change the model, or add partitions.

    Stop the workers, run this, and start them. They publish the new stays as revisions.
    """
    from gatetrail.schemas.model import load_model
    from gatetrail.streams.kafka import reprocessing
    from gatetrail.streams.tracker import Tracker

    fingerprint = Tracker(load_model(model)).fingerprint if model else None
    plan = reprocessing.reprocess(
        cluster, fingerprint, partitions, lambda line: typer.echo(line, err=True)
    )
    how = f" with --model {model}" if model else ""
    typer.echo(
        f"Epoch {plan.epoch}: model {plan.model}, partitions {plan.partitions}. Start the "
        f"workers{how}; they will replay {cluster.topic('readings')} from its start."
    )
