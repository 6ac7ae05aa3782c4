"""Before trails are decoded or learned from, note on their passages what the hop counts say."""

import numpy as np

from gatetrail.kernels.model.hop_counts import Counts
from gatetrail.kernels.model.loads import FOUND, MOST_LINKS, fetch_bursts, fetch_links, find_loads
from gatetrail.kernels.model.overheard import mark_overheard
from gatetrail.kernels.records import FINAL, TrailStore, Watermarks, final_at
from gatetrail.kernels.runtime.jit import Array, kernel, prefetch
from gatetrail.kernels.signatures import Flags, FoundLinks, Int32s, Out, Pool


def note_loads(
    pool: Pool, counts: Counts, store: TrailStore, chosen: Array, marks: Watermarks, unsaved: Array
) -> None:
    """Look up the loads of those passages of the chosen trails that are not final.

    A trail is marked in `unsaved` if one of them has now become so.
    """
    _note_loads(pool, counts, store, chosen, marks, np.empty(MOST_LINKS + 1, FOUND), unsaved)


def note_all_loads(pool: Pool, counts: Counts, store: TrailStore, now: int) -> None:
    """Look up the loads of every passage, and make none final."""
    every = np.arange(len(store.trails), dtype=np.int32)
    note_loads(pool, counts, store, every, Watermarks(now, 0, False), np.empty(len(every), bool))


@kernel
def fetch_trails(store: TrailStore, coming: Int32s) -> None:
    """Prefetch the row of one trail that is coming, and the passages of the one before it."""
    if len(coming) > 4:
        prefetch(store.trails, coming[4])
        trail = store.trails[coming[3]]
        for row in range(trail.offset, trail.offset + min(trail.count + 1, 16)):
            prefetch(store.passages, row)


@kernel
def _note_loads(
    pool: Pool,
    counts: Counts,
    store: Out[TrailStore],
    chosen: Int32s,
    marks: Watermarks,
    links: Out[FoundLinks],
    unsaved: Out[Flags],
) -> None:
    (trails, passages), (now, complete, _) = store, marks
    for turn, index in enumerate(chosen):
        fetch_trails(store, chosen[turn:])
        if pool.reach_ms and turn + 2 < len(chosen):
            later, next_up = trails[chosen[turn + 2]], trails[chosen[turn + 1]]
            fetch_bursts(pool, counts, passages[later.offset :][: min(later.count, 16)])
            fetch_links(pool, counts, passages[next_up.offset :][: min(next_up.count, 16)])
        run = passages[trails[index].offset :][: trails[index].count]
        for row, passage in enumerate(run):
            if passage.flags & FINAL:
                continue
            if pool.reach_ms:
                find_loads(pool, counts, run, row, max(now, complete), links)
            mark_overheard(pool, run, row)
            if final_at(pool, passage) < complete:
                passage.flags |= FINAL
                unsaved[index] = True
