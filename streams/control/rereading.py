"""What a repair reads again of the readings, events and alerts: all, or what a savepoint lacks."""

from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa

from gatetrail.schemas.facts import Facts
from gatetrail.schemas.gates import FOREVER
from gatetrail.schemas.internal import Plan, Savepoint
from gatetrail.schemas.times import format_time
from gatetrail.streams.control.audit import readings_among
from gatetrail.streams.control.history import Run, Topics
from gatetrail.streams.control.savepoint import UnusableError
from gatetrail.streams.control.spool import by_time
from gatetrail.streams.tracker.columns import times_of

BATCH = 1_000_000  # readings tracked at once
_MESSAGES_PER_REPORT = 1_000_000


class Rereading:
    """`ends` are by topic, `readings`, `locations` and `alerts`, and by partition."""

    def __init__(
        self,
        topics: Topics,
        plan: Plan,
        ends: dict[str, list[int]],
        start: Savepoint | None,
        say: Callable[[str], object],
    ) -> None:
        self._topics, self._plan, self._ends, self._start, self._say = (
            topics,
            plan,
            ends,
            start,
            say,
        )
        numbers = range(plan.partitions)
        self._starts = {
            "readings": start.readings_from if start else list(map(plan.first_offset, numbers)),
            "locations": start.events_from if start else [0] * len(numbers),
        }
        self.first_ms = FOREVER  # the time of the first reading, once they have been read
        self._runs: list[tuple[int, int, int]] = []  # partition, first offset, and latest time

    def count(self, name: str) -> int:
        """About how many messages of a topic there are to read."""
        return sum(self._ends[name]) - sum(self._starts[name])

    def readings(self, facts: Facts, until_ms: int = FOREVER) -> Iterator[pa.Table]:
        """Batches in order of time, by location. All are read before the first is given."""
        for done, batch in enumerate(by_time(self._located(facts, until_ms), BATCH)):
            if done:
                self._say(f"Correcting: {done * BATCH / self.count('readings'):.0%}")
            yield batch

    def events(self) -> Iterator[list[Any]]:
        """Runs of messages of the locations topic."""
        return (messages for _, messages in self._read("locations"))

    def alerts(self) -> Iterator[Run]:
        """Runs of this epoch's messages of the alerts topic. Some may have been deleted."""
        saved = dict(enumerate(self._start.alerts_from)) if self._start else {}
        ends = dict(enumerate(self._ends["alerts"]))
        starts = dict.fromkeys(ends, 0) | (saved or dict(enumerate(self._plan.alerts_from)))
        return self._topics.read("alerts", ends, starts)

    def offsets_at(self, time_ms: int) -> list[int]:
        """By partition, an offset before which all readings were from before this time."""
        offsets = list(self._ends["readings"])
        for number, offset, latest_ms in self._runs:
            if latest_ms >= time_ms:
                offsets[number] = min(offsets[number], offset)
        return offsets

    def _located(self, facts: Facts, until_ms: int) -> Iterator[pa.Table]:
        for number, messages in self._read("readings"):
            table = readings_among(messages, number, self._plan, facts)
            if self._start:
                self._check_none_is_older(messages, number, facts, self._start)
                table = table.filter(times_of(table) >= self._start.time)
            times = times_of(table)
            self._runs.append((number, messages[0].offset(), times.max(initial=-1)))
            self.first_ms = int(times.min(initial=self.first_ms))
            table = table if until_ms == FOREVER else table.filter(times < until_ms)
            yield facts.gates.apply(table, self._plan.rules)

    def _check_none_is_older(
        self, messages: list[Any], number: int, facts: Facts, start: Savepoint
    ) -> None:
        """Of the readings that came after the savepoint was made."""
        since = [each for each in messages if each.offset() >= start.offsets[number]]
        if (times_of(readings_among(since, number, self._plan, facts)) < start.time).any():
            raise UnusableError(f"A late reading is from before {format_time(start.time)}")

    def _read(self, name: str) -> Iterator[Run]:
        ends, starts = (dict(enumerate(offsets[name])) for offsets in (self._ends, self._starts))
        done = 0
        for run in self._topics.read(name, ends, starts):
            yield run
            before, done = done, done + len(run[1])
            if done // _MESSAGES_PER_REPORT > before // _MESSAGES_PER_REPORT:
                self._say(f"Reading the {name}: {done / self.count(name):.0%}")
