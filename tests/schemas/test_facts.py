"""Facts, and the folder that holds them."""

import re
from importlib import import_module

import pytest

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import VERSION, Author, Facts, ModelInForce, OnlyTags
from gatetrail.schemas.facts_json import FILE_NAME, Folder, load_facts, save_facts
from gatetrail.schemas.gates import Gate, GateMap, load_gates
from gatetrail.schemas.model import load_model
from gatetrail.schemas.settings import Settings
from gatetrail.streams.control.apply import new_facts
from gatetrail.streams.control.reprocess import with_options
from tests.support.paths import FIXTURES
from tests.support.pools import readings

AUTHOR = Author("apply")
STORED = (FIXTURES / "facts-v1" / FILE_NAME).read_text("utf-8")


def places(facts, *hours):
    table = readings(*(("A", "dock", hour) for hour in hours))
    return facts.gates.apply(table)["gate"].to_pylist()


@pytest.fixture
def apply(tmp_path):
    def apply(facts, rows):
        (tmp_path / "g.csv").write_text(f"gate,location,valid_from,valid_to\n{rows}\n")
        return facts.plus(new_facts(facts, AUTHOR, gates=load_gates(tmp_path / "g.csv")))

    return apply


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_stored_folder_opens(version):
    facts, rules = load_facts(FIXTURES / f"facts-v{version}")
    assert (rules, facts.only) == (2, ["A*"])
    assert facts.model.load() == load_model(FIXTURES / "symmetric-v1.toml")
    assert places(facts, 4, 5, 9) == ["Köln", "Leeds", "dock"]
    assert (facts.all[-1].by, facts.all[-1].why) == ("ops", "a typing error")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_folder_may_have_been_saved_on_windows(tmp_path, encoding):
    (tmp_path / FILE_NAME).write_text(STORED + "\n", encoding, newline="\r\n")
    assert load_facts(tmp_path).facts.all == load_facts(FIXTURES / "facts-v1").facts.all


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('{"version":1,"rules"', '{"version":9,"rules"', "line 1 has format version 9.*Upgrade"),
        ('"kind":"only"', '"kind":"stocktake"', "line 3 cannot be read.*stocktake.*upgrade"),
        ('"location":"Leeds"', '"location":"Leeds","floor":2', "line 5 cannot be read.*floor"),
        ("Europe/Berlin", "Europe/Bonn", "line 4: this machine knows no time zone"),
        (
            '"command":"worker"',
            '"command":"worker","valid_to":"2026-03-02T00:00:00Z"',
            "only a row",
        ),
        (STORED, "", f"{FILE_NAME} cannot be read"),
    ],
    ids=range(6),
)
def test_what_is_not_understood_is_refused(tmp_path, old, new, complaint):
    (tmp_path / FILE_NAME).write_text(STORED.replace(old, new), "utf-8")
    with pytest.raises(GatetrailError, match=complaint):
        load_facts(tmp_path)


def test_a_model_comes_back_exactly(tmp_path):
    model = load_model(FIXTURES / "learned-v1.toml")
    save_facts(Folder(Facts([AUTHOR.states(ModelInForce.of(model))]), 1), tmp_path / "new")
    assert load_facts(tmp_path / "new").facts.model.load().fingerprint() == model.fingerprint()


def test_a_file_speaks_for_its_gates_from_their_first_dates(apply):
    first = apply(Facts(), "dock,farm,,\nyard,farm,,")
    moved = apply(first, "dock,shop,2026-03-02T05:00Z,2026-03-02T09:00Z")
    assert places(moved, 4, 5, 9) == ["farm", "shop", "dock"]
    assert moved.gates.find("yard") == Gate("farm")
    whole = "dock,farm,,2026-03-02T05:00Z\ndock,shop,2026-03-02T05:00Z,2026-03-02T09:00Z"
    assert apply(moved, whole).all == moved.all
    undone = moved.plus(new_facts(moved, AUTHOR, withdrawn=[fact.id for fact in moved.all[2:]]))
    assert undone.gates.fingerprint() == first.gates.fingerprint()


def test_only_a_known_row_is_withdrawn_and_only_once():
    facts = load_facts(FIXTURES / "facts-v1").facts
    assert new_facts(facts, AUTHOR, withdrawn=list(facts.withdrawn)) == []
    for name, complaint in [("x", "no fact 'x'"), (facts.all[0].id, "no row of a table")]:
        with pytest.raises(GatetrailError, match=re.escape(complaint)):
            new_facts(facts, AUTHOR, withdrawn=[name])


def test_reprocessing_gives_up_what_is_left_out_but_not_a_map_that_was_applied(apply):
    worker, said = Author("worker"), []
    rows = worker.places(GateMap({"dock": Gate("farm")}).placements())
    begun = Facts([worker.states(OnlyTags(["A*"])), *rows])
    model = [AUTHOR.states(ModelInForce.of(load_model(FIXTURES / "symmetric-v1.toml")))]
    after = with_options(begun, model, said.append)
    assert (after.only, places(after, 0), after.model) == ([], ["dock"], model[0].states)
    assert said[-1] == "The gate map is given up."
    applied = apply(begun, "dock,shop,2026-03-02T05:00Z,")
    assert places(with_options(applied, model, print), 0, 5) == ["farm", "shop"]
    assert places(
        with_options(applied, model + worker.places(begun.gates.placements()), print), 0, 5
    ) == ["farm", "farm"]


def test_a_shared_setting_never_names_a_file_for_export_to_overwrite(tmp_path):
    settings = Settings(tmp_path, {"readings": "mine.csv"}, {"GATETRAIL_FACTS": "mine"})
    assert [settings.find("export", name) for name in ("readings", "facts")] == [None, None]
    assert settings.find("correct", "facts").value == "mine"


def test_what_reads_and_writes_facts_is_still_offered_beside_them():
    assert import_module("gatetrail.schemas.facts").load_facts is load_facts
