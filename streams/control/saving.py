"""Move a pool's savepoint on between repairs, with no new epoch and no pause.

It tracks as a repair does, but only up to the time of the new savepoint. No repair will look at the
stays that are final there. So the savepoint is taken up only if the workers have published those
very stays, and hold them final too: else a late reading waits, or an earlier gatetrail made them.

Nothing acts before the message `Saved`, so this can be killed at any point. The message names its
epoch, and is void if a repair has come first.
"""

from contextlib import suppress

import numpy as np

from gatetrail.schemas.gates import FOREVER
from gatetrail.schemas.internal import Saved, Savepoint
from gatetrail.schemas.times import format_time
from gatetrail.streams.control.audit import require_facts
from gatetrail.streams.control.bearing import usable_savepoint, waiting_from
from gatetrail.streams.control.changes import same_final_stays
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.editions import OvertakenError
from gatetrail.streams.control.history import Topics
from gatetrail.streams.control.repair import announce_to, await_readings
from gatetrail.streams.control.retracking import Retracking, Say, overtaken, take_cut
from gatetrail.streams.control.savepoint import UnusableError, can_save, new_name, time_to_save
from gatetrail.streams.control.spool import Cleft

STALE_MS = 86_400_000  # by which a savepoint falls behind before it is moved
LONG_HISTORY = 1_000_000  # readings; fewer are tracked whole in seconds


def saving_is_due(state: ClusterState) -> bool:
    """Whether the pool has a long history, and its savepoint is missing or stale."""
    if state.saved:
        due = state.saved.next_time
    else:
        due = (state.savepoint.time if state.savepoint else 0) + STALE_MS
    return state.readings >= LONG_HISTORY and time_to_save(state.least("folded")) >= due


def advance_savepoint(topics: Topics, say: Say) -> None:
    """If it is due, make a new savepoint or announce when to try again."""
    if saving_is_due(state := await_readings(topics, lambda _: None)):
        with suppress(OvertakenError):  # by a repair or another job, which leave their own
            _Saving(topics, state, say).run()


class _Saving:
    def __init__(self, topics: Topics, state: ClusterState, say: Say) -> None:
        self._topics, self._say = topics, say
        wanted = time_to_save(state.least("folded"))  # before the cut, which then has all of it
        self._cut, state = take_cut(topics, require_facts(state))
        self._facts, self._start = state.editions.latest, usable_savepoint(state)
        self._last = state.savepoint  # It may be usable again, if a fact proves harmless.
        self._time = min(wanted, waiting_from(state) - 1)
        self._next_time, self._saved = wanted + STALE_MS, state.saved

    def run(self) -> None:
        later = self._time > (self._start.time if self._start else 0)
        if not (later and can_save(self._topics, self._say)):
            self._announce(self._last, self._next_time)
            return
        try:
            self._save()
        except UnusableError:
            self._start = self._last = None
            self._save()

    def _save(self) -> None:
        with Retracking(self._topics, self._cut, self._facts, self._start, _quietly) as again:
            readings = Cleft(again.history.readings(self._facts, self._time), self._time)
            again.restore()
            if not (self._start or readings.begins_before):
                first_ms = min(again.history.first_ms, FOREVER - STALE_MS)
                self._announce(self._last, max(self._next_time, first_ms + STALE_MS))
                return
            again.rebuild.run(readings.before(), self._time)
            again.saved.add_tracker(again.rebuild)
            if not _is_published(again):
                self._say(
                    f"Stays from before {format_time(self._time)} would change in a repair, so "
                    "the savepoint stays where it is until the next one."
                )
                self._announce(self._last, FOREVER)
                return
            name, offsets = new_name(self._cut.plan.epoch), again.history.offsets_at(self._time)
            savepoint = again.saved.write(name, self._time, offsets)
            if self._announce(savepoint, self._next_time).savepoint == savepoint:
                again.saved.delete_others()
                self._say(f"Repairs now begin at {format_time(self._time)}.")

    def _announce(self, savepoint: Savepoint | None, next_time: int) -> ClusterState:
        if self._topics.state().saved != self._saved:  # Partition 0 has moved, and its job too.
            raise overtaken()
        return announce_to(self._topics, Saved(self._cut.plan.epoch, savepoint, next_time))


def _is_published(again: Retracking) -> bool:
    """Whether the workers have published the stays that are final, and will not revise them."""
    rebuild, final_until = again.rebuild, again.rebuild.open_from()
    return all(
        np.all(again.of_workers(bucket, "since") >= final_until[bucket])
        and same_final_stays(rebuild.tracker, bucket, rebuild.stays(bucket), stays)
        for bucket, stays in again.published_stays()
    )


def _quietly(_: str) -> None:
    """Progress would only fill a worker's log."""
