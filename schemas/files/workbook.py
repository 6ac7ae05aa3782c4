"""xlsx workbooks."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time
from itertools import islice
from pathlib import Path
from typing import IO, Any

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files.batch import Batch, ChooseColumns
from gatetrail.schemas.files.header import MAX_TITLE_ROWS, HeaderSearch
from gatetrail.schemas.files.rejects import RejectedRow
from gatetrail.schemas.files.source import check_unpacked, size_of

_SHEET_ROWS = 1 << 20
_ROWS_PER_BATCH = 1 << 12
# A spreadsheet keeps 15 digits of a number, and an SSCC has 18.
_EXACT_BELOW = 1e15


def read_workbook(path: Path, file: IO[bytes], choose: ChooseColumns) -> Iterator[Batch]:
    """Read every visible sheet that has the wanted columns."""
    import openpyxl

    search, found = HeaderSearch(path, choose), False
    warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it would not save.
    try:
        with zipfile.ZipFile(file) as archive:
            check_unpacked(path, sum(part.file_size for part in archive.infolist()), size_of(file))
        book: Any = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        for sheet in (each for each in book.worksheets if each.sheet_state == "visible"):
            sheet.reset_dimensions()  # Some programs state too few rows.
            rows = enumerate(islice(sheet.iter_rows(), _SHEET_ROWS), 1)
            for _, cells in islice(rows, MAX_TITLE_ROWS + 1):
                if positions := search.positions([_text(cell) for cell in cells]):
                    found = True
                    while some := list(islice(rows, _ROWS_PER_BATCH)):
                        yield _batch(path, some, positions)
    except GatetrailError:
        raise
    except Exception as error:  # openpyxl lets out whatever its zip and XML readers raise.
        raise GatetrailError(
            f"{path} is a zip file but no readable xlsx workbook ({str(error)[:100]!r}). "
            "Unpack it, or save it as xlsx or CSV."
        ) from None
    if not found:
        raise search.failure


def _batch(path: Path, rows: list[tuple[int, Any]], positions: dict[str, int]) -> Batch:
    kept, origins, rejects = [], [], []
    for line, cells in rows:
        texts = [_text(cell) for cell in cells]
        if not "".join(texts).strip():
            continue
        names = [cells[n] for field, n in positions.items() if field != "time" and n < len(cells)]
        if detail := next(filter(None, map(_damage, names)), None):
            rejects.append(RejectedRow(str(path), line, "bad_identifier", detail, ",".join(texts)))
        else:
            kept.append(texts + [""] * (max(positions.values()) + 1 - len(texts)))
            origins.append((line, ",".join(texts)))
    return Batch.of_rows(kept, positions, origins, rejects)


def _damage(cell: Any) -> str | None:
    if cell.data_type == "e":
        return f"a cell holds the error {cell.value}"
    if isinstance(cell.value, int | float) and abs(cell.value) >= _EXACT_BELOW:
        return f"{cell.value} was saved as a number and lost digits: format its column as text"
    return None


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        shown_digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 0
        return str(int(value)).zfill(shown_digits)
    return "" if value is None else str(value)
