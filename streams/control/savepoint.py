"""Where the next repair can begin, so that it need not track the whole history again.

A savepoint is a tracker as it stood five weeks before what is settled, with the stays that were
published from there on. A repair begins there, unless it has to take in a reading or a fact from
before that time. Each repair leaves one, and saving.py moves it on. It counts only once a message
on the ticks topic names it.
"""

import uuid
from collections.abc import Callable, Iterator

import pyarrow as pa

from gatetrail.kernels.runtime.jit import Array
from gatetrail.schemas.internal import Internal, SavedAlerts, Savepoint, encode
from gatetrail.streams.control.changes import from_on
from gatetrail.streams.control.history import Topics
from gatetrail.streams.control.published import Published, pack_published
from gatetrail.streams.control.rebuild import Rebuild
from gatetrail.streams.control.spool import Spool
from gatetrail.streams.control.stored_state import Assembler, epoch_of, in_parts

AGE_MS = 35 * 86_400_000  # A month's paperwork comes in during the month after it.
TOPIC = "savepoints"


class UnusableError(Exception):
    """The history must be tracked from nothing after all. The text says why."""


def time_to_save(settled_ms: int) -> int:
    """The time of a savepoint, in a pool that is settled this far."""
    return settled_ms - AGE_MS


def new_name(epoch: int) -> str:
    """For the keys of what is written for an epoch, and that no rival has."""
    return f"{epoch}.{uuid.uuid4().hex[:12]}"


def can_save(topics: Topics, say: Callable[[str], object]) -> bool:
    """Whether the pool has the topic."""
    if not (found := topics.has(TOPIC)):
        say(f"Run `gatetrail topics`: with the topic {TOPIC}, repairs take less time.")
    return found


def read_savepoint(topics: Topics, savepoint: Savepoint) -> Iterator[Internal]:
    """Its messages, in order."""
    assembler, count, prefix = Assembler(), 0, f"saved/{savepoint.name}/".encode()
    for key, value in _stored(topics):
        if value and key.startswith(prefix) and (whole := assembler.add(key, value)):
            count += 1
            yield whole.message
    if count != savepoint.messages:
        raise UnusableError("The savepoint is gone")


class NextSavepoint:
    """One that is being made at a cut with these `ends`. It waits on disk until it is whole."""

    def __init__(self, topics: Topics, ends: dict[str, list[int]]) -> None:
        self._topics, self._ends, self._spool = topics, ends, Spool()
        self._open_from: list[Array] = []  # by bucket and trail; empty if nothing is saved
        self._others: list[bytes] = []

    def add_tracker(self, rebuild: Rebuild) -> None:
        """Save it as it stands now. Without this, nothing is saved."""
        self._open_from = rebuild.open_from()
        for message in rebuild.save():
            self._spool.add(0, encode(message))

    def add_published(self, bucket: int, stays: pa.Table, assets: pa.Array) -> None:
        """Save those of a bucket's published stays that the saved tracker can still change."""
        if self._open_from:
            still_open = from_on(stays, assets, self._open_from[bucket])
            self._spool.add(0, encode(pack_published(still_open)))

    def add_alerts(self, published: Published) -> None:
        """Save what the published alerts come to."""
        for partition, alerts in published.alerts.items() if self._open_from else ():
            self._spool.add(0, encode(SavedAlerts(partition, alerts.latest())))

    def write(self, name: str, time_ms: int, readings_from: list[int]) -> Savepoint | None:
        """Put it on the topic, if anything was saved."""
        kept = {key: value is not None for key, value in _stored(self._topics)}
        epoch = epoch_of(f"saved/{name}".encode())  # A later one is of a repair that is under way.
        self._others = [key for key in kept if kept[key] and epoch_of(key) <= epoch]
        if not (count := self._spool.count(0)):
            return None
        messages = enumerate(self._spool.take(0))
        parts = (in_parts(f"saved/{name}/{number}", data) for number, data in messages)
        self._topics.write(TOPIC, ((0, *part) for each in parts for part in each.items()))
        taken, events, alerts = (self._ends[topic] for topic in ("readings", "locations", "alerts"))
        return Savepoint(time_ms, readings_from, events, count, name, taken, alerts)

    def delete_others(self) -> None:
        """Once it counts: the last savepoint, and those whose making was broken off."""
        if self._others:
            self._topics.write(TOPIC, [(0, key, None) for key in self._others])

    def close(self) -> None:
        """Give the room on disk back."""
        self._spool.close()


def _stored(topics: Topics) -> Iterator[tuple[bytes, bytes | None]]:
    for _, messages in topics.read(TOPIC, topics.ends(TOPIC)) if topics.has(TOPIC) else ():
        yield from ((message.key() or b"", message.value()) for message in messages)
