"""How the stays that a repair has worked out differ from those that were published."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.kernels.records import NEVER, NOWHERE, PASSAGE, STAY, TRAIL, VOID
from gatetrail.kernels.runtime.jit import Array
from gatetrail.kernels.steps.schedule import LATEST_S
from gatetrail.schemas.tables import STAYS
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.arrays import joined, take
from gatetrail.streams.tracker.output import Answers

DAY_MS = 86_400_000
MOST_LISTED = 100_000


@dataclass
class Changes:
    """Stays have a column `change`: -1 for one that goes, and 1 for one that comes."""

    assets: int = 0
    gone: int = 0
    new: int = 0
    days: Counter[str] = field(default_factory=Counter)  # asset-days gained, by location
    listed: list[pa.Table] = field(default_factory=list)  # about the first MOST_LISTED stays

    def add(self, stays: pa.Table, now: int) -> None:
        """Count the changes of some more assets. An open stay lasts until `now`."""
        change = np.asarray(stays["change"])
        self.assets += len(stays["asset"].unique())
        self.gone += int(np.count_nonzero(change < 0))
        self.new += int(np.count_nonzero(change > 0))
        start, end = (
            np.asarray(stays[n].cast(pa.int64()).fill_null(now)) for n in ("start", "end")
        )
        gains = pa.table({"location": stays["location"], "ms": change * (end - start).clip(0)})
        for row in gains.group_by("location").aggregate([("ms", "sum")]).to_pylist():
            self.days[row["location"] or "(unknown)"] += row["ms_sum"] / DAY_MS
        if sum(map(len, self.listed)) < MOST_LISTED:
            self.listed.append(stays)

    def stays(self) -> pa.Table:
        """Those listed, by asset and start."""
        empty = STAYS.append(pa.field("change", pa.int64())).empty_table()
        order = [(name, "ascending") for name in ("asset", "start", "change")]
        return pa.concat_tables([empty, *self.listed]).sort_by(order)


class Compared(NamedTuple):
    """The outcome for one bucket."""

    changed: pa.Table
    revised: Array  # rows of STAY: for each trail, those from the first that may be published


def compare(
    tracker: Tracker, bucket: int, rows: Array, published: pa.Table, open_from: Array, exact: bool
) -> Compared:
    """Compare a bucket's stays, and mark the trails that differ as worker/takeover.py expects.

    `open_from` is by trail: the workers may go on revising its stays from that time on. Unless
    `exact`, a stay that is not final does not differ by its confidence alone, as the workers
    hold small changes of that back.
    """
    shard = tracker.shards[bucket]
    stays = Answers(rows, shard.assets, tracker.locations, rows[:0], rows[:0]).table()
    unequal = changed = _unmatched(pa.concat_tables([_signed(published, -1), _signed(stays, 1)]))
    trails = shard.trails
    if not exact:
        final_until = np.where(trails["anchored"], trails["since"], 0)
        final = _starts(unequal) < final_until[shard.assets.number(unequal["asset"])]
        changed = _unmatched(unequal, pc.if_else(final, unequal["confidence"], None))
    differing = shard.assets.number(changed["asset"])
    trails["revision"] = trails["digest"][shard.assets.number(unequal["asset"])] = 0
    trails["outline"][differing] = 0

    differs_from, begins = np.full(len(trails), NEVER), np.full(len(trails), NEVER)
    np.minimum.at(differs_from, differing, _starts(changed))
    np.minimum.at(begins, rows["trail"], rows["start"])
    taken_back = np.flatnonzero(differs_from < begins)
    voids = np.zeros(len(taken_back), STAY)
    voids["trail"], voids["start"], voids["end"] = taken_back, differs_from[taken_back], NEVER
    voids["state"], voids["location"], voids["destination"] = VOID, NOWHERE, NOWHERE
    needed = rows["end"] > np.minimum(differs_from, open_from)[rows["trail"]]
    return Compared(changed, joined([voids, take(rows, np.flatnonzero(needed))], STAY))


def same_final_stays(tracker: Tracker, bucket: int, rows: Array, published: pa.Table) -> bool:
    """Whether those of a bucket's stays that are final are the ones that were published."""
    shard = tracker.shards[bucket]
    stays = Answers(rows, shard.assets, tracker.locations, rows[:0], rows[:0]).table()
    both = pa.concat_tables([_signed(published, -1), _signed(stays, 1)])
    final_until = np.where(shard.trails["anchored"], shard.trails["since"], 0)
    return not len(_unmatched(both.filter(~_is_from(both, shard.assets.text(), final_until))))


def from_on(stays: pa.Table, assets: pa.Array, times: Array) -> pa.Table:
    """The stays that start at or after their asset's time. The first few `assets` have one."""
    return stays.filter(_is_from(stays, assets, times))


def add_vanished(tracker: Tracker, bucket: int, assets: pa.Array) -> None:
    """Give an empty trail to each asset that has no reading any more, to count its revisions."""
    shard = tracker.shards[bucket]
    vanished = assets.filter(pc.invert(pc.is_in(assets, shard.assets.text())))
    trails = np.zeros(len(vanished), TRAIL)
    trails["final_due_s"] = trails["review_due_s"] = LATEST_S
    shard.copy_in(vanished, trails, np.zeros(0, PASSAGE))


def _is_from(stays: pa.Table, assets: pa.Array, times: Array) -> Array:
    rows = np.asarray(pc.index_in(stays["asset"], assets[: len(times)]).fill_null(len(times)))
    return np.greater_equal(_starts(stays), np.append(times, 0)[rows])


def _signed(stays: pa.Table, change: int) -> pa.Table:
    return stays.append_column("change", pa.array(np.full(len(stays), change)))


def _starts(stays: pa.Table) -> Array:
    return np.asarray(stays["start"].cast(pa.int64()))


def _unmatched(stays: pa.Table, confidence: pa.ChunkedArray | None = None) -> pa.Table:
    """The signed stays that have no twin of the other sign, perhaps with another confidence."""
    keys = stays.append_column("row", pa.array(np.arange(len(stays))))
    if confidence is not None:
        keys = keys.set_column(STAYS.get_field_index("confidence"), "confidence", confidence)
    groups = keys.group_by(STAYS.names, use_threads=False).aggregate(
        [("change", "sum"), ("row", "min")]
    )
    return stays.take(groups.filter(pc.not_equal(groups["change_sum"], 0))["row_min"])
