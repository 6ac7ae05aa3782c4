"""`gatetrail learn`: files of readings in, a model file out."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gatetrail.schemas.errors import GatetrailError
from gatetrail.streams.cli.fact_files import NO_FILES, FactFiles, FactsFolder, takes_fact_files
from gatetrail.streams.cli.inputs import (
    NO_OPTIONS,
    Columns,
    Files,
    InputOptions,
    Timezone,
    reads_files,
)
from gatetrail.streams.cli.job import file_job
from gatetrail.streams.cli.options import duration_ms
from gatetrail.streams.cli.pool_files import load_pool
from gatetrail.streams.cli.progress import say

PANEL = "The symmetric model"
TICK_SECONDS, STRAY_RATE = 1800, 0.001
CENTURY_SECONDS = 100 * 365 * 86_400
_NO_GRID = (
    "--same-grid needs --facts with a learned model, and no --symmetric. `gatetrail export --facts "
    "DIR` writes a pool's."
)


def _seconds(text: str) -> int:
    seconds, rest = divmod(duration_ms(text), 1000)
    if rest or not 1 <= seconds <= CENTURY_SECONDS:
        raise typer.BadParameter(f"{text} is not a whole number of seconds, from 1s to 100 years.")
    return seconds


def _rate(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise typer.BadParameter(f"{text} is not a number above 0 and below 1. For 95%, write 0.95.")


def _option(parser: Any, text: str, default: str | bool = False) -> Any:
    metavar = "RATE" if parser is _rate else "DURATION"
    return typer.Option(
        parser=parser, metavar=metavar, help=text, show_default=default, rich_help_panel=PANEL
    )


@takes_fact_files
@reads_files
@file_job()
def learn(
    files: Files,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The model file; - for standard output.")
    ],
    loads: Annotated[
        bool, typer.Option(help="Use the evidence of assets that travel together, if they do.")
    ] = True,
    columns: Columns = None,
    timezone: Timezone = None,
    options: InputOptions = NO_OPTIONS,
    symmetric: Annotated[
        bool,
        typer.Option(
            "--symmetric",
            help="Take all locations as alike, with the figures below.",
            rich_help_panel=PANEL,
        ),
    ] = False,
    mean_dwell: Annotated[int | None, _option(_seconds, "The mean stay, such as 2.5h.")] = None,
    read_rate: Annotated[float | None, _option(_rate, "The share of passages read.")] = None,
    mean_travel: Annotated[
        int | None, _option(_seconds, "The mean trip.", "from the files")
    ] = None,
    stray_rate: Annotated[
        float | None, _option(_rate, "Stray reads per tick at rest.", str(STRAY_RATE))
    ] = None,
    tick: Annotated[int | None, _option(_seconds, "The step of time.", "30m")] = None,
    facts: FactsFolder = None,
    tables: FactFiles = NO_FILES,
    same_grid: Annotated[
        bool,
        typer.Option(
            "--same-grid",
            help="Keep the grid of the model in --facts, so that `apply --from` can date this one.",
            rich_help_panel="Facts",
        ),
    ] = False,
) -> None:
    """Learn a model of the pool from raw readings, and say what it found."""
    from msgspec.structs import replace

    from gatetrail import streams
    from gatetrail.schemas.files import STDOUT, check_output
    from gatetrail.schemas.model import Learned, Model, Symmetric
    from gatetrail.streams.common.words import counted
    from gatetrail.streams.explaining.model_summary import render_model
    from gatetrail.streams.learning.em import first_guess
    from gatetrail.streams.learning.sample import draw_sample

    needed = {"--mean-dwell": mean_dwell, "--read-rate": read_rate}
    optional = {"--mean-travel": mean_travel, "--stray-rate": stray_rate, "--tick": tick}
    if symmetric and None in needed.values():
        raise GatetrailError(
            "--symmetric needs --mean-dwell and --read-rate, such as --mean-dwell 2.5h "
            "--read-rate 0.95."
        )
    if not symmetric and (given := [flag for flag, value in (needed | optional).items() if value]):
        raise GatetrailError(
            f"{given[0]} is only for the symmetric model. Add --symmetric, or leave it out to "
            "have it learned."
        )
    if tick and tick > 86_400:
        raise GatetrailError("--tick is too long. Give at most 1d.")

    if same_grid and (symmetric or not facts):
        raise GatetrailError(_NO_GRID)

    check_output(output, [*files, *tables.paths()])
    pool = load_pool(files, columns, timezone, options, facts, tables, output=output)
    readings, known = pool.by_asset(), pool.facts
    earlier = pool.model if same_grid and isinstance(pool.model, Learned) else None
    if same_grid and not earlier:
        raise GatetrailError(_NO_GRID)
    loads = loads and not (earlier and not earlier.loads)
    del pool  # Its readings by tag would take as much memory again.
    gates = len(readings.distinct("gate"))
    say(f"Read {counted(len(readings), 'reading')} at {counted(gates, 'gate')}.")
    model: Model
    if mean_dwell and read_rate:
        travel = mean_travel or (
            first_guess(draw_sample(readings).readings).travel_off_lane.median_seconds
        )
        model = Symmetric(
            version=1,  # Its fields are as they were, so its fingerprint must be too.
            location_count=max(gates, 2),  # an asset that leaves goes somewhere
            tick_seconds=tick or TICK_SECONDS,
            mean_dwell_seconds=float(mean_dwell),
            mean_travel_seconds=float(travel),
            read_rate=read_rate,
            stray_rate=stray_rate or STRAY_RATE,
        )
    else:
        learned = streams.learn(readings, say, loads=loads, facts=known, on_grid_of=earlier)
        model = learned if loads else replace(learned, loads=None)  # the defaults have loads
    streams.save_model(model, output)

    piped = str(output) == STDOUT or output.resolve() == Path("/dev/stdout").resolve()
    typer.echo(render_model(model, sought_loads=loads), err=piped)
    say(f"Wrote the model to {'standard output' if piped else output}.")
