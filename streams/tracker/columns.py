"""Tables of readings as the kernels take them."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.kernels.records import (
    INWARD,
    OUTWARD,
    READING,
    RETIRED,
    SCANNED,
    SIGNAL_OFFSET,
    WITHDRAWN,
)
from gatetrail.kernels.runtime.interning import digests
from gatetrail.kernels.runtime.jit import Array
from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.tables import READINGS, TIME
from gatetrail.streams.tracker.arrays import one_array, text_buffers
from gatetrail.streams.tracker.names import Locations

REQUIRED = ("asset", "gate", "time")
MARKS = (
    ("direction", "in", INWARD),
    ("direction", "out", OUTWARD),
    ("source", "manual", SCANNED),
    ("source", "withdrawn", WITHDRAWN),
    ("source", "retired", RETIRED | SCANNED),
)
ALLOWED = {
    "direction": ["in", "out", "", None],
    "source": ["rfid", "manual", "withdrawn", "retired", "", None],
}
FIRST_MS, END_MS = 86_400_000, 2**32 * 1000  # what the rows of state can hold: 1970 to 2106


def as_readings(data: Any) -> pa.Table:
    """Check a caller's table: Arrow, pandas, Polars or a dict of columns."""
    try:
        table = pa.table(data)
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise GatetrailError(f"The readings are not a table of columns: {error}") from None
    if missing := [name for name in REQUIRED if name not in table.column_names]:
        raise GatetrailError(
            f"The readings have no column {missing[0]!r}. They need asset, gate and time."
        )
    columns = [_column(table, field) for field in READINGS]
    readings = pa.table(columns, schema=READINGS)
    for name in REQUIRED:
        _refuse(readings, name, readings[name].is_null(), "is missing")
    for name, allowed in ALLOWED.items():
        if readings[name].null_count < len(readings):
            wrong = pc.invert(pc.is_in(readings[name], pa.array(allowed)))
            _refuse(readings, name, wrong, f"is neither {allowed[0]!r} nor {allowed[1]!r}")
    times = times_of(readings)
    _refuse(readings, "time", pa.array((times < FIRST_MS) | (times >= END_MS)), "is impossible")
    return readings


def times_of(readings: pa.Table) -> Array:
    """Milliseconds since 1970."""
    return readings["time"].to_numpy().view(np.int64)


def reading_rows(readings: pa.Table, locations: Locations) -> Array:
    """Rows of READING."""
    rows = np.zeros(len(readings), READING)
    rows["time"], rows["location"] = times_of(readings), locations.number(readings["gate"])
    for name, value, flag in MARKS:
        if readings[name].null_count < len(readings):
            marked = pc.equal(readings[name], value).fill_null(False)
            rows["flags"][marked.to_numpy(zero_copy_only=False)] |= flag
    if readings["tid"].null_count < len(readings):
        tids, hashes = (
            one_array(pc.utf8_upper(readings["tid"].fill_null(""))),
            np.empty(len(rows), np.uint64),
        )
        ends, text = text_buffers(tids)
        digests(ends, text, hashes)
        rows["tid"] = np.where(np.diff(ends) > 0, hashes % 65_535 + 1, 0)
    if readings["rssi"].null_count < len(readings):
        signal = (np.rint(readings["rssi"].to_numpy()) + SIGNAL_OFFSET).clip(1, 255)
        rows["signal"] = np.nan_to_num(signal)
    return rows


def _column(table: pa.Table, field: pa.Field) -> pa.Array | pa.ChunkedArray:
    if field.name not in table.column_names or not len(table):
        return pa.nulls(len(table), field.type)
    column = table[field.name]
    try:
        if field.type != TIME:
            return column.cast(field.type)
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            column = column.cast(pa.timestamp("ns", "UTC"))
        if not getattr(column.type, "tz", None):
            raise ValueError("it must hold times with a time zone, or RFC 3339 text")
        return column.cast(TIME, safe=False)
    except (ValueError, pa.ArrowException) as error:
        raise GatetrailError(f"The readings' column {field.name!r} is unusable: {error}") from None


def _refuse(readings: pa.Table, name: str, wrong: pa.Array, why: str) -> None:
    if pc.any(wrong).as_py():
        raise GatetrailError(
            f"In row {pc.index(wrong, True)} of {len(readings)} readings the {name} {why}. "
            "Mend that row or leave it out."
        )
