"""A tracker and a pool with no model learn one, and take it up only if it does better."""

import functools
from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa
import pytest

from gatetrail.schemas.facts import ModelInForce
from gatetrail.schemas.gates import ALWAYS
from gatetrail.schemas.internal import Trial
from gatetrail.schemas.sites import Site
from gatetrail.streams import Tracker, correct, correct_with_alerts, fold_events, learn
from gatetrail.streams.control.editions import edition_parts
from gatetrail.streams.learning import challenge
from gatetrail.streams.learning import tracker as learning_tracker
from gatetrail.streams.model.defaults import default_model
from gatetrail.streams.simulation import Pool, simulate
from gatetrail.streams.tracker.alerts import OpenAlerts
from gatetrail.streams.tracker.columns import times_of
from gatetrail.streams.worker import upkeep_job
from gatetrail.streams.worker.upkeep import DELAY_S, Task, Upkeep
from gatetrail.streams.worker.upkeep_job import run_task
from tests.support.chaos_with_facts import AUTHOR, announce, corrected, distinct
from tests.support.memory_kafka import Bench
from tests.support.memory_topics import Jobs, MemoryTopics, cluster_state_of

DAY_MS = 86_400_000


@functools.cache
def pool():
    return simulate(Pool(assets=200, hubs=2, shops=6, days=21), seed=1).readings.sort_by("time")


@pytest.fixture(autouse=True)
def seldom(monkeypatch):
    monkeypatch.setattr(challenge, "GROWTH", 2.5)


def follow(tracker):
    table = pool()
    batches = table.to_batches(len(table) // 30)
    events = [event for batch in batches for event in tracker.update(batch)] + tracker.settle()
    revisions = defaultdict(list)
    for event in events:
        revisions[event.asset].append(event.revision)
    assert all(each == list(range(1, len(each) + 1)) for each in revisions.values())
    return fold_events(events)


def test_a_young_trackers_stays_and_alerts_are_those_of_the_model_that_it_learned():
    stays = follow(tracker := Tracker())
    assert tracker.model.locations
    assert tracker.fingerprint == tracker.model.fingerprint()
    expected, alerts = correct_with_alerts(pool(), tracker.model)
    assert stays == expected
    raised, found = (
        Counter((alert.kind, alert.subject) for alert in OpenAlerts(each).all())
        for each in (tracker.take_alerts(), alerts)
    )
    assert raised == found


def test_past_its_window_a_tracker_changes_models_and_keeps_its_trails(monkeypatch):
    monkeypatch.setattr(challenge, "MOST_READINGS", len(pool()) // 2)
    monkeypatch.setattr(challenge, "FIRST_READINGS", len(pool()) * 2 // 3)
    monkeypatch.setattr(challenge.Scores, "won", True)  # So few passages decide by chance.
    stays = follow(tracker := Tracker())
    assert tracker.model.locations
    assert sum(map(len, tracker._window._batches)) <= 1.25 * challenge.MOST_READINGS
    ends, starts = (stays[name].to_pylist() for name in ("end", "start"))
    assert all(end in (None, start) for end, start in zip(ends, starts[1:], strict=False))
    told, expected = (
        {(row["asset"], row["start"], row["location"]) for row in each.to_pylist()[::-1]}
        for each in (stays, correct(pool(), tracker.model))
    )
    assert len(told & expected) > 0.85 * len(expected)


def test_a_model_that_does_no_better_is_dropped_and_a_given_one_stays(monkeypatch):
    monkeypatch.setattr(learning_tracker, "learn", lambda *_, **__: default_model(60, 400_000))
    for tracker in (Tracker(), Tracker(default_model())):
        tracker.update(pool())
        assert tracker.model == default_model()
    assert tracker.scores is None


def test_trials_grow_rarer_and_then_come_once_a_month():
    tried, times = (0, 0), []
    for day in range(1, 400):
        if challenge.is_due(20_000 * day, day * DAY_MS, *tried):
            tried = 20_000 * day, day * DAY_MS
            times.append(day)
    assert times[:4] == [1, 3, 8, 20]
    assert set(np.diff(times[4:])) == {30}


def upkept(model=None, **options):
    bench, jobs = Bench(model), Jobs()
    bench.worker._upkeep = Upkeep(jobs, **options)
    bench.send(pool(), steps=int(DELAY_S) + 6)
    return bench, jobs


def test_a_pool_learns_beside_its_answers_and_settles_only_afterwards():
    bench, jobs = upkept()
    [job] = jobs.waiting
    assert job.task == Task(learn=True, repair=False)
    with pytest.raises(AssertionError):
        bench.settle()
    run_task(MemoryTopics(bench.kafka, lambda: bench.run(1)), job.task)
    job.status = 0
    assert bench.settle() == correct(pool(), model := learn(pool()))
    state = cluster_state_of(bench.kafka)
    assert state.trial.model == bench.worker.tracker.fingerprint == model.fingerprint()
    assert state.trial.score > state.trial.loser
    assert jobs.waiting == [job]

    site = AUTHOR.states(Site("kiosk", gate=False))
    announce(bench.kafka, *edition_parts(0, state.editions.head, [site]))
    bench.run(int(DELAY_S) + 4)
    assert jobs.waiting[1].task.learn


def test_a_grown_pool_learns_on_its_grid_and_keeps_the_stays_that_are_final(monkeypatch):
    monkeypatch.setattr(challenge.Scores, "won", True)
    bench, first = Bench(default_model()), pool()[: len(pool()) * 2 // 3]
    bench.send(first)
    bench.settle()
    settled = cluster_state_of(bench.kafka).complete
    announce(bench.kafka, Trial(challenge.MOST_READINGS, 0))
    monkeypatch.setattr(upkeep_job, "learning_is_due", lambda _: True)
    run_task(MemoryTopics(bench.kafka, lambda: bench.run(1)), Task(learn=True, repair=False))
    bench.send(pool().filter(times_of(pool()) > settled))
    stays, facts = bench.settle(), cluster_state_of(bench.kafka).editions.latest
    assert [time for time, _ in facts.models] == [ALWAYS, settled]
    assert bench.worker.tracker.model.locations
    taken = pa.concat_tables([first, pool().filter(times_of(pool()) > settled)])
    assert stays == corrected(taken, facts)[0]
    models = default_model(), bench.worker.tracker.model
    old, new = (distinct(correct(taken, model)) for model in models)
    assert distinct(stays) & (old - new)
    assert len(distinct(stays) & (new - old)) > 20


def test_in_a_grown_pool_a_model_must_win_by_more_than_chance():
    few, model = pool()[:3000], default_model()
    scores = challenge.compare(model, model, few, clearly=True)
    assert not scores._replace(challenger=scores.incumbent + 0.005).won
    assert scores._replace(challenger=scores.incumbent + 0.1).won
    scores = challenge.compare(model, model, few)
    assert scores._replace(challenger=scores.incumbent + 0.005).won


def test_a_pool_settles_even_if_its_job_fails():
    bench, jobs = upkept()
    bench.worker._upkeep._start = lambda task: jobs.waiting[0]
    jobs.waiting[0].status = 1
    assert bench.settle() == correct(pool(), default_model())


def test_a_model_that_was_given_is_pinned_unless_the_worker_is_told_to_learn():
    given = default_model(3600)
    assert upkept(given)[1].waiting == upkept(learn=False)[1].waiting == []
    assert upkept(given, learn=True)[1].waiting
    bench, jobs = Bench(), Jobs()
    bench.worker._upkeep = Upkeep(jobs)
    bench.run(8)
    head = cluster_state_of(bench.kafka).editions.head
    announce(bench.kafka, *edition_parts(0, head, [AUTHOR.states(ModelInForce.of(given))]))
    bench.run(2)
    assert [job.task for job in jobs.waiting] == [Task(learn=False, repair=True)]
