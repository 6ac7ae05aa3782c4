"""Small files that give each location one figure."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files.columns import find_columns
from gatetrail.schemas.files.formulas import restore
from gatetrail.schemas.files.tabular import read_table

Figure = TypeVar("Figure")


def read_by_location(
    path: Path, column: str, parse: Callable[[str, str], Figure]
) -> dict[str, Figure]:
    """`column` is also the flag for all locations. `parse` gets a cell, and where it is."""
    names = ("location", column)
    choose = partial(
        find_columns,
        names={name: name for name in names},
        required=names,
        remedy=f"A {column}s file needs location and {column}.",
    )
    figures: dict[str, Figure] = {}
    for batch in read_table(path, choose):
        for reject in batch.rejects:
            raise GatetrailError(f"{path}, line {reject.line}: {reject.detail}. Mend that row.")
        locations, texts = (batch.texts[name] for name in names)
        locations = restore(locations) if batch.delimited else locations
        rows = zip(locations.to_pylist(), texts.to_pylist(), strict=True)
        origins = batch.origins()
        for row, (name, text) in enumerate(rows):
            place, location = f"{path}, line {origins[row][0]}", name.strip()
            if not location:
                raise GatetrailError(f"{place}: the location is empty. Name it, or use --{column}.")
            if figures.setdefault(location, value := parse(text, place)) != value:
                raise GatetrailError(f"{place}: {location!r} has another {column} above. Keep one.")
    return figures
