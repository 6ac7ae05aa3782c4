"""The file of rows that could not be used."""

import csv
import io
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gatetrail.schemas.files.formulas import disarm_text
from gatetrail.schemas.files.output import open_output


class RejectedRow(NamedTuple):
    """A row that is no reading. Bytes of `row` that are not UTF-8 are surrogate escapes."""

    file: str
    line: int
    reason: str
    detail: str
    row: str

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.detail}"


_HEADER = ",".join(RejectedRow._fields).encode() + b"\n"


def write_rejects(rejects: Iterable[RejectedRow], path: Path) -> None:
    """Write rejected rows as CSV, each as it came, unless a spreadsheet would run it."""
    text = io.StringIO()
    rows = ([disarm_text(str(cell)) for cell in reject] for reject in rejects)
    csv.writer(text, lineterminator="\n").writerows(rows)
    with open_output(path) as file:
        file.write(_HEADER + text.getvalue().encode(errors="surrogateescape"))


def clear_rejects(path: Path) -> None:
    """Remove the rejects of an earlier run, but no other file of that name."""
    with suppress(OSError):
        with path.open("rb") as file:
            ours = file.read(len(_HEADER)) == _HEADER
        if ours:
            path.unlink()
