"""One partition that a worker owns. It is the coordinator of the tracker's main loop for it."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import msgspec
import numpy as np
from msgspec.structs import replace

from gatetrail.kernels.old_names import keeps_old_names
from gatetrail.kernels.records import HOP
from gatetrail.kernels.runtime.jit import Array
from gatetrail.schemas.internal import REVISIONS_PER_EPOCH, Adoption, Outage, Plan, Stored, encode
from gatetrail.schemas.messages import ENDED, Alert
from gatetrail.schemas.readings import Decoded
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.editions import Editions
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.alerts import in_order
from gatetrail.streams.tracker.arrays import joined
from gatetrail.streams.tracker.clock import EventClock
from gatetrail.streams.tracker.coordinator import Review
from gatetrail.streams.tracker.hop_table import no_hops, summed
from gatetrail.streams.tracker.output import Answers
from gatetrail.streams.tracker.state_codec import StateCodec
from gatetrail.streams.tracker.tracker import Input
from gatetrail.streams.worker.admission import Admission
from gatetrail.streams.worker.changelog import Changelog, Handed
from gatetrail.streams.worker.register_share import RegisterShare
from gatetrail.streams.worker.routing import route_messages
from gatetrail.streams.worker.step_stats import StepStats
from gatetrail.streams.worker.sweeps import Sweeps
from gatetrail.streams.worker.takeover import Revisions, first_checkpoint
from gatetrail.streams.worker.transport import Batch, Incoming, Outgoing, Transport
from gatetrail.streams.worker.watermarks import WatermarkTracker

SUMMARY_INTERVAL_S = 0.5
SUMMARIES_PER_SECOND_OF_DELAY = 1000  # the more are stored, the more rarely another is added
MOST_UNSENT_HOPS = 500  # they ride in the checkpoint until they are sent
HOPS_PER_MESSAGE = 1500  # each may bring two names of 256 bytes
BACKLOG = 10_000  # unread messages, which would soon outdate an answer
REPLAY_LEAD = 500_000  # messages that a replay reads ahead of what it has folded, in all

_encode_json = msgspec.json.Encoder().encode


@dataclass
class _Step:
    """What the methods of one step share."""

    cluster: ClusterState
    now_s: float
    stats: StepStats
    summarising: bool  # this step moves the watermarks, and reports on the ticks topic
    backlog: bool  # its batch is part of one
    outputs: list[Outgoing] = field(default_factory=list)


def in_lockstep(steps: Iterable[Iterator[list[Outgoing]]]) -> list[Outgoing]:
    """Take several partitions through each stage in turn, and gather what they must write.

    A stage's code is then still in the processor's caches, which saves a quarter of a step.
    """
    return [each for stage in zip(*steps, strict=True) for outputs in stage for each in outputs]


@keeps_old_names
class Partition:
    """Everything here is thrown away if a transaction fails, and restored from the changelog."""

    _step: _Step

    def __init__(
        self,
        tracker: Tracker,
        plan: Plan,
        number: int,
        worker: str,
        topic: str,
        stored: Iterable[Stored],
        admission: Admission,
    ) -> None:
        self.number, self._tracker, self._plan = number, tracker, plan
        self._topic, self._admission = topic, admission
        self._codec = StateCodec(tracker, plan.epoch, number)
        self._changelog = Changelog(tracker, plan, number, stored)
        self.checkpoint = self._changelog.checkpoint
        self.missing = self._changelog.missing  # what the changelog should hold, and does not
        handed, self._changelog.handed = self._changelog.handed, Handed()
        self._handover = None  # what the first step after a repair has to publish
        if plan.repair and not self.checkpoint.progress.worker and not self.missing:
            self.checkpoint = self._changelog.checkpoint = first_checkpoint(plan, handed)
            self._handover = handed.handover
        self._revisions = Revisions(tracker, number, handed, first=self._handover is not None)
        self._progress = self.checkpoint.progress
        answered_by = min(self._progress.edition, plan.edition if self._handover else sys.maxsize)
        self._share = RegisterShare(tracker, number, self._changelog.sightings, answered_by)
        self.fresh = not self._progress.worker  # the changelog had no checkpoint
        self._progress.worker = worker
        self._clock = EventClock(self._progress.latest)
        self.watermarks = WatermarkTracker(self._progress, tracker.lateness_ms)
        unsent = self.checkpoint.unsent
        self._unsent = self._codec.load_hops(unsent) if unsent else no_hops()
        self._packed = self._unsent  # those that the checkpoint has
        self._reported, self._summary_due_s = b"", 0.0
        self._sweeps = Sweeps(tracker, self._progress)
        self.end = 0  # of its readings, when that was last asked
        self.settling_waits = False  # for a repair that is to come first

    def follow_register(self, editions: Editions, transport: Transport) -> None:
        """Read what new facts add to this partition's share. It must come before `step`."""
        self._sweeps.needed |= self._share.follow(editions, transport)

    def step(
        self, batch: Batch | None, cluster_state: ClusterState, now_s: float, stats: StepStats
    ) -> list[Outgoing]:
        """Take in a batch and the news; return all that must be written, in one transaction."""
        return in_lockstep([self.stages(batch, cluster_state, now_s, stats)])

    def stages(
        self, batch: Batch | None, cluster_state: ClusterState, now_s: float, stats: StepStats
    ) -> Iterator[list[Outgoing]]:
        """A step, with a pause after each stage. The last gives what must be written."""
        summarising = now_s >= self._summary_due_s
        step = self._step = _Step(cluster_state, now_s, stats, summarising, self.behind)
        self._note_edition()
        self._publish_handover()
        inputs = self._route(batch or Batch())
        for taken in inputs if step.backlog else ():
            self._sweeps.note_backlog(taken.rows)
        if step.summarising and not self._taking_whole and not self.checkpoint.overtaking:
            self._move_watermarks()
        yield []
        coming = self._tracker.step(inputs, self)
        yield []
        answered = list(coming)
        yield []
        for answers in answered:
            self._publish(answers)
        self._publish_revisions()
        yield []
        self._raise(self._share.sightings.alerts(self._share.register, self._progress.closed))
        self._summarise()
        yield []
        yield step.outputs + self._changelog.save()

    def share_hops(self, hops: Array) -> None:
        """They reach every tracker, this one too, through the ticks topic."""
        self._unsent = summed(joined([self._unsent, hops], HOP)) if len(self._unsent) else hops

    def judge_until(self) -> int | None:
        """Partition 0 judges the gates for the whole pool."""
        if self.number or self._taking_whole or not self._step.summarising:
            return None
        progress, cluster = self._progress, self._step.cluster
        progress.judged = max(progress.judged, cluster.least("closed"))
        if not self.settling_waits:
            progress.judged_for = max(progress.judged_for, cluster.least("sealed"))
        return progress.judged

    def share_findings(self, outages: list[Outage], alerts: list[Alert]) -> None:
        """Outages go to the ticks topic, and alerts to theirs."""
        if outages:
            outages = [replace(outage, epoch=self._plan.epoch) for outage in outages]
            keys = [outage.key for outage in outages]
            self._step.outputs.append(Outgoing("ticks", 0, keys, list(map(encode, outages))))
        self._raise(alerts)

    def reviews(self, touched: Mapping[int, Array]) -> Iterator[Review]:
        """Trails that got readings, then one piece of the sweep, so that readings never wait."""
        cluster, progress = self._step.cluster, self._progress
        if self._step.backlog or self._replaying or self.checkpoint.overtaking:
            self._sweeps.needed |= bool(touched)  # Their trails are marked as due.
        elif len(trails := touched.get(self.number, ())):
            yield Review(np.asarray(trails), cluster.tick, cluster.complete, False, self.number)
        if self._taking_whole or progress.repairing:
            return
        if self._step.summarising:
            catching_up = self._sweeps.catching_up(cluster, self._clock.time, self.behind)
            self._sweeps.plan(cluster, self._step.now_s, catching_up and not self.waits(cluster))
        yield from self._sweeps.next_piece(cluster)

    def waits(self, cluster: ClusterState) -> bool:
        """Whether a replay must read no further until other partitions, or folding, catch up."""
        if not self._replaying:
            return False
        lead = max(REPLAY_LEAD // self._plan.partitions, REPLAY_LEAD // 25)
        mark = self._plan.floor(self.number, self.checkpoint.offset - lead)
        foldable = min(mark - self._tracker.lateness_ms, cluster.least("closed"))
        return mark > cluster.least("reached") or self._progress.folded < foldable

    @property
    def routes_all(self) -> bool:
        """Whether even an ordinary batch must be routed: by the register, or as read before."""
        return bool(self._share.register or self.checkpoint.overtaking)

    @property
    def behind(self) -> bool:
        """Whether it has a backlog."""
        return self.end - self.checkpoint.offset > BACKLOG

    @property
    def _taking_whole(self) -> bool:
        """With no floors, history is taken in before it is answered, so that none of it is late."""
        return self._replaying and not self._plan.floors

    @property
    def _replaying(self) -> bool:
        until = self._plan.replay_until
        return bool(until) and self.checkpoint.offset < until[self.number]

    def _move_watermarks(self) -> None:
        offset, progress, step = self.checkpoint.offset, self._progress, self._step
        progress.reached = max(progress.reached, self._plan.floor(self.number, offset))
        if self._replaying:
            self.watermarks.replay(step.cluster)
        else:
            twice = self._share.in_use
            self.watermarks.advance(step.cluster, offset, self._clock.time, step.now_s, twice)

    def _note_edition(self) -> None:
        """Say where new facts began to act, so that what was taken before them can be checked."""
        if (edition := self._admission.edition) > self._progress.edition:
            self._progress.edition = edition
            self._step.summarising = True  # So that its latest reading is known with this.
            said = Adoption(self._plan.base, self.number, edition, self.checkpoint.offset)
            self._step.outputs.append(Outgoing("ticks", 0, [said.key], [encode(said)]))

    def _publish_handover(self) -> None:
        if handover := self._handover:
            self._handover = None
            self.share_findings(handover.outages, handover.alerts)
            self._progress.alerts = dict(handover.open_alerts)
            self._share.sightings.take_over(handover.sightings)

    def _publish_revisions(self) -> None:
        """One piece of a repair's, once the trails are up to date and all hop counts are in."""
        cluster, repair, progress = self._step.cluster, self._plan.repair, self._progress
        if not (repair and progress.repairing) or self.checkpoint.overtaking:
            return
        if cluster.complete < repair.closed:
            return  # Even with no revisions to publish, a sweep would lack some counts.
        if len(piece := self._revisions.next_piece()):
            answers = self._tracker.answer(piece, cluster.tick, cluster.complete, True, self.number)
            self._publish(answers, piece)
        progress.repairing = bool(self._revisions)

    def _route(self, batch: Batch) -> list[Input]:
        """After a repair, what the epoch before had read is read again, by the older watermarks."""
        messages, inputs = batch.messages, []
        self.checkpoint.offset = max(self.checkpoint.offset, batch.position)
        if earlier := self.checkpoint.overtaking:
            again = [message for message in messages if message.offset() < earlier.offset]
            inputs, messages = self._take(again, again=True), messages[len(again) :]
            if self.checkpoint.offset >= earlier.offset:
                self.checkpoint.overtaking = None
                # Resolved copies are being sent anew, so with a register all must close anew.
                closing = () if self._share.in_use else ("closed", "drained", "sealed")
                for mark in ("reached", *closing):
                    own = getattr(self._progress, mark)
                    setattr(self._progress, mark, max(own, getattr(earlier, mark)))
        self._progress.offset = self.checkpoint.offset
        if batch.ordinary and batch.ordinary.rows["time"].min() >= self._progress.closed:
            return [self._take_ordinary(batch.ordinary)]
        return inputs + self._take(messages, decoded=None if earlier else batch.decoded)

    def _take_ordinary(self, taken: Input) -> Input:
        self._clock.watch(taken.rows["time"], taken.rows["location"], self._tracker.locations)
        self._progress.latest = self._clock.latest
        self._step.stats.readings += len(taken.rows)
        return taken

    def _take(
        self, messages: list[Incoming], again: bool = False, decoded: Decoded | None = None
    ) -> list[Input]:
        if not messages:
            return []
        progress, stats, plan = self._progress, self._step.stats, self._plan
        place, share = (self._topic, self.number), self._share if self._share.register else None
        routed = route_messages(
            messages, *place, plan, progress.closed, self._admission, again, share, decoded
        )
        progress.received += routed.received
        progress.late += routed.rejected["late"]
        for owner, count in routed.relayed.items():
            progress.relayed[owner] = progress.relayed.get(owner, 0) + count
        if routed.relayed or again or share:
            self._tracker.watch(routed.valid, self._clock)
        taken = self._tracker.prepare(routed.taken, self.number, self._clock)
        progress.latest = self._clock.latest
        stats.readings += 0 if again else len(routed.taken)
        stats.relayed += routed.relayed.total()
        stats.filtered += routed.filtered
        stats.rejected += routed.rejected
        self._step.outputs += routed.outputs
        return [taken]

    def _publish(self, answers: Answers, revised: Array | None = None) -> None:
        if self._revisions:
            answers = self._revisions.put_before(answers, revised)
        keys, values = answers.messages(self._plan.epoch * REVISIONS_PER_EPOCH)
        self._step.stats.events += len(keys)
        self._step.stats.corrections += answers.corrections
        if keys:
            self._step.outputs.append(Outgoing("locations", self.number, keys, values))
        self._raise(answers.alerts())

    def _raise(self, alerts: list[Alert]) -> None:
        if not alerts:
            return
        alerts, open_alerts = in_order(alerts), self._progress.alerts
        for alert in alerts:
            kind = alert.kind.removesuffix(ENDED)
            open_alerts[kind] = open_alerts.get(kind, 0) + (1 if kind == alert.kind else -1)
        self._step.stats.alerts.update(alert.kind for alert in alerts)
        keys, values = [alert.subject for alert in alerts], list(map(_encode_json, alerts))
        self._step.outputs.append(Outgoing("alerts", self.number, keys, values))

    def _summarise(self) -> None:
        """Hop counts, then progress: whoever has read the one has read the other."""
        step, messages = self._step, dict[bytes, bytes | None]()
        if step.summarising or len(self._unsent) > MOST_UNSENT_HOPS:
            hops, self._unsent = self._unsent, no_hops()
            for start in range(0, len(hops), HOPS_PER_MESSAGE):
                piece = hops[start : start + HOPS_PER_MESSAGE]
                message = self._codec.dump_hops(piece, self._changelog.next_sequence())
                messages[message.key] = encode(message)
        if (unsent := self._unsent) is not self._packed:
            self.checkpoint.unsent = self._codec.dump_hops(unsent, 0) if len(unsent) else None
            self._packed = unsent
        if step.summarising:
            first_slot = self._tracker.first_slot_needed(step.cluster.least("folded"))
            messages |= dict.fromkeys(step.cluster.expired(self.number, first_slot))
            if (progress := encode(self._progress)) != self._reported:
                messages[self._progress.key] = self._reported = progress
            settling = step.cluster.request > self._progress.settled
            stored = 0 if settling else len(step.cluster.last_slots[self.number])
            delay_s = SUMMARY_INTERVAL_S + stored / SUMMARIES_PER_SECOND_OF_DELAY
            self._summary_due_s = step.now_s + delay_s
        if messages:
            step.outputs.append(Outgoing("ticks", 0, list(messages), list(messages.values())))
