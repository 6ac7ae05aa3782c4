"""`gatetrail correct`: files of readings in, a file of stays out."""

from collections import Counter
from collections.abc import Sized
from pathlib import Path
from typing import Annotated

import typer

from gatetrail.schemas.errors import GatetrailError
from gatetrail.streams.cli.inputs import (
    NO_OPTIONS,
    Columns,
    Files,
    Format,
    InputOptions,
    Timezone,
    load_readings,
    reads_files,
)
from gatetrail.streams.cli.progress import say


@reads_files
def correct(
    files: Files,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file of stays; - for standard output.")
    ],
    model: Annotated[
        Path | None, typer.Option(help="A model file. Without one, it learns from the readings.")
    ] = None,
    alerts: Annotated[
        Path | None, typer.Option(help="A CSV for alerts about bad tags, lost assets and gates.")
    ] = None,
    format_name: Format = None,
    columns: Columns = None,
    timezone: Timezone = None,
    options: InputOptions = NO_OPTIONS,
) -> None:
    """Correct files of readings, up to their last reading, and write each asset's stays."""
    import pyarrow.compute as pc

    from gatetrail import streams
    from gatetrail.schemas.files import STDOUT, check_output, choose_format, write_stays
    from gatetrail.schemas.files.alerts import write_alerts
    from gatetrail.schemas.messages import ALERT_KINDS
    from gatetrail.schemas.model import load_model

    inputs = [*files, *filter(None, (model, options.gates))]
    check_output(output, inputs)
    if alerts:
        if alerts.resolve() == output.resolve():
            raise GatetrailError(f"--alerts and --output are both {output}. Name two files.")
        check_output(alerts, inputs)
    format_name = choose_format(output, format_name)
    given = load_model(model) if model else None
    readings = load_readings(files, columns, timezone, output, options)
    place = "location" if options.gates else "gate"
    say(f"Read {_count(readings, 'reading')} at {_count(readings['gate'].unique(), place)}.")

    chosen = streams.learn(readings, say) if given is None else given
    say("Correcting.")
    stays, raised = streams.correct_with_alerts(readings, chosen)
    write_stays(stays, output, format_name)

    unread = pc.is_in(stays["evidence"], pc.cast(["inferred", "load"], "string"))
    say(
        f"Wrote {_count(stays, 'stay')} of {_count(stays['asset'].unique(), 'asset')} to "
        f"{'standard output' if str(output) == STDOUT else output}; "
        f"{pc.sum(unread, min_count=0).as_py():,} began with a move that no gate read."
    )
    if alerts:
        write_alerts(raised, alerts)
    if kinds := Counter(alert.kind for alert in raised if alert.kind in ALERT_KINDS):
        where = f"They are in {alerts}." if alerts else "--alerts FILE writes them."
        say(f"Alerts: {', '.join(f'{n:,} {kind}' for kind, n in kinds.most_common())}. {where}")


def _count(things: Sized, noun: str) -> str:
    return f"{len(things):,} {noun}{'' if len(things) == 1 else 's'}"
