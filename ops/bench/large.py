"""Pools of the thesis's size: in files, through Kafka, in the ledger and in `eta`."""

import random
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gatetrail.schemas.times import format_times
from gatetrail.streams import correct, learn, load_model
from gatetrail.streams.evaluation import score
from gatetrail.streams.evaluation.baseline import last_read
from gatetrail.streams.ledger import Follower, Ledger
from gatetrail.streams.ledger.store import to_ms
from gatetrail.streams.model.defaults import default_model
from gatetrail.streams.planning.eta import Walks, pool_network, prospect_of
from gatetrail.streams.planning.eta.answers import TO_REACH_S
from gatetrail.streams.simulation import simulate
from gatetrail.streams.simulation.scenarios import Scenario, configure
from ops import bench_ledger
from ops.bench.measure import GATETRAIL, Row, Size, at_most, figure, run_python, within
from ops.bench.stage import cpu_s, resident, stage

REGIONS = 16  # A large file has copies of one simulated region, which is far quicker to make.
QUESTIONS = 21


def learning(size: Size) -> Iterator[Row]:
    """One run of a month, and one of two.

    The model is scored on one region, beside one learned from all of that alone.
    """
    readings, truth = simulate(_region(size))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        learn_from_file = partial(run_python, folder, *GATETRAIL, "learn", "readings.csv", "-o")
        count = _save_regions(readings, REGIONS, folder / "readings.csv")
        cost = learn_from_file("model.toml")
        model = load_model(folder / "model.toml")
        yield within(f"`learn`, {count:,} readings: {cost}", cost.peak_bytes / 1e9, 3, "GB")
        two_months = simulate(_region(size, 2)).readings
        count = _save_regions(two_months, REGIONS, folder / "readings.csv")
        longer = learn_from_file("longer.toml")
    work, peaks = f"`learn`, {count:,} readings: {longer}", (longer.peak_bytes, cost.peak_bytes)
    yield at_most(work, peaks[0] / 1e9, "one month", peaks[1] / 1e9, 1.1, "GB")
    readings, truth = _in_region(readings, 0), _in_region(truth, 0)
    ours, alone = (score(truth, correct(readings, m), readings) for m in (model, learn(readings)))
    custody = f"{ours.custody:.3%}; {alone.custody:.3%} with a model of that region alone"
    yield figure("its custody in one region", custody)


def correcting(size: Size) -> Iterator[Row]:
    """One run, with 15 million assets."""
    readings = simulate(_region(size)).readings
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _save_regions(readings, 1, folder / "region.csv")
        run_python(folder, *GATETRAIL, "learn", "region.csv", "-o", "model.toml")
        count = _save_regions(readings, 60, folder / "readings.csv")
        options = "--model", "model.toml", "-o", "/dev/null"
        cost = run_python(folder, *GATETRAIL, "correct", "readings.csv", *options)
    yield within(f"`correct`, {count:,} rows: {cost}", cost.peak_bytes / 1e9, 8, "GB")


def whole_pool(size: Size) -> Iterator[Row]:
    """A week's backlog through one worker, and then into a ledger. One run."""
    assets, locations = size.of(4_000_000), max(size.of(20_000), 20)
    readings, truth = simulate(configure("postal", assets=assets, locations=locations, days=7))
    with stage(size, learn(readings)) as on:
        cluster, began = on.topics(), time.perf_counter()
        with on.running("gatetrail", cluster) as worker:
            on.feed(worker, cluster, readings)
            on.settle(worker, cluster)
            pid, took = worker.process.pid, time.perf_counter() - began
            spent = f"{took:.0f} s, {cpu_s(pid):.0f} s of CPU, {resident(pid, True) / 1e9:.2f} GB"
        pool = f"{assets:,} assets, {locations:,} locations, {len(readings):,} readings"
        yield figure(f"{pool}: published, answered and settled", spent)
        with Ledger(on.folder / "ledger") as ledger:
            follower, began = Follower(cluster, ledger), time.perf_counter()
            before_s = time.process_time()
            follower.start()
            while not follower.caught_up.wait(0.2):
                if follower.error:
                    raise follower.error
            follower.stop()
            took, used_s = time.perf_counter() - began, time.process_time() - before_s
            yield figure("then into the ledger", f"{took:.0f} s, {used_s:.0f} s of CPU")
            stays = ledger.stays()
    if not stays.equals(correct(readings, on.model)):
        raise RuntimeError("the ledger's stays are not those of `correct`")
    ours, plain = (score(truth, each, readings).custody for each in (stays, last_read(readings)))
    yield figure("its custody", f"{ours:.2%}; {plain:.2%} by the last read")


def one_trail(size: Size) -> Iterator[Row]:
    assets, luck = size.of(200_000), random.Random(1)
    with tempfile.TemporaryDirectory() as name:
        bench_ledger.fill(Path(name), assets)
        with Ledger(Path(name)) as ledger:
            tags = [f"A{1_000_000 + luck.randrange(assets)}" for _ in range(5 * QUESTIONS)]
            times_ms = [_milliseconds(partial(ledger.trail, tag)) for tag in tags]
    stays = assets * bench_ledger.PER_ASSET
    yield within(f"one trail from a ledger of {stays:,} stays", median(times_ms), 20, "ms")


def eta(size: Size) -> Iterator[Row]:
    locations = max(size.of(20_000), 100)
    readings = simulate(configure("hubs", assets=10 * locations, locations=locations, days=21))[0]
    with Ledger.of_stays(correct(readings, default_model())) as ledger:
        now, began = to_ms(pc.max(readings["time"]).as_py()), time.perf_counter()
        network = pool_network(ledger.names(), Walks(ledger.steps(now), now))
        took = time.perf_counter() - began
        yield figure(f"fitting `eta`, {locations:,} locations", f"{took:.1f} s")
        steps, luck = ledger.current_steps(now), random.Random(1)

    def ask(to: str | None) -> float:
        walk = Walks(steps.slice(luck.randrange(len(steps)), 1), now)
        return _milliseconds(partial(prospect_of, network, walk, to, TO_REACH_S))

    places = [luck.choice(network.places) for _ in range(QUESTIONS)]
    ask(places[0])  # It may compile.
    yield within("then one asset's next stop", median(ask(None) for _ in places), 1000, "ms")
    times_ms = list(map(ask, places))
    work = f"and its chance of reaching a place in a week (the slowest: {max(times_ms):,.0f} ms)"
    yield within(work, median(times_ms), 1000, "ms")


def _milliseconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return 1000 * (time.perf_counter() - began)


def _region(size: Size, months: int = 1) -> Scenario:
    """A sixteenth of the thesis's pool: two million readings a month."""
    return configure(
        "postal", assets=size.of(250_000), locations=max(size.of(1250), 10), days=33 * months
    )


def _in_region(table: pa.Table, region: int) -> pa.Table:
    """With names of its own. They differ at the end, so that regions mix when sorted."""
    for name in {"asset", "gate", "location", "destination"} & {*table.column_names}:
        renamed = pc.binary_join_element_wise(table[name], f"{region:02}", "-")
        table = table.set_column(table.column_names.index(name), name, renamed)
    return table


def _save_regions(readings: pa.Table, count: int, path: Path) -> int:
    table = readings.select(["asset", "gate"]).append_column("time", format_times(readings["time"]))
    options = pa.csv.WriteOptions(quoting_style="none")
    with pa.csv.CSVWriter(path, table.schema, write_options=options) as writer:
        for region in range(count):
            writer.write(_in_region(table, region))
    return count * len(table)
