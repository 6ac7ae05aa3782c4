"""How workers can replay a long history without holding it.

A trail is folded only once no earlier reading can come. So the plan gives each partition *floors*:
from this offset on, the history has no reading before this time. If the topic is so far out of
order that the floors would hardly rise, or readings are on other partitions than their assets, a
copy of the history is appended in order of time, and the workers replay that.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from confluent_kafka import KafkaException
from msgspec.structs import replace

from gatetrail.schemas.facts import Facts
from gatetrail.schemas.identifiers import TagFilter
from gatetrail.schemas.internal import RELAYED, RESOLVED, SORTED, Floor, Plan
from gatetrail.schemas.readings import encode_readings
from gatetrail.schemas.register import Register
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.control.misplaced import BATCH, by_partition, decode_messages, is_sorted_copy
from gatetrail.streams.control.resolved import Origin, destinations, encode_copies, originals
from gatetrail.streams.control.spool import by_time
from gatetrail.streams.kafka import clients
from gatetrail.streams.tracker.clock import EventClock
from gatetrail.streams.tracker.columns import times_of
from gatetrail.streams.tracker.names import Locations, partitions_of

SHORT_HISTORY = 500_000  # messages, which workers simply hold
USUAL_DISORDER_MS = 7 * 86_400_000
MOST_HELD = 1_000_000  # readings that wait for one which is later than that
MOST_FLOORS = 20_000  # in a plan, which is one message
_READINGS_PER_REPORT = 1_000_000
_SAMPLE = 20  # readings of each run, by which its size is judged


class Survey:
    """How the history lies on the readings topic."""

    def __init__(self, plan: Plan, facts: Facts, register: Register | None = None) -> None:
        self._register = register
        self._plan, self._facts, self._only = plan, facts, TagFilter(facts.only)
        self.clock, self._locations = EventClock(), Locations([])
        self._astray = 0
        self.count = self.size = 0  # of the readings that a copy would have, and about their bytes
        # By partition, for each run of messages: first offset, least and median time, and count.
        self._runs: defaultdict[int, list[tuple[int, ...]]] = defaultdict(list)

    def readings(self, messages: list[Any]) -> pa.Table:
        """Those that workers would take, on whichever partition."""
        sent = [message for message in originals(messages) if not is_sorted_copy(message)]
        table = decode_messages(sent, self._facts.gates, self._plan.rules).table
        return table.filter(self._only.keeps(table["asset"]))

    def add(self, partition: int, messages: list[Any]) -> None:
        """Take in a partition's next messages."""
        if not len(table := self.readings(messages)):
            return
        sample = table[:: len(table) // _SAMPLE + 1]
        self.count += len(table)
        self.size += sum(map(len, encode_readings(sample))) * len(table) // len(sample)
        times, places = times_of(table), self._facts.gates.apply(table, self._plan.rules)["gate"]
        self.clock.watch(times, self._locations.number(places), self._locations)
        owners = partitions_of(table["asset"], self._plan.partitions)
        self._astray += int(np.count_nonzero(owners != partition))
        if self._register:
            assets = partitions_of(self._register.by_asset(table)["asset"], self._plan.partitions)
            self._astray += int(np.count_nonzero(assets != partition))
        run = messages[0].offset(), times.min(), np.median(times), len(times)
        self._runs[partition].append(tuple(map(int, run)))

    @property
    def needs_copy(self) -> bool:
        """Whether a replay of the topic as it lies would hold too much."""
        held = 0
        for runs in self._runs.values():
            _, least, median, count = np.array(runs).T
            # Runs that were read before each, less those that its floor lets go.
            order, read = np.argsort(median), np.cumsum(count) - count
            old = np.searchsorted(median[order], _suffix_min(least) + USUAL_DISORDER_MS)
            held += int((read - np.append(0, np.cumsum(count[order]))[old]).max())
        return bool(self._astray) or held > MOST_HELD

    def floors(self) -> list[list[Floor]]:
        """Those of the topic as it lies."""
        floors = []
        for runs in (self._runs[number] for number in range(self._plan.partitions)):
            times = _suffix_min(np.array([run[1] for run in runs], np.int64)).tolist()
            floors.append([(run[0], time) for run, time in zip(runs, times, strict=True)])
        return floors


def with_floors(plan: Plan, floors: list[list[Floor]], last_ms: int) -> Plan:
    """The plan with as many of the floors as fit. None is above `last_ms`, where all end."""
    every = sum(map(len, floors)) // MOST_FLOORS + 1
    kept = [
        [*((offset, min(time, last_ms)) for offset, time in own[::every]), (until, last_ms)]
        for own, until in zip(floors, plan.replay_until, strict=True)
    ]
    return replace(plan, floors=kept)


def sorted_copies(
    readings: pa.Table, plan: Plan, register: Register | None
) -> Iterator[tuple[bytes, str, int, list[Any]]]:
    """Values, keys, partitions and headers: each reading at its tag, and again at its asset."""
    homes, mark = partitions_of(readings["asset"], plan.partitions), (RELAYED, SORTED)
    tags = readings["asset"].to_pylist()
    for value, tag, home in zip(encode_readings(readings), tags, homes.tolist(), strict=True):
        yield value, tag, home, [mark]
    if register:
        resolved, stamp = register.tags.resolve(readings), (RESOLVED, str(plan.epoch).encode())
        owners = destinations(resolved, homes, plan.partitions)
        rows = np.flatnonzero(owners >= 0)
        assets = resolved.named["asset"].take(rows).to_pylist()
        for row, value, asset in zip(
            rows, encode_copies(readings, resolved, rows), assets, strict=True
        ):
            yield value, Origin(int(homes[row]), 0, asset).key, int(owners[row]), [mark, stamp]


def plan_replay(
    cluster: Cluster,
    plan: Plan,
    facts: Facts,
    latest_ms: int | None,
    say: Callable[[str], object],
    register: Register | None = None,
) -> Plan:
    """The plan with floors, and perhaps with a sorted copy. No floor is above `latest_ms`."""
    topic, ends = cluster.topic("readings"), dict(enumerate(plan.replay_until))
    starts = {number: plan.first_offset(number) for number in ends}
    if (total := sum(ends.values()) - sum(starts.values())) <= SHORT_HISTORY:
        return plan

    def history(doing: str) -> Iterator[tuple[int, list[Any]]]:
        count = 0
        for run in by_partition(
            clients.read_until(cluster, topic, ends, each_poll=int, starts=starts)
        ):
            yield run
            before, count = count, count + len(run[1])
            if count // _READINGS_PER_REPORT > before // _READINGS_PER_REPORT:
                say(f"{doing}: {count / total:.0%}")

    survey = Survey(plan, facts, register)
    for run in history(f"Reading {topic}"):
        survey.add(*run)
    last_ms = survey.clock.time if latest_ms is None else min(survey.clock.time, latest_ms)
    if not survey.needs_copy:
        return with_floors(plan, survey.floors(), last_ms)

    more = ", and up to as many again for the register" if register else ""
    say(
        f"Readings are far out of order or on other partitions, so {topic} gets a sorted copy, "
        f"which stays there: {survey.count:,} readings, about {survey.size // 10**6 + 1:,} MB "
        f"before compression{more}. Nothing is appended until the sorting ends, so Ctrl-C now "
        "leaves the topic as it is."
    )
    floors: list[list[Floor]] = [[] for _ in ends]
    failures: list[Any] = []
    producer = clients.producer(
        cluster,
        on_delivery=lambda error, _: failures.append(error),
        delivery_report_only_error=True,
        message_timeout_ms=60_000,
        linger_ms=20,
    )
    tables = (survey.readings(messages) for _, messages in history("Sorting"))
    for count, table in enumerate(by_time(tables, BATCH), 1):
        for number, end in clients.end_offsets(cluster, topic, list(ends)).items():
            floors[number].append((end, int(times_of(table)[0])))
        with clients.explained(f"write to {topic}"):
            for value, key, partition, headers in sorted_copies(table, plan, register):
                producer.produce(topic, value, key, partition, headers=headers)
            producer.flush()
            if failures:
                raise KafkaException(failures[0])
        if count * BATCH % _READINGS_PER_REPORT == 0:
            say(f"Copied {count * BATCH:,} readings.")
    until = clients.end_offsets(cluster, topic, list(ends))
    copy = replace(
        plan, replay_from=plan.replay_until, replay_until=[until[n] for n in ends], sorted=True
    )
    return with_floors(copy, floors, last_ms)


def _suffix_min(times: np.ndarray) -> np.ndarray:
    return np.minimum.accumulate(times[::-1])[::-1]
