"""One partition that a worker owns: its readings, its answers and what it tells the others."""

from collections.abc import Iterable

import msgspec

from gatetrail.kernels.jit import Array
from gatetrail.schemas.internal import Hops, Plan, encode
from gatetrail.schemas.messages import ENDED, Alert
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.alerts import in_order, to_alerts
from gatetrail.streams.tracker.clock import EventClock
from gatetrail.streams.tracker.packing import pack_hops, unpack_hops
from gatetrail.streams.worker.admission import Admission
from gatetrail.streams.worker.board import Board
from gatetrail.streams.worker.journal import Journal
from gatetrail.streams.worker.sorting import sort_messages
from gatetrail.streams.worker.tally import Tally
from gatetrail.streams.worker.ticking import Ticker
from gatetrail.streams.worker.transport import Batch, Outgoing, Stored

SUMMARY_INTERVAL_S = 0.5
SUMMARIES_PER_SECOND_OF_DELAY = 1000  # the more are stored, the more rarely another is added
MOST_UNSENT_HOPS = 500  # they ride in the checkpoint until they are sent
HOPS_PER_MESSAGE = 1500  # each may bring two names of 256 bytes
REVISIONS_PER_EPOCH = 10**10
BACKLOG = 10_000  # unread messages, which would soon outdate an answer
LONGEST_HOLD_S = 10.0  # that answers wait for a backlog to be read, or a request to settle

_encode_json = msgspec.json.Encoder().encode


class Partition:
    """Everything here is thrown away if a transaction fails, and restored from the changelog."""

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
        self._journal = Journal(tracker, plan, number, stored)
        self.checkpoint = self._journal.checkpoint
        self._progress = self.checkpoint.progress
        self._progress.worker = worker
        self._clock = EventClock(self._progress.latest)
        self.ticker = Ticker(self._progress, tracker.lateness_ms)
        if self.checkpoint.unsent:
            tracker.shards[number].hops.append(
                unpack_hops(self.checkpoint.unsent, tracker.locations)
            )
        self._told, self._summary_due_s = b"", 0.0
        self._reviews: list[Array] = []  # pieces of trails that are waiting for a look
        self._reviewed = (0, 0, 0, -1)  # for this tick, watermark, news and request
        self._unanswered = True  # readings have been taken in and left to the next review
        self._held_since_s: float | None = None
        self.end = 0  # of its readings, when that was last asked

    def step(self, batch: Batch | None, board: Board, now_s: float, tally: Tally) -> list[Outgoing]:
        """Take in a batch and the news; return all that must be written, in one transaction."""
        outputs, touched = self._take(batch, tally) if batch else ([], None)
        summarising = now_s >= self._summary_due_s
        behind = self.end - self.checkpoint.offset > BACKLOG
        if touched is not None and (behind or self._replaying):
            touched, self._unanswered = None, True  # Their trails are marked as due.
        if not self._replaying:
            if summarising:
                self.ticker.advance(board, self.checkpoint.offset, self._clock.time, now_s)
                if self.number == 0:
                    outputs += self._judge_gates(board, tally)
            if touched is not None:
                outputs += self._answer(touched, board, False, tally)
            if summarising and not self._reviews and not self._holding(behind, board, now_s):
                self._plan_reviews(board)
            outputs += self._review(board, tally)
        outputs += self._summarise(board, now_s if summarising else None)
        return outputs + self._journal.save()

    @property
    def _replaying(self) -> bool:
        """History is taken in whole before it is answered, so that nothing in it is late."""
        until = self._plan.replay_until
        return bool(until) and self.checkpoint.offset < until[self.number]

    def _take(self, batch: Batch, tally: Tally) -> tuple[list[Outgoing], Array | None]:
        progress = self._progress
        self.checkpoint.offset = max(self.checkpoint.offset, batch.position)
        if not batch.messages:
            return [], None
        outcome = sort_messages(
            batch.messages, self._topic, self.number, self._plan, progress.closed, self._admission
        )
        progress.received += outcome.received
        for owner, count in outcome.relayed.items():
            progress.relayed[owner] = progress.relayed.get(owner, 0) + count
        if outcome.relayed:
            self._tracker.watch(outcome.valid, self._clock)
        touched = self._tracker.add(outcome.taken, self.number, self._clock)
        progress.latest = self._clock.latest
        tally.readings += len(outcome.taken)
        tally.relayed += outcome.relayed.total()
        tally.filtered += outcome.filtered
        tally.rejected += outcome.rejected
        return outcome.outputs, touched

    def _judge_gates(self, board: Board, tally: Tally) -> list[Outgoing]:
        tracker, progress = self._tracker, self._progress
        progress.judged = max(progress.judged, board.least("closed"))
        progress.judged_for = max(progress.judged_for, board.least("sealed"))
        findings = tracker.gate_watch.judge(tracker.hop_table, progress.judged)
        if not len(findings):
            return []
        outages = tracker.gate_watch.outages(findings, self._plan.epoch)
        told = Outgoing("ticks", 0, [each.key for each in outages], list(map(encode, outages)))
        return [
            told,
            *self._raise(to_alerts(findings, tracker.locations, tracker.locations), tally),
        ]

    def _raise(self, alerts: list[Alert], tally: Tally) -> list[Outgoing]:
        alerts, open_alerts = in_order(alerts), self._progress.alerts
        for alert in alerts:
            kind = alert.kind.removesuffix(ENDED)
            open_alerts[kind] = open_alerts.get(kind, 0) + (1 if kind == alert.kind else -1)
        tally.alerts.update(alert.kind for alert in alerts)
        keys, values = [alert.subject for alert in alerts], list(map(_encode_json, alerts))
        return [Outgoing("alerts", self.number, keys, values)] if alerts else []

    def _holding(self, behind: bool, board: Board, now_s: float) -> bool:
        """Whether to put off a review that would soon have to be done again."""
        request, settled = board.partitions[0].judged_for, self._progress.settled
        if request <= settled and (behind or board.request > settled):
            if self._held_since_s is None:
                self._held_since_s = now_s
            if now_s < self._held_since_s + LONGEST_HOLD_S:
                return True
        self._held_since_s = None
        return False

    def _plan_reviews(self, board: Board) -> None:
        request = board.partitions[0].judged_for
        news = board.tick, board.complete, self._tracker.hop_table.news, request
        if news == self._reviewed and not self._unanswered:
            return
        self._reviewed, self._unanswered = news, False
        if request > self._progress.settled:
            chosen = self._tracker.everything(self.number)
        else:
            chosen = self._tracker.due(*news[:2], self.number)
        self._reviews = list(self._tracker.pieces(chosen, self.number))

    def _review(self, board: Board, tally: Tally) -> list[Outgoing]:
        """One piece a step, so that new readings are not kept waiting."""
        if not self._reviews:
            return []
        progress, (_, folded, _, request) = self._progress, self._reviewed
        outputs = self._answer(self._reviews.pop(), board, request > progress.settled, tally)
        if not self._reviews:
            progress.folded = max(progress.folded, folded)
            progress.settled = max(progress.settled, request)
        return outputs

    def _answer(self, chosen: Array, board: Board, exact: bool, tally: Tally) -> list[Outgoing]:
        if not len(chosen):
            return []
        answers = self._tracker.answer(chosen, board.tick, board.complete, exact, self.number)
        keys, values = answers.messages(self._plan.epoch * REVISIONS_PER_EPOCH)
        tally.events += len(keys)
        tally.corrections += answers.corrections
        located = [Outgoing("locations", self.number, keys, values)] if keys else []
        return located + self._raise(answers.alerts(), tally)

    def _summarise(self, board: Board, now_s: float | None) -> list[Outgoing]:
        """Hop counts, then progress: whoever has read the one has read the other."""
        messages = dict[bytes, bytes | None]()
        shard = self._tracker.shards[self.number]
        if shard.hops or now_s is not None:
            hops = self._tracker.take_hops(self.number)
            self.checkpoint.unsent = None
            if now_s is None and len(hops) <= MOST_UNSENT_HOPS:
                shard.hops.append(hops)
                self.checkpoint.unsent = self._pack(hops, 0) if len(hops) else None
            else:
                for start in range(0, len(hops), HOPS_PER_MESSAGE):
                    piece = hops[start : start + HOPS_PER_MESSAGE]
                    message = self._pack(piece, self._journal.next_sequence())
                    messages[message.key] = encode(message)
        if now_s is not None:
            messages |= dict.fromkeys(
                board.expired(self.number, self._tracker.hop_table.first_slot)
            )
            if (progress := encode(self._progress)) != self._told:
                messages[self._progress.key] = self._told = progress
            settling = board.request > self._progress.settled
            stored = 0 if settling else len(board.last_slots[self.number])
            self._summary_due_s = (
                now_s + SUMMARY_INTERVAL_S + stored / SUMMARIES_PER_SECOND_OF_DELAY
            )
        return [Outgoing("ticks", 0, list(messages), list(messages.values()))] if messages else []

    def _pack(self, hops: Array, sequence: int) -> Hops:
        return pack_hops(hops, self._tracker.locations, self._plan.epoch, self.number, sequence)
