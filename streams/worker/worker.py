"""A worker: restore what it owns, read, answer, and commit it all in one transaction."""

import logging
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import timedelta

from gatetrail.kernels.old_names import keeps_old_names
from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import Author, Facts
from gatetrail.schemas.identifiers import LATEST_RULES
from gatetrail.schemas.internal import Hops, IntakeOffsets, Outage, Plan, Tick, encode
from gatetrail.streams.common.words import counted
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.editions import edition_parts
from gatetrail.streams.control.losses import lost_state, lost_ticks
from gatetrail.streams.model.defaults import default_model
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.state_codec import apply_shared
from gatetrail.streams.worker.admission import Admission, other_options
from gatetrail.streams.worker.batch_size import BatchSize
from gatetrail.streams.worker.ordinary import prepare_ordinary
from gatetrail.streams.worker.partition import Partition, in_lockstep
from gatetrail.streams.worker.reader_facts import ReaderFacts
from gatetrail.streams.worker.routing import decode_batches
from gatetrail.streams.worker.step_stats import StepStats
from gatetrail.streams.worker.transport import Aborted, Batch, Outgoing, Transport, Unreachable
from gatetrail.streams.worker.upkeep import Upkeep

log = logging.getLogger(__name__)

ENDS_INTERVAL_S = 0.5
TICKS_START_INTERVAL_S = 60.0
INTAKE_COPY_INTERVAL_S = 5.0


@keeps_old_names
class Worker:
    """Drives one tracker over a transport. `clock` gives seconds, and only paces the tick.

    With `any_model`, the tracker's model is only for a new pool, and gives way to the pool's own.
    Whichever worker has partition 0 runs its `upkeep`, and gives the facts of its `readers`.
    """

    def __init__(
        self,
        transport: Transport,
        tracker: Tracker,
        name: str,
        clock: Callable[[], float],
        admission: Admission | None = None,
        any_model: bool = False,
        upkeep: Upkeep | None = None,
        readers: ReaderFacts | None = None,
    ) -> None:
        self._upkeep, self._readers = upkeep, readers
        self._admission = admission or Admission()
        self._pinned = None if any_model else tracker.fingerprint
        self._given_model, self._model_name = tracker.model, tracker.fingerprint
        self._given = self._admission.fingerprint(tracker.fingerprint)
        self._adopted = ""  # the name of the admission's edition of the facts
        self._news: deque[Hops | Outage] = deque()  # kept until the tracker has the pool's model
        self.tracker, self.cluster_state = tracker, ClusterState()
        self.partitions: dict[int, Partition] = {}
        self.lag: dict[int, int] = {}
        self.ready = False  # it is in the group, and has restored all that it owns
        self._transport, self._name, self._clock = transport, name, clock
        self._plan: Plan | None = None
        self._serials: dict[int, int] = {}
        self._reading: set[int] | None = set()
        self._waiting: set[int] | None = set()  # those of them whose replay is too far ahead
        self._batch_size = BatchSize()
        self._ends_due_s = self._ticks_start_due_s = self._intake_copy_due_s = 0.0

    def step(self) -> StepStats:
        """Do one transaction's work, and say what it came to."""
        stats = StepStats()
        try:
            plan = self.agree()
            self._follow_assignment(plan)
            return self._work(plan) if self.ready else stats
        except Unreachable as cause:
            log.warning("Waiting for Kafka: %s", cause)
        except Aborted as cause:
            log.warning("A transaction failed, so state is restored from Kafka: %s", cause)
            stats.aborted = 1
            self.undo()
        self.ready = False
        return stats

    def undo(self) -> None:
        """Forget all that is in memory: it holds the effects of what was not committed."""
        for number in list(self.partitions):
            self._drop(number)

    def agree(self) -> Plan:
        """Read what the other workers say, and refuse to work against their plan."""
        self.follow_ticks(to_end=self._plan is None)
        partitions = self._transport.partitions
        if self.cluster_state.plan is None:
            if not self._transport.has_output():
                self._record(Plan(0, self._given, partitions, rules=LATEST_RULES), with_plan=True)
            self.follow_ticks(to_end=True)  # Another worker may have begun just now.
        plan = self.cluster_state.plan
        if plan is None:
            raise lost_ticks(self._topic("ticks"), self._transport.ticks_start())
        self._check_ticks_kept()
        if plan.rules > LATEST_RULES:
            raise GatetrailError(
                f"this pool names tags by rules {plan.rules}, and this gatetrail knows up to "
                f"{LATEST_RULES}. Upgrade gatetrail."
            )
        self._check_partitions(plan, partitions)
        if plan != self._plan:
            self.undo()
            self._join(plan)
        return plan

    def _record(self, plan: Plan, with_plan: bool = False, earlier: Facts | None = None) -> None:
        """Make this worker's options the first facts of a plan, beneath any `earlier` ones."""
        author = Author("worker", self._name, "the options of the first worker")
        facts = self._admission.as_facts(self._given_model, author)
        if earlier:
            moves = earlier.gates.placements()
            facts = [*earlier.all, *facts[not self._pinned :], *author.places(moves)]
        messages: list[Tick] = [plan] if with_plan else []
        messages += edition_parts(plan.epoch, plan.origin, facts)
        keys, values = [each.key for each in messages], list(map(encode, messages))
        self._transport.commit([Outgoing("ticks", 0, keys, values)], {})

    def _join(self, plan: Plan) -> None:
        """Take the pool's model. An option that was given must agree with the pool's facts."""
        editions, began_it = self.cluster_state.editions, plan.model == self._given
        if plan.facts and not editions:
            raise lost_ticks(self._topic("ticks"), self._transport.ticks_start())
        if began_it and not editions:
            self._record(plan)
            self.follow_ticks(to_end=True)
        if plan != self.cluster_state.plan:
            raise Unreachable("a new epoch has just begun")
        model, going_on = editions.model, self._plan and self._plan.origin == plan.origin
        agrees = began_it or going_on or self._admission.agrees(editions.latest, self._pinned)
        if not agrees and self._is_first(plan):
            self._record(
                Plan(1, self._given, plan.partitions, rules=plan.rules), True, editions.latest
            )
            raise Unreachable("a new epoch has just begun")
        if not model or not agrees:
            raise other_options(plan.model, self._given, recorded=bool(model))
        if model.fingerprint != self._model_name or self._plan:
            lateness = timedelta(milliseconds=self.tracker.lateness_ms)
            self.tracker, self._model_name = Tracker(model.load(), lateness), model.fingerprint
            self._adopted = ""
        log.info("Tracking with model %s, in epoch %d.", model.fingerprint, plan.epoch)
        self._plan = plan
        self._catch_up()

    def _is_first(self, plan: Plan) -> bool:
        """Whether only `apply` has been here, and has left the model to the first worker."""
        facts = self.cluster_state.editions.latest
        if plan.epoch or not facts.model or any(each.command != "apply" for each in facts.all):
            return False
        free = self._pinned is None or facts.model.fingerprint in (
            self._pinned,
            default_model().fingerprint(),
        )
        return free and not self._transport.has_output()

    def _catch_up(self) -> None:
        """Give the tracker the pool's news, and the admission its latest facts."""
        editions = self.cluster_state.editions
        while self._news:
            apply_shared(self.tracker, self._news.popleft())
        if editions.head != self._adopted:
            self._adopted = editions.head
            self._admission.adopt(editions.latest, len(editions) - 1)
            self.tracker.take_facts(editions.latest)
            gates = counted(len(self._admission.gates.gates), "gate")
            log.info(
                "Using edition %d of the pool's facts, with %s mapped.", len(editions) - 1, gates
            )

    def _check_ticks_kept(self) -> None:
        """What is in memory would hide the loss until the next start."""
        if self._clock() >= self._ticks_start_due_s:
            self._ticks_start_due_s = self._clock() + TICKS_START_INTERVAL_S
            with suppress(Unreachable):
                if (start := self._transport.ticks_start()) > self.cluster_state.plan_offset:
                    raise lost_ticks(self._topic("ticks"), start)

    def _topic(self, name: str) -> str:
        return self._transport.topic.removesuffix("readings") + name

    def _check_partitions(self, plan: Plan, partitions: int) -> None:
        if partitions != plan.partitions:
            raise GatetrailError(
                f"the state was built on {plan.partitions} partitions, and the readings topic "
                "now has another number, which parts assets from their state. Stop all workers, "
                "run `gatetrail reprocess --partitions N` with the new number, and start them."
            )

    def follow_ticks(self, to_end: bool) -> None:
        """Take in what the partitions of the whole pool have said on the ticks topic."""
        for stored in self._transport.poll_ticks(to_end):
            plan, news = self.cluster_state.plan, self.cluster_state.apply(stored)
            if self.cluster_state.plan != plan:
                self.tracker.forget_pool()
                self._news.clear()
            elif news:
                self._news.append(news)
            if self._plan and self._plan is self.cluster_state.plan:
                self._catch_up()
        self.tracker.forget_hops(self.cluster_state.least("folded"))

    def _follow_assignment(self, plan: Plan) -> None:
        """Drop what was lost, and restore one new partition; the group may move meanwhile."""
        assigned = self._transport.assignment()
        self._check_partitions(plan, max(plan.partitions, max(assigned, default=0) + 1))
        for number in [p for p in self.partitions if assigned.get(p) != self._serials[p]]:
            self._drop(number)
        missing = [number for number in assigned if number not in self.partitions]
        self.ready = not missing
        if missing:
            number = missing[0]
            self.partitions[number] = self._restore(plan, number)
            self._serials[number] = assigned[number]
            self._reading = None
        elif self._reading != set(self.partitions):
            # The watermarks and facts must be no older than the state, or answers could change.
            self.follow_ticks(to_end=True)
            self._transport.read_from(
                {p: own.checkpoint.offset for p, own in self.partitions.items()}
            )
            self._reading, self._waiting = set(self.partitions), set()
            self.ready = False  # The group was polled meanwhile, so look again.

    def _restore(self, plan: Plan, number: int) -> Partition:
        self.tracker.forget_partition(number)  # what a broken-off restore left
        said = self.cluster_state.partitions[number]
        self._transport.fence(number, said.producer)
        topic, stored = self._transport.topic, self._transport.read_state(number)
        own = Partition(self.tracker, plan, number, self._name, topic, stored, self._admission)
        # Progress and state commit together, so whole state is never behind the ticks topic.
        if own.checkpoint.progress.reached < said.reached or (said.worker and own.fresh):
            raise GatetrailError(
                f"the state of partition {number} is older than its answers, and going on would "
                "count readings twice. Start this worker again. If it says the same, the state "
                "topic has lost messages: stop all workers and run `gatetrail reprocess`."
            )
        if own.missing:
            raise lost_state(self._topic("state"), number, own.missing)
        own.checkpoint.progress.producer = self._transport.producer
        assets = self.tracker.count_assets(number)
        log.info("Took partition %d, with %s.", number, counted(assets, "asset"))
        return own

    def _drop(self, number: int) -> None:
        del self.partitions[number]
        self.tracker.forget_partition(number)
        self.lag.pop(number, None)

    def _work(self, plan: Plan) -> StepStats:
        self._see_ends()
        self._pace_replay()
        for partition in self.partitions.values():
            partition.follow_register(self.cluster_state.editions, self._transport)
        if self._upkeep and (first := self.partitions.get(0)):
            served = first.checkpoint.progress.judged_for
            first.settling_waits = self._upkeep.look(self.cluster_state, served, self._clock())
            self._upkeep.keep_savepoint(self.cluster_state, first.behind, self._clock())
        batches = self._transport.poll(self._batch_size.messages)
        stats, now_s = StepStats(), self._clock()
        self._prepare(batches, plan)
        outputs = in_lockstep(
            partition.stages(batches.get(number), self.cluster_state, now_s, stats)
            for number, partition in self.partitions.items()
        )
        outputs += self._copy_intake_offsets(now_s) + self._give_reader_facts(now_s)
        self._batch_size.adjust(sum(len(batch.messages) for batch in batches.values()), outputs)
        if outputs:
            offsets = {p: own.checkpoint.offset for p, own in self.partitions.items()}
            self._transport.commit(outputs, offsets)
            stats.seconds = self._clock() - now_s
        return stats

    def _prepare(self, batches: Mapping[int, Batch], plan: Plan) -> None:
        """Decode together all that can be."""
        routed = {p for p, own in self.partitions.items() if own.routes_all}
        decode_batches([batches[p] for p in routed & batches.keys()], self._admission, plan.rules)
        others = {p: batch for p, batch in batches.items() if p not in routed}
        prepare_ordinary(others, self._admission, plan, self.tracker.locations)

    def _pace_replay(self) -> None:
        partitions = self.partitions.items()
        waiting = {number for number, own in partitions if own.waits(self.cluster_state)}
        if waiting != self._waiting:
            self._waiting = None  # It is not known what is being read if this fails.
            offsets = {p: own.checkpoint.offset for p, own in partitions if p not in waiting}
            self._transport.read_from(offsets)
            self._waiting = waiting

    def _copy_intake_offsets(self, now_s: float) -> list[Outgoing]:
        """Kafka forgets a group's offsets after a week, and the raw topics keep a month."""
        if 0 not in self.partitions or now_s < self._intake_copy_due_s:
            return []
        copied = self.cluster_state.intake_offsets
        offsets = self._transport.intake_progress(copied).offsets
        if offsets == copied:
            return []
        self._intake_copy_due_s = now_s + INTAKE_COPY_INTERVAL_S
        message = IntakeOffsets([(*place, offset) for place, offset in sorted(offsets.items())])
        return [Outgoing("ticks", 0, [message.key], [encode(message)])]

    def _give_reader_facts(self, now_s: float) -> list[Outgoing]:
        """Not while the pool learns, as new facts would overtake the new model."""
        if not self._readers or 0 not in self.partitions or self.partitions[0].settling_waits:
            return []
        ticks = self._readers.ticks(self.cluster_state, now_s)
        return [Outgoing("ticks", 0, [each.key], [encode(each)]) for each in ticks]

    def _see_ends(self) -> None:
        asked_s = self._clock()
        if asked_s < self._ends_due_s or not self.partitions:
            return
        intake = self._transport.intake_progress(self.cluster_state.intake_offsets)
        try:
            ends = self._transport.end_offsets(self.partitions)
        except Unreachable:
            ends = {}
        self._ends_due_s = self._clock() + ENDS_INTERVAL_S
        for number, partition in self.partitions.items():
            partition.watermarks.see_end(ends.get(number), asked_s, intake)
            if number in ends:
                partition.end = ends[number]
                self.lag[number] = max(ends[number] - partition.checkpoint.offset, 0)
