"""The rules that every reading must meet, whether it comes from a file or a topic."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.clocks import looks_reset
from gatetrail.schemas.identifiers import FIRST_RULES, LATEST_RULES, Memory, canonical_column
from gatetrail.schemas.identifiers.barcodes import lacks_padding
from gatetrail.schemas.identifiers.chips import whole_tids
from gatetrail.schemas.messages import MAX_IDENTIFIER_BYTES, Direction, Source
from gatetrail.schemas.signal import dbm_column
from gatetrail.schemas.tables import TIME, readings_table
from gatetrail.schemas.times import NO_ZONE, NOT_A_TIME, format_time, parse_times

REQUIRED = ("asset", "gate", "time")
OPTIONAL_TEXTS = ("direction", "source", "tid")
# A reader that reboots starts again at 1970 or 2000.
EARLIEST_MS = 978_307_200_000  # 2001-01-01
# One reading from the future would drag event time along with it.
MAX_AHEAD_MS = 3_600_000

# For times that have none: one zone, or zones by gate or reader, and under OTHER_GATES the rest's.
Zones = ZoneInfo | Mapping[str, ZoneInfo] | None
OTHER_GATES = ""

REASONS = (
    "bad_json",
    "bad_field",
    "missing_field",
    "bad_identifier",
    "bad_time",
    "no_timezone",
    "impossible_time",
)

# What readers, exports and gate maps call a direction. An empty one stands for none.
DIRECTIONS = {
    **dict.fromkeys(("in", "inbound", "incoming", "inward", "entry", "enter"), "in"),
    **dict.fromkeys(("arrival", "arrive", "arrived", "arriving", "receiving"), "in"),
    **dict.fromkeys(("out", "outbound", "outgoing", "outward", "exit", "leave"), "out"),
    **dict.fromkeys(("departure", "depart", "departed", "departing", "shipping"), "out"),
    **dict.fromkeys(("", "both", "none", "unknown", "undetermined", "n/a", "-"), ""),
}

# What a failed read gives, or a tag that was never written, with or without a PC word.
_BLANK_TAG = r"(?i)^(b'|0x)?((3[04]00[ :-]?)?(0[ :-]?){24}|(0[ :-]?){8,}|(f[ :-]?){16,})'?$"
_CHOICES = {"direction": get_args(Direction), "source": get_args(Source)}
_NULL = pa.scalar(None, pa.string())


class Fault(NamedTuple):
    """Why one input is no reading."""

    row: int
    reason: str
    detail: str
    gate: str | None


class Decoded(NamedTuple):
    """The valid readings, the index of each in the input, and one fault for each other input."""

    table: pa.Table
    rows: np.ndarray
    faults: list[Fault]


class _Breach(NamedTuple):
    field: str
    where: np.ndarray
    reason: str
    complaint: str


def check_readings(
    texts: Mapping[str, pa.Array],
    now_ms: int | np.ndarray,
    zone: Zones = None,
    zones: Mapping[str, ZoneInfo] | None = None,
    memory: Memory | None = None,
    *,
    rules: int = LATEST_RULES,
    earliest_ms: int | None = None,
    live: bool = False,
) -> Decoded:
    """Make readings from columns of text. Optional columns may be left out.

    A time with no offset is in its gate's zone among `zones`, or else in `zone`. `rules` is
    the version of the rules for identifiers. A time before `earliest_ms` is from a wrong clock,
    and with none given, so is one of `live` readings that looks like a clock's first days.
    """
    if zones:
        zone = (
            {OTHER_GATES: zone, **zones}
            if isinstance(zone, ZoneInfo)
            else {**(zone or {}), **zones}
        )
    count = len(texts["asset"])
    columns = {name: _tidy(name, texts[name]) for name in texts if name not in ("time", "rssi")}
    columns["asset"], miskeyed = canonical_column(columns["asset"], memory, rules)
    if "tid" in columns and rules > FIRST_RULES:
        columns["tid"] = whole_tids(columns["tid"])
    times_ms = _times(texts["time"], columns["gate"], zone)
    breaches = [breach for name in columns for breach in _text_breaches(name, columns[name])]
    breaches += _tag_breaches(columns["asset"], miskeyed)
    breaches += _time_breaches(times_ms, now_ms, earliest_ms)
    if live and not earliest_ms:
        complaint = "is in a January long ago, as after a reset (or give the intake --earliest)"
        reset = looks_reset(times_ms, int(np.max(now_ms)))
        breaches.append(_Breach("time", reset, "impossible_time", complaint))

    valid = np.ones(count, dtype=bool)
    faults = []
    for breach in breaches:
        if not breach.where.any():
            continue
        rows = np.flatnonzero(breach.where & valid)
        valid[rows] = False
        values = texts[breach.field].take(rows).to_pylist()
        gates = columns["gate"].take(rows).to_pylist()
        faults += [_fault(breach, *each) for each in zip(rows.tolist(), values, gates, strict=True)]

    columns["time"] = pa.array(times_ms, TIME)
    if "rssi" in texts:
        columns["rssi"] = dbm_column(texts["rssi"])
    table = readings_table(columns)
    return Decoded(table.filter(valid) if faults else table, np.flatnonzero(valid), sorted(faults))


def name_gate(gate: str | None) -> str | None:
    """The gate to name in a fault, unless the name is itself at fault."""
    gate = (gate or "").strip()
    return gate if gate.isprintable() and 0 < len(gate.encode()) <= MAX_IDENTIFIER_BYTES else None


def reader_of(gate: str) -> str:
    """The reader of a gate named READER:ANTENNA. Any other gate is its own."""
    reader, _, antenna = gate.rpartition(":")
    return reader if reader and antenna.isdigit() else gate


def _times(texts: pa.Array, gates: pa.Array, zones: Zones) -> np.ndarray:
    if not isinstance(zones, Mapping):
        return parse_times(texts, zones)
    other = zones.get(OTHER_GATES)
    names = gates.unique()
    of_gates = [
        zones.get(name) or zones.get(reader_of(name), other) if name else other
        for name in (names.to_pylist() if zones else [None])
    ]
    distinct = list(dict.fromkeys(of_gates))
    if len(distinct) == 1:
        return parse_times(texts, distinct[0])
    numbers = np.array([distinct.index(zone) for zone in of_gates], np.int32)
    numbers = numbers[np.asarray(pc.index_in(gates, names))]
    times_ms = np.empty(len(texts), np.int64)
    for number, zone in enumerate(distinct):
        rows = np.flatnonzero(numbers == number)
        times_ms[rows] = parse_times(texts.take(rows), zone)
    return times_ms


def _all_bytes_from(text: pa.Array, lowest: str) -> bool:
    """Whether a column's buffer has only printable ASCII from some character on. It is quick."""
    data = np.frombuffer(text.buffers()[-1] or b"", np.uint8)
    return not len(data) or bool(data.min() >= ord(lowest) and data.max() <= ord("~"))


def _tidy(name: str, text: pa.Array) -> pa.Array:
    if not _all_bytes_from(text, "!"):
        text = pc.utf8_trim_whitespace(text)
    if name in _CHOICES:
        text = pc.ascii_lower(text)
    if name == "direction":
        words = pc.index_in(text, pa.array(list(DIRECTIONS)))
        text = pc.coalesce(pa.array(list(DIRECTIONS.values())).take(words), text)
    return text if name in REQUIRED else pc.if_else(pc.equal(text, ""), _NULL, text)


def _text_breaches(name: str, text: pa.Array) -> Iterator[_Breach]:
    if name in _CHOICES:
        known = pc.is_in(text, pa.array([*_CHOICES[name], None]))
        yield _Breach(name, ~_mask(known), "bad_field", f"must be {' or '.join(_CHOICES[name])}")
        return
    sizes = np.asarray(pc.binary_length(text).fill_null(0))
    if name in REQUIRED:
        yield _Breach(name, sizes == 0, "missing_field", "is missing or empty")
    complaint = f"is longer than {MAX_IDENTIFIER_BYTES} bytes"
    yield _Breach(name, sizes > MAX_IDENTIFIER_BYTES, "bad_identifier", complaint)
    if not _all_bytes_from(text, " "):
        control = _mask(pc.match_substring_regex(text, r"\p{Cc}"))
        yield _Breach(name, control, "bad_identifier", "holds a control character")


def _tag_breaches(assets: pa.Array, miskeyed: np.ndarray) -> Iterator[_Breach]:
    if miskeyed.any():
        # One typo in ten looks the same, so the zero is not simply put in.
        unpadded = miskeyed.copy()
        unpadded[miskeyed] = list(map(lacks_padding, assets.filter(miskeyed).to_pylist()))
        complaint = "seems to lack the padding zero after 8003: its check digit is right with one"
        yield _Breach("asset", unpadded, "bad_identifier", complaint)
        complaint = "has a wrong GS1 check digit: compare it with the label"
        yield _Breach("asset", miskeyed, "bad_identifier", complaint)
    if (pc.max(pc.binary_length(assets)).as_py() or 0) >= len("00000000"):
        blank = _mask(pc.match_substring_regex(assets, _BLANK_TAG))
        yield _Breach("asset", blank, "bad_identifier", "is a failed read or a blank tag")


def _time_breaches(
    times_ms: np.ndarray, now_ms: int | np.ndarray, earliest_ms: int | None
) -> Iterator[_Breach]:
    for where, reason, complaint in (
        (times_ms == NOT_A_TIME, "bad_time", "must be a time like 2026-03-02T09:00:12Z"),
        (times_ms == NO_ZONE, "no_timezone", "has no zone: add Z or an offset like +01:00"),
        (times_ms < EARLIEST_MS, "impossible_time", "is before 2001"),
        (times_ms > now_ms + MAX_AHEAD_MS, "impossible_time", "is over an hour in the future"),
    ):
        yield _Breach("time", where, reason, complaint)
    if earliest_ms:
        day = format_time(earliest_ms)[:10]
        complaint = f"is before {day}, too early to believe (--earliest sets the day)"
        yield _Breach("time", times_ms < earliest_ms, "impossible_time", complaint)


def _fault(breach: _Breach, row: int, value: str | None, gate: str | None) -> Fault:
    gate = name_gate(gate)
    if not value or value.isspace():
        return Fault(row, "missing_field", f"{breach.field} is missing or empty", gate)
    shown = repr(value[:40]) + ("..." if len(value) > 40 else "")
    detail = f"{breach.field} {shown} {breach.complaint}"
    if breach.reason == "impossible_time":
        detail += f": check the clock of gate {gate}"
    return Fault(row, breach.reason, detail, gate)


def _mask(flags: pa.Array) -> np.ndarray:
    return np.asarray(flags.fill_null(False))
