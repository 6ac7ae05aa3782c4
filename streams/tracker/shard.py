"""The assets of one partition."""

import numpy as np
import pyarrow as pa

from gatetrail.kernels.inference.chain import new_chain
from gatetrail.kernels.model.tables import Tables
from gatetrail.kernels.records import HOP, PASSAGE, READING, TRAIL, TrailStore, Watermarks
from gatetrail.kernels.runtime.jit import Array, Record
from gatetrail.kernels.steps.decode import decode_trails, new_decoded
from gatetrail.kernels.steps.ingest import Grouped, add_readings, gather, group_by_trail, most_hops
from gatetrail.kernels.steps.note_loads import note_loads
from gatetrail.kernels.steps.schedule import BLOCK, BLOCK_TRAILS, find_due
from gatetrail.streams.tracker.arrays import take, untouched, with_room
from gatetrail.streams.tracker.hop_table import HopTable, summed
from gatetrail.streams.tracker.names import Names


class Shard:
    """A row of TRAIL for each asset, and their passages in one heap.

    A trail that gains a passage moves to the top of the heap, which is packed now and then.
    """

    def __init__(self, passages: int = 0) -> None:
        """Begin with room for so many passages. It may be used memory, which is quick to get."""
        self.assets = Names()
        self.passages = np.zeros(passages, PASSAGE)
        self.hops: list[Array] = []  # counted, but not yet summarised
        # By trail and time of an ending in the register, the passages around it: see endings.py.
        self.found: dict[int, dict[int, tuple[int, int, int]]] = {}
        self._news_seen = 0  # the hop table's `news` when due trails were last looked for
        self._blocks = np.zeros(0, BLOCK)
        self._trails = np.zeros(0, TRAIL)
        self._unsaved = np.zeros(0, np.bool_)
        self._seen = np.zeros(0, np.int32)
        self._used = self._live = 0  # rows of the heap
        self._resting = True  # no reading has come since it was last asked to pack

    @property
    def trails(self) -> Array:
        """One row for each asset, by its number."""
        return self._trails[: len(self.assets)]

    @property
    def unsaved(self) -> Array:
        """Which trails have changed since they were last saved."""
        return self._unsaved[: len(self.assets)]

    def count(self, chosen: Array) -> int:
        """How many passages some trails have."""
        return int(np.add.reduce(self._trails["count"][chosen]))

    def add(self, pool: Record, keys: Array, assets: pa.Array, readings: Array) -> Array:
        """Merge rows of READING into their assets' trails; return the trails touched."""
        numbers = self._number(assets)
        times = readings["time"]
        if (times[1:] < times[:-1]).any():
            order = np.argsort(times, kind="stable")
            numbers, readings = numbers[order], take(readings, order)
        touched, order = np.empty(len(numbers), np.int32), np.empty(len(numbers), np.int64)
        ends = np.empty(len(numbers) + 1, np.int64)
        touched = touched[: group_by_trail(numbers, self._seen, touched, ends, order)]
        held = self.count(touched)
        self._make_room(held + len(readings))
        hops = np.empty(most_hops(held, len(readings)), HOP)
        batch = Grouped(touched, ends, take(readings, order), np.empty(1, READING))
        store = TrailStore(self._trails, self.passages)
        self._used, count = add_readings(pool, keys, store, self._used, batch, hops)
        self.hops.append(hops[:count])
        self.note_changed(touched, held)
        self._resting = False
        self._unsaved[touched] = True
        return touched

    def take_hops(self) -> Array:
        """The changes to the hop counts since this was last called, as rows of HOP."""
        hops, self.hops = self.hops, []
        return summed(hops[0] if len(hops) == 1 else np.concatenate([np.empty(0, HOP), *hops]))

    def decode(
        self, tables: Tables, table: HopTable, chosen: Array, marks: Watermarks
    ) -> tuple[Array, Array, Array]:
        """The changed stays of some trails, the count of new corrections, and the findings."""
        counts = self.trails["count"][chosen]
        held, declared = TrailStore(self.trails, self.passages), len(tables.declared) > 0
        chain = new_chain(int(counts.max(initial=0)), declared)
        seeds = self.assets.hashes(chosen) if declared else np.zeros(0, np.uint64)
        out = new_decoded(len(chosen), int(counts.sum()), self.unsaved)
        note_loads(tables.pool, table.counts, held, chosen, marks, out.unsaved)
        keys = table.counts.keys
        count, found = decode_trails(tables, keys, held, chosen, seeds, marks, chain, out)
        self.note_changed(chosen, int(counts.sum()))
        return out.stays[:count], out.corrections, out.findings[:found]

    def note_changed(self, chosen: Array, held: int) -> None:
        """Account for a change to some trails, which had so many passages before it."""
        self._blocks.view(np.uint64)[chosen // BLOCK_TRAILS] = 0
        self._live += self.count(chosen) - held

    def publish_again(self, chosen: Array) -> None:
        """Have some trails answered soon, and published even if the trellis says nothing new."""
        for field in ("digest", "outline", "review_due_s"):
            self._trails[field][chosen] = 0
        self._unsaved[chosen] = True
        self.note_changed(chosen, self.count(chosen))

    def wake(self, locations: Array, since: int) -> None:
        """Make due the trails that were last read at one of some locations, since a time."""
        begun = np.flatnonzero(self.trails["count"])
        last = self.trails["offset"][begun] + self.trails["count"][begun] - 1
        there = np.isin(self.passages["location"][last], locations)
        chosen = begun[there & (self.passages["time"][last] >= since)]
        self._trails["review_due_s"][chosen] = 0
        self._blocks.view(np.uint64)[chosen // BLOCK_TRAILS] = 0

    def due(self, pool: Record, table: HopTable, now: int, complete: int) -> Array:
        """The trails that readings, the passing of time or news of a load may have changed."""
        self.pack_if_loose()
        due = np.empty(len(self.trails), np.int32)
        held, marks = TrailStore(self.trails, self.passages), Watermarks(now, complete, False)
        count = find_due(pool, table.counts, held, self._blocks, marks, self._news_seen, due)
        self._news_seen = table.news
        return due[:count].copy()

    def copy_out(self, chosen: Array) -> tuple[Array, Array]:
        """The chosen trails, and their passages end to end."""
        trails = take(self._trails, chosen)
        passages = np.zeros(trails["count"].sum(), PASSAGE)
        gather(self._trails, chosen, self.passages, passages)
        return trails, passages

    def copy_in(self, assets: pa.Array, trails: Array, passages: Array) -> Array:
        """Replace these assets' trails by rows that `copy_out` gave; return their numbers."""
        numbers = self._number(assets)
        if self._used + len(passages) > len(self.passages):  # More follow, and room is free.
            self._pack(max(len(passages), 2 * self._used, 1 << 17))
        self.passages[self._used :][: len(passages)].view(np.uint8)[:] = passages.view(np.uint8)
        trails["offset"] = self._used + np.cumsum(trails["count"]) - trails["count"]
        held, whole = self.count(numbers), f"V{TRAIL.itemsize}"
        self._trails.view(whole)[numbers] = trails.view(whole)
        self.note_changed(numbers, held)
        self._used += len(passages)
        return numbers

    def pack_if_loose(self) -> None:
        """Give back the heap's dead rows once they are a fifth of it; at rest, much sooner."""
        if self._used - self._live > self._live // (100 if self._resting else 4) + 1024:
            self._pack(0)
        self._resting = True

    def _number(self, assets: pa.Array) -> Array:
        held = len(self.assets)
        numbers = self.assets.number(assets)
        self._trails = with_room(self._trails, held, len(self.assets))
        self._unsaved = with_room(self._unsaved, held, len(self.assets))
        self._seen = with_room(self._seen, 0, len(self.assets))
        self._blocks = with_room(self._blocks, 0, len(self.assets) // BLOCK_TRAILS + 1)
        return numbers

    def _make_room(self, rows: int) -> None:
        if self._used + rows > len(self.passages):
            self._pack(rows)

    def _pack(self, spare: int) -> None:
        counts = self.trails["count"]
        self._used = int(counts.sum())
        packed = untouched(self._used * 3 // 2 + 2 * spare + 4096, PASSAGE)
        gather(self._trails, np.arange(len(counts), dtype=np.int32), self.passages, packed)
        self.trails["offset"], self.passages = np.cumsum(counts) - counts, packed
