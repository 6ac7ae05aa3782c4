"""Files that are too large to hold, with the limits turned down until a small pool is one."""

import tempfile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pytest
from msgspec.structs import replace

from gatetrail.schemas.files import delimited, read_readings, read_stays, spool
from gatetrail.schemas.files.spool import Spool
from gatetrail.schemas.times import format_times
from gatetrail.streams import correct, learn, save_model
from gatetrail.streams.cli.main import app
from gatetrail.streams.evaluation import score
from gatetrail.streams.learning import mates, sample
from gatetrail.streams.learning.em import first_guess
from gatetrail.streams.learning.expectation import Trails
from gatetrail.streams.model.defaults import default_loads, default_model
from gatetrail.streams.simulation import Pool, simulate
from gatetrail.streams.tracker import ranges
from gatetrail.streams.tracker.columns import times_of
from tests.support.pools import readings


@pytest.fixture(scope="module")
def simulated():
    return simulate(Pool(assets=900, hubs=1, shops=12, days=21), seed=3)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(spool, "HELD_BYTES", 30_000)
    monkeypatch.setattr(spool, "PART_READINGS", 2000)
    monkeypatch.setattr(ranges, "RANGE_READINGS", 1500)


def save(table, path):
    table = table.select(["asset", "gate"]).append_column("time", format_times(table["time"]))
    pa.csv.write_csv(table, path)


@pytest.mark.parametrize("output", ["stays.csv", "stays.parquet"])
def test_spilled_readings_give_the_same_stays(simulated, tmp_path, monkeypatch, request, output):
    monkeypatch.chdir(tmp_path)
    table = simulated.readings
    expected = correct(table, default_model())
    request.getfixturevalue("little_memory")
    # Behind a gate map, and with a reset clock, for which the file is read twice.
    doors = pc.binary_join_element_wise(table["gate"], "door", " ")
    save(table.set_column(1, "gate", doors), "readings.csv")
    with (tmp_path / "readings.csv").open("a") as file:
        file.write("stray,nowhere,2010-01-01T00:00:09Z\n")
    rows = [f"{gate} door,{gate}" for gate in table["gate"].unique().to_pylist()]
    (tmp_path / "gates.csv").write_text("\n".join(["gate,location", *rows]))
    save_model(default_model(), tmp_path / "model.toml")
    options = ["--model", "model.toml", "--gates", "gates.csv", "-o", output]
    app(["correct", "readings.csv", *options], standalone_mode=False)
    assert read_stays(output).equals(expected)
    assert "2010-01-01" in (tmp_path / "stays.rejects.csv").read_text()


def test_a_spool_holds_little_and_leaves_no_file(simulated, tmp_path, monkeypatch, little_memory):
    save(simulated.readings, tmp_path / "readings.csv")
    whole = read_readings(tmp_path / "readings.csv").table
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    kept, before = Spool(), pa.total_allocated_bytes()
    assert not len(read_readings(tmp_path / "readings.csv", spool=kept).table)
    assert pa.total_allocated_bytes() - before < whole.nbytes / 5
    assert kept.table().equals(whole)
    assert not list((tmp_path / "tmp").iterdir())


def test_pieces_with_other_columns_join_up():
    pieces = [readings(("A", "hub", 1)), readings(("B", "hub", 2, "in", "manual"))]
    kept = Spool(held_bytes=0)
    for piece in pieces:
        kept.append(piece)
    assert kept.table().equals(pa.concat_tables(pieces))


def test_with_no_temporary_folder_a_spool_says_so_and_holds_all(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    kept, piece = Spool(held_bytes=0), readings(("A", "hub", 1))
    kept.append(piece)
    kept.append(piece)
    assert kept.table().equals(pa.concat_tables([piece, piece]))
    assert caplog.text.count("set TMPDIR") == 1


def test_a_sample_with_all_its_mates_teaches_as_much(simulated, monkeypatch, little_memory):
    table, truth = simulated
    whole = learn(table)
    monkeypatch.setattr(sample, "MOST_READINGS", len(table) // 3 + 1)
    drawn, others = sample.draw_sample(Spool.of(table))
    assert drawn["asset"].unique().sort().equals(table["asset"].unique().sort()[::3])
    assert len(drawn) + len(others) == len(table)

    sampled = learn(table)
    assert sampled.locations.keys() == whole.locations.keys()
    assert sampled.read_rate == pytest.approx(whole.read_rate, abs=0.01)
    # Without the others, a load would seem a third of its size.
    assert sampled.loads.follow_onward[-1] == pytest.approx(whole.loads.follow_onward[-1], abs=0.03)
    custody = [score(truth, correct(table, model), table).custody for model in (whole, sampled)]
    assert custody[1] > custody[0] - 0.002


def test_hops_taken_a_window_at_a_time_give_the_same_loads_and_outages(simulated, monkeypatch):
    table = simulated.readings
    day = times_of(table) // 86_400_000
    busiest = pc.mode(table["gate"].combine_chunks().dictionary_encode().indices)[0]["mode"]
    down = np.asarray(pc.equal(table["gate"], table["gate"].unique()[busiest.as_py()]))
    table = table.filter(~(down & (abs(day - np.median(day)) <= 2)))
    monkeypatch.setattr(sample, "MOST_READINGS", len(table) // 3 + 1)
    drawn, others = sample.draw_sample(Spool.of(table))
    model = replace(first_guess(table), loads=default_loads())
    at_once = Trails(drawn, model, others=others)
    monkeypatch.setattr(mates, "WINDOW_READINGS", len(others) // 7)
    in_windows = Trails(drawn, model, others=others)

    for field in ("mates", "came", "went", "onward", "inbound"):
        assert in_windows.passages[field].tobytes() == at_once.passages[field].tobytes()
    assert at_once.passages["went"].any()
    assert in_windows.tally(model)[0] == at_once.tally(model)[0]
    whole, last = at_once._tracker, in_windows._tracker
    assert last.outages == whole.outages != set()
    assert last.hop_table.rows < whole.hop_table.rows / 2
