"""The options that name facts: a folder of them, or tables."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from gatetrail.streams.cli.option_groups import with_options

FactsFolder = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A pool's model, map and filter, from `export --facts`."),
]


def _option(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text, rich_help_panel="Facts")


@dataclass(frozen=True)
class FactFiles:
    """The options that `takes_fact_files` adds to a command."""

    sites: Annotated[Path | None, _option("Sites: whose, where, and which have a gate.")] = None
    register: Annotated[Path | None, _option("Assets added, retagged, lost or retired.")] = None
    shipments: Annotated[Path | None, _option("Delivery notes.")] = None
    counts: Annotated[Path | None, _option("Stocktakes: numbers, or lists of tags.")] = None
    positions: Annotated[Path | None, _option("Trucks' positions, for their stops.")] = None
    outages: Annotated[Path | None, _option("Times in which readers were out.")] = None

    def paths(self) -> list[Path]:
        """The files that were named."""
        return list(filter(None, astuple(self)))


NO_FILES = FactFiles()


def takes_fact_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of `FactFiles` as options, in place of its `tables`."""
    return with_options(command, FactFiles, "tables")
