"""What a pool does for itself beside its answers: learning, repairs and savepoints. This says when.

The work is a job in another process (worker/upkeep_job.py). All that it leaves is on the topics,
so whichever worker has partition 0 next sees what is still due.
"""

import logging
from collections.abc import Callable
from typing import NamedTuple, Protocol

from gatetrail.schemas.facts import Fact, ModelInForce
from gatetrail.schemas.internal import Trial
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.editions import Editions
from gatetrail.streams.control.saving import saving_is_due
from gatetrail.streams.learning.challenge import is_due
from gatetrail.streams.model.defaults import default_model

log = logging.getLogger(__name__)

LEARNER = "learn"  # the `command` of the facts that a pool has given itself
DELAY_S = 10.0  # before learning, so that a file that is being published is learned from whole
RETRY_S = 600.0
SAVING_INTERVAL_S = 60.0  # while event time runs faster than the clock
LOOK_INTERVAL_S = 1.0


class Task(NamedTuple):
    """What a job is to do, if it is still due when the job looks."""

    learn: bool
    repair: bool
    save: bool = False


class Job(Protocol):
    """A process."""

    def poll(self) -> int | None:
        """Its exit status, once it has ended."""


class Upkeep:
    """`learn` is None to learn unless the pool was given a model."""

    def __init__(
        self,
        start: Callable[[Task], Job],
        learn: bool | None = None,
        repair_every_s: float | None = None,
        savepoints: bool = True,
    ) -> None:
        self._savepoints = savepoints
        self._start, self._learn, self._repair_every_s = start, learn, repair_every_s
        self._job: Job | None = None
        self._request = -1  # the last request to settle for which a job was started
        self._failed = False
        self._look_due_s = self._retry_s = 0.0
        self._repaired_s: float | None = None
        self._learning_due_since_s: float | None = None
        self._saving_job: Job | None = None
        self._saving_from_s = 0.0  # when the next may start

    def look(self, state: ClusterState, served: int, now_s: float) -> bool:
        """Start a job if one is due. True if a request to settle after `served` has to wait."""
        if self._job:
            if (status := self._job.poll()) is None:
                return True
            self._job, self._failed = None, status != 0
            self._retry_s = now_s + (RETRY_S if self._failed else LOOK_INTERVAL_S)
        if state.repairing:
            return True
        request = state.least("sealed")
        if request > served:
            if self._failed and request == self._request:
                return False  # The job has logged why.
            task = Task(self._learning_is_due(state), bool(state.editions.unrepaired))
            if request == self._request and now_s < self._retry_s:
                return any(task)  # What the last job did is still on its way here.
            self._request = request
        elif now_s < max(self._look_due_s, self._retry_s):
            return False
        else:
            self._look_due_s = now_s + LOOK_INTERVAL_S
            task = Task(self._learning_has_waited(state, now_s), self._repair_is_due(state, now_s))
        if any(task):
            self._job, self._learning_due_since_s = self._start(task), None
        return any(task)

    def keep_savepoint(self, state: ClusterState, behind: bool, now_s: float) -> None:
        """Start a job for it once the pool is calm. Nothing else ever waits for that job."""
        if self._saving_job:
            if (status := self._saving_job.poll()) is None:
                return
            self._saving_job = None
            self._saving_from_s = now_s + (RETRY_S if status else SAVING_INTERVAL_S)
        due = self._savepoints and saving_is_due(state)
        if behind or self._job or state.repairing or not due:
            self._saving_from_s = max(self._saving_from_s, now_s + DELAY_S)
        elif now_s >= self._saving_from_s:
            self._saving_job = self._start(Task(learn=False, repair=False, save=True))

    def _learning_is_due(self, state: ClusterState) -> bool:
        if self._learn is False or not learning_is_due(state):
            return False
        return self._learn or not is_pinned(state.editions)

    def _learning_has_waited(self, state: ClusterState, now_s: float) -> bool:
        if not self._learning_is_due(state):
            self._learning_due_since_s = None
            return False
        if self._learning_due_since_s is None:
            self._learning_due_since_s = now_s
        return now_s >= self._learning_due_since_s + DELAY_S

    def _repair_is_due(self, state: ClusterState, now_s: float) -> bool:
        """On schedule; or at once for a model that was learned, or that finds no readings yet."""
        waiting = state.editions.unrepaired
        if any(
            _is_model(each) and (each.command == LEARNER or not state.readings) for each in waiting
        ):
            return True
        if self._repaired_s is None:
            self._repaired_s = now_s
        if self._repair_every_s is None or now_s < self._repaired_s + self._repair_every_s:
            return False
        if due := bool(waiting) or any(each.late for each in state.partitions):
            self._repaired_s = now_s
        return due


def learning_is_due(state: ClusterState) -> bool:
    """Whether enough has happened since the last trial."""
    tried = state.trial
    if tried.ungated != sorted(state.editions.latest.ungated):  # Their stays looked like trips.
        tried = Trial(0, 0)
    return is_due(state.readings, state.clock.time, min(tried.readings, state.readings), tried.time)


def is_pinned(editions: Editions) -> bool:
    """Whether the pool's latest model is one that somebody gave it."""
    for fact in reversed(editions.latest.standing):
        if isinstance(model := fact.states, ModelInForce):
            return fact.command != LEARNER and model.fingerprint != default_model().fingerprint()
    return False


def _is_model(fact: Fact) -> bool:
    return isinstance(fact.states, ModelInForce)
