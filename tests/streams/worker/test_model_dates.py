"""A model is dated at an awkward moment, and the stream still equals the file."""

import functools

from gatetrail.schemas.facts import ModelInForce
from gatetrail.schemas.internal import Settle
from gatetrail.streams import learn
from gatetrail.streams.control import repair
from gatetrail.streams.control.editions import edition_parts
from gatetrail.streams.simulation import Pool, simulate
from gatetrail.streams.tracker.columns import times_of
from gatetrail.streams.worker import batch_size
from tests.support.chaos_with_facts import AUTHOR, announce, audited, corrected, variants
from tests.support.memory_kafka import Bench, MemoryKafka
from tests.support.memory_topics import MemoryTopics, cluster_state_of


@functools.cache
def pool():
    readings = simulate(Pool(assets=150, hubs=2, shops=4, days=24), seed=1).readings
    old = learn(readings)
    return readings.sort_by("time"), old, variants(old, old)[1]


def date_at_the_settled_time(bench, model):
    state = cluster_state_of(bench.kafka)
    fact = AUTHOR.states(ModelInForce.of(model), state.complete)
    announce(bench.kafka, *edition_parts(0, state.editions.head, [fact]))
    bench.run(2)


def assert_equals_the_file(bench):
    stays = bench.settle()
    audit, taken = audited(bench.kafka)
    assert len(audit.facts.models) == 2
    assert stays.equals(corrected(taken, audit.facts)[0])


def test_while_a_repair_runs_that_will_set_the_pool_back(monkeypatch):
    readings, old, new = pool()
    bench, third = Bench(old, MemoryKafka(1)), len(readings) // 3
    topics, said = MemoryTopics(bench.kafka, lambda: bench.run(1)), []
    bench.send(readings[:third])
    running = repair.Attempt(topics, said.append)
    bench.send(readings[third : 2 * third])
    date_at_the_settled_time(bench, new)
    with monkeypatch.context() as slowly:  # so that reading on from the cut takes some steps
        slowly.setattr(batch_size, "MOST_MESSAGES", 40)
        bench.run(1)
        running.run()
        repair.repair(topics, said.append)
        repair.await_revisions(topics)
    assert any("to be settled up to" in line for line in said)
    bench.send(readings[2 * third :], steps=24)
    assert_equals_the_file(bench)


def test_after_the_last_reading():
    readings, old, new = pool()
    bench = Bench(old)
    topics = MemoryTopics(bench.kafka, lambda: bench.run(1))
    bench.send(readings)
    announce(bench.kafka, Settle(int(times_of(readings)[-1]) + 3_600_000))
    bench.run(24)
    date_at_the_settled_time(bench, new)
    repair.repair(topics, lambda _: None)
    repair.await_revisions(topics)
    assert_equals_the_file(bench)
