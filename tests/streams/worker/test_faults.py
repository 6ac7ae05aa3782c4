"""Real workers on Kafka in memory, with every fault a seed can think of.

Replay a failure with: pytest -k "test_the_stream_equals_the_file[SEED]"
For more runs of the other kinds, set SEEDS_WITH_FACTS, SEEDS_WITH_SAVEPOINTS, SEEDS_WITH_MODELS,
SEEDS_WITH_PAPERS or SEEDS_OF_REPLAY.
"""

import logging
import os
from collections import Counter

import pytest

from gatetrail.schemas.errors import GatetrailError
from gatetrail.streams import correct_with_alerts
from gatetrail.streams.worker.takeover import Revisions
from gatetrail.streams.worker.worker import Worker
from tests.support.chaos import Run, world
from tests.support.chaos_replay import Replay
from tests.support.chaos_with_facts import RunWithFacts, RunWithModels, RunWithSavepoints
from tests.support.chaos_with_papers import RunWithPapers
from tests.support.memory_topics import cluster_state_of


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.ERROR)


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 200))]
)
def test_the_stream_equals_the_file(seed, monkeypatch):
    Run(seed, monkeypatch).run()


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS_WITH_FACTS", "4"))))
def test_with_facts_the_stream_equals_the_file_on_what_is_exported(seed, monkeypatch, tmp_path):
    RunWithFacts(seed, monkeypatch, tmp_path).run()


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS_WITH_SAVEPOINTS", "2"))))
def test_a_savepoint_that_moves_on_hides_nothing_from_a_repair(seed, monkeypatch, tmp_path):
    RunWithSavepoints(seed, monkeypatch, tmp_path).run()


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS_WITH_MODELS", "2"))))
def test_with_dated_models_the_stream_equals_the_file(seed, monkeypatch, tmp_path):
    run = RunWithModels(seed, monkeypatch, tmp_path).run()
    assert len(cluster_state_of(run.kafka).editions.latest.models) > 1 or seed > 1


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS_WITH_PAPERS", "2"))))
def test_with_notes_stocktakes_and_stops_the_stream_equals_the_file(seed, monkeypatch, tmp_path):
    run = RunWithPapers(seed, monkeypatch, tmp_path).run()
    assert "note" in run.evidence
    assert run.faults["papers that need no repair"] > 5 or not run.timely


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS_OF_REPLAY", "3"))))
def test_a_replay_that_folds_as_it_goes_equals_the_file(seed, monkeypatch):
    Replay(seed, monkeypatch).run()


def test_a_worker_that_leaves_out_a_repairs_stays_is_caught(monkeypatch, tmp_path):
    monkeypatch.setattr(Revisions, "put_before", lambda self, answers, _: answers)
    monkeypatch.setattr(Revisions, "__bool__", lambda _: False)
    runs = (RunWithFacts(seed, monkeypatch, tmp_path).run() for seed in (1, 2, 3))
    with pytest.raises(AssertionError):
        list(runs)


def test_a_seed_replays_exactly_and_meets_every_fault(monkeypatch):
    def trace(seed):
        run = Run(seed, monkeypatch).run()
        return run.faults, [message.value() for message in run.kafka.messages("locations")]

    traces = [trace(seed) for seed in range(4)]
    assert trace(1) == traces[1]
    assert set(sum((faults for faults, _ in traces), Counter())) == {"abort", "kill", "freeze"}


def test_the_worlds_raise_alerts_of_gates_and_of_tags():
    kinds = {a.kind for n in range(5) for a in correct_with_alerts(*world(n)[:2])[1]}
    assert {"gate_down", "gate_down_ended", "cloned_tag"} <= kinds


def test_a_worker_that_does_not_undo_an_abort_is_caught(monkeypatch):
    monkeypatch.setattr(Worker, "undo", lambda _: None)
    caught = 0
    for seed in range(10):
        try:
            Run(seed, monkeypatch).run()
        except (AssertionError, GatetrailError):
            caught += 1
    assert caught >= 3
