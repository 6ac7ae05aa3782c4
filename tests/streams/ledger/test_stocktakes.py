"""Stocktakes as numbers and as lists of tags, against stays that are written by hand."""

import json

import pytest

from gatetrail.schemas.declared import Count, Shipment
from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import Facts
from gatetrail.schemas.identifiers import TagFilter
from gatetrail.schemas.stocktakes import load_stocktakes
from gatetrail.streams.cli.fact_files import FactFiles
from gatetrail.streams.cli.fact_loading import load_rows
from gatetrail.streams.cli.inputs import NO_OPTIONS
from gatetrail.streams.ledger import Ledger
from gatetrail.streams.ledger.stocktakes import compare_stocktakes, in_words
from tests.support.paths import FIXTURES
from tests.support.quantities import event

STAYS = """asset,state,location,destination,start,end,evidence,confidence
found,at,shop,,2026-03-01T00:00:00Z,,read,1
gone,at,shop,,2026-03-01T00:00:00Z,,inferred,0.6
leaves,at,shop,,2026-03-01T00:00:00Z,2026-03-02T09:10:00Z,read,1
leaves,transit,shop,,2026-03-02T09:10:00Z,,read,1
stray,at,depot,,2026-03-01T00:00:00Z,,read,1
comes,transit,depot,shop,2026-03-01T00:00:00Z,2026-03-02T09:10:00Z,read,1
comes,at,shop,,2026-03-02T09:10:00Z,,read,1
"""
COUNTS = """location,time,EPC,quantity
shop,2026-03-02T09:00:00Z,found,
shop,2026-03-02T09:05:00Z,stray,
shop,2026-03-02T09:06:00Z,found,
shop,2026-03-02T09:20:00Z,new,1
shop,2026-03-03T09:00:00Z,,1
depot,2026-03-03T09:00:00Z,,4
"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "stays.csv").write_text(STAYS)
    (tmp_path / "counts.csv").write_text(COUNTS)
    return tmp_path / "stays.csv", tmp_path / "counts.csv"


def test_what_is_missing_and_what_is_surplus(files):
    with Ledger.of_stays(files[0]) as ledger:
        found = compare_stocktakes(ledger, load_stocktakes(files[1]))
    figures = [(c.location, c.expected, c.counted, c.missing, c.surplus) for c in found]
    assert figures == [("shop", 2, 3, 1, 2), ("depot", 1, 4, 0, 3), ("shop", 3, 1, 2, 0)]
    assert [each.asset for each in found[0].missing_assets] == ["gone"]
    surplus = [(each.asset, each.stay and each.stay.location) for each in found[0].surplus_assets]
    assert surplus == [("new", None), ("stray", "depot")]
    assert "gone  booked at shop since 2026-03-01T00:00:00Z (inferred, 60% sure)" in in_words(found)


def test_a_tag_counts_once_in_any_spelling_and_a_long_pause_begins_another_stocktake(tmp_path):
    rows = [
        "shop,2026-03-02T09:00:00Z,urn:epc:id:grai:0614141.12345.5678",
        "shop,2026-03-02T09:01:00Z,3374257BF40C0E400000162E",
        "shop,2026-03-02T09:02:00Z,urn:epc:id:sgtin:0614141.112345.400",
        "shop,2026-03-02T15:00:00Z,3374257BF40C0E400000162E",
    ]
    (path := tmp_path / "c.csv").write_text("\n".join(["location,time,tag", *rows]))
    assert [each.tally.quantity for each in load_stocktakes(path)] == [2, 1]
    own = load_stocktakes(path, only=TagFilter(["grai:0614141"]))
    assert [each.scans["source"].to_pylist() for each in own] == [["manual"]] * 2


@pytest.mark.parametrize(
    ("header", "rest", "complaint"),
    [
        ("tag,quantity", ",", "line 2: quantity is empty"),
        ("tag,quantity", "a,5", "line 2: quantity '5' stands beside a tag"),
        ("tag", "(8003)006141411234575678", "wrong GS1 check digit"),
        ("things", "5", "has no column quantity"),
    ],
)
def test_a_bad_row_is_refused(tmp_path, header, rest, complaint):
    (path := tmp_path / "c.csv").write_text(f"location,time,{header}\nx,2026-03-02T09:00Z,{rest}")
    with pytest.raises(GatetrailError, match=complaint):
        load_stocktakes(path)


def test_the_command_takes_a_bare_list_and_knows_new_tags(cli, files):
    (cli.folder / "tags.csv").write_text("EPC,RSSI\nfound,-50\nspare,-61\ncomes,-44\nstray,-70\n")
    (cli.folder / "r.csv").write_text("asset,event,time,tag\ngone,retag,2026-03-02T00:00Z,spare\n")
    where = "--location", "shop", "--at", "2026-03-03", "--register", "r.csv"
    said = cli("stocktake", files[0], "--counts", "tags.csv", *where, "--json")
    [answer] = json.loads(said.stdout)["stocktakes"]
    assert (answer["counted"], answer["missing_assets"]) == (4, [])
    assert [each["stay"]["location"] for each in answer["surplus_assets"]] == ["depot"]


def test_correct_takes_a_list_as_manual_readings_and_quantities_as_notes(cli, files):
    (cli.folder / "reads.csv").write_text("asset,gate,time\nstray,depot,2026-03-01T00:00:00Z\n")
    (cli.folder / "e.json").write_text(json.dumps([event("shipping", 0, 1, "depot", "shop")]))
    (cli.folder / "f.json").write_text(json.dumps([event("shipping", 9, 1, "shop", "depot")]))
    facts = "--counts", files[1], "--shipments", "f.json", "--model", FIXTURES / "learned-v1.toml"
    said = cli("correct", "reads.csv", "e.json", *facts, "-o", "-")
    last = [line for line in said.stdout.splitlines() if line.startswith("stray,at,")][-1]
    assert last.startswith("stray,at,shop,")
    assert "from EPCIS quantities: 1." in said.stderr
    assert "quantities of f.json: 1." in said.stderr


def test_locations_are_spelled_as_the_sites_are_and_unknown_ones_are_named(files, tmp_path, capsys):
    (sites := tmp_path / "sites.csv").write_text("location\nShop\n")
    (notes := tmp_path / "n.csv").write_text("from,to,departed,quantity\nmill,SHOP.,1772438400,2\n")
    rows = load_rows(
        FactFiles(sites, None, notes, files[1]), Facts(), None, NO_OPTIONS, scans := []
    )
    assert [row.key[:2] for row in rows if isinstance(row, Shipment)] == [("mill", "Shop")]
    assert {row.location for row in rows if isinstance(row, Count)} == {"Shop", "depot"}
    assert scans[0]["gate"].to_pylist() == ["Shop"] * 3
    assert "n.csv, but not among the sites: mill." in capsys.readouterr().err
