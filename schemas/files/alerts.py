"""Alerts as CSV."""

import csv
import io
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import msgspec
import pyarrow as pa

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files.columns import find_columns
from gatetrail.schemas.files.formulas import disarm, restore
from gatetrail.schemas.files.output import open_output
from gatetrail.schemas.files.tabular import read_table
from gatetrail.schemas.messages import Alert

_NAMES = Alert.__struct_fields__


def write_alerts(alerts: Iterable[Alert], path: Path | str) -> None:
    """Write alerts to a file, whole or not at all, or to standard output if `path` is `-`."""
    rows, text = msgspec.to_builtins(list(alerts)), io.StringIO()
    columns = (
        disarm(pa.array([str(row[name] or "") for row in rows], pa.string())).to_pylist()
        for name in _NAMES
    )
    csv.writer(text, lineterminator="\n").writerows([_NAMES, *zip(*columns, strict=True)])
    with open_output(path) as file:
        file.write(text.getvalue().encode())


def read_alerts(path: Path) -> list[Alert]:
    """A bad row stops it: without the row that ends an alert, that would seem open."""
    choose = partial(
        find_columns,
        names={name: name for name in _NAMES},
        required=_NAMES,
        remedy="Give the file that `gatetrail correct --alerts` wrote.",
    )
    alerts = []
    for batch in read_table(path, choose):
        for reject in batch.rejects:
            raise GatetrailError(f"{path}, line {reject.line}: {reject.detail}. Mend that row.")
        texts = (restore(batch.texts[n]) if batch.delimited else batch.texts[n] for n in _NAMES)
        for number, cells in enumerate(zip(*(text.to_pylist() for text in texts), strict=True)):
            row = dict(zip(_NAMES, cells, strict=True))
            row |= {"location": row["location"] or None, "confidence": row["confidence"] or 0}
            try:
                alerts.append(msgspec.convert(row, Alert, strict=False))
            except msgspec.ValidationError as error:
                line = batch.origins()[number][0]
                raise GatetrailError(f"{path}, line {line}: {error}. Mend that row.") from None
    return alerts
