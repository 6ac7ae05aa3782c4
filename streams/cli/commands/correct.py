"""`gatetrail correct`: files of readings in, a file of stays out."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.kinds import UNREAD_EVIDENCE
from gatetrail.streams.cli.commands.notes import in_words
from gatetrail.streams.cli.fact_files import NO_FILES, FactFiles, FactsFolder, takes_fact_files
from gatetrail.streams.cli.inputs import (
    NO_OPTIONS,
    Columns,
    Files,
    Format,
    InputOptions,
    Timezone,
    reads_files,
)
from gatetrail.streams.cli.job import file_job
from gatetrail.streams.cli.pool_files import load_pool
from gatetrail.streams.cli.progress import say

if TYPE_CHECKING:
    import pyarrow as pa


@takes_fact_files
@reads_files
@file_job()
def correct(
    files: Files,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file of stays; - for standard output.")
    ],
    model: Annotated[
        Path | None, typer.Option(help="A model file. Without one, it learns from the readings.")
    ] = None,
    alerts: Annotated[
        Path | None, typer.Option(help="A CSV for alerts about bad tags, lost assets and gates.")
    ] = None,
    format_name: Format = None,
    columns: Columns = None,
    timezone: Timezone = None,
    options: InputOptions = NO_OPTIONS,
    facts: FactsFolder = None,
    tables: FactFiles = NO_FILES,
    alert_unregistered: Annotated[
        bool,
        typer.Option(
            "--alert-unregistered",
            help="Raise an alert for each tag that is not in the register.",
            rich_help_panel="Facts",
        ),
    ] = False,
) -> None:
    """Correct files of readings, up to their last reading, and write each asset's stays."""
    from gatetrail import streams
    from gatetrail.schemas.facts_json import FILE_NAME
    from gatetrail.schemas.files import STDOUT, check_output, choose_format, write_stays
    from gatetrail.schemas.files.alerts import write_alerts
    from gatetrail.schemas.messages import ALERT_KINDS, Alert
    from gatetrail.streams.batch import correct_in_pieces
    from gatetrail.streams.common.words import counted

    inputs = [*files, *filter(None, (model, options.gates, facts and facts / FILE_NAME))]
    inputs += tables.paths()
    check_output(output, inputs)
    if alerts:
        if alerts.resolve() == output.resolve():
            raise GatetrailError(f"--alerts and --output are both {output}. Name two files.")
        check_output(alerts, inputs)
    format_name = choose_format(output, format_name)
    pool = load_pool(files, columns, timezone, options, facts, tables, model=model, output=output)
    readings, known, register = pool.readings, pool.facts, pool.register
    if alert_unregistered:
        if not len(register):
            raise GatetrailError("--alert-unregistered needs a register. Give --register FILE.")
        register.alert_from_ms = 0
    places = counted(
        len(readings.distinct("gate")), "location" if options.gates or known.gates else "gate"
    )
    say(f"Read {counted(len(readings), 'reading')} at {places}.")
    if known.shipments:
        from gatetrail.streams.evaluation.notes import NoteCheck

        check = NoteCheck(readings.table(), known.shipments, known.ungated)
        say(in_words(check) + " `gatetrail notes` lists them." * bool(check.contradicted))

    chosen = pool.model or streams.learn(pool.by_asset(), say, facts=known)
    say("Correcting.")
    raised: list[Alert] = []
    totals: Counter[str] = Counter()
    if not model and len(known.models) > 1:
        from gatetrail.streams.control.dated_models import correct_under_models

        pieces = correct_under_models(readings, known, register, raised, say)
    else:
        pieces = correct_in_pieces(readings, chosen, raised, facts=known, register=register)
    write_stays(_adding_up(pieces, totals), output, format_name)
    say(
        f"Wrote {counted(totals['stays'], 'stay')} of {counted(totals['assets'], 'asset')} to "
        f"{'standard output' if str(output) == STDOUT else output}; "
        f"{totals['unread']:,} began with a move that no gate read."
    )
    if alerts:
        write_alerts(raised, alerts)
    if kinds := Counter(alert.kind for alert in raised if alert.kind in ALERT_KINDS):
        where = f"They are in {alerts}." if alerts else "--alerts FILE writes them."
        say(f"Alerts: {', '.join(f'{n:,} {kind}' for kind, n in kinds.most_common())}. {where}")


def _adding_up(pieces: Iterable["pa.Table"], totals: Counter[str]) -> Iterator["pa.Table"]:
    """Pass on pieces of stays, in which each asset's are together."""
    import pyarrow as pa
    import pyarrow.compute as pc

    for stays in pieces:
        assets, evidence = stays["asset"], stays["evidence"]
        unread = pc.is_in(evidence, pa.array(UNREAD_EVIDENCE))
        changes = pc.sum(pc.not_equal(assets[1:], assets[:-1]), min_count=0).as_py()
        totals["stays"] += len(stays)
        totals["assets"] += changes + bool(len(stays))
        totals["unread"] += pc.sum(unread, min_count=0).as_py()
        yield stays
