"""A pool as files give it: readings, and the facts of `--facts DIR` and of single tables."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gatetrail.streams.cli.fact_files import FactFiles
from gatetrail.streams.cli.fact_loading import (
    load_new_entries,
    load_rows,
    noted,
    warn_of_tags_taken,
)
from gatetrail.streams.cli.inputs import InputOptions, load_history
from gatetrail.streams.cli.progress import say

if TYPE_CHECKING:
    import pyarrow as pa

    from gatetrail.schemas.facts import Facts
    from gatetrail.schemas.files.spool import Spool
    from gatetrail.schemas.formats.epcis_quantities import QuantityEvent
    from gatetrail.schemas.model import Model
    from gatetrail.schemas.register import Register


class PoolFiles(NamedTuple):
    """What `load_pool` read."""

    readings: "Spool"  # by tag
    facts: "Facts"
    register: "Register"
    model: "Model | None"
    options: InputOptions  # as given, with the folder's filter and rules where none were

    def by_asset(self) -> "Spool":
        """The readings, with each tag replaced by its asset."""
        return self.readings.map(self.register.by_asset) if self.register else self.readings


def load_pool(
    files: list[Path],
    columns: str | None,
    timezone: str | None,
    options: InputOptions,
    folder: Path | None,
    tables: FactFiles,
    *,
    model: Path | None = None,
    output: Path | None = None,
) -> PoolFiles:
    """The tables add to the folder's facts. A model, map, filter or rules replace the folder's.

    Readings and facts add to each other: a stocktake's tags are readings, and EPCIS quantities are
    facts. Rejected rows are written beside `output`.
    """
    from gatetrail.schemas.facts import Author, Facts
    from gatetrail.schemas.facts_json import load_facts
    from gatetrail.schemas.model import load_model

    given, known, author = load_model(model) if model else None, Facts(), Author("correct")
    if folder:
        known, rules = load_facts(folder)
        _say_what_is_replaced(folder, model, options)
        _say_what_is_not_dated(folder, known)
        options = replace(options, only=options.only or known.only, rules=options.rules or rules)
        given = given or (known.model.load() if known.model else None)
    gates = known.gates or None
    scans: list[pa.Table] = []
    events: list[QuantityEvent] = []
    known = known.plus(author.lists(load_rows(tables, known, timezone, options, scans)))
    readings = load_history(files, columns, timezone, output, options, gates, scans, events)
    if events:
        rows = known.news_among(noted(events, known, known.sites, options))
        known = known.plus(author.lists(rows))
        say(f"Notes and stocktakes from EPCIS quantities: {len(rows):,}.")
    register = _whole_register(tables, known, folder, timezone, options)
    return PoolFiles(readings, known, register, given, options)


def _say_what_is_replaced(folder: Path, model: Path | None, options: InputOptions) -> None:
    given = {"model": model, "gates": options.gates, "only": options.only, "rules": options.rules}
    if flags := [f"--{name}" for name, value in given.items() if value]:
        say(f"Using {' and '.join(flags)} in place of what {folder} says.")


def _say_what_is_not_dated(folder: Path, facts: "Facts") -> None:
    from gatetrail.schemas.gates import ALWAYS

    first = facts.models[0][1] if facts.models else None
    if any(each.states is first and each.span[0] > ALWAYS for each in facts.standing):
        say(f"A dated model in {folder} follows none of its grid, so it holds for all history.")


def _whole_register(
    tables: FactFiles,
    known: "Facts",
    folder: Path | None,
    timezone: str | None,
    options: InputOptions,
) -> "Register":
    """The register of `--facts`, and then the entries of `--register`."""
    from gatetrail.schemas.identifiers import LATEST_RULES
    from gatetrail.schemas.register import Register
    from gatetrail.schemas.register_store import load_entries

    earlier = load_entries(known, folder) if folder else Register()
    spelling = options.rules or LATEST_RULES, timezone, options.date_order, options.encoding
    register = earlier.plus(load_new_entries(tables, earlier, *spelling))
    if tables.register:
        warn_of_tags_taken(register.tags_taken(earlier))
    return register
