"""`gatetrail export`."""

from pathlib import Path
from typing import Annotated

import typer

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.cli.inputs import Format
from gatetrail.streams.cli.options import kafka_command
from gatetrail.streams.cli.progress import say


@kafka_command
def export(
    cluster: Cluster,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file of stays, or - for standard output.")
    ] = Path("-"),
    format_name: Format = None,
    readings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the readings that the stays were made from."),
    ] = None,
    facts: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write the facts that are in force.")
    ] = None,
) -> None:
    """Write a running pool's stays to a file, as `gatetrail correct` does for files.

    Once the pool is settled, `gatetrail correct FILE --facts DIR` gives the same stays.
    """
    from gatetrail.schemas.files import check_output, choose_format, write_history, write_stays
    from gatetrail.streams.common.words import counted
    from gatetrail.streams.kafka.locations import read_events
    from gatetrail.streams.trail import fold_events

    check_output(output)
    format_name = choose_format(output, format_name)
    if readings or facts:
        _export_inputs(cluster, output, readings, facts)
    if format_name == "epcis":
        events = list(read_events(cluster))
        stays = fold_events(events)
        write_history(events, output)
    else:
        stays = fold_events(read_events(cluster))
        write_stays(stays, output, format_name)
    assets = len(stays["asset"].unique())
    summary = f"Exported {counted(len(stays), 'stay')} of {counted(assets, 'asset')}."
    if not len(stays):
        summary += f" {cluster.topic('locations')} is empty: is `gatetrail worker` running?"
    say(summary)


def _export_inputs(cluster: Cluster, stays: Path, file: Path | None, folder: Path | None) -> None:
    from gatetrail.schemas.facts_json import Folder, check_folder, save_facts
    from gatetrail.schemas.files import check_output
    from gatetrail.schemas.files.exported_readings import readings_format, write_readings
    from gatetrail.schemas.register_store import save_entries
    from gatetrail.streams.common.words import counted
    from gatetrail.streams.control.audit import open_audit, require_facts
    from gatetrail.streams.control.history import KafkaTopics
    from gatetrail.streams.control.register import RegisterReader
    from gatetrail.streams.control.settle import read_cluster_state
    from gatetrail.streams.kafka.topics import partition_count

    if file:
        if file.resolve() == stays.resolve():
            raise GatetrailError(f"--readings and --output are both {file}. Name two files.")
        check_output(file)
        readings_format(file)
    if folder:
        check_folder(folder)
    partition_count(cluster)
    state = read_cluster_state(cluster)
    rules, last = require_facts(state).rules, state.clock.horizon
    if file:
        audit, tables = open_audit(cluster, state)
        count = write_readings(tables, file, say)
        late = f", without {counted(audit.late, 'late reading')}" if audit.late else ""
        say(f"Wrote {counted(count, 'reading')} to {file}{late}.")
        if waiting := state.editions.unrepaired:
            say(
                f"Warning: the stays are yet to be repaired for {counted(len(waiting), 'fact')}, "
                "so `correct` may give others. Run `gatetrail repair`."
            )
        if state.least("closed") < last or state.least("settled") < max(state.request, 0):
            say("The pool is not settled to its last reading, so `correct` may give other stays.")
    if folder:
        facts = state.editions.latest
        save_entries(RegisterReader(KafkaTopics(cluster)).stored(facts), facts, folder)
        save_facts(Folder(state.editions.latest, rules), folder)
        say(f"Wrote {counted(len(state.editions.latest.all), 'fact')} to {folder}.")
