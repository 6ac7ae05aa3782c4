"""Take in late readings and facts about the past, while the workers go on.

1. Note a *cut*: how far each partition has read, and the watermarks and facts by then.
2. Track the readings before the cut once more, late ones too, under those facts: from the
   savepoint if that will do, or else from the start.
3. Compare the stays with those that were published.
4. Write the new state, and the stays that differ, to the state topic under a name of their own.
5. Announce a plan for the next epoch, which names them.

Nothing acts before the plan, which is one message, so a repair can be killed at any point. Each
worker then restores its partitions from that state, reads on from the cut, and publishes the
revisions in its own transactions: see worker/takeover.py.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, count

import pyarrow as pa
from msgspec.structs import replace

from gatetrail.schemas.facts import Fact
from gatetrail.schemas.identifiers import FIRST_RULES
from gatetrail.schemas.internal import Handover, Internal, Repair, Tick, encode
from gatetrail.schemas.times import format_time
from gatetrail.streams.control.audit import late_offsets, require_facts
from gatetrail.streams.control.bearing import usable_savepoint
from gatetrail.streams.control.changes import Changes, add_vanished, compare
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.editions import OvertakenError, edition_parts
from gatetrail.streams.control.history import Topics
from gatetrail.streams.control.rebuild import Rebuild
from gatetrail.streams.control.retracking import Retracking, Say, overtaken, take_cut
from gatetrail.streams.control.savepoint import UnusableError, can_save, new_name, time_to_save
from gatetrail.streams.control.spool import Cleft
from gatetrail.streams.control.stored_state import in_parts
from gatetrail.streams.tracker.alerts import OpenAlerts, in_order
from gatetrail.streams.tracker.names import partitions_of
from gatetrail.streams.tracker.state_codec import StateCodec, pack_hops, pack_stays

_MOST_TRIES = 5

Addressed = tuple[int, str, Internal]  # a partition, the kind in the key, and the message


def await_readings(topics: Topics, say: Say) -> ClusterState:
    """Wait until the workers have read all that was sent, and ended any earlier repair."""
    said = False
    for _ in range(2):  # Reading can send readings on to other partitions.
        ends = topics.ends("readings")
        while (state := topics.state()).repairing or not all(
            each.worker and each.offset >= ends.get(each.partition, 0) for each in state.partitions
        ):
            if not said:
                said = True
                say("Waiting for the workers to read what has been sent.")
            topics.wait()
    return state


def _await_models(topics: Topics, added: Sequence[Fact], say: Say) -> None:
    """Workers take over only the last model, so a cut must not come before that model's date.

    A repair sets the pool back for a moment, perhaps behind a date that was given while it ran.
    """
    for turn in count():
        state = topics.state()
        if state.complete >= (date := state.editions.latest.plus(added).last_model_from):
            return
        if not turn:
            say(f"Waiting for the pool to be settled up to {format_time(date)} again.")
        topics.wait()


def count_late(topics: Topics, state: ClusterState) -> int:
    """The late readings of this epoch. Workers of version 0.1.0 did not count theirs."""
    plan, counted = require_facts(state), sum(each.late for each in state.partitions)
    if plan.repair or plan.facts or plan.rules > FIRST_RULES:  # A later version began it.
        return counted
    rejections = (
        each for _, run in topics.read("rejected", topics.ends("rejected")) for each in run
    )
    named = late_offsets(rejections, topics.readings_topic, plan)
    return max(counted, sum(map(len, named.values())))


def repair(topics: Topics, say: Say, dry_run: bool = False) -> Changes:
    """Work out the changes and hand them to the workers. If overtaken, begin again."""
    for _ in range(_MOST_TRIES - 1):
        try:
            return Attempt(topics, say).run(dry_run)
        except OvertakenError:
            say("The pool has changed meanwhile, so the repair begins again.")
    return Attempt(topics, say).run(dry_run)


def await_revisions(topics: Topics) -> None:
    """Wait until the workers have published a repair, and are as settled as they were."""
    while (state := topics.state()).repairing or state.least("settled") < state.least("sealed"):
        topics.wait()


class Attempt:
    """One repair, from its cut to its plan."""

    def __init__(
        self, topics: Topics, say: Say, facts: Sequence[Fact] = (), after: str = ""
    ) -> None:
        """`facts` come into force together with it, unless an edition has followed `after`."""
        self._topics, self._say = topics, say
        self._plan = plan = require_facts(await_readings(topics, say))
        _await_models(topics, facts, say)
        self._cut, state = take_cut(topics, plan)
        editions = state.editions
        self._facts = editions.latest.plus(facts)
        if (facts and editions.head != after) or state.complete < self._facts.last_model_from:
            raise overtaken()
        self._edition = edition_parts(plan.base, editions.head, facts) if facts else []
        self._exact = state.complete >= state.clock.horizon
        self._repair = Repair(
            name=new_name(plan.epoch + 1),
            base=plan.base,
            edition=len(editions) - (not facts),
            offsets=self._cut.ends["readings"],
            tick=state.tick,
            closed=state.complete,
            settled=state.least("settled"),
        )
        self._outage_keys = set(state.outage_keys)
        self._latest, self._start = state.savepoint, usable_savepoint(state, facts)
        self._sequence, self._assets, self.changes = count(), Counter[int](), Changes()

    def run(self, dry_run: bool = False) -> Changes:
        """Steps 2 to 5; a dry run ends after the third."""
        if self._start:
            try:
                return self._run(dry_run)
            except UnusableError as cause:
                if self._topics.state().savepoint != self._latest:  # which has deleted this one
                    raise overtaken() from None
                self._say(f"{cause}, so the whole history is corrected again.")
                self._start = None
        return self._run(dry_run)

    def _run(self, dry_run: bool) -> Changes:
        start, closed = self._start, self._repair.closed
        saved_at = max(time_to_save(closed), start.time if start else 0)
        with Retracking(self._topics, self._cut, self._facts, start, self._say) as again:
            readings = Cleft(again.history.readings(self._facts), saved_at)
            again.restore()
            if start or readings.begins_before:
                again.rebuild.run(readings.before(), saved_at)
                if not dry_run and can_save(self._topics, self._say):
                    again.saved.add_tracker(again.rebuild)
            again.rebuild.run(readings.after(), closed, self._repair.tick)
            messages = chain(self._compare(again), self._handovers(again))
            if dry_run:
                deque(messages, 0)
                return self.changes
            self._topics.write("state", self._in_parts(messages))
            offsets = again.history.offsets_at(saved_at)
            savepoint = again.saved.write(self._repair.name, saved_at, offsets)
            self._announce(replace(self._repair, savepoint=savepoint))
            again.saved.delete_others()
        return self.changes

    def _compare(self, again: Retracking) -> Iterator[Addressed]:
        """Step 3, a bucket at a time. Gives its trails, and the stays that the workers need."""
        rebuild, tracker = again.rebuild, again.rebuild.tracker
        yield 0, "gates", tracker.gate_monitor.pack()
        for bucket, stays in again.published_stays():
            add_vanished(tracker, bucket, stays["asset"].unique())
            partition, names = bucket % self._plan.partitions, tracker.shards[bucket].assets.text()
            revisions, open_from = (again.of_workers(bucket, n) for n in ("revision", "since"))
            changed, revised = compare(
                tracker, bucket, rebuild.stays(bucket), stays, open_from, self._exact
            )
            self.changes.add(changed, max(self._repair.tick, tracker.clock.horizon))
            self._assets[partition] += len(names)
            if len(names):
                for trails in StateCodec(tracker, 0, bucket).dump_trails(
                    tracker.everything(bucket)
                ):
                    yield partition, "trails", trails
                yield partition, "repair", pack_stays(revised, names, revisions, tracker.locations)
            tracker.forget_partition(bucket)

    def _handovers(self, again: Retracking) -> Iterator[Addressed]:
        """The last message for each partition."""
        rebuild = again.rebuild
        tracker, plan, assets = rebuild.tracker, self._plan, self._assets
        published_alerts, found_alerts = again.published.alerts, self._found_alerts(rebuild)
        sightings = tracker.sightings.all()
        homes = partitions_of(
            pa.array([each.tag for each in sightings], pa.string()), plan.partitions
        )
        for number in range(plan.partitions):
            found = found_alerts[number]
            alerts = published_alerts[number].changes_to(found, self._repair.closed)
            still_open = dict(Counter(alert.kind for alert in found.all()))
            seen = list(compress(sightings, homes == number))
            handover = Handover(assets[number], tracker.clock.latest, alerts, still_open, seen)
            if number == 0:
                hops = pack_hops(rebuild.hops(), tracker.locations, plan.epoch + 1, 0, 0)
                outages = sorted(tracker.outages, key=lambda outage: outage.key)
                handover = replace(handover, hops=hops, outages=outages)
            yield number, "repair", handover

    def _found_alerts(self, rebuild: Rebuild) -> defaultdict[int, OpenAlerts]:
        alerts: defaultdict[int, OpenAlerts] = defaultdict(OpenAlerts)
        alerts[0].note(in_order(rebuild.alerts))
        found = in_order(rebuild.asset_alerts)
        subjects = pa.array([alert.subject for alert in found], pa.string())
        for number, alert in zip(
            partitions_of(subjects, self._plan.partitions).tolist(), found, strict=True
        ):
            alerts[number].note([alert])
        return alerts

    def _in_parts(self, messages: Iterable[Addressed]) -> Iterator[tuple[int, bytes, bytes]]:
        for partition, kind, message in messages:
            name = f"{kind}/{self._repair.name}/{next(self._sequence)}"
            for key, value in in_parts(name, encode(message)).items():
                yield partition, key, value

    def _announce(self, repair: Repair) -> None:
        plan = replace(self._plan, epoch=self._plan.epoch + 1, floors=[], repair=repair)
        if self._edition:
            if self._topics.state().plan != self._plan:
                raise overtaken()
            state = announce_to(self._topics, *self._edition)
            if self._edition[0].name not in state.editions.names:
                raise overtaken()
        if announce_to(self._topics, plan).plan != plan:
            raise overtaken()
        self._topics.write("ticks", [(0, key, None) for key in sorted(self._outage_keys)])


def announce_to(topics: Topics, *messages: Tick) -> ClusterState:
    """Write to the ticks topic, and see what it then says."""
    topics.write("ticks", [(0, message.key, encode(message)) for message in messages])
    return topics.state()
