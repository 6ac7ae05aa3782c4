"""`gatetrail notes`: the delivery notes that the reads contradict."""

from pathlib import Path
from typing import TYPE_CHECKING

from gatetrail.schemas.errors import GatetrailError
from gatetrail.streams.cli.fact_files import NO_FILES, FactFiles, FactsFolder, takes_fact_files
from gatetrail.streams.cli.holdings import Output
from gatetrail.streams.cli.inputs import (
    NO_OPTIONS,
    Columns,
    Files,
    InputOptions,
    Timezone,
    reads_files,
)
from gatetrail.streams.cli.pool_files import load_pool
from gatetrail.streams.cli.progress import say
from gatetrail.streams.common.words import counted, some

if TYPE_CHECKING:
    import pyarrow as pa

    from gatetrail.streams.evaluation.notes import Checked, NoteCheck


@takes_fact_files
@reads_files
def notes(
    files: Files,
    output: Output = Path("-"),
    columns: Columns = None,
    timezone: Timezone = None,
    options: InputOptions = NO_OPTIONS,
    facts: FactsFolder = None,
    tables: FactFiles = NO_FILES,
) -> None:
    """List the delivery notes that the readings contradict, and why."""
    from gatetrail.schemas.files import check_output
    from gatetrail.schemas.files.sheets import write_sheet
    from gatetrail.streams.evaluation.notes import NoteCheck

    check_output(output, [*files, *tables.paths()])
    pool = load_pool(files, columns, timezone, options, facts, tables, output=output)
    readings, known = pool.readings.table(), pool.facts
    if not known.shipments:
        raise GatetrailError("There are no delivery notes to check. Give --shipments FILE.")
    check = NoteCheck(readings, known.shipments, known.ungated)
    write_sheet(_table(check.contradicted), output)
    say(in_words(check))


def in_words(check: "NoteCheck") -> str:
    """How many notes are contradicted, and any cause that they seem to share."""
    checked = sum(each.verdict != "unchecked" for each in check.notes)
    words = f"The reads contradict {len(check.contradicted):,} of {counted(checked, 'note')}"
    if checked < len(check.notes):
        words += (
            f"; {len(check.notes) - checked:,} more cannot be checked, having no gate at either "
            "end or a date outside the readings"
        )
    words += "."
    if hours := check.likely_shift_hours():
        way = "later" if hours > 0 else "earlier"
        words += f" Most would agree if dated {abs(hours)} hours {way}: check their dates and zone."
    if silent := sorted({each.silent for each in check.contradicted if each.silent}):
        words += (
            f" No tag was ever read at {some(silent)}: check the spelling, or say in --sites "
            "that there is no gate."
        )
    return words


def _table(contradicted: "list[Checked]") -> "pa.Table":
    import pyarrow as pa

    time, text, count = pa.timestamp("ms", "UTC"), pa.string(), pa.int64()
    fields = {"shipment": text, "vehicle": text, "from": text, "to": text, "departed": time}
    fields |= {"arrived": time, "quantity": count, "read": count, "verdict": text}
    rows = [
        (n.shipment, n.vehicle, n.origin, n.destination, n.departed, n.arrived, n.quantity, *found)
        for n, *found in ((each.note, each.read, each.verdict) for each in contradicted)
    ]
    named = [dict(zip(fields, row, strict=True)) for row in rows]
    return pa.Table.from_pylist(named, pa.schema(fields))
