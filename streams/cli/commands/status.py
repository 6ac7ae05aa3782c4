"""`gatetrail status`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from gatetrail.schemas.settings import Cluster
from gatetrail.streams.cli.options import kafka_command

if TYPE_CHECKING:
    from gatetrail.streams.control.status import Status


@kafka_command
def status(
    cluster: Cluster,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show the workers, their partitions and lag, the tick, who holds it back, and the readers."""
    import msgspec

    from gatetrail.streams.control.settle import read_cluster_state
    from gatetrail.streams.control.status import read_status
    from gatetrail.streams.kafka import clients
    from gatetrail.streams.kafka.compacted import read_readers
    from gatetrail.streams.kafka.topics import partition_count

    count = partition_count(cluster)
    found = read_status(cluster, clients.admin(cluster), read_cluster_state(cluster), count)
    found.readers = read_readers(cluster).statuses()
    typer.echo(msgspec.json.encode(found).decode() if as_json else "\n".join(_lines(found)))


def _lines(found: "Status") -> Iterator[str]:
    from gatetrail.streams.common.words import counted
    from gatetrail.streams.control.status import name_partitions
    from gatetrail.streams.intake.report import reader_lines

    workers = [w.name + ("" if w.partitions else " (no partitions)") for w in found.workers]
    facts = {
        "model": found.model and f"{found.model}, epoch {found.epoch}",
        "tag rules": found.rules and f"version {found.rules}",
        "tick": found.tick,
        "settled until": found.settled_until,
        "held back by": name_partitions(found, found.holding_back) or "nobody",
        "workers": ", ".join(workers) or "none is running",
        "repairs from": found.model and (found.savepoint or "the first reading"),
    }
    if trial := found.trial:
        facts["hidden reads"] = (
            f"{trial.score:.1%} right; the model that it beat {trial.loser:.1%}, last read "
            f"{trial.last_read:.1%}; at {trial.time}"
        )
    if found.late_readings or found.backdated_facts:
        late, past = counted(found.late_readings, "late reading"), found.backdated_facts
        facts["to repair"] = f"{late} and {counted(past, 'fact')}: run `gatetrail repair`"
    if found.repairing:
        facts["repair"] = "its revisions are being published"
    if found.intake_lag:
        facts["intake lag"] = f"{found.intake_lag:,}, which the tick waits for"
    for name, value in facts.items():
        yield f"{name:15}{value or 'none yet'}"
    yield f"\npartition  {'lag':>11}  {'reached':24}  worker"
    for each in found.partitions:
        worker = (each.worker or "-") + (" (replaying)" if each.replaying else "")
        yield f"{each.partition:9}  {each.lag:11,}  {each.reached or '-':24}  {worker}"
    if found.readers:
        yield ""
        yield from reader_lines(found.readers)
