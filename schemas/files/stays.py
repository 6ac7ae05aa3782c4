"""Stays as CSV."""

from functools import partial
from pathlib import Path
from typing import NoReturn, get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files.batch import Batch
from gatetrail.schemas.files.columns import find_columns
from gatetrail.schemas.files.delimited import read_csv
from gatetrail.schemas.files.output import open_output
from gatetrail.schemas.messages import State
from gatetrail.schemas.tables import STAYS, TIME
from gatetrail.schemas.times import NO_ZONE, format_times, parse_times

_ROWS_PER_WRITE = 1 << 16
_REQUIRED = ("asset", "state", "location", "start", "end")
_NULL = pa.scalar(None, pa.string())
_TIME_FORM = (None, "a time like 2026-03-02T09:00:12Z")
# The pattern that a field must match, and the same in words.
_FORMS = {
    "asset": (".", "an identifier"),
    "state": (f"^({'|'.join(get_args(State))})$", "at or transit"),
    "start": _TIME_FORM,
    "end": _TIME_FORM,
    "confidence": (r"^(0(\.\d+)?|1(\.0+)?)?$", "a number from 0 to 1"),
}


def write_stays(table: pa.Table, path: Path | str) -> None:
    """Write stays to a file, whole or not at all, or to standard output if `path` is `-`."""
    with open_output(path) as file:
        file.write(",".join(STAYS.names).encode() + b"\n")
        for batch in table.select(STAYS.names).cast(STAYS).to_batches(_ROWS_PER_WRITE):
            cells = [_cells(column).fill_null("") for column in batch.columns]
            rows = pc.binary_join_element_wise(*cells, ",")
            if len(rows):
                text = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")
                file.write(text[0].as_buffer())
                file.write(b"\n")


def read_stays(path: Path | str) -> pa.Table:
    """Read stays. `destination`, `evidence` and `confidence` may be absent, as in a truth file."""
    path = Path(path)
    choose = partial(
        find_columns,
        names={name: name for name in STAYS.names},
        required=_REQUIRED,
        remedy=f"A file of stays needs {', '.join(_REQUIRED)}.",
    )
    tables = [STAYS.empty_table()]
    for batch in read_csv(path, choose):
        # Unlike a reading, a stay cannot be spared: it would leave a gap in the trail.
        if batch.rejects:
            _refuse(path, batch.rejects[0].line, batch.rejects[0].detail)
        tables.append(pa.table([_column(path, batch, field) for field in STAYS], schema=STAYS))
    return pa.concat_tables(tables)


def _cells(column: pa.Array) -> pa.Array:
    if column.type == TIME:
        return format_times(column)
    # Each distinct value is formatted once.
    encoded = column.dictionary_encode()
    values = encoded.dictionary.cast(pa.string())
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(values, '"', '""'), '"', "")
    values = pc.if_else(pc.match_substring_regex(values, '[",\r\n]'), quoted, values)
    return values.take(encoded.indices)


def _column(path: Path, batch: Batch, field: pa.Field) -> pa.Array:
    if field.name not in batch.texts:
        return pa.nulls(len(batch.texts["asset"]), field.type)
    text = pc.utf8_trim_whitespace(batch.texts[field.name])
    empty = np.asarray(pc.equal(text, ""))
    pattern, form = _FORMS.get(field.name, (None, ""))
    wrong = np.zeros(len(text), dtype=bool)
    if field.type == TIME:
        times_ms = np.zeros(len(text), dtype=np.int64)
        times_ms[~empty] = parse_times(text.filter(~empty))
        wrong = (times_ms <= NO_ZONE) | (empty & (field.name == "start"))
    elif pattern:
        wrong = ~np.asarray(pc.match_substring_regex(text, pattern))
    if wrong.any():
        row = int(wrong.argmax())
        _refuse(path, batch.origins()[row][0], f"{field.name} {text[row].as_py()!r} is not {form}")
    if field.type == TIME:
        return pa.array(times_ms, TIME, mask=empty)
    return pc.if_else(empty, _NULL, text).cast(field.type)


def _refuse(path: Path, line: int, detail: str) -> NoReturn:
    raise GatetrailError(f"{path}, line {line}: {detail}. Mend that row.")
