"""`gatetrail export`."""

from pathlib import Path
from typing import Annotated

import typer

from gatetrail.schemas.settings import Cluster
from gatetrail.streams.cli.options import kafka_command


@kafka_command
def export(
    cluster: Cluster,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file of stays, or - for standard output.")
    ] = Path("-"),
) -> None:
    """Fold the locations topic, as it is now, into stays like those of `gatetrail correct`."""
    from gatetrail.schemas.files import check_output, write_stays
    from gatetrail.streams.kafka.locations import read_events
    from gatetrail.streams.trail import fold_events

    check_output(output)
    stays = fold_events(read_events(cluster))
    write_stays(stays, output)
    summary = f"Exported {len(stays):,} stays of {len(stays['asset'].unique()):,} assets."
    if not len(stays):
        summary += f" {cluster.topic('locations')} is empty: is `gatetrail worker` running?"
    typer.echo(summary, err=True)
