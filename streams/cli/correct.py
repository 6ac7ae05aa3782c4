"""`gatetrail correct`: files of readings in, a file of stays out."""

from collections.abc import Sized
from pathlib import Path
from typing import Annotated

import typer

from gatetrail.streams.cli.inputs import Columns, Files, Timezone, load_readings


def correct(
    files: Files,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The CSV of stays; - for standard output.")
    ],
    model: Annotated[
        Path | None, typer.Option(help="A model file. Without one, it learns from the readings.")
    ] = None,
    columns: Columns = None,
    timezone: Timezone = None,
) -> None:
    """Correct files of readings, up to their last reading, and write each asset's stays."""
    import pyarrow.compute as pc

    from gatetrail import streams
    from gatetrail.schemas.files import STDOUT, check_output, write_stays
    from gatetrail.schemas.model import load_model

    check_output(output, [*files, model] if model else files)
    given = load_model(model) if model else None
    readings = load_readings(files, columns, timezone, output)
    _say(f"Read {_count(readings, 'reading')} at {_count(readings['gate'].unique(), 'gate')}.")

    chosen = streams.learn(readings, _say) if given is None else given
    _say("Correcting.")
    stays = streams.correct(readings, chosen)
    write_stays(stays, output)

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
