"""Files of readings, whatever their format."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas import formats
from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files.batch import Batch, FormatReader
from gatetrail.schemas.files.columns import find_reading_columns, parse_columns
from gatetrail.schemas.files.dates import ORDERS, decide_order, respell
from gatetrail.schemas.files.json_rows import read_document
from gatetrail.schemas.files.rejects import RejectedRow
from gatetrail.schemas.files.source import STDIN, open_source, peek
from gatetrail.schemas.files.tabular import read_batches
from gatetrail.schemas.identifiers import new_memory
from gatetrail.schemas.rules import OTHER_GATES, Decoded, Fault, Zones, check_readings
from gatetrail.schemas.tables import READINGS
from gatetrail.schemas.threads import in_threads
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
    date_order: str | None = None,
    encoding: str | None = None,
    reader_name: str | None = None,
    zones: Mapping[str, ZoneInfo] | None = None,
    strict: bool = False,
    passed_over: Counter[str] | None = None,
    now_ms: int | None = None,
    reader: FormatReader | None = None,
) -> Loaded:
    """Read files of readings. `-` is standard input.

    `columns` names the column of each field, as a mapping or as `asset=X,gate=Y,time=Z`.
    `timezone` is the IANA zone of times that have no offset, where `zones` has none for the gate.
    `passed_over` is given the reason for each event that is rightly no reading.
    """
    if date_order not in (None, *ORDERS):
        raise GatetrailError(f"--date-order: there is no {date_order!r}. Use dmy, mdy or ymd.")
    names = parse_columns(columns) if isinstance(columns, str) else columns or {}
    choose = partial(find_reading_columns, names=names)
    now_ms = time.time_ns() // 1_000_000 if now_ms is None else now_ms
    zone = find_zone(timezone)
    all_zones: Zones = {**zones, **({OTHER_GATES: zone} if zone else {})} if zones else zone
    check = partial(check_readings, now_ms=now_ms, zone=all_zones, memory=new_memory())

    def read(path: Path) -> Iterator[tuple[pa.Table | formats.Payload, list[RejectedRow]]]:
        if reader:
            yield from _check_table(path, reader(path, choose), check, date_order)
            return
        with open_source(path, encoding) as file:
            if formats.recognises(peek(file)):
                yield _decode(path, file, reader_name, now_ms, all_zones)
            else:
                yield from _check_table(path, read_batches(path, file, choose), check, date_order)

    parts = [READINGS.empty_table()]
    rejects: list[RejectedRow] = []
    for path in map(Path, [paths] if isinstance(paths, Path | str) else paths):
        for part, bad in read(path):
            if strict and bad:
                raise GatetrailError(f"{bad[0]}. Mend that row, or leave out --strict.")
            parts.append(part)
            rejects += bad

    # An error declaration may be in another file than its event.
    places = [n for n, part in enumerate(parts) if isinstance(part, formats.Payload)]
    for n, payload in zip(places, formats.withdraw([parts[n] for n in places]), strict=True):
        parts[n] = payload.table
        if passed_over is not None:
            passed_over += payload.passed_over
    return Loaded(pa.concat_tables(parts), rejects)


def _decode(
    path: Path, file: IO[bytes], reader: str | None, now_ms: int, zones: Zones
) -> tuple[formats.Payload, list[RejectedRow]]:
    if not reader and str(path) != STDIN:
        reader = Path(path.name.removesuffix(".gz")).stem
    document = read_document(path, file)
    try:
        payload = formats.decode(document, reader=reader, now_ms=now_ms, zone=zones)
    except GatetrailError as error:
        raise GatetrailError(f"{path}: {error}") from None
    rejects = []
    for position, number, reason, detail, _, text in payload.faults:
        place = "" if position.startswith("line") else f" (in {position})"
        rejects.append(RejectedRow(str(path), number, reason, detail + place, text))
    return payload, rejects


def _check_table(
    path: Path, batches: Iterable[Batch], check: partial[Decoded], order: str | None
) -> Iterator[Loaded]:
    # Once a time is not ISO 8601, the rest waits: only the whole file can say what 01/02 means.
    waiting: list[Batch] = []

    def try_as_iso(batch: Batch) -> tuple[Batch, Loaded | None]:
        batch = _join_columns(batch)
        if not waiting and _starts_as_iso(batch.texts["time"]):
            table, _, faults = check(batch.texts)
            if all(fault.reason != "bad_time" for fault in faults):
                return batch, Loaded(table, _locate(path, batch, faults))
        return batch, None

    for batch, loaded in in_threads(try_as_iso, batches):
        if loaded and not waiting:
            yield loaded
        else:
            waiting.append(batch)
    if not waiting:
        return

    def line_of(text: str) -> int:
        rows = ((batch, pc.index(batch.texts["time"], text).as_py()) for batch in waiting)
        return next(batch.line(row) for batch, row in rows if row >= 0)

    times = [batch.texts["time"].dictionary_encode() for batch in waiting]
    distinct = (text for each in times for text in each.dictionary.to_pylist())
    order = order or decide_order(path, distinct, line_of)
    for batch, each in zip(waiting, times, strict=True):
        iso = pa.array([respell(text, order) for text in each.dictionary.to_pylist()], pa.string())
        table, _, faults = check(batch.texts | {"time": iso.take(each.indices)})
        yield Loaded(table, _locate(path, batch, faults))


def _starts_as_iso(times: pa.Array) -> bool:
    return not len(times) or (times[0].as_py() or "")[4:5] == "-"


def _join_columns(batch: Batch) -> Batch:
    """Make the gate from a reader and an antenna, and the time from a date and a time of day."""
    texts = dict(batch.texts)
    if "antenna" in texts:
        reader, antenna = map(pc.utf8_trim_whitespace, (texts["gate"], texts.pop("antenna")))
        either_empty = pc.or_(pc.equal(reader, ""), pc.equal(antenna, ""))
        joined = pc.binary_join_element_wise(reader, antenna, ":")
        texts["gate"] = pc.if_else(either_empty, reader, joined)
    if "date" in texts:
        day = pc.replace_substring_regex(texts.pop("date"), "[T ]00:00:00$", "")
        only_clock = pc.match_substring_regex(texts["time"], r"^\s*\d\d?:\d\d")
        joined = pc.binary_join_element_wise(day, texts["time"], " ")
        texts["time"] = pc.if_else(only_clock, joined, texts["time"])
    return batch._replace(texts=texts)


def _locate(path: Path, batch: Batch, faults: list[Fault]) -> list[RejectedRow]:
    origins = batch.origins() if faults else []
    rejects = []
    for row, reason, detail, _ in faults:
        line, text = origins[row]
        remedy = ", or name the zone with --timezone" if reason == "no_timezone" else ""
        rejects.append(RejectedRow(str(path), line, reason, detail + remedy, text))
    return sorted(batch.rejects + rejects)
