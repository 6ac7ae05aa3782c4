"""The gate map: which location a gate is at, which way it faces, and what its clock shows."""

import functools
import hashlib
import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import filterfalse
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files.records import read_records
from gatetrail.schemas.identifiers import FIRST_RULES, LATEST_RULES
from gatetrail.schemas.messages import MAX_IDENTIFIER_BYTES
from gatetrail.schemas.rules import DIRECTIONS, name_gate, reader_of
from gatetrail.schemas.spelling import lookalikes, plain
from gatetrail.schemas.times import NO_ZONE, NOT_A_TIME, find_zone, parse_time

log = logging.getLogger(__name__)

ALWAYS, FOREVER = -(2**61), 2**61  # the ends of a row that has no dates

_MOST_REMEMBERED = 2**18  # names of gates, as a faulty reader may invent them without end
_HEADINGS = {
    "gate": ("gate", "gate id", "gate name", "read point"),
    "reader": ("reader", "reader id", "reader name", "hostname"),
    "antenna": ("antenna", "antenna id", "antenna port", "antenna name", "port"),
    "location": ("location", "location id", "location name", "site"),
    "direction": ("direction",),
    "timezone": ("timezone", "tz"),
    "valid_from": ("valid from",),
    "valid_to": ("valid to", "valid until"),
}
_NO_NAMES = ("all", "any", "n/a", "na", "nan", "null", "none")  # of an antenna
_REQUIRED = (("gate", "reader"), ("location",))
_REMEDY = (
    "A gate map has the columns gate (or reader and antenna) and location, and if you know them "
    "direction, timezone, valid_from and valid_to."
)


class Gate(NamedTuple):
    """A row of the map."""

    location: str
    direction: str | None = None
    zone: ZoneInfo | None = None


class Placement(NamedTuple):
    """What the map says of a gate from one time up to another. None: it is not in the map."""

    name: str
    gate: Gate | None
    valid_from: int = ALWAYS
    valid_to: int = FOREVER


class GateMap:
    """Gates by name. A reader's name stands for those of its antennas that have no row."""

    def __init__(self, gates: Mapping[str, Gate] | None = None) -> None:
        self.gates = dict(gates or {})
        self.zones = {name: gate.zone for name, gate in self.gates.items() if gate.zone}
        self.changes: list[int] = []  # the times at which a row begins or ends, in order
        self._found: defaultdict[int, dict[str, int | None]] = defaultdict(dict)  # by the rules
        self._locations = {gate.location for gate in self.gates.values()}
        known = {location: Gate(location) for location in self._locations} | self.gates
        self._by_plain_name = {plain(name): gate for name, gate in known.items()}
        for group in lookalikes(known):
            if len({known[name].location for name in group}) > 1:
                del self._by_plain_name[plain(group[0])]
            elif rows := [name for name in group if name in self.gates]:
                self._by_plain_name[plain(group[0])] = self.gates[rows[0]]

    def __bool__(self) -> bool:
        return bool(self.gates)

    def placements(self) -> list[Placement]:
        """The rows, by gate and time."""
        return [Placement(name, self.gates[name]) for name in sorted(self.gates)]

    def fingerprint(self) -> str:
        """A short hash, equal for maps that say the same, however they were saved."""
        rows = [[name, *map(str, self.gates[name])] for name in sorted(self.gates)]
        return hashlib.sha256(repr(rows).encode()).hexdigest()[:12]

    def apply(self, readings: pa.Table, rules: int = LATEST_RULES) -> pa.Table:
        """Put each gate's location in its place, and its direction where a reading has none."""
        if not self.gates:
            return readings
        names = readings["gate"].unique()
        places = self._places(names, rules).take(pc.index_in(readings["gate"], names))
        locations, directions = (column.take(places) for column in self._columns)
        for name, column in (
            ("gate", pc.coalesce(locations, readings["gate"])),
            ("direction", pc.coalesce(readings["direction"], directions)),
        ):
            readings = readings.set_column(readings.column_names.index(name), name, column)
        return readings

    def unknown(self, readings: pa.Table, rules: int = LATEST_RULES) -> set[str]:
        """The gates that are not in the map. A scan by hand may name the location itself."""
        if not self.gates:
            return set()
        names = readings["gate"].unique()
        return set(names.filter(self._places(names, rules).is_null()).to_pylist())

    def find(self, name: str, rules: int = LATEST_RULES) -> Gate | None:
        """The row for a gate, or for its reader. After the first rules, spelling need not match."""
        if gate := self.gates.get(name):
            return gate
        reader = name.rpartition(":")[0]
        if rules == FIRST_RULES:
            own = Gate(name) if name in self._locations else None
            return self.gates.get(reader_of(name)) or own or self.gates.get(reader)
        if name in self._locations and reader_of(name) not in self.gates:
            return Gate(name)
        unpadded = re.sub(r":0+(?=[0-9]+$)", ":", name)
        return (
            self._by_plain_name.get(plain(unpadded))
            or self.gates.get(reader)
            or self._by_plain_name.get(plain(reader))
        )

    def location_of_reader(self, reader: str) -> str | None:
        """Where a reader stands: by its own row, or else by that of its first antenna."""
        antennas = (
            self.gates[name] for name in sorted(self.gates) if name.startswith(f"{reader}:")
        )
        gate = self.find(reader) or next(antennas, None)
        return gate.location if gate else None

    @functools.cached_property
    def _outcomes(self) -> dict[Gate, int]:
        """All that `find` can give, numbered."""
        gates = dict.fromkeys([*self.gates.values(), *map(Gate, self._locations)])
        return {gate: place for place, gate in enumerate(gates)}

    @functools.cached_property
    def _columns(self) -> tuple[pa.Array, pa.Array]:
        """The location and the direction of each outcome."""
        locations, directions, _ = zip(*self._outcomes, strict=True)
        return pa.array(locations, pa.string()), pa.array(directions, pa.string())

    def _places(self, names: pa.Array, rules: int) -> pa.Array:
        """Each name's place among the outcomes, or null. A name is looked for only once."""
        found, wanted = self._found[rules], names.to_pylist()
        if len(found) > _MOST_REMEMBERED:
            found = self._found[rules] = {}
        for name in filterfalse(found.__contains__, wanted):
            gate = self.find(name, rules)
            found[name] = self._outcomes[gate] if gate else None
        return pa.array(list(map(found.get, wanted)), pa.int32())


class DatedGateMap(GateMap):
    """A map whose rows have dates. Where no reading gives a time, a gate's last row stands."""

    def __init__(self, placements: list[Placement]) -> None:
        super().__init__({row.name: row.gate for row in placements if row.gate})
        self._placements = placements
        self.zones = {row.name: row.gate.zone for row in placements if row.gate and row.gate.zone}
        ends = {time for row in placements for time in (row.valid_from, row.valid_to)}
        self.changes = sorted(ends - {ALWAYS, FOREVER})
        self._era = functools.lru_cache(maxsize=8)(self._build_era)

    def placements(self) -> list[Placement]:
        return list(self._placements)

    def fingerprint(self) -> str:
        rows = [[name, *map(str, gate or ()), *span] for name, gate, *span in self._placements]
        return hashlib.sha256(repr(rows).encode()).hexdigest()[:12]

    def apply(self, readings: pa.Table, rules: int = LATEST_RULES) -> pa.Table:
        if not len(readings):
            return readings
        eras = list(self._by_era(readings))
        if len(eras) == 1:
            return self._era(eras[0][0]).apply(readings, rules)
        located = (self._era(era).apply(readings.take(rows), rules) for era, rows in eras)
        order = np.concatenate([rows for _, rows in eras])
        return pa.concat_tables(located).take(np.argsort(order))

    def unknown(self, readings: pa.Table, rules: int = LATEST_RULES) -> set[str]:
        gates, found = readings.select(["gate"]), set[str]()
        for era, rows in self._by_era(readings):
            found |= self._era(era).unknown(gates.take(rows), rules)
        return found

    def _by_era(self, readings: pa.Table) -> Iterator[tuple[int, np.ndarray]]:
        """The rows of readings between each two changes of the map."""
        eras = np.searchsorted(self.changes, readings["time"].cast(pa.int64()).to_numpy(), "right")
        order = np.argsort(eras, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(eras[order])) + 1):
            if len(rows):
                yield int(eras[rows[0]]), rows

    def _build_era(self, era: int) -> GateMap:
        time = self.changes[era - 1] if era else ALWAYS
        rows = self._placements
        return GateMap({n: gate for n, gate, start, end in rows if gate and start <= time < end})


def layered(placements: Iterable[Placement]) -> GateMap:
    """The map in which each row replaces what earlier ones say of its gate during its dates."""
    timelines: defaultdict[str, list[Placement]] = defaultdict(list)
    for new in placements:
        old, start, end = timelines[new.name], new.valid_from, new.valid_to
        timelines[new.name] = [
            *(r._replace(valid_to=min(r.valid_to, start)) for r in old if r.valid_from < start),
            new,
            *(r._replace(valid_from=max(r.valid_from, end)) for r in old if r.valid_to > end),
        ]
    rows: list[Placement] = []
    for row in (row for name in sorted(timelines) for row in timelines[name] if row.gate):
        if rows and rows[-1][:2] == row[:2] and rows[-1].valid_to == row.valid_from:
            row = row._replace(valid_from=rows.pop().valid_from)  # noqa: PLW2901
        rows.append(row)
    if all(row[2:] == (ALWAYS, FOREVER) for row in rows):
        return GateMap({row.name: row.gate for row in rows if row.gate})
    return DatedGateMap(rows)


def load_gates(path: Path | str | None, encoding: str | None = None) -> GateMap:
    """Read a gate map; with no path, the empty one. A bad row stops it, as it would move stays."""
    if path is None:
        return GateMap()
    lines: defaultdict[str, dict[Placement, int]] = defaultdict(dict)  # by gate
    for line, row in read_records(Path(path), _HEADINGS, _REQUIRED, _REMEDY, encoding):
        try:
            name, gate = _name(row), _gate(row)
            new = Placement(name, gate, *_dates(row, gate.zone))
            _check_agreement(new, lines[name])
        except ValueError as error:
            raise GatetrailError(f"{path}, line {line}: {error}.") from None
        lines[name].setdefault(new, line)
    if not lines:
        raise GatetrailError(f"{path} has only a header. Add a row for each gate.")
    return layered(row for rows in lines.values() for row in rows)


def _check_agreement(new: Placement, lines: Mapping[Placement, int]) -> None:
    for old, line in lines.items():
        overlap = max(old.valid_from, new.valid_from) < min(old.valid_to, new.valid_to)
        if overlap and old.gate != new.gate:
            raise ValueError(
                f"line {line} says otherwise of {new.name!r}. Keep one of them, or end one with "
                "valid_to where the other has its valid_from"
            )
        if len({row.gate.zone for row in (old, new) if row.gate and row.gate.zone}) > 1:
            raise ValueError(
                f"line {line} gives {new.name!r} another time zone, and a gate's clock has one for "
                "all time. Keep one zone, and have the reader send times with an offset"
            )


def _dates(row: dict[str, str], zone: ZoneInfo | None) -> tuple[int, int]:
    times = []
    for column, blank in (("valid_from", ALWAYS), ("valid_to", FOREVER)):
        text = row[column]
        whole = f"{text}T00:00" if len(text) == len("2026-03-02") else text
        times.append(parse_time(whole, zone) if text else blank)
        if times[-1] == NOT_A_TIME:
            raise ValueError(f"{column} {text[:40]!r} must be a time like 2026-03-02T09:00:00Z")
        if times[-1] == NO_ZONE:
            raise ValueError(
                f"{column} {text!r} has no zone. Write it like 2026-03-02T09:00:00Z, or give the "
                "row a timezone"
            )
    if times[1] <= times[0]:
        raise ValueError("valid_to must be after valid_from")
    return times[0], times[1]


def _name(row: dict[str, str]) -> str:
    reader, antenna = row["reader"] or row["gate"], row["antenna"]
    if not antenna or antenna == "*":
        return _checked("gate or reader", row["gate"] or reader)
    if number := re.fullmatch(r"0*([0-9]+?)(?:[.,]0+)?", antenna):
        antenna = number[1]
    elif not antenna[0].isalpha() or antenna.lower() in _NO_NAMES:
        raise ValueError(
            f"the antenna {antenna[:40]!r} is no one number or name. Give each its own row, or "
            "leave it empty for all"
        )
    return _checked("antenna", f"{_checked('reader', reader)}:{antenna}")


def _gate(row: dict[str, str]) -> Gate:
    if (direction := row["direction"].lower()) not in DIRECTIONS:
        raise ValueError(f"the direction {row['direction'][:40]!r} must be in, out or empty")
    try:
        zone = find_zone(row["timezone"] or None)
    except GatetrailError:
        raise ValueError(
            f"there is no time zone {row['timezone'][:40]!r}. Use a name like Europe/Amsterdam"
        ) from None
    return Gate(_checked("location", row["location"]), DIRECTIONS[direction] or None, zone)


def _checked(column: str, name: str) -> str:
    if not name:
        raise ValueError(f"the {column} is empty. Fill it in, or remove the row")
    if not name_gate(name):
        raise ValueError(
            f"the {column} {name[:40]!r} must be printable, in {MAX_IDENTIFIER_BYTES} bytes at most"
        )
    return name
