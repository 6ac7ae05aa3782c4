"""Alerts as CSV."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

import msgspec
import pyarrow as pa

from gatetrail.schemas.files.formulas import disarm
from gatetrail.schemas.files.output import open_output
from gatetrail.schemas.messages import Alert


def write_alerts(alerts: Iterable[Alert], path: Path | str) -> None:
    """Write alerts to a file, whole or not at all, or to standard output if `path` is `-`."""
    rows, text = msgspec.to_builtins(list(alerts)), io.StringIO()
    columns = (
        disarm(pa.array([str(row[name] or "") for row in rows], pa.string())).to_pylist()
        for name in Alert.__struct_fields__
    )
    csv.writer(text, lineterminator="\n").writerows(
        [Alert.__struct_fields__, *zip(*columns, strict=True)]
    )
    with open_output(path) as file:
        file.write(text.getvalue().encode())
