"""Learning, repair and saving in a process of their own, so that they hold up no answer."""

import logging
import os
import pickle
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace

import pyarrow as pa

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import Author, Fact, ModelInForce
from gatetrail.schemas.gates import ALWAYS
from gatetrail.schemas.internal import Trial
from gatetrail.schemas.model import Learned
from gatetrail.schemas.settings import Cluster
from gatetrail.schemas.tables import READINGS
from gatetrail.streams.common.words import counted
from gatetrail.streams.control.audit import readings_among, require_facts
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.editions import OvertakenError
from gatetrail.streams.control.history import KafkaTopics, Topics
from gatetrail.streams.control.register import RegisterReader
from gatetrail.streams.control.repair import Attempt, announce_to, await_readings
from gatetrail.streams.control.saving import advance_savepoint
from gatetrail.streams.learning import challenge, learn
from gatetrail.streams.worker.memory import tune_gc
from gatetrail.streams.worker.upkeep import LEARNER, Task, learning_is_due

log = logging.getLogger(__name__)

NICENESS, SAVING_NICENESS = 5, 19  # Nobody is waiting for a savepoint.


def start_job(cluster: Cluster, task: Task) -> "subprocess.Popen[bytes]":
    """It ends when this process does. Its settings go by a pipe, as they may hold secrets."""
    job = subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import main; main()"],
        stdin=subprocess.PIPE,
        start_new_session=True,
    )
    assert job.stdin
    with suppress(BrokenPipeError):
        # Nobody is asked, so it must not rewrite history without readings that are lost.
        pickle.dump((replace(cluster, accepted_loss={}), task), job.stdin)
        job.stdin.flush()
    return job


def run_task(topics: Topics, task: Task) -> None:
    """Try a new model, and repair the pool if that wins or if the task asks for it; or save."""
    if task.save:
        advance_savepoint(topics, log.info)
        return
    state = await_readings(topics, log.debug)
    due = task.repair and (state.editions.unrepaired or any(p.late for p in state.partitions))
    head = state.editions.head
    trial, facts = (
        _try_model(topics, state) if task.learn and learning_is_due(state) else (None, [])
    )
    if facts or due:
        with suppress(OvertakenError):  # If it is still due, the next job does it.
            attempt = Attempt(topics, log.info, facts, after=head)
            changes = attempt.run()
            log.info("Repaired the stays of %s.", counted(changes.assets, "asset"))
            facts = []
    if trial and not facts:
        announce_to(topics, trial)


def _try_model(topics: Topics, state: ClusterState) -> tuple[Trial, list[Fact]]:
    """The outcome, and the fact of the new model if it has won."""
    facts = state.editions.latest
    trial = Trial(state.readings, state.clock.time, ungated=sorted(facts.ungated))
    if not facts.model or not isinstance(old := facts.model.load(), Learned):
        return trial, []
    readings = _latest_readings(topics, state)
    if len(readings) < challenge.FIRST_READINGS // 2:  # The others were invalid, or filtered out.
        return trial, []
    log.info("Learning from %s.", counted(len(readings), "reading"))
    # A grown pool keeps the stays that are final, and revises no others for a trifle.
    grown = state.trial.readings >= challenge.MOST_READINGS and state.trial.ungated == trial.ungated
    new = learn(readings, facts=facts, on_grid_of=old if grown else None)
    scores = challenge.compare(new, old, readings, facts, clearly=grown)
    log.info("%s", outcome := challenge.describe(scores, new, old))
    ranked = scores[:2] if scores.won else scores[1::-1]
    winner = (new if scores.won else old).fingerprint()
    trial = Trial(trial.readings, trial.time, winner, *ranked, scores.last_read, trial.ungated)
    author = Author(LEARNER, f"a worker on {socket.gethostname()}", outcome)
    stated = ModelInForce.of(new)
    start_ms = state.complete if grown and stated.grid == facts.model.grid else ALWAYS
    return trial, [author.states(stated, start_ms)] if scores.won else []


def _latest_readings(topics: Topics, state: ClusterState) -> pa.Table:
    plan, facts = require_facts(state), state.editions.latest
    share = min(challenge.MOST_READINGS / max(state.readings, 1), 1)
    ends = {each.partition: each.offset for each in state.partitions}
    starts = {p: end - round((end - plan.first_offset(p)) * share) for p, end in ends.items()}
    tables = [
        facts.gates.apply(readings_among(messages, number, plan, facts), plan.rules)
        for number, messages in topics.read("readings", ends, starts)
    ]
    readings = pa.concat_tables([READINGS.empty_table(), *tables]).sort_by("time")
    return RegisterReader(topics).under(facts).by_asset(readings)


def main() -> None:
    """The process that `start_job` starts."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    cluster, task = pickle.load(sys.stdin.buffer)
    os.nice(SAVING_NICENESS if task.save else NICENESS)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    tune_gc()
    try:
        run_task(KafkaTopics(cluster), task)
    except GatetrailError as error:
        chore = "make a savepoint" if task.save else "learn" if task.learn else "repair itself"
        log.warning("The pool could not %s: %s", chore, error)
        sys.exit(1)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)
