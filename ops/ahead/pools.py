"""`forecast` and `eta` on simulated pools, through the command line."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from gatetrail import streams
from gatetrail.schemas.files import write_stays
from gatetrail.streams.simulation import Pool, simulate
from gatetrail.streams.simulation.scenarios import Scenario
from gatetrail.streams.simulation.truckloads import Truckloads

ASSETS_PER_LOCATION = 20
POOLS: dict[str, Scenario] = {
    "postal": Truckloads(),
    "hubs": Pool(),
    "busy": Truckloads(12_000, 100, 42, load_size=20, trips_per_day=0.3),
}


def forecasts() -> None:
    """Each command's own back-test, on corrected stays."""
    print(
        "| pool | RMSE a day ahead | against the better rule | in 80% | a week ahead | in 80% "
        "| arrivals in 80% | pinball loss, of pool-wide |\n" + "|---" * 8 + "|"
    )
    for name, pool in POOLS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "stays.parquet")
            write_stays(streams.correct(simulate(pool).readings), path)
            day, *_, week = _run("forecast", path)[0]["backtest"]
            trips = _run("eta", path, "--backtest")[0][1]
        print(
            f"| {name} | {day['model']:.2f} | {_against(day)} | {_against(week)} "
            f"| {trips['coverage']:.1%} | {trips['pinball'] / trips['pool_wide_pinball']:.2f} |",
            flush=True,
        )


def scale() -> None:
    """Whole commands, reading the file included. `stock` shows what that part costs."""
    print("| locations | stays | command | seconds | peak memory, GB |\n" + "|---" * 5 + "|")
    for locations in (2000, 20_000):
        hubs = locations // 50
        stays = simulate(Pool(ASSETS_PER_LOCATION * locations, hubs, locations - hubs)).truth
        asset, hub = stays["asset"][0].as_py(), min(stays["location"].unique().to_pylist())
        with tempfile.TemporaryDirectory() as folder:
            write_stays(stays, path := Path(folder, "stays.parquet"))
            for name, *options in (
                ["stock"],
                ["forecast"],
                ["eta", "--asset", asset],
                ["eta", "--location", hub],
            ):
                _, seconds, peak = _run(name, path, *options)
                command = " ".join([name, *options[:1]])
                print(
                    f"| {locations:,} | {len(stays):,} | `{command}` | {seconds:.1f} | {peak:.1f} |"
                )


def _against(test: dict[str, float]) -> str:
    better = min(test["same_as_now"], test["same_as_last_week"])
    return f"{test['model'] / better - 1:+.1%} | {test['coverage']:.1%}"


def _run(name: str, path: Path, *options: str) -> tuple[Any, float, float]:
    """Its JSON, its seconds and its peak memory in GB."""
    command = [sys.executable, "-m", "gatetrail.streams.cli", name, str(path), *options]
    as_json, began, peak = name != "stock", time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(command + ["--json"] * as_json, stdout=output) as process:
            while process.poll() is None:  # Its rusage would count the memory of its parent.
                for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
                    peak = int(line.split()[1]) if line.startswith("VmHWM") else peak
                time.sleep(0.02)
        seconds = time.perf_counter() - began
        if process.returncode:
            sys.exit(f"gatetrail {name} failed.")
        output.seek(0)
        return json.load(output) if as_json else None, seconds, peak * 1024 / 1e9
