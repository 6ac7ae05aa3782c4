"""The rows and entries in the tables of facts that a command names."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gatetrail.schemas.errors import GatetrailError
from gatetrail.streams.cli.fact_files import FactFiles
from gatetrail.streams.cli.inputs import InputOptions
from gatetrail.streams.cli.progress import say
from gatetrail.streams.common.words import some

if TYPE_CHECKING:
    import pyarrow as pa

    from gatetrail.schemas.declared import Stop
    from gatetrail.schemas.facts import Facts
    from gatetrail.schemas.formats.epcis_quantities import QuantityEvent
    from gatetrail.schemas.register import Register
    from gatetrail.schemas.sites import Site
    from gatetrail.schemas.statement import Row


def load_rows(
    tables: FactFiles,
    known: "Facts",
    timezone: str | None,
    options: InputOptions,
    scans: "list[pa.Table] | None" = None,
) -> "list[Row]":
    """Those of the files' rows that are not among the known facts.

    `scans` is given the manual readings of each new stocktake that lists its tags.
    """
    from msgspec.structs import replace

    from gatetrail.schemas.declared import Count, Shipment, load_shipments
    from gatetrail.schemas.downtime import load_outages
    from gatetrail.schemas.identifiers import LATEST_RULES, TagFilter
    from gatetrail.schemas.sites import load_sites
    from gatetrail.schemas.stocktakes import load_stocktakes

    spelling = timezone, options.date_order, options.encoding
    listed = load_sites(tables.sites, options.encoding) if tables.sites else []
    sites = known.sites | {site.location: site for site in listed}
    rows: list[Row] = [*listed]

    def stated(path: Path, kind: type) -> "list[Row]":
        events = _quantities_in(path, timezone, options)
        found = [row for row in noted(events, known, sites, options) if isinstance(row, kind)]
        say(f"From the EPCIS quantities of {path}: {len(found):,}.")
        return found

    if tables.shipments and _is_epcis(tables.shipments, options):
        rows += stated(tables.shipments, Shipment)
    elif tables.shipments:
        notes = load_shipments(tables.shipments, *spelling)
        ends = (end for note in notes for end in (note.origin, note.destination))
        site = _site_names(tables.shipments, sites, ends)
        rows += (
            replace(note, origin=site[note.origin], destination=site[note.destination])
            for note in notes
        )
    if tables.counts and _is_epcis(tables.counts, options):
        rows += stated(tables.counts, Count)
    elif tables.counts:
        only, rules = TagFilter(options.only), options.rules or LATEST_RULES
        taken = load_stocktakes(tables.counts, *spelling, only=only, rules=rules)
        site = _site_names(tables.counts, sites, (each.tally.location for each in taken))
        for count, tags in (each.at(site[each.tally.location]) for each in taken):
            rows.append(count)
            if tags and scans is not None and known.news_among([count]):
                scans.append(tags)
    if tables.outages:
        outages = load_outages(tables.outages, *spelling)
        site = _site_names(tables.outages, sites, (each.location for each in outages))
        rows += (replace(each, location=site[each.location]) for each in outages)
    if tables.positions:
        from gatetrail.schemas.positions import load_positions

        rows += _stops(load_positions(tables.positions, *spelling), sites.values(), known.stops)
    return known.news_among(rows)


def load_new_entries(
    tables: FactFiles,
    known: "Register",
    rules: int,
    timezone: str | None,
    date_order: str | None,
    encoding: str | None,
) -> "pa.Table":
    """Those entries of `--register` that are not known."""
    from gatetrail.schemas.register import read_entries

    if not tables.register:
        return known.entries[:0]
    entries = known.news_in(read_entries(tables.register, timezone, rules, date_order, encoding))
    say(f"New entries in {tables.register}: {len(entries):,}.")
    return entries


def warn_of_tags_taken(taken: list[str]) -> None:
    """A slip in a tag's number would leave another asset with none."""
    if taken:
        say(f"Warning: {some(taken, 3)}. That leaves an asset with no tag: retag it or retire it.")


def _site_names(path: Path, sites: Collection[str], names: Iterable[str]) -> dict[str, str]:
    """Each of a file's locations as the sites spell it. A slip would leave its rows unused."""
    from gatetrail.schemas.spelling import plain

    by_plain = {plain(name): name for name in sites}
    spelled = {n: n if n in sites else by_plain.get(plain(n), n) for n in dict.fromkeys(names)}
    if sites and (unknown := sorted(name for name in spelled.values() if name not in sites)):
        say(f"In {path}, but not among the sites: {some(unknown)}.")
    return spelled


def noted(
    events: "list[QuantityEvent]", known: "Facts", sites: Iterable[str], options: InputOptions
) -> "list[Row]":
    """The notes and stocktakes that EPCIS quantity events come to."""
    from gatetrail.schemas.formats.epcis_quantities import declared_by, locator
    from gatetrail.schemas.gates import load_gates

    gates = load_gates(options.gates, options.encoding) if options.gates else known.gates
    return [*declared_by(events, locator(gates, sites))]


def _is_epcis(path: Path, options: InputOptions) -> bool:
    """A pipe cannot be read twice, so it holds a table."""
    from gatetrail.schemas.files.source import open_source, peek
    from gatetrail.schemas.formats import recognises

    if not path.is_file():
        return False
    with open_source(path, options.encoding) as file:
        return recognises(peek(file))


def _quantities_in(
    path: Path, timezone: str | None, options: InputOptions
) -> "list[QuantityEvent]":
    from gatetrail.schemas.files import read_readings

    events: list[QuantityEvent] = []
    read = read_readings(path, None, timezone, encoding=options.encoding, quantities=events)
    if read.rejects:
        raise GatetrailError(f"{read.rejects[0]}. Mend that event.")
    if not events:
        raise GatetrailError(
            f"{path} has no EPCIS event that ships, receives or counts a quantity of a GRAI class. "
            "If its events name tags, give it as a file of readings."
        )
    return events


def _stops(positions: "pa.Table", sites: "Iterable[Site]", known: "list[Stop]") -> "list[Stop]":
    from gatetrail.streams.trucks import fences_of, find_stops, follow_vehicles, join_known, render

    fences = fences_of(sites)
    tracks = follow_vehicles(positions)
    found = find_stops(tracks, fences)
    say(render.in_words(found, tracks))
    return join_known(found, tracks, known)
