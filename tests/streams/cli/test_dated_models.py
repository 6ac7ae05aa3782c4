"""Facts that change the model at a date: in `correct`, `explain`, `apply` and `reprocess`."""

import functools
import json

import pyarrow as pa
import pyarrow.compute as pc
import pytest
from msgspec.structs import replace

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import Facts, ModelInForce
from gatetrail.schemas.facts_json import Folder, save_facts
from gatetrail.schemas.files.exported_readings import write_readings
from gatetrail.schemas.gates import ALWAYS, FOREVER
from gatetrail.schemas.messages import Stay
from gatetrail.schemas.register import Register
from gatetrail.streams import Tracker, correct, correct_with_alerts, learn, load_model
from gatetrail.streams.cli.explain_models import explain_under_models
from gatetrail.streams.control import dated_models
from gatetrail.streams.control.apply import new_facts
from gatetrail.streams.control.bearing import bears_from
from gatetrail.streams.control.reprocess import with_one_model
from gatetrail.streams.explaining.account import ALL_TIME
from gatetrail.streams.explaining.explain import explain_asset
from gatetrail.streams.model.defaults import default_model
from gatetrail.streams.tracker.columns import times_of
from tests.support.chaos import world
from tests.support.chaos_with_facts import AUTHOR, corrected, variants

DAY_MS = 86_400_000


@functools.cache
def pool():
    """Readings, two models of one grid, and the time of the first reading."""
    readings, model, _ = world(1)
    return readings, model, variants(model, model)[1], int(times_of(readings).min())


def facts_of(*dated):
    return Facts(AUTHOR.states(ModelInForce.of(model), start) for start, model in dated)


def test_a_model_that_follows_itself_changes_nothing(monkeypatch):
    monkeypatch.setattr(dated_models, "BATCH", 300)
    monkeypatch.setattr(dated_models, "BUCKET", 500)
    readings, model, _, first = pool()
    facts = facts_of((ALWAYS, model), *((first + n * DAY_MS, model) for n in (-1, 3, 9)))
    assert len(facts.models) == 4
    assert corrected(readings, facts) == correct_with_alerts(readings, model)


def test_stays_that_were_final_keep_the_earlier_model():
    readings, old, new, first = pool()
    change = first + 10 * DAY_MS
    stays, _ = corrected(readings, facts_of((ALWAYS, old), (change, new)))
    (tracker := Tracker(old)).add_all(readings.filter(times_of(readings) < change))
    tracker.answer(tracker.everything(), change, change, exact=True)
    shard = tracker.shards[0]
    since = (shard.trails["since"] * shard.trails["anchored"]).tolist()
    final_until = dict(zip(shard.assets.text().to_pylist(), since, strict=True))

    def rows(table, keeps):
        starts = table["start"].cast("int64").to_pylist()
        kept = table.filter(list(map(keeps, table["asset"].to_pylist(), starts)))
        return {tuple(row.values()) for row in kept.to_pylist()}

    tables = stays, correct(readings, old), correct(readings, new)
    final, by_old, by_new = (rows(t, lambda a, at: at < final_until.get(a, 0)) for t in tables)
    assert len(final) > 100
    assert final == by_old != by_new
    late, by_old, by_new = (rows(t, lambda _, at: at > change + DAY_MS) for t in tables)
    assert len(late & by_new) > 0.95 * len(late) > len(late & by_old)


def test_an_account_has_the_stays_that_each_model_made():
    readings, old, new, first = pool()
    facts = facts_of((ALWAYS, old), (first + 6 * DAY_MS, new), (first + 11 * DAY_MS, old))
    stays, _ = corrected(readings, facts)
    for asset in stays["asset"].unique().to_pylist()[:12]:
        account = explain_under_models(readings, facts, Register(), asset, ALL_TIME)
        own = [Stay(**row) for row in stays.filter(pc.equal(stays["asset"], asset)).to_pylist()]
        assert account.stays == own
        one = explain_under_models(readings, facts_of((ALWAYS, old)), Register(), asset, ALL_TIME)
        assert [(each.location, each.first_read) for each in account.passages] == [
            (each.location, each.first_read) for each in one.passages
        ]
        unread = [each.start for each in own if each.evidence in ("load", "inferred")]
        assert [each.move.time for each in account.inferences] == unread


def test_the_commands_go_by_the_dates(cli, tmp_path):
    readings, old, new, first = pool()
    facts = facts_of((ALWAYS, old), (first + 10 * DAY_MS, new))
    save_facts(Folder(facts, 2), tmp_path / "facts")
    write_readings([readings], tmp_path / "readings.csv", lambda _: None)
    stays = corrected(readings, facts)[0]
    cli("correct", "readings.csv", "--facts", "facts", "-o", "stays.jsonl")
    written = [json.loads(line) for line in (tmp_path / "stays.jsonl").read_text().splitlines()]
    assert [row["confidence"] for row in written] == stays["confidence"].to_pylist()
    told = json.loads(cli("explain", "A000007", "readings.csv", "--facts=facts", "--json").stdout)
    assert [stay["confidence"] for stay in told["stays"]] == [
        row["confidence"] for row in written if row["asset"] == "A000007"
    ]


def test_a_model_learned_on_the_same_grid_can_be_dated(cli, tmp_path):
    readings, old, _, _ = pool()
    old = replace(old, passage_seconds=91, loads=replace(old.loads, reach_seconds=70_001))
    save_facts(Folder(known := facts_of((ALWAYS, old)), 2), tmp_path / "facts")
    write_readings([readings], tmp_path / "readings.csv", lambda _: None)
    cli("learn", "readings.csv", "--facts=facts", "--same-grid", "-o", "new.toml")
    [fact] = new_facts(known, AUTHOR, load_model(tmp_path / "new.toml"), model_from_ms=90_000)
    assert [time for time, _ in known.plus([fact]).models] == [ALWAYS, 90_000]
    with pytest.raises(GatetrailError, match=r"passage_seconds 91, .*reach_seconds 70001\)"):
        new_facts(known, AUTHOR, default_model(), model_from_ms=90_000)


def test_loads_are_still_sought_after_a_model_that_has_none():
    readings, old, _, _ = pool()
    assert learn(readings, on_grid_of=replace(old, loads=None)).loads


def test_a_date_that_cannot_hold_is_told(cli, tmp_path):
    readings, old, _, first = pool()
    facts = facts_of((ALWAYS, old), (first + DAY_MS, replace(old, passage_seconds=7)))
    save_facts(Folder(facts, 2), tmp_path / "facts")
    write_readings([readings], tmp_path / "readings.csv", lambda _: None)
    told = cli("correct", "readings.csv", "--facts=facts", "-o", "stays.csv").stderr
    assert "holds for all history" in told


def test_an_asset_whose_readings_were_all_withdrawn_has_no_account():
    readings, old, new, first = pool()
    read = readings.to_pylist()[0] | {"asset": "Z"}
    own = pa.Table.from_pylist([read, read | {"source": "withdrawn"}], readings.schema)
    (tracker := Tracker(old)).add_all(readings := pa.concat_tables([readings, own]))
    with pytest.raises(GatetrailError, match="was withdrawn"):
        explain_asset(tracker, "Z")
    facts = facts_of((ALWAYS, old), (first + 6 * DAY_MS, new))
    with pytest.raises(GatetrailError, match="was withdrawn"):
        explain_under_models(readings, facts, Register(), "Z", ALL_TIME)


def test_which_models_hold_and_how_far_back_a_new_one_bears():
    one, other_grid = default_model(), replace(default_model(), passage_seconds=7)
    two = replace(one, read_rate=0.5)
    known = facts_of((ALWAYS, one), (50_000, two))
    for start, model, starts, since in [
        (90_000, one, [ALWAYS, 50_000, 90_000], 90_000),
        (20_000, two, [ALWAYS, 20_000], 20_000),
        (50_000, two, [ALWAYS, 50_000], FOREVER),
        (ALWAYS, one, [ALWAYS], 50_000),
        (ALWAYS, two, [ALWAYS], ALWAYS),
        (90_000, other_grid, [ALWAYS], ALWAYS),
    ]:
        added = facts_of((start, model)).all
        assert [time for time, _ in known.plus(added).models] == starts
        assert bears_from(known, added) == since
    assert new_facts(known, AUTHOR, two, model_from_ms=90_000) == []
    assert len(new_facts(known, AUTHOR, two)) == 1
    with pytest.raises(GatetrailError, match="leave --from out"):
        new_facts(known, AUTHOR, other_grid, model_from_ms=90_000)
    said = []
    assert with_one_model(known, said.append).models == [(ALWAYS, ModelInForce.of(two))]
    assert "all history" in said[0]
