"""Reprocessing a history that counts as long, on Apache Kafka."""

import json
from collections import Counter
from datetime import UTC, datetime

import msgspec
import pyarrow as pa
import pytest

from gatetrail.schemas.facts import Author
from gatetrail.schemas.files.exported_readings import write_readings
from gatetrail.schemas.messages import Alert
from gatetrail.schemas.model import save_model
from gatetrail.streams import correct, fold_events
from gatetrail.streams.control import misplaced, replay
from gatetrail.streams.control.audit import open_audit
from gatetrail.streams.control.reprocess import reprocess
from gatetrail.streams.control.settle import read_cluster_state, settle
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.locations import read_events
from gatetrail.streams.kafka.readings import publish_readings
from gatetrail.streams.ledger import Ledger
from gatetrail.streams.ledger.follower import Follower
from gatetrail.streams.model.defaults import default_model
from gatetrail.streams.simulation import Pool, simulate
from gatetrail.streams.worker.admission import Admission
from tests.integration.test_repair import audit
from tests.support.waiting import wait_for


def with_defaults(pool, **options):
    model = default_model()
    facts = Admission().as_facts(model, Author("reprocess"))
    return reprocess(pool, model.fingerprint(), options=facts, **options)


@pytest.mark.long
def test_a_history_is_copied_in_order_only_if_it_must_be(cli, pool, monkeypatch):
    for module, name, value in [
        (replay, "SHORT_HISTORY", 0),
        (replay, "MOST_HELD", 200),
        (replay, "BATCH", 500),
        (misplaced, "BATCH", 100),
    ]:
        monkeypatch.setattr(module, name, value)
    table = simulate(Pool(assets=100, hubs=2, shops=6, days=30), seed=3).readings.sort_by("time")
    publish_readings(pool, table[1:])
    in_place = with_defaults(pool)
    assert (in_place.sorted, sum(in_place.replay_until)) == (False, len(table) - 1)
    assert all(len({time for _, time in floors}) > 3 for floors in in_place.floors)

    publish_readings(pool, table[:1])  # a month late
    said = []
    assert with_defaults(pool, say=said.append).sorted
    assert any(f"stays there: {len(table):,} readings, about 1 MB" in line for line in said)
    plan = with_defaults(pool, partitions=4)
    assert sum(plan.replay_until) - sum(plan.replay_from) == len(table)  # No copy of a copy.
    cli.start("worker", "--no-learn", cluster=pool)
    wait_for(lambda: read_cluster_state(pool).tick)
    state = settle(pool)
    assert fold_events(read_events(pool)) == correct(table, default_model())
    assert sum(map(len, open_audit(pool, state)[1])) == len(table)
    assert list(clients.read_to_end(pool, pool.topic("rejected"))) == []

    # A repair goes by the copy too.
    publish_readings(pool, late := table[5:6].set_column(1, "gate", pa.array(["yard"])))
    assert "1 late reading" in cli("repair", cluster=pool).stderr
    table = pa.concat_tables([table, late.cast(table.schema)])
    audit(cli, pool)
    assert fold_events(read_events(pool)) == correct(table, default_model())

    # The pool explains a period as its files do.
    write_readings([table], cli.folder / "all.csv", print)
    save_model(default_model(), cli.folder / "model.toml")
    asset = Counter(table["asset"].to_pylist()).most_common(1)[0][0]
    asked = "explain", asset, "--from", "2026-01-12", "--to", "2026-01-15", "--json"
    of_pool = cli(*asked, cluster=pool)
    assert of_pool.stderr == ""
    assert of_pool.stdout == cli(*asked, "all.csv", "--model", "model.toml").stdout
    assert 0 < len(json.loads(of_pool.stdout)["passages"]) < 12


@pytest.mark.parametrize("following", [True, False])
def test_alerts_of_an_earlier_epoch_end_and_those_of_the_intake_stay(pool, request, following):
    def send(*alerts):
        producer, time = clients.producer(pool), datetime(2026, 3, 2, tzinfo=UTC)
        for kind, subject in alerts:
            value = msgspec.json.encode(Alert(kind, subject, time, None, 0.9, "why"))
            producer.produce(pool.topic("alerts"), value, subject, 1)
        producer.flush()

    def still_open():
        assert follower.error is None
        return sorted(ledger._rows("SELECT kind, subject FROM raised WHERE ended IS NULL"))

    send(("gate_down", "a"), ("gate_down", "b"), ("reader_silent", "r"))
    send(("cloned_tag", "T"), ("cloned_tag_ended", "T"))
    follower = Follower(pool, ledger := Ledger())
    request.addfinalizer(follower.stop)
    if following:
        follower.start()
        wait_for(lambda: len(still_open()) == 3)
    reprocess(pool)
    sent = [json.loads(each.value()) for each in clients.read_to_end(pool, pool.topic("alerts"))]
    assert [(each["kind"], each["subject"]) for each in sent[5:]] == [
        ("gate_down_ended", "a"),
        ("gate_down_ended", "b"),
    ]
    send(("gate_down", "a"))  # as the new epoch finds it again
    if not following:
        follower.start()
    wait_for(lambda: still_open() == [("gate_down", "a"), ("reader_silent", "r")])
