"""The quick ways through files give what the plain ways do."""

import signal
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gatetrail.schemas import readings
from gatetrail.schemas.files import delimited, read_readings, write_stays
from gatetrail.schemas.files.csv_rows import csv_rows
from gatetrail.schemas.files.formulas import disarm_text
from gatetrail.schemas.identifiers import spellings
from gatetrail.schemas.tables import STAYS, TIME
from gatetrail.schemas.threads import in_threads
from gatetrail.schemas.times import format_times

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SECONDS = st.integers(-(10**10), 10**11)
TIMES = st.none() | SECONDS.map(lambda seconds: 1000 * seconds) | st.integers(-(10**13), 10**14)
CELLS = st.none() | st.text("ab-é", max_size=3) | st.text("a'=+-@ ,;\"\t\r\n\f", max_size=3)
STAY = pa.table([["a"], ["at"], ["g"], [None], [0], [None], ["read"], [1.0]], schema=STAYS)


@given(st.lists(TIMES))
def test_times_are_spelt_as_python_spells_them(times):
    def spell(ms):
        text = (EPOCH + timedelta(milliseconds=ms)).isoformat(timespec="milliseconds")
        return text.replace(".000", "").replace("+00:00", "Z")

    expected = [None if ms is None else spell(ms) for ms in times]
    column = pa.array([0, *times], TIME)[1:]
    assert format_times(column).to_pylist() == expected
    assert format_times(pa.chunked_array([column, column])).to_pylist() == 2 * expected


@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=4))
def test_a_cell_is_written_the_same_whatever_its_neighbours(rows):
    def spell(cell):
        cell = disarm_text(cell or "")
        return '"' + cell.replace('"', '""') + '"' if set(cell) & set('",;\t\r\n') else cell

    columns = [pa.array(['="', *cells], pa.string())[1:] for cells in zip(*rows, strict=True)]
    written = csv_rows(pa.record_batch(columns, ["a", "b"])).to_pybytes().decode()
    assert written == "".join(",".join(map(spell, row)) + "\n" for row in rows)


def failing_after(items):
    yield from items
    raise LookupError


def test_threads_keep_results_and_errors_in_order():
    results = []
    with pytest.raises(LookupError):
        results.extend(in_threads(str, failing_after(range(500))))
    assert results == list(map(str, range(500)))
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda number: 1 / number, failing_after([1, 0])))


@pytest.mark.parametrize("name", ["s.csv", "s.jsonl", "s.parquet"])
def test_pieces_are_written_like_a_table_or_not_at_all(tmp_path, name):
    path, pieces = tmp_path / name, [STAY, STAYS.empty_table(), STAY]
    write_stays(pa.concat_tables(pieces), path)
    whole = path.read_bytes()
    write_stays(iter(pieces), path)
    with pytest.raises(LookupError):
        write_stays(failing_after(pieces[:1]), path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [whole]


def test_a_job_that_is_stopped_leaves_no_draft(tmp_path):
    script = (
        "import signal\n"
        "from gatetrail.schemas.files import open_output\n"
        "from gatetrail.streams.cli.job import file_job\n"
        "with file_job(), open_output('out'): signal.raise_signal(signal.SIGTERM)"
    )
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False)
    assert result.returncode == 128 + signal.SIGTERM
    assert not list(tmp_path.iterdir())


def test_a_file_has_each_tag_decoded_once_however_many_it_has(tmp_path, monkeypatch):
    decoded, tags = [], [f"3374257bf40c0e40{serial:08x}" for serial in range(spellings.CACHED + 1)]
    monkeypatch.setattr(spellings, "gs1_key", decoded.append)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1 << 20)
    path = tmp_path / "in.csv"
    path.write_text("asset,gate,time\n" + "".join(f"{t},g,2025-03-02T09:00:00Z\n" for t in tags))
    assert len(read_readings([path, path]).table) == 2 * len(tags)
    assert len(decoded) == len(tags)


def test_messages_decoded_in_pieces_are_as_if_decoded_at_once(monkeypatch):
    sound = b'{"asset":"A","gate":"g","time":"2026-03-02T09:00:00Z"%s}'
    values = [
        sound % b"",
        b"{",
        sound % b',"direction":"in"',
        None,
        sound % b"",
        sound % b',"rssi":-5',
    ]
    received = np.array([2**41] * 4 + [0, 2**41])  # One is from the future.
    whole = readings.decode_readings(values, received)
    monkeypatch.setattr(readings, "PIECE", 2)
    table, rows, faults = readings.decode_readings(values, received)
    assert (rows.tolist(), [fault.row for fault in faults]) == ([0, 2, 5], [1, 3, 4])
    assert (table, faults) == (whole.table, whole.faults)
