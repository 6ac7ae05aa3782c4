"""`gatetrail apply`."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.cli.authorship import By, Why
from gatetrail.streams.cli.commands.repair import take_in
from gatetrail.streams.cli.fact_files import NO_FILES, FactFiles, takes_fact_files
from gatetrail.streams.cli.fact_loading import load_new_entries, load_rows, warn_of_tags_taken
from gatetrail.streams.cli.holdings import parse_time
from gatetrail.streams.cli.inputs import InputOptions, Timezone
from gatetrail.streams.cli.options import duration_ms, kafka_command
from gatetrail.streams.cli.progress import say
from gatetrail.streams.common.words import counted, some

if TYPE_CHECKING:
    import pyarrow as pa

    from gatetrail.schemas.facts import Author, Fact, Facts
    from gatetrail.schemas.register import Register
    from gatetrail.streams.control.apply import Pool

_SHOWN = 50
_REPROCESS = "stop the workers, run `gatetrail reprocess` and start them"


@takes_fact_files
@kafka_command
def apply(
    cluster: Cluster,
    gates: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Rows of the gate map. Other gates stay as they are."),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A model, which then stays pinned.")
    ] = None,
    model_from: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="TIME|settled",
            help="Stays that were final by then keep the earlier model.",
            show_default="the model holds for all history",
        ),
    ] = None,
    withdraw: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="A row that `gatetrail facts` lists. May be repeated."),
    ] = None,
    by: By = "",
    why: Why = "",
    hold: Annotated[
        bool, typer.Option("--hold", help="Only record them, for the next `gatetrail reprocess`.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")
    ] = False,
    repair: Annotated[
        bool, typer.Option("--repair", help="Then put the past right, if the facts change it.")
    ] = False,
    timeout_ms: Annotated[
        int,
        typer.Option(
            "--timeout", parser=duration_ms, metavar="DURATION", help="To wait for the workers."
        ),
    ] = "15s",  # type: ignore[assignment]
    timezone: Timezone = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="dmy|mdy|ymd", help="For dates like 01/02/2026.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="If not Unicode, such as cp1252.")
    ] = None,
    tables: FactFiles = NO_FILES,
    alert_unregistered: Annotated[
        bool | None,
        typer.Option(
            help="From now on, raise an alert for each tag that is not in the register.",
            rich_help_panel="Facts",
        ),
    ] = None,
) -> None:
    """Give a running pool gates, sites, notes, the register or a model. No worker restarts.

    A fact about the past changes the stays with --repair, or at the next `repair` or `settle`.
    """
    if not (gates or model or withdraw or tables.paths() or alert_unregistered is not None):
        raise GatetrailError("There is nothing to apply. Name a file of facts, or give --withdraw.")
    if model_from and (hold or not model):
        raise GatetrailError(
            "--from dates a --model, and cannot go with --hold. A file's rows have their own dates."
        )

    import pyarrow as pa

    from gatetrail.schemas.facts import Author
    from gatetrail.schemas.gates import load_gates
    from gatetrail.schemas.identifiers import FIRST_RULES
    from gatetrail.schemas.model import load_model
    from gatetrail.streams.control.apply import Pool, new_facts
    from gatetrail.streams.kafka.readings import publish_readings

    given = load_model(model) if model else None, load_gates(gates, encoding), withdraw or ()
    pool, author = Pool(cluster, say), Author("apply", by, why)
    hold = hold and pool.plan is not None
    known = pool.known if hold or not pool.plan else pool.in_force
    facts = new_facts(known, author, *given, _model_start(pool, model_from, timezone))
    # As with `publish`, tags are named by the first rules, which suit every pool.
    options = InputOptions(None, known.only, date_order, encoding, rules=FIRST_RULES)
    scans: list[pa.Table] = []
    facts += author.lists(load_rows(tables, known.plus(facts), timezone, options, scans))
    if any("." in name for name in withdraw or ()):
        _check_entries(pool.register(known), withdraw or ())
    if tables.register:
        earlier = pool.register(known.plus(facts))
        entries = load_new_entries(tables, earlier, pool.rules, timezone, date_order, encoding)
        facts += entering(pool, earlier, entries, author)
    if alert_unregistered is not None:
        facts += _alerting(pool, known.plus(facts), alert_unregistered, author)
    if scans and not dry_run:  # Before their counts, so that a failure here is tried again.
        publish_readings(cluster, readings := pa.concat_tables(scans))
        say(f"Published the stocktakes' {counted(len(readings), 'tag')} as manual readings.")
    if give(pool, facts, author, timeout_ms, dry_run, hold, repair) and repair:
        take_in(cluster)


def _model_start(pool: "Pool", text: str | None, timezone: str | None) -> int:
    """Workers hold one model, so the next can begin only at a time that they have passed."""
    from gatetrail.schemas.gates import ALWAYS
    from gatetrail.schemas.times import format_time

    if text is None:
        return ALWAYS
    if pool.settled_ms <= 0:
        raise GatetrailError("--from: nothing is settled yet. Leave it out, or wait for a worker.")
    time = None if text == "settled" else parse_time("--from", text, timezone)
    start_ms = round(time.timestamp() * 1000) if time else pool.settled_ms
    if start_ms > pool.settled_ms:
        raise GatetrailError(
            f"--from {text} is after the settled time, {format_time(pool.settled_ms)}. Give "
            "--from settled, or run this again once the pool has come that far."
        )
    return start_ms


def entering(
    pool: "Pool", earlier: "Register", entries: "pa.Table", author: "Author"
) -> "list[Fact]":
    """The fact that adds entries to the register, if there are any."""
    from gatetrail.schemas.register import names_in

    if not len(entries):
        return []
    known = earlier.about(names_in(entries))
    warn_of_tags_taken(known.plus(entries).tags_taken(known))
    return [pool.new_batch(entries, author).fact]


def _check_entries(register: "Register", withdrawn: Sequence[str]) -> None:
    for name in withdrawn:
        if "." in name and not len(register.entry(name)):
            raise GatetrailError(
                f"there is no entry {name!r} in force. `gatetrail register ASSET` lists them."
            )


def _alerting(pool: "Pool", known: "Facts", wanted: bool, author: "Author") -> "list[Fact]":
    from gatetrail.schemas.register_facts import UnregisteredAlerts
    from gatetrail.schemas.register_store import batches_of

    if wanted == any(each.since for each in known.rows(UnregisteredAlerts)):
        return []
    if wanted and not batches_of(known, standing=True):
        raise GatetrailError("--alert-unregistered needs a register. Give --register FILE.")
    since = datetime.fromtimestamp(pool.unread_from_ms / 1000, UTC) if wanted else None
    return author.lists([UnregisteredAlerts(since)])


def give(
    pool: "Pool",
    facts: "list[Fact]",
    author: "Author",
    timeout_ms: int,
    dry_run: bool = False,
    hold: bool = False,
    repairing: bool = False,
) -> bool:
    """Put facts in force, or hold them, and tell the user. True if a repair is now due."""
    if not facts:
        typer.echo("The pool has all this already.")
        return pool.unrepaired and not (dry_run or hold)
    for fact in facts[:_SHOWN]:
        typer.echo(f"{'+' if dry_run else fact.id}  {fact.describe()}")
    if len(facts) > _SHOWN:
        typer.echo(f"and {len(facts) - _SHOWN:,} more.")
    new = counted(len(facts), "fact")
    if hold:
        if not dry_run:
            pool.hold(facts)
        typer.echo(f"{'Would hold' if dry_run else 'Held'} {new}. For them to act, {_REPROCESS}.")
        return False
    if changed := pool.changed_by(facts):
        say(f"This changes readings that have been sent already: {changed}.")
    if dry_run:
        past = changed or pool.bears_on_the_past(facts)
        outcome = (
            "The past would need a repair" if past else "Nothing that has been sent would change"
        )
        typer.echo(f"Would apply {new}. {outcome}.")
        return False
    edition = pool.enact(facts, author)
    typer.echo(f"Applied {new}.")
    if pool.plan is None:
        model_name = pool.known.plus(facts).model
        which = f"track with the model {model_name.fingerprint}" if model_name else "learn a model"
        say(f"No worker has run yet. Those that start will {which}.")
        return False
    waiting, overtaken = pool.await_workers(edition, timeout_ms / 1000)
    if waiting:
        numbers = some([str(number) for number in waiting])
        say(f"No worker has answered for partitions {numbers}. One that starts has the new facts.")
    if overtaken:
        say(f"Workers took {overtaken}, just before they heard of the facts.")
    if pool.needs_repair and not repairing:
        typer.echo(
            "To put the past right, run `gatetrail repair`. Its --dry-run shows the changes."
        )
    return pool.needs_repair
