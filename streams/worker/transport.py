"""What a worker needs of Kafka. Tests put the same worker on a transport in memory."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from gatetrail.schemas.internal import Stored
from gatetrail.schemas.readings import Decoded
from gatetrail.streams.tracker.tracker import Input


class Aborted(Exception):  # noqa: N818
    """A transaction failed, or its outcome is unknown. Only the topics know the state now."""


class Unreachable(Exception):  # noqa: N818
    """The brokers did not answer. Nothing has changed, so try again later."""


class Incoming(Protocol):
    """A message of the readings topic, as confluent-kafka gives it."""

    def key(self) -> bytes | None: ...
    def value(self) -> bytes | None: ...
    def offset(self) -> int: ...
    def timestamp(self) -> tuple[int, int]: ...
    def headers(self) -> list[tuple[str, bytes]] | None: ...


@dataclass
class Batch:
    """A partition's next messages, and the offset after them and any transaction markers."""

    messages: list[Incoming] = field(default_factory=list)
    position: int = 0
    decoded: Decoded | None = field(default=None, compare=False)  # the messages, as readings
    ordinary: Input | None = field(default=None, compare=False)  # see ordinary.py


class Outgoing(NamedTuple):
    """Messages for one partition of a topic, named without its prefix."""

    topic: str
    partition: int
    keys: Sequence[bytes | str | None]
    values: Sequence[bytes | None]
    headers: list[tuple[str, bytes]] | None = None


class IntakeProgress(NamedTuple):
    """How far the intake has published what readers put on the raw topics."""

    level_s: float  # it has published all that they held at this time, by the worker's clock
    used: bool  # they have had messages, so the readings topic may be far out of order
    offsets: Mapping[tuple[str, int], int]


class Transport(Protocol):
    """All reads see committed messages only."""

    topic: str  # the full name of the readings topic
    partitions: int
    producer: str  # this worker's transactional id

    def assignment(self) -> Mapping[int, int]:
        """The partitions owned now. Each has a number that changes if it is lost and regained."""

    def fence(self, partition: int, producer: str) -> None:
        """If the last owner has left a transaction open on this state, abort it now."""

    def read_state(self, partition: int) -> Iterable[Stored]:
        """A partition's state, once its last owner's transaction has ended one way or the other."""

    def read_register(self, partition: int, start: int) -> Iterable[Stored]:
        """A partition of the register topic, from an offset to its end."""

    def read_from(self, offsets: Mapping[int, int]) -> None:
        """Read these partitions of the readings, from these offsets, and no others.

        This and `poll` fail if readings have been deleted unread, unless the loss is accepted.
        """

    def poll(self, most: int = ...) -> Mapping[int, Batch]:
        """At most so many of the next readings, by partition. Waits a moment if there are none."""

    def poll_ticks(self, to_end: bool = False) -> Iterable[Stored]:
        """The next messages of the ticks topic."""

    def end_offsets(self, partitions: Iterable[int]) -> Mapping[int, int]:
        """Where the readings end now, counting open transactions."""

    def ticks_start(self) -> int:
        """The first offset that the ticks topic still holds."""

    def has_output(self) -> bool:
        """Whether any worker has ever written state or events."""

    def intake_progress(self, remembered: Mapping[tuple[str, int], int]) -> IntakeProgress:
        """As last seen. `remembered` offsets stand in for those that Kafka has forgotten."""

    def commit(self, outputs: Iterable[Outgoing], offsets: Mapping[int, int]) -> None:
        """Write all or nothing. Raises Aborted if the group has moved on without this worker."""
