"""`correct` for readings whose facts change the model at some dates."""

from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np
import pyarrow as pa

from gatetrail.schemas.facts import Facts
from gatetrail.schemas.files.spool import Spool
from gatetrail.schemas.messages import Alert
from gatetrail.schemas.register import Register
from gatetrail.streams.control.rebuild import Rebuild
from gatetrail.streams.control.spool import by_time
from gatetrail.streams.tracker.alerts import in_order
from gatetrail.streams.tracker.clock import EventClock
from gatetrail.streams.tracker.columns import times_of
from gatetrail.streams.tracker.names import Locations, bounds_of, ranges_of
from gatetrail.streams.tracker.output import Answers

BATCH = 1_000_000  # readings tracked at once
BUCKET = 200_000  # readings whose stays are given at once
_SAMPLED = 1000  # one reading in so many says how to share the assets among the buckets


def correct_under_models(
    readings: Spool,
    facts: Facts,
    register: Register,
    alerts: list[Alert],
    say: Callable[[str], object] = lambda _: None,
) -> Iterator[pa.Table]:
    """The stays, some assets at a time, by asset and start. `alerts` is filled at the end.

    Time is gone through in order, as a repair does, because each model goes on from the last.
    """
    clock, locations, names = EventClock(), Locations([]), [pa.array([], pa.string())]
    for part in readings:
        clock.watch(times_of(part), locations.number(part["gate"]), locations)
        names += register.by_asset(part[::_SAMPLED])["asset"].chunks
    sample = pa.concat_arrays(names)
    bounds = bounds_of(sample, min(len(readings) // BUCKET, len(sample)) + 1)

    def batches() -> Iterator[pa.Table]:
        for done, batch in enumerate(by_time(readings, BATCH)):
            if done:
                say(f"Correcting: {done * BATCH / len(readings):.0%}")
            yield batch

    def bucket_of(assets: pa.Array, _: int) -> np.ndarray:
        return ranges_of(assets, bounds)

    with closing(Rebuild(facts, register, len(bounds) + 1, bucket_of=bucket_of)) as rebuild:
        end_ms = max(clock.horizon, facts.last_model_from)
        rebuild.run(batches(), end_ms, end_ms)
        tracker = rebuild.tracker
        for bucket in range(len(bounds) + 1):
            rows, assets = rebuild.stays(bucket), tracker.shards[bucket].assets
            stays = Answers(rows, assets, tracker.locations, rows[:0], rows[:0]).table()
            yield stays.sort_by("asset")
        alerts.extend(in_order(rebuild.alerts + rebuild.asset_alerts))
