"""`gatetrail correct`: files of readings in, a file of stays out."""

from collections.abc import Sized
from pathlib import Path
from typing import Annotated

import typer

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


@reads_files
def correct(
    files: Files,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file of stays; - for standard output.")
    ],
    model: Annotated[
        Path | None, typer.Option(help="A model file. Without one, it learns from the readings.")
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
    from gatetrail.schemas.model import load_model

    check_output(output, [*files, model] if model else files)
    format_name = choose_format(output, format_name)
    given = load_model(model) if model else None
    readings = load_readings(files, columns, timezone, output, options)
    place = "location" if options.gates else "gate"
    _say(f"Read {_count(readings, 'reading')} at {_count(readings['gate'].unique(), place)}.")

    chosen = streams.learn(readings, _say) if given is None else given
    _say("Correcting.")
    stays = streams.correct(readings, chosen)
    write_stays(stays, output, format_name)

    unread = pc.is_in(stays["evidence"], pc.cast(["inferred", "load"], "string"))
    _say(
        f"Wrote {_count(stays, 'stay')} of {_count(stays['asset'].unique(), 'asset')} to "
        f"{'standard output' if str(output) == STDOUT else output}; "
        f"{pc.sum(unread, min_count=0).as_py():,} began with a move that no gate read."
    )


def _count(things: Sized, noun: str) -> str:
    return f"{len(things):,} {noun}{'' if len(things) == 1 else 's'}"


def _say(text: str) -> None:
    typer.echo(text, err=True)
