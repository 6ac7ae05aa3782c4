"""`status`, `settle` and `reprocess` as an operator runs them, on Apache Kafka."""

import json
import signal
from collections import defaultdict

import pyarrow as pa
import pytest
from confluent_kafka.admin import NewPartitions

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files import write_stays
from gatetrail.schemas.internal import Plan, Progress, Settle
from gatetrail.schemas.model import save_model
from gatetrail.schemas.readings import encode_readings
from gatetrail.streams import correct, learn
from gatetrail.streams.control.reprocess import reprocess
from gatetrail.streams.control.settle import announce, read_cluster_state
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.locations import read_events
from gatetrail.streams.kafka.readings import publish_readings
from gatetrail.streams.kafka.topics import ensure_topics, partition_count
from gatetrail.streams.model.defaults import default_model
from gatetrail.streams.simulation import Pool, simulate
from tests.support.events import event, send
from tests.support.pools import at_hour, farm_to_shop, readings
from tests.support.waiting import PATIENCE_S, wait_for

EPOCH = 10**10


def status(cli, pool):
    return json.loads(cli("status", "--json", cluster=pool).stdout)


def stop(*workers):
    for worker in workers:
        worker.send_signal(signal.SIGTERM)
    assert [worker.wait(PATIENCE_S) for worker in workers] == [0] * len(workers)


def rejected(pool):
    return [json.loads(m.value()) for m in clients.read_to_end(pool, pool.topic("rejected"))]


def assert_export_equals_correct(cli, pool, table, model):
    cli("export", "-o", "stream.csv", cluster=pool)
    write_stays(correct(table, model), cli.folder / "file.csv")
    assert (cli.folder / "stream.csv").read_text() == (cli.folder / "file.csv").read_text()


def test_a_late_reading_is_a_revision_or_is_rejected_until_reprocessing(cli, pool):
    worker = cli.start("worker", cluster=pool)
    on_time = pa.concat_tables([farm_to_shop(), readings(("U", "farm", 108))])
    publish_readings(pool, on_time)
    wait_for(
        lambda: read_cluster_state(pool).least("closed") == at_hour(108 - 48).timestamp() * 1000
    )
    seen = status(cli, pool)
    assert (seen["tick"], seen["settled_until"]) == ("2026-03-06T12:00:00Z", "2026-03-04T12:00:00Z")
    assert (seen["model"], seen["lag"]) == (default_model().fingerprint(), 0)
    [member] = seen["workers"]
    assert member["name"].endswith(f"-{worker.pid}")
    assert member["partitions"] == [0, 1, 2]

    within, beyond = readings(("T01", "depot", 70)), readings(("T02", "depot", 50))
    publish_readings(pool, pa.concat_tables([within, beyond]))

    def at_depot():
        return [e for e in read_events(pool) if any(s.location == "depot" for s in e.stays)]

    revision = wait_for(at_depot)[0]
    assert (revision.asset, revision.revision > 1) == ("T01", True)
    [rejection] = wait_for(lambda: rejected(pool))
    assert (rejection["reason"], rejection["key"]) == ("late", "T02")
    assert [rejection["value"].encode()] == encode_readings(beyond)

    said = cli("settle", "--until", "2026-03-05T01:00:00+01:00", cluster=pool)
    assert said.stdout == "Settled until 2026-03-05T00:00:00Z.\n"
    assert_export_equals_correct(cli, pool, pa.concat_tables([on_time, within]), default_model())
    # No request is served without a wait for messages on their way.
    said = cli("settle", "--timeout", "0", cluster=pool, status=1).stderr
    assert "not settled within --timeout" in said
    assert f"waiting for partitions 0, 1, 2 ({member['name']})" in said
    assert member["name"] in cli("reprocess", cluster=pool, status=1).stderr

    stop(worker)
    cli("reprocess", cluster=pool)
    seen = status(cli, pool)
    assert (seen["epoch"], seen["workers"], seen["tick"]) == (1, [], None)
    assert seen["lag"] == len(on_time) + 2
    assert all(partition["replaying"] for partition in seen["partitions"])
    cli.start("worker", cluster=pool)
    wait_for(lambda: read_cluster_state(pool).tick)
    assert cli("settle", cluster=pool).stdout == "Settled until 2026-03-06T12:00:00Z.\n"
    everything = pa.concat_tables([on_time, within, beyond])
    assert_export_equals_correct(cli, pool, everything, default_model())
    assert rejected(pool) == [rejection]


def test_reprocessing_with_a_better_model_and_more_partitions_gives_the_file_result(cli, pool):
    table = simulate(Pool(assets=300, hubs=2, shops=8, days=14), seed=3).readings.sort_by("time")
    late, model = 200, learn(table)
    save_model(model, cli.folder / "better.toml")
    worker = cli.start("worker", "--no-learn", cluster=pool)
    publish_readings(pool, table.slice(late))
    sender = clients.producer(pool)
    sender.produce(pool.topic("readings"), b"{")
    sender.flush()
    wait_for(lambda: read_cluster_state(pool).tick)
    cli("settle", cluster=pool)
    publish_readings(pool, table.slice(0, late))
    wait_for(lambda: len(rejected(pool)) == late + 1)
    refusal = cli("worker", "--model", "better.toml", cluster=pool, status=1).stderr
    assert "`gatetrail reprocess --model" in refusal
    stop(worker)
    old = {(e.asset, e.revision) for e in read_events(pool)}

    cli("reprocess", "--model", "better.toml", "--partitions", 5, cluster=pool)
    assert partition_count(pool) == 5
    for _ in range(2):
        cli.start("worker", "--model", "better.toml", cluster=pool)
    wait_for(lambda: read_cluster_state(pool).tick)
    cli("settle", cluster=pool)
    assert_export_equals_correct(cli, pool, table, model)
    reasons = [each["reason"] for each in rejected(pool)]
    assert (reasons.count("late"), reasons.count("bad_json")) == (late, 2)

    new = defaultdict(list)
    for each in read_events(pool):
        if (each.asset, each.revision) not in old:
            new[each.asset].append(each.revision)
    assert set(new) == set(table["asset"].to_pylist())
    assert all(revisions == sorted(set(revisions)) for revisions in new.values())
    assert max(revision for _, revision in old) < EPOCH < min(map(min, new.values()))


def test_a_changed_partition_count_is_refused_with_a_remedy_that_works(cli, pool):
    announce(pool, Plan(0, default_model().fingerprint(), 3))
    admin = clients.admin(pool)

    def grow(*names):
        for name in map(pool.topic, names):
            admin.create_partitions([NewPartitions(name, 4)])[name].result()
            wait_for(lambda name=name: len(clients.end_offsets(pool, name)) == 4)

    grow("readings")
    assert "reprocess --partitions 4" in cli("worker", cluster=pool, status=1).stderr
    grow("locations", "alerts", "rejected", "state")
    assert "reprocess --partitions" in cli("worker", cluster=pool, status=1).stderr
    with pytest.raises(GatetrailError, match="cannot take partitions away"):
        reprocess(pool, partitions=3)
    with pytest.raises(GatetrailError, match="reprocess --partitions 6"):
        ensure_topics(pool, 6)
    assert reprocess(pool, partitions=4) == Plan(1, default_model().fingerprint(), 4, [0] * 4)


def test_the_epoch_rises_even_if_the_internal_topics_were_deleted(pool):
    send(pool, [event("A", 7 * EPOCH + 3, 0, [0]), event("B", 2, 0, [0])])
    admin, lost = clients.admin(pool), [pool.topic("state"), pool.topic("ticks")]
    for answer in admin.delete_topics(lost).values():
        answer.result()
    wait_for(lambda: not set(lost) & set(admin.list_topics(timeout=30).topics))
    for check in (ensure_topics, partition_count):
        with pytest.raises(GatetrailError, match="run `gatetrail reprocess`"):
            check(pool)
    assert reprocess(pool, "chosen") == Plan(8, "chosen", 3, [0] * 3, rules=2)
    announce(pool, Settle())
    assert reprocess(pool) == Plan(9, "chosen", 3, [0] * 3, rules=2)
    assert read_cluster_state(pool).request == -1


def test_reprocess_creates_nothing_under_a_mistyped_prefix(cluster):
    with pytest.raises(GatetrailError, match=f"no topic {cluster.prefix}.readings"):
        reprocess(cluster)


def test_status_names_who_holds_the_tick_back(cli, pool):
    announce(pool, Plan(0, "abc", 3))
    for partition, hours in enumerate([9, 4, 9]):
        announce(
            pool, Progress(0, partition, "gone", reached=int(at_hour(hours).timestamp() * 1e3))
        )
    assert cli("status", cluster=pool).stdout.splitlines()[:7] == [
        "model          abc, epoch 0",
        "tag rules      version 1",
        "tick           2026-03-02T04:00:00Z",
        "settled until  none yet",
        "held back by   partition 1 (no worker)",
        "workers        none is running",
        "repairs from   the first reading",
    ]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (("--timeout", "1s"), "no worker is running"),
        (("--until", "2200-01-01T00:00:00Z"), "is in the future"),
        (("--until", "2026-03-02T00:00:00"), "not a time with a zone"),
    ],
)
def test_a_settle_that_is_refused_leaves_no_request(cli, pool, options, complaint):
    assert complaint in cli("settle", *options, cluster=pool, status=1).stderr
    assert read_cluster_state(pool).request == -1
