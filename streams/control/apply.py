"""Give facts to a running pool."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from confluent_kafka import TopicPartition

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import (
    Author,
    Fact,
    Facts,
    GateRow,
    ModelInForce,
    Withdrawal,
)
from gatetrail.schemas.gates import ALWAYS, FOREVER, GateMap
from gatetrail.schemas.identifiers import LATEST_RULES
from gatetrail.schemas.internal import Harmless, Plan
from gatetrail.schemas.model import Model
from gatetrail.schemas.register import ENTRIES, Register, names_in
from gatetrail.schemas.register_facts import RegisterBatch, UnregisteredAlerts
from gatetrail.schemas.register_store import batches_of, concerned, differences, register_under
from gatetrail.schemas.rules import MAX_AHEAD_MS
from gatetrail.schemas.settings import Cluster
from gatetrail.schemas.statement import Row
from gatetrail.streams.control.bearing import bears_from, decided_until, subjects
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.editions import OvertakenError, digest, edition_parts, from_readers
from gatetrail.streams.control.history import KafkaTopics
from gatetrail.streams.control.losses import lost_ticks
from gatetrail.streams.control.misplaced import Misplaced, first_difference, is_copy
from gatetrail.streams.control.register import NewBatch, RegisterReader
from gatetrail.streams.control.settle import announce, read_cluster_state
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.facts import read_facts, record_facts
from gatetrail.streams.kafka.topics import check_register_topic, partition_count
from gatetrail.streams.model.defaults import default_model

_MESSAGES_PER_REPORT = 1_000_000
_QUICK_SCAN_S = 2.0
_MOST_SCANS = 5


def all_facts(recorded: Sequence[Fact], in_force: Facts) -> Facts:
    """Those of the facts topic, then those that so far only the ticks topic has."""
    known = {fact.id for fact in recorded}
    return Facts([*recorded, *(fact for fact in in_force.all if fact.id not in known)])


def new_facts(
    known: Facts,
    author: Author,
    model: Model | None = None,
    gates: GateMap | None = None,
    withdrawn: Sequence[str] = (),
    model_from_ms: int = ALWAYS,
) -> list[Fact]:
    """The facts that a request adds to those known. A repeat adds none."""
    statements, facts = {fact.id: fact.states for fact in known.all}, []
    for name in dict.fromkeys(withdrawn):
        if (whole := name.partition(".")[0]) not in statements:
            raise GatetrailError(
                f"there is no fact {name!r} in force. See `gatetrail facts`; if it is held, "
                "add --hold."
            )
        if not isinstance(statements[whole], RegisterBatch) and not isinstance(
            statements.get(name), GateRow | Row
        ):
            raise GatetrailError(
                f"{name} is no row of a table, and only those are withdrawn. Give another "
                "fact in its place."
            )
        if name not in known.withdrawn:
            facts.append(author.states(Withdrawal(name)))
    if model:
        facts += _new_model(known, author, ModelInForce.of(model), model_from_ms)
    return facts + author.places(known.plus(facts).news_in(gates or GateMap()))


def _new_model(known: Facts, author: Author, model: ModelInForce, start_ms: int) -> list[Fact]:
    if not known.model:
        return [author.states(model)]
    since, last = known.models[-1]
    if last.fingerprint == model.fingerprint and since <= start_ms:
        return []
    if start_ms > ALWAYS and last.grid != model.grid:
        raise GatetrailError(
            f"--from needs a model on the grid of the one in force ({last.grid_in_words}), and "
            f"this has {model.grid_in_words}. Learn it with `gatetrail learn --same-grid`, or "
            "leave --from out to revise all history."
        )
    return [author.states(model, start_ms)]


class Pool:
    """A pool's facts as they stood when this was made, and the steps of changing them."""

    def __init__(
        self, cluster: Cluster, say: Callable[[str], object], reader: RegisterReader | None = None
    ) -> None:
        self._reader = reader
        self._batch: NewBatch | None = None
        self._registers: tuple[Register, Register] | None = None  # as far as new facts change them
        self._cluster, self._say, self._topic = cluster, say, cluster.topic("readings")
        self._partitions = range(partition_count(cluster))
        self._recorded = read_facts(cluster)
        state = read_cluster_state(cluster)
        self.plan, self._head = state.plan, state.editions.head
        self.in_force = state.editions.latest
        self.known = all_facts(self._recorded, self.in_force)  # held ones too
        self._scanned: dict[int, int] = {}
        self._latest_ms, self._decided_ms = _latest_ms(state), decided_until(state)
        self._changes_readings = False
        repair = self.plan and self.plan.repair  # Its workers may not have spoken yet.
        self.settled_ms = max(state.complete, repair.closed if repair else 0)
        self.unrepaired = bool(state.editions.unrepaired)  # facts that were given earlier
        self.needs_repair = self.plan is not None  # for what is enacted, until shown otherwise
        if self.plan is None and self._has_output():
            raise lost_ticks(cluster.topic("ticks"), 0)
        if self.plan and not state.editions:
            raise GatetrailError(
                "this pool's model and gate map are not on record yet. Start a worker of this "
                "version with the pool's --model, --gates and --only, which records them."
            )

    @property
    def rules(self) -> int:
        """The version of its rules for identifiers."""
        return self.plan.rules if self.plan else LATEST_RULES

    @property
    def unread_from_ms(self) -> int:
        """Just after the last reading that the workers have taken."""
        return min(self._latest_ms + 1, time.time_ns() // 1_000_000)

    def register(self, facts: Facts, near: pa.Array | None = None) -> Register:
        """The register under some of the known facts, or as much as bears on some names."""
        if not batches_of(facts):
            return Register()
        reader = self._registers_topic()
        return reader.under(facts) if near is None else register_under(facts, self._stored(near))

    def new_batch(self, entries: pa.Table, author: Author) -> NewBatch:
        """New entries of the register. They are written when their fact is held or enacted."""
        stored = self._stored(entries["asset"].combine_chunks())
        self._batch = NewBatch(entries, stored, len(self._partitions), author)
        return self._batch

    def changed_by(self, facts: Sequence[Fact]) -> Misplaced:
        """The readings on the topic that these facts would put otherwise."""
        old, new, found = self.in_force.gates, self.in_force.plus(facts), Misplaced()
        since = min(first_difference(old, new.gates), self._compare_registers(facts))
        if self.plan is None or since == FOREVER:
            return found
        self._scanned = self._offsets_at(since - MAX_AHEAD_MS)
        for _ in range(_MOST_SCANS):  # More come meanwhile, so end with a short scan.
            began_s = time.monotonic()
            ends = clients.end_offsets(self._cluster, self._topic, self._partitions)
            originals = (message for message in self._read(ends) if not is_copy(message))
            found.compare(originals, old, new, self.plan.rules, self._registers)
            self._scanned = ends
            if found or time.monotonic() < began_s + _QUICK_SCAN_S:
                break
        self._changes_readings = bool(found)
        return found

    def bears_on_the_past(self, facts: Sequence[Fact]) -> bool:
        """Whether facts need a repair for more than their gates, going by what has been read."""
        if self.plan and any(isinstance(fact.states, ModelInForce) for fact in facts):
            return True  # Workers change models only by a repair.
        # A tag is looked up in the register as its reading is taken, long before that is settled.
        alerting = (fact.states for fact in facts if isinstance(fact.states, UnregisteredAlerts))
        if any(
            each.since and each.since.timestamp() * 1000 <= self._latest_ms for each in alerting
        ):
            return True
        return bears_from(self.in_force, facts) <= self._decided_ms

    def hold(self, facts: Sequence[Fact]) -> None:
        """Record facts and no more. The next epoch puts them in force."""
        self._write_batch()
        record_facts(self._cluster, [*self.known.all[len(self._recorded) :], *facts])

    def enact(self, facts: Sequence[Fact], author: Author) -> int:
        """Put facts in force, and record them. Returns the number of their edition."""
        plan, after, added = self.plan, self._head, list(facts)
        if plan is None:
            if not (model := self.known.plus(facts).model):
                model = ModelInForce.of(default_model())
                facts = [*facts, author.states(model)]
            added = self.known.plus(facts).all
            count = len(self._partitions)
            plan = Plan(0, model.fingerprint, count, rules=LATEST_RULES, facts=digest(added))
            after = plan.origin
        self._write_batch()
        if self.plan:  # Readers' facts may come all the time, and no command depends on them.
            now = read_cluster_state(self._cluster).editions
            if after in now.names and from_readers(now.latest.all[len(self.in_force.all) :]):
                after = now.head
        parts = edition_parts(plan.base, after, added)
        announce(self._cluster, *parts, *([] if self.plan else [plan]))
        names = read_cluster_state(self._cluster).editions.names
        if parts[0].name not in names:
            raise _overtaken()
        self._head = parts[0].name
        self.hold(facts)
        return names.index(parts[0].name)

    def await_workers(self, edition: int, timeout_s: float) -> tuple[list[int], Misplaced]:
        """The partitions that have yet to adopt an edition, and what was taken in between.

        If all have and it has changed nothing of the past, it is marked as needing no repair.
        """
        deadline_s, found = time.monotonic() + timeout_s, Misplaced()
        while True:
            state = read_cluster_state(self._cluster)
            if self._head not in state.editions.names:
                raise _overtaken()
            ends = {p: at for p in self._partitions if (at := _adopted(state, p, edition)) >= 0}
            if len(ends) == len(self._partitions) or time.monotonic() > deadline_s:
                break
            time.sleep(0.3)
        waiting = [number for number in self._partitions if number not in ends]
        if not self.plan or self._changes_readings:
            return waiting, found
        new = state.editions.edition(edition)
        if self._scanned:
            messages = self._read(ends)
            found.compare(messages, self.in_force.gates, new, self.plan.rules, self._registers)
        self._latest_ms, self._decided_ms = _latest_ms(state), decided_until(state)
        added = new.all[len(self.in_force.all) :]
        same_map = first_difference(self.in_force.gates, new.gates) == FOREVER
        checked = self._scanned or (same_map and not self._changes_register(added))
        past = self.bears_on_the_past(added)
        if checked and not (waiting or found or past):
            announce(self._cluster, Harmless(self.plan.base, edition))
            self.needs_repair = False
        return waiting, found

    def _registers_topic(self) -> RegisterReader:
        check_register_topic(self._cluster)
        self._reader = self._reader or RegisterReader(KafkaTopics(self._cluster))
        return self._reader

    def _stored(self, near: pa.Array) -> pa.Table:
        return self._registers_topic().stored(self.known, near)

    def _write_batch(self) -> None:
        if batch := self._batch:
            batch.write(KafkaTopics(self._cluster))
            self._batch = None

    def _changes_register(self, facts: Sequence[Fact]) -> bool:
        return any(isinstance(each, RegisterBatch) for each in subjects(self.in_force, facts))

    def _compare_registers(self, facts: Sequence[Fact]) -> int:
        """Note how facts change the register, and give the time from which they do."""
        if self.plan is None or not self._changes_register(facts):
            return FOREVER
        withdrawn = [each.states.fact for each in facts if isinstance(each.states, Withdrawal)]
        added = self._batch.entries if self._batch else ENTRIES.empty_table()
        given = pa.concat_tables(
            [self._registers_topic().withdrawn_by(self.known, withdrawn), added]
        )
        stored = pa.concat_tables([self._stored(names_in(given)), added])
        old, new = (
            register_under(each, stored) for each in (self.in_force, self.in_force.plus(facts))
        )
        if not len(changed := differences(old, new)):
            return FOREVER
        self._registers = concerned(old, new, changed)
        return int(pc.min(changed["time"]).value)

    def _read(self, ends: Mapping[int, int]) -> Iterator[Any]:
        messages = clients.read_until(
            self._cluster, self._topic, ends, each_poll=int, starts=self._scanned
        )
        for count, message in enumerate(messages, 1):
            if count % _MESSAGES_PER_REPORT == 0:
                self._say(f"Checked {count:,} readings.")
            yield message

    def _offsets_at(self, arrival_ms: int) -> dict[int, int]:
        """In each partition, the first message that arrived then or later."""
        ends = clients.end_offsets(self._cluster, self._topic, self._partitions)
        asked = [TopicPartition(self._topic, p, max(arrival_ms, 0)) for p in self._partitions]
        reader = clients.consumer(self._cluster)
        with closing(reader), clients.explained(f"search {self._topic} by time"):
            found = clients.retrying(
                lambda: reader.offsets_for_times(asked, clients.REQUEST_TIMEOUT_S)
            )
        return ends | {each.partition: each.offset for each in found if each.offset >= 0}

    def _has_output(self) -> bool:
        topics = map(self._cluster.topic, ("state", "locations"))
        return any(any(clients.end_offsets(self._cluster, topic).values()) for topic in topics)


def _overtaken() -> OvertakenError:
    return OvertakenError(
        "another command changed the pool's facts at the same time, so nothing was applied. Run "
        "this again."
    )


def _adopted(state: ClusterState, partition: int, edition: int) -> int:
    """The offset from which a partition has used this edition or a later one, or -1."""
    adoptions = state.editions.adoptions(partition)
    return min((at for number, at in adoptions.items() if number >= edition), default=-1)


def _latest_ms(state: ClusterState) -> int:
    """The time of the last reading taken. Workers report it a moment later than they take it."""
    latest = max((time for time, _ in state.clock.latest), default=0)
    return FOREVER - 1 if state.repairing or (state.readings and not latest) else latest
