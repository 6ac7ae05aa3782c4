"""`gatetrail reprocess`."""

from pathlib import Path
from typing import Annotated

import typer

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.cli.admission import Gates, Only
from gatetrail.streams.cli.authorship import By, Why
from gatetrail.streams.cli.options import kafka_command
from gatetrail.streams.cli.progress import say


@kafka_command
def reprocess(
    cluster: Cluster,
    model: Annotated[
        Path | None,
        typer.Option(help="The model to track with from now on.", show_default="the same"),
    ] = None,
    gates: Gates = None,
    only: Only = None,
    defaults: Annotated[
        bool, typer.Option("--defaults", help="Track with the broad defaults in place of a model.")
    ] = False,
    partitions: Annotated[
        int | None,
        typer.Option(min=1, help="Grow the topics to this many.", show_default="as they are"),
    ] = None,
    rules: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=2,
            help="The version of the rules for identifiers. See docs/identifiers.md first.",
            show_default="the same",
        ),
    ] = None,
    by: By = "",
    why: Why = "",
) -> None:
    """Replay all history from the start: for more partitions, or what `repair` cannot do.

    Stop the workers, run this, and start them. They publish the new stays as revisions.
    To change one of --model, --gates and --only, give all that the pool is to have.

    A long history that is far out of order, or gets more partitions, is appended to the readings
    topic once more, sorted. The command says so first, with the size.
    """
    from gatetrail.schemas.facts import Author
    from gatetrail.schemas.model import load_model
    from gatetrail.streams.control.reprocess import reprocess as start_epoch
    from gatetrail.streams.model.defaults import default_model
    from gatetrail.streams.worker.admission import Admission

    if (model and defaults) or ((gates or only) and not (model or defaults)):
        raise GatetrailError("Give either --model with the workers' model, or --defaults.")
    fingerprint, options = None, []
    if model or defaults:
        chosen, admission = load_model(model) if model else default_model(), Admission(gates, only)
        fingerprint = admission.fingerprint(chosen.fingerprint())
        options = admission.as_facts(chosen, Author("reprocess", by, why))
    plan = start_epoch(cluster, fingerprint, partitions, say, rules, options)
    how = ", which need no --model, --gates or --only" if plan.facts else ""
    typer.echo(
        f"Epoch {plan.epoch}: model {plan.model}, partitions {plan.partitions}. Start the "
        f"workers{how}; they will replay {cluster.topic('readings')} from its start."
    )
