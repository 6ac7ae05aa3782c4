"""Files of readings, in any format that has a reader."""

import time
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from gatetrail.schemas.files.batch import Batch, FormatReader
from gatetrail.schemas.files.columns import find_reading_columns, parse_columns
from gatetrail.schemas.files.delimited import read_csv
from gatetrail.schemas.files.rejects import RejectedRow
from gatetrail.schemas.rules import Fault, check_readings
from gatetrail.schemas.tables import READINGS
from gatetrail.schemas.times import find_zone


class Loaded(NamedTuple):
    """The valid readings, and every other row. Both are in the order of the files."""

    table: pa.Table
    rejects: list[RejectedRow]


def read_readings(
    paths: Iterable[Path | str] | Path | str,
    columns: Mapping[str, str] | str | None = None,
    timezone: str | None = None,
    *,
    now_ms: int | None = None,
    reader: FormatReader = read_csv,
) -> Loaded:
    """Read files of readings.

    `columns` names the column of each field, as a mapping or as `asset=X,gate=Y,time=Z`.
    `timezone` is the IANA zone of times that have no offset.
    """
    names = parse_columns(columns) if isinstance(columns, str) else columns or {}
    choose = partial(find_reading_columns, names=names)
    zone = find_zone(timezone)
    now_ms = time.time_ns() // 1_000_000 if now_ms is None else now_ms

    tables = [READINGS.empty_table()]
    rejects: list[RejectedRow] = []
    for path in map(Path, [paths] if isinstance(paths, Path | str) else paths):
        for batch in reader(path, choose):
            table, _, faults = check_readings(batch.texts, now_ms, zone)
            tables.append(table)
            rejects += sorted(batch.rejects + _locate(path, batch, faults))
    return Loaded(pa.concat_tables(tables), rejects)


def _locate(path: Path, batch: Batch, faults: list[Fault]) -> list[RejectedRow]:
    origins = batch.origins() if faults else []
    rejects = []
    for row, reason, detail, _ in faults:
        line, text = origins[row]
        remedy = ", or name the zone with --timezone" if reason == "no_timezone" else ""
        rejects.append(RejectedRow(str(path), line, reason, detail + remedy, text))
    return rejects
