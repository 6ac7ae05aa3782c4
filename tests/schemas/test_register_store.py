"""The register as it is stored: in a folder of facts, and in blocks on its topic."""

import shutil

import pytest

from gatetrail.schemas import register_store
from gatetrail.schemas.downtime import Downtime, Heartbeats
from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts_json import load_facts
from gatetrail.schemas.register_store import (
    decode_blocks,
    encode_blocks,
    load_entries,
    register_under,
    save_entries,
)
from tests.support.paths import FIXTURES
from tests.support.register import DAY, START

FOLDER = FIXTURES / "register-v1"
FACTS, BLOCK = load_facts(FOLDER).facts, (FOLDER / "block.arrows").read_bytes()


def test_a_folder_and_a_block_of_version_1_give_the_same_register():
    register = load_entries(FACTS, FOLDER)
    rows = register.entries.select(["event", "tag", "type"]).to_pylist()
    assert [tuple(row.values()) for row in rows] == [("add", "", "cage"), ("retag", "B", "")]
    assert register.alert_from_ms == START
    assert register_under(FACTS, decode_blocks([BLOCK] * 2, "topic")).entries == register.entries
    assert FACTS.rows(Downtime) == [Downtime("hub", START, START + DAY, 0.5, "dock", "silence")]
    assert FACTS.rows(Heartbeats) == [Heartbeats("hub", START)]


def test_entries_that_are_too_many_for_a_message_go_in_several(monkeypatch):
    monkeypatch.setattr(register_store, "BLOCK_BYTES", 100)
    blocks = list(encode_blocks(entries := decode_blocks([BLOCK], "topic")))
    assert (len(blocks) > 1, decode_blocks(blocks, "topic")) == (True, entries)


def test_entries_that_are_missing_foreign_or_of_a_later_version_are_refused(tmp_path, monkeypatch):
    shutil.copy(FOLDER / "facts.jsonl", tmp_path)
    with pytest.raises(GatetrailError, match="missing or damaged"):
        load_entries(FACTS, tmp_path)
    save_entries(decode_blocks([BLOCK], "topic")[:2], FACTS, tmp_path)
    with pytest.raises(GatetrailError, match="has 2 of the 3 entries"):
        load_entries(FACTS, tmp_path)
    with pytest.raises(GatetrailError, match="did not write"):
        decode_blocks([b"{}"], "topic")
    monkeypatch.setattr(register_store, "VERSION", 0)
    with pytest.raises(GatetrailError, match="Upgrade"):
        decode_blocks([BLOCK], "topic")
