"""Batches of readings to and from JSON messages."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from gatetrail.schemas.identifiers import LATEST_RULES
from gatetrail.schemas.rules import (
    OPTIONAL_TEXTS,
    Decoded,
    Fault,
    Zones,
    check_readings,
    name_gate,
)
from gatetrail.schemas.signal import to_dbm
from gatetrail.schemas.tables import READINGS
from gatetrail.schemas.times import format_times

__all__ = ["Decoded", "Fault", "decode_readings", "encode_readings"]

PIECE = 4000  # messages. The objects of more would outgrow the cache, and cost twice the time.


class _Fields(msgspec.Struct, gc=False, omit_defaults=True):
    """A reading as plain text: the rules then check whole columns, which is cheaper."""

    asset: str | None = None
    gate: str | None = None
    time: str | None = None
    direction: str | None = None
    source: str | None = None
    tid: str | None = None
    rssi: Any = None  # Once an unknown field, so nothing in it may cost a reading.


class _Gate(msgspec.Struct, gc=False):
    gate: str | None = None


_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_decode = msgspec.json.Decoder(_Fields, float_hook=float).decode
_encode = msgspec.json.Encoder().encode


def decode_readings(
    values: Sequence[bytes | None],
    received_ms: np.ndarray,
    zone: Zones = None,
    rules: int = LATEST_RULES,
) -> Decoded:
    """Sort messages into readings and faults. No message can make this raise.

    `received_ms` holds, for each message, the time against which "in the future" is judged.
    `rules` is the pool's version of the rules for identifiers.
    """
    if len(values) <= PIECE:
        return _decode_piece(values, received_ms, zone, rules)
    received_ms = np.broadcast_to(received_ms, len(values))
    tables, rows, faults = [], [], list[Fault]()
    for start in range(0, len(values), PIECE):
        own = slice(start, start + PIECE)
        piece = _decode_piece(values[own], received_ms[own], zone, rules)
        tables.append(piece.table)
        rows.append(piece.rows + start)
        faults += [fault._replace(row=fault.row + start) for fault in piece.faults]
    return Decoded(pa.concat_tables(tables).combine_chunks(), np.concatenate(rows), faults)


def _decode_piece(
    values: Sequence[bytes | None], received_ms: np.ndarray, zone: Zones, rules: int
) -> Decoded:
    decoded: list[_Fields] = []
    unreadable = {}
    # One by one: joined into one document, two broken messages could pass as a valid one.
    rest = map(_decode, [value or b"" for value in values])
    while len(decoded) < len(values):
        try:
            decoded.extend(rest)  # It keeps what it took before an error.
        except _UNREADABLE as error:
            row = len(decoded)
            decoded.append(_Fields())
            unreadable[row] = _explain(row, values[row], error)

    texts = {
        "asset": [each.asset for each in decoded],
        "gate": [each.gate for each in decoded],
        "time": [each.time for each in decoded],
    }
    fuller = [each for each in decoded if each.direction or each.source or each.tid or each.rssi]
    if any(each.direction or each.source or each.tid for each in fuller):
        texts |= {name: list(map(attrgetter(name), decoded)) for name in OPTIONAL_TEXTS}
    arrays = {name: pa.array(each, pa.string(), from_pandas=False) for name, each in texts.items()}
    if any(each.rssi for each in fuller):
        arrays["rssi"] = pa.array([to_dbm(each.rssi) for each in decoded], pa.float64())
    table, rows, faults = check_readings(arrays, received_ms, zone, rules=rules)
    return Decoded(table, rows, [unreadable.get(fault.row, fault) for fault in faults])


def encode_readings(table: pa.Table) -> list[bytes]:
    """One JSON message for each row of a table of readings."""
    columns = (
        (format_times(table[name]) if name == "time" else table[name]).to_pylist()
        for name in READINGS.names
    )
    return list(map(_encode, map(_Fields, *columns)))


def _explain(row: int, value: bytes | None, error: Exception) -> Fault:
    if not value:
        return Fault(row, "bad_json", "the message is empty", None)
    if isinstance(error, RecursionError):
        return Fault(row, "bad_json", "the message is nested too deeply", None)
    if isinstance(error, UnicodeDecodeError):
        return Fault(row, "bad_json", "the message is not UTF-8", None)
    if not isinstance(error, msgspec.ValidationError):
        return Fault(row, "bad_json", str(error), None)
    try:
        gate = name_gate(msgspec.json.decode(value, type=_Gate).gate)
    except _UNREADABLE:
        gate = None
    return Fault(row, "bad_field", f"a reading is a JSON object of text fields. {error}", gate)
