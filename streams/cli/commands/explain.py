"""`gatetrail explain`: why one asset's trail is what it is."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.cli.fact_files import NO_FILES, FactFiles, FactsFolder, takes_fact_files
from gatetrail.streams.cli.holdings import parse_time
from gatetrail.streams.cli.inputs import (
    NO_OPTIONS,
    Columns,
    InputOptions,
    Timezone,
    reads_files,
)
from gatetrail.streams.cli.options import kafka_command
from gatetrail.streams.cli.pool_files import load_pool
from gatetrail.streams.cli.progress import say

if TYPE_CHECKING:
    from gatetrail.streams.explaining.account import Account, Period


@kafka_command
@takes_fact_files
@reads_files
def explain(
    cluster: Cluster,
    asset: Annotated[str, typer.Argument(metavar="ASSET", help="The asset in dispute.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", help="Readings. With none, the pool on Kafka is asked."
        ),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(help="A model file. Without one, it learns from the files.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of words.")] = False,
    columns: Columns = None,
    timezone: Timezone = None,
    options: InputOptions = NO_OPTIONS,
    facts: FactsFolder = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Leave out earlier stays.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Leave out later stays.")
    ] = None,
    tables: FactFiles = NO_FILES,
) -> None:
    """Say where one asset was, why, and what else could have happened. It is for disputes.

    Give no file, to ask the running pool. Or give the files of the whole pool, since the assets
    that it travelled with are evidence. Times are shown in `--timezone`, or else in UTC.
    """
    import msgspec

    from gatetrail.schemas.times import find_zone
    from gatetrail.streams.explaining import render_account
    from gatetrail.streams.explaining.account import Period

    zone = find_zone(timezone)
    period = Period(parse_time("--from", start, timezone), parse_time("--to", end, timezone))
    if period.start and period.end and period.end <= period.start:
        raise GatetrailError(f"--to {end} is not after --from {start}. End the period later.")
    if files:
        account = _in_files(asset, period, files, model, facts, tables, columns, timezone, options)
    else:
        from gatetrail.streams.cli.explain_pool import explain_in_pool

        if model or facts or options != NO_OPTIONS or tables != NO_FILES:
            say("With no file, the pool's own facts are used, and options for files are not.")
        account = explain_in_pool(cluster, asset, period, say)
    if as_json:
        typer.echo(msgspec.json.format(msgspec.json.encode(account)))
    else:
        typer.echo(render_account(account, zone))


def _in_files(
    asset: str,
    period: "Period",
    files: list[Path],
    model: Path | None,
    facts: Path | None,
    tables: FactFiles,
    columns: str | None,
    timezone: str | None,
    options: InputOptions,
) -> "Account":
    from gatetrail import streams
    from gatetrail.schemas.identifiers import LATEST_RULES, canonical
    from gatetrail.streams.explaining.explain import alerts_about, during, explain_asset, find_asset

    pool = load_pool(files, columns, timezone, options, facts, tables, model=model)
    readings, known, register = pool.readings.table(), pool.facts, pool.register
    asset = canonical(asset.strip(), pool.options.rules or LATEST_RULES)
    by_asset = register.by_asset(readings)
    find_asset(by_asset["asset"], asset)  # before the wait for learning
    if not model and len(known.models) > 1:
        from gatetrail.streams.cli.explain_models import explain_under_models

        return during(explain_under_models(readings, known, register, asset, period), period)
    tracker = streams.Tracker(pool.model or streams.learn(by_asset, say, facts=known))
    tracker.take_facts(known)
    tracker.take_register(register)
    tracker.add_all(readings)
    account = explain_asset(tracker, asset, period=period)
    account.alerts = alerts_about(account, tracker)
    return during(account, period)
