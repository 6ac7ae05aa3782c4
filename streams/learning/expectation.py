"""The E-step: what probably happened, under a model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from gatetrail.kernels.inference.chain import most_posteriors, new_chain, posteriors
from gatetrail.kernels.inference.expected_counts import (
    MOST_SPANS,
    SPAN,
    Tallies,
    new_tallies,
    tally,
)
from gatetrail.kernels.model.cloned_tags import split_share
from gatetrail.kernels.model.hypotheses import EXPLANATION, TAIL
from gatetrail.kernels.model.tables import Tables
from gatetrail.kernels.records import COPIED, TrailStore
from gatetrail.kernels.runtime.jit import Array
from gatetrail.kernels.steps.note_loads import note_all_loads
from gatetrail.schemas.facts import Facts
from gatetrail.schemas.files.spool import Spool
from gatetrail.schemas.model import Learned
from gatetrail.schemas.threads import in_threads
from gatetrail.streams.learning.mates import add_with_mates
from gatetrail.streams.model.compile import tabulate
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.arrays import joined, take, untouched

MOST_SOUND = (
    0.9  # A copy teaches nothing. But if many tags seem copied, that is how this pool moves.
)
LEAST = 0.002  # explanations less likely than this are left out
MOST_PASSAGES = 2_000_000  # beyond this, a sample of the assets teaches as much


@dataclass(frozen=True)
class Expectation:
    """Explanations weighted by their posterior, each with the row of the passage it leads to."""

    tables: Tables
    routes: Array
    rows: Array
    log_likelihood: float

    def filter(self, kept: Array) -> "Expectation":
        """Some of the explanations."""
        routes = take(self.routes, np.flatnonzero(kept))
        return Expectation(self.tables, routes, self.rows[kept], self.log_likelihood)


class OpenStays(NamedTuple):
    """Where assets may have been at one time, by the passages until then: a row for each way."""

    time: int
    trail: Array
    passage: Array  # the row of the trail's last passage by then
    last_read: Array
    location: Array
    chance: Array


class Trails:
    """The passages to learn from, with their loads as a model's slot and reach make them."""

    def __init__(
        self,
        readings: pa.Table,
        model: Learned,
        assets: pa.Array | None = None,
        facts: Facts | None = None,
        others: Spool | None = None,
    ) -> None:
        """Learn from these `assets`, or from all that the readings have.

        The rest count as their mates, and so do the assets of `others`, which are not held.
        """
        tracker = Tracker(replace(model, lanes={}))
        tracker.take_facts(facts or Facts())
        add_with_mates(tracker, readings, others or Spool())
        self._tracker = tracker
        shard, self.now = tracker.shards[0], tracker.clock.horizon
        # By name, so that the order of the readings cannot change the sums.
        chosen = pc.sort_indices(shard.assets.text()).to_numpy().astype(np.int32)
        if assets is not None:
            chosen = self._numbers(assets)
        store, keys = TrailStore(take(shard.trails, chosen), shard.passages), tracker.locations.keys
        self.split_rate = split_share(tracker.tables.pool, store, keys)
        copied = np.append(0, np.cumsum(shard.passages["flags"] & COPIED > 0))
        first, count = shard.trails["offset"][chosen], shard.trails["count"][chosen]
        sound = copied[first + count] == copied[first]
        chosen = chosen[sound] if sound.mean() > MOST_SOUND else chosen
        chosen = chosen[:: -(-shard.trails["count"].sum() // MOST_PASSAGES)].copy()
        self.passages = shard.passages
        self.pieces = [take(shard.trails, piece) for piece in tracker.pieces(chosen)]
        pool, counts = tracker.tables.pool, tracker.hop_table.counts
        for trails in self.pieces:
            note_all_loads(pool, counts, TrailStore(trails, self.passages), self.now)

    def expect(self, model: Learned, only: Callable[[Array], Array] | None = None) -> Expectation:
        """Run forward-backward over every trail. `only` gives a mask of the routes to keep."""
        parts = [
            part.filter(only(part.routes)) if only else part for part in self._expect_pieces(model)
        ]
        routes = joined([part.routes for part in parts], EXPLANATION)
        rows = np.concatenate([part.rows for part in parts])
        log_likelihood = sum(part.log_likelihood for part in parts)
        return Expectation(parts[0].tables, routes, rows, log_likelihood)

    def tally(self, model: Learned) -> tuple[float, Tallies]:
        """The log likelihood and the expected counts. Explanations are not kept."""
        log_likelihood, tallies, spans = 0.0, new_tallies(len(model.locations), 0), []
        for found in self._expect_pieces(model):
            room = np.empty(MOST_SPANS * len(found.routes), SPAN)
            own = tallies._replace(spans=room)
            count = tally(found.tables, found.routes, found.rows, self.passages, own)
            spans.append(joined([room[:count]], SPAN))  # a copy, so that the room is let go
            log_likelihood += found.log_likelihood
        return log_likelihood, tallies._replace(spans=joined(spans, SPAN))

    def stays(self, model: Learned, assets: pa.Array) -> pa.Table:
        """The stays of some assets under a model. This uses the trails up."""
        self._tracker.tables = self._tables(model)
        return self._tracker.answer(self._numbers(assets), self.now, self.now, exact=True).table()

    def open_stays(self, model: Learned, assets: pa.Array, times: Array) -> Iterator[OpenStays]:
        """What a live tracker would have believed of some assets at each of some times."""
        tables, numbers, shard = self._tables(model), self._numbers(assets), self._tracker.shards[0]
        whole, passages = shard.copy_out(numbers)
        whole["offset"] = np.cumsum(whole["count"]) - whole["count"]
        counts = self._tracker.hop_table.counts
        note_all_loads(tables.pool, counts, TrailStore(whole, passages), self.now)
        owner = np.repeat(np.arange(len(whole)), whole["count"])
        for time in times.tolist():
            trails = whole.copy()
            trails["count"] = np.bincount(owner[passages["time"] <= time], minlength=len(whole))
            begun = take(trails, np.flatnonzero(trails["count"]))
            found = _expect(tables, TrailStore(begun, passages), time)
            # Within the reach, a passage's loads would tell of readings that were yet to come.
            silent = passages["time"][found.rows - 1] + tables.pool["reach_ms"] <= time
            is_open = np.flatnonzero((found.routes["kind"] == TAIL) & silent)
            routes = take(found.routes, is_open)
            last = found.rows[is_open] - routes["back"]
            location = np.where(routes["last"] < 2, routes["origin"], routes["destination"])
            places = passages["location"][last], location
            yield OpenStays(time, numbers[owner[last]], last, *places, routes["weight"].copy())

    def count_passages(self, assets: pa.Array) -> int:
        """How many passages some assets have."""
        return int(self._tracker.shards[0].trails["count"][self._numbers(assets)].sum())

    def asset_names(self, trails: Array) -> pa.ChunkedArray:
        """The assets of some trails."""
        return pa.chunked_array([self._tracker.shards[0].assets.text(trails)])

    def _expect_pieces(self, model: Learned) -> Iterator[Expectation]:
        tables = self._tables(model)
        stores = (TrailStore(trails, self.passages) for trails in self.pieces)
        return in_threads(lambda store: _expect(tables, store, self.now), stores)

    def _numbers(self, assets: pa.Array) -> Array:
        held = self._tracker.shards[0].assets.text()
        return np.asarray(pc.index_in(assets, held).drop_null(), np.int32).copy()

    def _tables(self, model: Learned) -> Tables:
        return self._tracker.with_facts(tabulate(model))


def _expect(tables: Tables, store: TrailStore, now: int) -> Expectation:
    counts = store.trails["count"]
    room = most_posteriors(counts.sum() + len(counts), LEAST)
    routes, rows = untouched(room, EXPLANATION), untouched(room, np.dtype(np.int64))
    chain = new_chain(counts.max(initial=0), len(tables.declared) > 0)
    count, log_likelihood = posteriors(tables, store, now, chain, LEAST, routes, rows)
    return Expectation(tables, routes[:count], rows[:count], log_likelihood)
