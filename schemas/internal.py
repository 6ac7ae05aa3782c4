"""The messages of the internal topics: `ticks`, `state` and `savepoints`.

Each is a version byte and then MessagePack. The topics are compacted, so a key names one thing.
A message with rows of bytes says of which `version` they are; those of version 1 left that out.
"""

from bisect import bisect_right

import msgspec
from msgspec import Struct

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.messages import Alert

VERSION = 2
NEWEST_VERSION = 3  # marks only the kinds of message that version 2 lacks
REVISIONS_PER_EPOCH = 10**10
RELAYED = "gatetrail-relayed"  # the header of a reading that was sent on; its value is the epoch
SORTED = b"sorted"  # its value on the copy of the history that `reprocess` may append
RESOLVED = "gatetrail-resolved"  # a further header, with the epoch: see control/resolved.py
EPOCH = "gatetrail-epoch"  # the header of a worker's rejection
Floor = tuple[int, int]  # from this offset on, a partition has no reading before this time
Stored = tuple[int, bytes, bytes | None]  # offset, key, and value or tombstone
Latest = tuple[int, str]  # the time of a location's last reading, and its name


class Savepoint(Struct, frozen=True):
    """A tracker as it stood at `time`, which lies on the savepoints topic."""

    time: int
    readings_from: list[int]  # by partition: all readings before these are from before that time
    events_from: list[int]  # by partition: its stays are what the events before these left
    messages: int
    name: str = ""  # `EPOCH.RANDOM`, in their keys. Version 2 left these three out.
    offsets: list[int] = []  # by partition: it took in all readings before these
    alerts_from: list[int] = []  # by partition: it holds what the alerts before these came to


class Repair(Struct, frozen=True):
    """An epoch begins from state that a repair has worked out, and left on the state topic."""

    name: str  # `EPOCH.RANDOM`, in the keys of that state
    base: int  # the last epoch that was no repair; its editions of the facts go on
    edition: int  # that it went by
    offsets: list[int]  # by partition: it took in all readings before these
    tick: int
    closed: int
    settled: int  # the last request to settle that had been served
    savepoint: Savepoint | None = None


class Plan(Struct, tag=True, frozen=True):
    """What all workers must agree on. Reprocessing starts a new epoch, and so does a repair."""

    epoch: int
    model: str  # the fingerprint of the model, gate map and filter that the epoch began with
    partitions: int
    replay_until: list[int] = []  # by partition: no reading before this offset is late
    replay_from: list[int] = []  # by partition, for a sorted copy or after an accepted loss
    rules: int = 1  # the version of the rules for identifiers; the first plans left it out
    facts: str = ""  # names its first facts; empty if a worker is to record them
    floors: list[list[Floor]] = []  # by partition; with none, the history is taken in whole
    sorted: bool = False  # it replays a sorted copy of the history
    alerts_from: list[int] = []  # by partition: workers' alerts before this are of earlier epochs
    repair: Repair | None = None

    @property
    def base(self) -> int:
        """The epoch in which the workers last began from nothing."""
        return self.repair.base if self.repair else self.epoch

    @property
    def edition(self) -> int:
        """The edition of the facts by which all earlier readings were taken."""
        return self.repair.edition if self.repair else 0

    @property
    def origin(self) -> str:
        """What the first edition of its facts follows."""
        return f"{self.base}/{self.model}/{self.facts}"

    def first_offset(self, partition: int) -> int:
        """Where this epoch begins to read a partition of the readings."""
        return self.replay_from[partition] if self.replay_from else 0

    def floor(self, partition: int, offset: int) -> int:
        """A time before which a partition's history has no reading from this offset on."""
        own = self.floors[partition] if self.floors else []
        passed = bisect_right(own, offset, key=lambda floor: floor[0])
        return own[passed - 1][1] if passed else 0

    @property
    def key(self) -> bytes:
        name = self.repair.name if self.repair else self.epoch
        return f"plan/{name}/{self.model}/{self.partitions}".encode()


class Settle(Struct, tag=True, frozen=True):
    """A request to settle, known by its offset. With no time, up to the last reading."""

    until: int | None = None

    @property
    def key(self) -> bytes:
        return b"settle"


class Progress(Struct, tag=True):
    """How far one partition has come. Times are event times in milliseconds."""

    epoch: int
    partition: int
    worker: str = ""
    latest: list[Latest] = []
    reached: int = 0  # it has read all that was sent up to about here
    closed: int = 0  # it takes no earlier reading, and has published the hops of those it took
    folded: int = 0  # it has answered for its trails with the complete watermark this far
    relayed: dict[int, int] = {}  # readings sent on, by the partition that owns them
    received: int = 0  # readings that were sent on to it
    drained: int = -1  # the last request to settle for which it has read all that was sent,
    sealed: int = -1  # has closed,
    settled: int = -1  # and has published its final stays
    alerts: dict[str, int] = {}  # how many are open, by kind
    judged: int = 0  # partition 0 only: it has published all outages found by then
    judged_for: int = -1  # and for this request to settle
    producer: str = ""  # its worker's transactional id
    edition: int = 0  # of the facts that it sorts readings by
    late: int = 0  # readings that it has rejected as late
    offset: int = 0  # of its next reading
    repairing: bool = False  # it has yet to publish some of a repair's revisions
    passed: int = 0  # it has passed on all earlier readings of its tags to their assets,
    forwarded: int = -1  # and has done so for this request to settle

    @property
    def key(self) -> bytes:
        return f"progress/{self.partition}".encode()


class Hops(Struct, tag=True, frozen=True):
    """Changes to the hop counts. Rows name a location by its place in `locations`."""

    epoch: int
    partition: int
    sequence: int
    last_slot: int
    locations: list[str]
    rows: bytes
    version: int = 1

    @property
    def key(self) -> bytes:
        return f"hops/{self.epoch}/{self.partition}/{self.sequence}".encode()


class Trails(Struct, tag=True, frozen=True):
    """The whole state of some assets. A later one replaces an earlier one's assets."""

    locations: list[str]
    asset_lengths: bytes
    assets: bytes
    trails: bytes
    passages: bytes
    version: int = 1
    found: dict[int, dict[int, tuple[int, int, int]]] = {}  # as in Shard, by place in this message


class Gates(Struct, tag=True, frozen=True):
    """The state of the gate monitor."""

    tick: int  # the last period that was judged
    locations: list[str]
    rows: bytes
    version: int = 1


class Sighting(Struct, tag=True):
    """The first reading of a tag that should not have been read `since` some time."""

    kind: str  # of alert
    tag: str
    since: int
    asset: str
    time: int
    location: str
    told: bool = False

    @property
    def place(self) -> tuple[str, str, int]:
        return self.kind, self.tag, self.since


class Outage(Struct, tag=True, frozen=True):
    """At `time` a gate was found to have been down `since`, or to be up again."""

    epoch: int
    location: str
    time: int
    since: int
    ended: bool

    @property
    def key(self) -> bytes:
        return f"outage/{self.epoch}/{self.time}/{self.location}".encode()


class IntakeOffsets(Struct, tag=True, frozen=True):
    """A copy of the intake's offsets on the raw topics, which outlasts those of its group."""

    offsets: list[tuple[str, int, int]]  # topic, partition, offset

    @property
    def key(self) -> bytes:
        return b"intake"


class EditionPart(Struct, tag=True, frozen=True):
    """Facts that come into force after another edition: a piece of their JSON lines, by zlib."""

    epoch: int
    after: str
    name: str
    part: int
    parts: int
    data: bytes

    @property
    def key(self) -> bytes:
        return f"edition/{self.after}/{self.name}/{self.part}".encode()


class Adoption(Struct, tag=True, frozen=True):
    """From this offset of its readings, a partition has gone by this edition of the facts."""

    epoch: int
    partition: int
    edition: int
    offset: int

    @property
    def key(self) -> bytes:
        return f"adoption/{self.epoch}/{self.partition}/{self.edition}".encode()


class Harmless(Struct, tag=True, frozen=True):
    """An edition changed nothing that the workers had taken by then, so it needs no repair."""

    epoch: int
    edition: int

    @property
    def key(self) -> bytes:
        return f"harmless/{self.epoch}/{self.edition}".encode()


class Trial(Struct, tag=True, frozen=True):
    """The last time that the pool learned a model. Scores are on the same hidden passages."""

    readings: int  # how many there were by then
    time: int
    model: str = ""  # the one that won
    score: float | None = None
    loser: float | None = None
    last_read: float | None = None
    ungated: list[str] = []  # the sites that had no gate then

    @property
    def key(self) -> bytes:
        return b"trial"


class Saved(Struct, tag=True, frozen=True):
    """An epoch's savepoint, in place of the one that its repair left."""

    epoch: int
    savepoint: Savepoint | None
    next_time: int  # no other is tried until it could be of this time

    @property
    def key(self) -> bytes:
        return f"saved/{self.epoch}".encode()


class Revised(Struct, tag=True, frozen=True):
    """For each of some assets, a repair's stays from the first that may have to be published."""

    assets: list[str]
    revisions: list[int]  # that they had, in the epoch before, when their stays were compared
    locations: list[str]
    stays: bytes


class Handover(Struct, tag=True, frozen=True):
    """The rest of what a repair gives a partition. It is written last."""

    assets: int
    latest: list[Latest]
    alerts: list[Alert]  # to be published
    open_alerts: dict[str, int]
    sightings: list[Sighting] = []
    hops: Hops | None = None  # Partition 0 gets those of the whole pool,
    outages: list[Outage] = []  # and these.


class SavedPool(Struct, tag=True, frozen=True):
    """What a savepoint holds of its tracker, besides trails and gates."""

    latest: list[Latest]
    hops: Hops
    outages: list[Outage]
    gate_alerts: list[Alert]  # those that are open
    asset_alerts: list[Alert]
    sightings: list[Sighting]


class SavedStays(Struct, tag=True, frozen=True):
    """Published stays that were not final at a savepoint, as an Arrow stream."""

    table: bytes


class SavedAlerts(Struct, tag=True, frozen=True):
    """The last alert or end that a partition had published of each kind and subject."""

    partition: int
    alerts: list[Alert]


class Checkpoint(Struct, tag=True):
    """Where a partition's state stands; written in every transaction that changes it."""

    progress: Progress
    offset: int = 0  # of the next reading
    sequence: int = 0  # of the next message of trails or hops
    unsent: Hops | None = None
    assets: int = 0  # a restore that finds fewer has lost messages,
    gates_period: int | None = None  # and so has one that finds an earlier state of the gates
    overtaking: Progress | None = None  # that of the epoch before a repair, until it is passed

    @property
    def key(self) -> bytes:
        return b"checkpoint"


AboutFacts = EditionPart | Adoption | Harmless
Tick = Plan | Settle | Progress | Hops | Outage | IntakeOffsets | AboutFacts | Trial | Saved
InSavepoint = SavedPool | SavedStays | SavedAlerts
Internal = Tick | Trails | Gates | Sighting | Checkpoint | Revised | Handover | InSavepoint
_decoder = msgspec.msgpack.Decoder(Internal)


def encode(message: Internal) -> bytes:
    """A message as it is stored."""
    version = NEWEST_VERSION if isinstance(message, (Saved, SavedAlerts)) else VERSION
    return bytes([version]) + msgspec.msgpack.encode(message)


def decode(value: bytes, topic: str) -> Internal:
    """A stored message. `topic` is for the error."""
    if value and NEWEST_VERSION < value[0] < 32:
        raise GatetrailError(
            f"the {topic} topic holds format version {value[0]}, and this gatetrail reads up to "
            f"{NEWEST_VERSION}. Upgrade gatetrail."
        )
    try:
        return _decoder.decode(memoryview(value)[1:])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise GatetrailError(
            f"the {topic} topic holds a message that gatetrail did not write ({error}). Stop the "
            "workers, delete the state and ticks topics, and run `gatetrail reprocess`."
        ) from None
