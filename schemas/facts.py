"""Facts: all that bears on the stays, besides the readings.

A fact is never changed. A later one replaces it during its own dates, or withdraws it. It is the
same JSON on the facts topic, in the workers' copy and in a folder. A new kind is a new member of
`Statement`, and a reader that does not know the kind refuses it.
"""

import getpass
import socket
import uuid
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from importlib import import_module
from itertools import groupby, pairwise
from typing import Annotated, Any, Self, TypeVar, cast

import msgspec
from msgspec import Meta, Struct

from gatetrail.schemas.declared import Count, Shipment, Stop
from gatetrail.schemas.downtime import Downtime, Heartbeats
from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.gates import ALWAYS, FOREVER, Gate, GateMap, Placement, layered
from gatetrail.schemas.messages import Direction
from gatetrail.schemas.model import VERSION as MODEL_VERSION
from gatetrail.schemas.model import Learned, Model, Symmetric
from gatetrail.schemas.register_facts import RegisterBatch, UnregisteredAlerts
from gatetrail.schemas.sites import Site
from gatetrail.schemas.statement import Kind, Row
from gatetrail.schemas.times import find_zone, format_time

VERSION = 1
_IN_FACTS_JSON = (
    "FILE_NAME",
    "Folder",
    "encode_facts",
    "decode_fact",
    "check_folder",
    "save_facts",
    "load_facts",
)

Time = Annotated[datetime, Meta(tz=True)]


class GateRow(Kind, tag="gate"):
    """A row of the gate map. With no location, the gate is not in the map."""

    gate: str
    location: str | None = None
    direction: Direction | None = None
    timezone: str | None = None


class ModelInForce(Kind, tag="model"):
    """The model, with the fields of its file."""

    fingerprint: str
    fields: dict[str, Any]

    @classmethod
    def of(cls, model: Model) -> Self:
        """The statement of a model."""
        return cls(model.fingerprint(), msgspec.json.decode(msgspec.json.encode(model)))

    @property
    def grid(self) -> tuple[object, ...]:
        """How it cuts readings into passages and loads. Only a model with the same can go on."""
        fields, loads = self.fields, self.fields.get("loads") or {}
        lengths = fields.get("passage_seconds"), fields.get("tick_seconds")
        return *lengths, loads.get("slot_seconds"), loads.get("reach_seconds")

    @property
    def grid_in_words(self) -> str:
        """With the names that its file has."""
        names = "passage_seconds", "tick_seconds", "slot_seconds", "reach_seconds"
        named = [f"{name} {value}" for name, value in zip(names, self.grid, strict=True) if value]
        return ", ".join(named)

    def load(self) -> Model:
        """The model itself."""
        try:
            model: Model = msgspec.convert(self.fields, Learned | Symmetric)
            if model.version > MODEL_VERSION:
                raise ValueError(f"it has format version {model.version}")
        except (msgspec.ValidationError, ValueError) as error:
            raise GatetrailError(
                f"the model {self.fingerprint} of the facts cannot be read: {error}. Upgrade "
                "gatetrail."
            ) from None
        return model


class OnlyTags(Kind, tag="only"):
    """The patterns of the pool's tags. With none, all tags are the pool's."""

    patterns: list[str]


class Withdrawal(Kind, tag="withdrawal"):
    """An earlier fact is as if it had never been given."""

    fact: str


Statement = (
    GateRow
    | ModelInForce
    | OnlyTags
    | Withdrawal
    | Site
    | Shipment
    | Count
    | Stop
    | Downtime
    | Heartbeats
    | RegisterBatch
    | UnregisteredAlerts
)
RowKind = TypeVar("RowKind", bound=Row)


class Fact(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A statement, the event times for which it holds, and who gave it, when and why."""

    version: int
    id: str
    by: str
    at: Time
    why: str
    command: str  # that recorded it
    states: Statement
    valid_from: Time | None = None
    valid_to: Time | None = None

    def __post_init__(self) -> None:
        dates = self.valid_to or (self.valid_from and not isinstance(self.states, ModelInForce))
        if dates and not isinstance(self.states, GateRow):
            raise ValueError("only a row of the gate map can have dates, and a model valid_from")
        if self.span[0] >= self.span[1]:
            raise ValueError("valid_to must be after valid_from")

    @property
    def span(self) -> tuple[int, int]:
        """Its dates in milliseconds."""
        return _to_ms(self.valid_from, ALWAYS), _to_ms(self.valid_to, FOREVER)

    def describe(self) -> str:
        """What it says, in a line."""
        match self.states:
            case GateRow(gate, location, direction, zone):
                where = ", ".join(filter(None, (location, direction, zone)))
                ends = zip(("from", "until"), self.span, strict=True)
                dates = [f"{word} {format_time(t)}" for word, t in ends if ALWAYS < t < FOREVER]
                place = f"is at {where}" if location else "is not in the map"
                return " ".join([f"gate {gate}", place, *dates])
            case ModelInForce(fingerprint):
                since = f" from {format_time(self.span[0])}" if self.valid_from else ""
                return f"the model is {fingerprint}{since}"
            case OnlyTags(patterns):
                return f"the pool's tags are {', '.join(patterns) or 'all tags'}"
            case Withdrawal(fact):
                return f"{fact} is withdrawn"
            case row:
                return row.describe()


@dataclass(frozen=True)
class Author:
    """Who is giving facts now, and why. By default, this user at this host."""

    command: str
    by: str = ""
    why: str = ""
    at: datetime = field(default_factory=lambda: datetime.now(UTC).replace(microsecond=0))

    @property
    def who(self) -> str:
        """The name that is recorded."""
        return self.by or f"{_user()}@{socket.gethostname()}"

    def states(self, statement: Statement, start: int = ALWAYS, end: int = FOREVER) -> Fact:
        """A new fact."""
        source = uuid.uuid4().hex[:12], self.who, self.at, self.why, self.command
        return Fact(VERSION, *source, statement, _from_ms(start), _from_ms(end))

    def lists(self, rows: Iterable[Row]) -> list[Fact]:
        """A fact for each row of a table."""
        return [self.states(cast(Statement, row)) for row in rows]

    def places(self, rows: Iterable[Placement]) -> list[Fact]:
        """A fact for each row of a gate map."""
        facts = []
        for name, gate, *span in rows:
            row: Any = (gate.location, gate.direction, gate.zone and gate.zone.key) if gate else ()
            facts.append(self.states(GateRow(name, *row), *span))
        return facts


class Facts:
    """What some facts come to, in the order in which they were given."""

    def __init__(self, facts: Iterable[Fact] = ()) -> None:
        self.all = list(facts)
        self.withdrawn = {f.states.fact for f in self.all if isinstance(f.states, Withdrawal)}
        self.standing = [fact for fact in self.all if fact.id not in self.withdrawn]

    def plus(self, facts: Iterable[Fact]) -> "Facts":
        """These, and then those."""
        return Facts([*self.all, *facts])

    @cached_property
    def gates(self) -> GateMap:
        """The gate map."""
        return layered(
            Placement(row.gate, _gate(row), *fact.span)
            for fact in self.standing
            if isinstance(row := fact.states, GateRow)
        )

    @property
    def model(self) -> ModelInForce | None:
        """The last model."""
        models = (f.states for f in reversed(self.standing) if isinstance(f.states, ModelInForce))
        return next(models, None)

    @property
    def models(self) -> list[tuple[int, ModelInForce]]:
        """Each model that holds, with the time from which it does. The first holds from ALWAYS.

        One with no date, or with another grid than the last, holds for all of history.
        """
        models: list[tuple[int, ModelInForce]] = []
        for fact in self.standing:
            if isinstance(model := fact.states, ModelInForce):
                start = fact.span[0] if models and models[-1][1].grid == model.grid else ALWAYS
                models = [*(each for each in models if each[0] < start), (start, model)]
        return models

    @property
    def last_model_from(self) -> int:
        """The date of the last model. The pool was settled up to it, as no model is dated later."""
        return max((time for time, _ in self.models), default=ALWAYS)

    @property
    def only(self) -> list[str]:
        """The last tag filter."""
        filters = (f.states for f in reversed(self.standing) if isinstance(f.states, OnlyTags))
        return next(filters, OnlyTags([])).patterns

    @cached_property
    def sites(self) -> dict[str, Site]:
        """By location."""
        return {site.location: site for site in self.rows(Site)}

    @cached_property
    def ungated(self) -> set[str]:
        """The locations that have no gate."""
        return {site.location for site in self.sites.values() if not site.gate}

    @property
    def shipments(self) -> list[Shipment]:
        """The delivery notes."""
        return self.rows(Shipment)

    @property
    def counts(self) -> list[Count]:
        """The stocktakes."""
        return self.rows(Count)

    @property
    def stops(self) -> list[Stop]:
        """The trucks' stops."""
        return self.rows(Stop)

    def rows(self, kind: type[RowKind]) -> list[RowKind]:
        """The rows of one kind that have been neither withdrawn nor replaced."""
        return [row for row in self._rows.values() if isinstance(row, kind)]

    def news_among(self, rows: Iterable[Row]) -> list[Row]:
        """Those of some rows that would change anything. Of two with one key, the last counts."""
        return [row for key, row in _by_key(rows).items() if self._rows.get(key) != row]

    @cached_property
    def _rows(self) -> dict[Hashable, Row]:
        return _by_key(fact.states for fact in self.standing if isinstance(fact.states, Row))

    def news_in(self, gates: GateMap) -> list[Placement]:
        """What a map adds. It speaks for each gate that it names, from its first date on."""
        known, news = _by_gate(self.gates), []
        for name, rows in _by_gate(gates).items():
            old = known.get(name, [])
            for row in _with_gaps(rows):
                if layered([*old, row]).placements() != old:
                    news.append(row)
        return news


def _by_key(rows: Iterable[Row]) -> dict[Hashable, Row]:
    return {(type(row), row.key): row for row in rows}


def _by_gate(gates: GateMap) -> dict[str, list[Placement]]:
    return {name: list(rows) for name, rows in groupby(gates.placements(), lambda row: row.name)}


def _with_gaps(rows: Sequence[Placement]) -> Iterator[Placement]:
    """One gate's rows, each followed by any time for which it has none."""
    for row, following in pairwise([*rows, Placement("", None, FOREVER)]):
        yield row
        if row.valid_to < following.valid_from:
            yield Placement(row.name, None, row.valid_to, following.valid_from)


def _gate(row: GateRow) -> Gate | None:
    return Gate(row.location, row.direction, find_zone(row.timezone)) if row.location else None


def _to_ms(time: datetime | None, blank: int) -> int:
    return round(time.timestamp() * 1000) if time else blank


def _from_ms(time_ms: int) -> datetime | None:
    """A date outside the years that readings can have is no limit."""
    return datetime.fromtimestamp(time_ms / 1000, UTC) if 0 < time_ms < 2**32 * 1000 else None


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return "unknown"


def __getattr__(name: str) -> Any:
    """What facts_json.py has can be imported from here too, as programs were written that way."""
    if name in _IN_FACTS_JSON:
        return getattr(import_module("gatetrail.schemas.facts_json"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
