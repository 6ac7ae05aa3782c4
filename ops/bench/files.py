"""`correct` and `learn`: beside DuckDB, over many locations, and on ten times the input."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from gatetrail.schemas.model import VERSION, Symmetric
from gatetrail.schemas.times import format_times
from gatetrail.streams import correct, learn, save_model
from ops.bench.measure import Row, Size, at_most, truckloads

LAST_READ = """
import duckdb
duckdb.sql('''COPY (
    SELECT asset, gate AS location, time AS start,
        lead(time) OVER (PARTITION BY asset ORDER BY time) AS "end"
    FROM read_csv('readings.csv') ORDER BY asset, start
) TO 'last_read.csv' ''')
"""


def beside_duckdb(size: Size) -> Iterator[Row]:
    readings = truckloads(size.of(10_000_000), 1000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        columns = {name: readings[name] for name in ("asset", "gate")}
        plain = pa.csv.WriteOptions(quoting_style="none")
        table = pa.table(columns | {"time": format_times(readings["time"])})
        pa.csv.write_csv(table, folder / "readings.csv", plain)
        save_model(learn(readings.slice(0, len(readings) // 8)), folder / "model.toml")
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        command = ["correct", "readings.csv", "--model", "model.toml", "-o", "stays.csv"]
        own = size.seconds(lambda: run([sys.executable, "-m", "gatetrail.streams.cli", *command]))
        peer = size.seconds(lambda: run([sys.executable, "-c", LAST_READ]))
        if (folder / "last_read.csv").read_bytes().count(b"\n") != len(readings) + 1:
            raise RuntimeError("DuckDB did not write a row for each reading")
    yield at_most(f"`correct`, {len(readings):,} rows, CSV to CSV", own, "DuckDB", peer, 3)


def many_locations(size: Size) -> Iterator[Row]:
    costs: dict[str, list[float]] = {"learned": [], "symmetric": []}
    for locations in (20_000, 100):
        readings = truckloads(size.of(1_000_000), locations)
        thesis = Symmetric(
            version=VERSION,
            location_count=locations,
            tick_seconds=1800,
            mean_dwell_seconds=864_000,
            mean_travel_seconds=10_800,
            read_rate=0.95,
            stray_rate=1e-4,
        )
        for kind, model in (("learned", learn(readings)), ("symmetric", thesis)):
            correct(readings.slice(0, 100), model)
            costs[kind].append(
                size.seconds(partial(correct, readings, model)) / len(readings) * 1e6
            )
    for kind, (many, few) in costs.items():
        yield at_most(
            f"`correct`, {kind}, 20,000 locations", many, "at 100", few, 1.3, "µs a reading"
        )


def tenfold(size: Size) -> Iterator[Row]:
    small, large = (truckloads(size.of(count), 100) for count in (200_000, 2_000_000))
    model = learn(small)
    for name, work in (("correct", partial(correct, model=model)), ("learn", learn)):
        once, ten_times = (size.seconds(partial(work, readings)) for readings in (small, large))
        yield at_most(f"`{name}`, ten times the assets", ten_times, "a tenth", once, 11)
