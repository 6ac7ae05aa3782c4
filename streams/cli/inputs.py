"""The options that name files of readings, and a loader that accounts for every row."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gatetrail.schemas.errors import GatetrailError

if TYPE_CHECKING:
    import pyarrow as pa

    from gatetrail.schemas.files import RejectedRow

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="CSV files with the columns asset, gate and time."),
]
Columns = Annotated[
    str | None,
    typer.Option(metavar="asset=X,gate=Y,time=Z", help="The files' own names for the columns."),
]
Timezone = Annotated[
    str | None,
    typer.Option(metavar="TZ", help="The zone of times that have none, such as Europe/Amsterdam."),
]

_SHOWN_REJECTS = 3
# Used when there is no output file. It may be another run's, so a clean run leaves it alone.
_SHARED_REJECTS = Path("gatetrail.rejects.csv")


def load_readings(
    files: Sequence[Path],
    columns: str | None = None,
    timezone: str | None = None,
    output: Path | None = None,
) -> "pa.Table":
    """Read the files. Bad rows are reported on standard error and written beside `output`."""
    from gatetrail.schemas.files import check_output, clear_rejects, read_readings, write_rejects

    table, rejects = read_readings(files, columns, timezone)
    if not len(table):
        why = _describe(rejects[0]) if rejects else f"{files[0]} has only a header"
        raise GatetrailError(f"There is no usable reading. {why}.")

    path = _rejects_path(output)
    if rejects:
        check_output(path, files)
        write_rejects(rejects, path)
        _report(rejects, len(table) + len(rejects), path)
    elif path != _SHARED_REJECTS:
        clear_rejects(path)
    return table


def _rejects_path(output: Path | None) -> Path:
    if output is None or str(output) == "-" or (output.exists() and not output.is_file()):
        return _SHARED_REJECTS
    if output.is_symlink():
        output = output.resolve()  # As with `-o /dev/stdout > stays.csv`.
    return output.with_name(f"{output.stem}.rejects.csv")


def _report(rejects: "list[RejectedRow]", row_count: int, path: Path) -> None:
    counts = Counter(reject.reason for reject in rejects).most_common()
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts)
    typer.echo(f"Rejected {len(rejects):,} of {row_count:,} rows ({reasons}): see {path}", err=True)
    for reject in rejects[:_SHOWN_REJECTS]:
        typer.echo(f"  {_describe(reject)}", err=True)


def _describe(reject: "RejectedRow") -> str:
    return f"{reject.file}, line {reject.line}: {reject.detail}"
