"""Which trails are due for another look.

Trails are in blocks, each with the earliest times of its own, so that a tick passes over those
at rest without reading them. A block of zeros is read whole.
"""

import numpy as np

from gatetrail.kernels.durations import PER_OCTAVE
from gatetrail.kernels.hops import Counts, has_news
from gatetrail.kernels.jit import Array, Record, kernel
from gatetrail.kernels.layout import AT, FROZEN, freezes_at, last_time
from gatetrail.kernels.tables import Tables, site_of

LATEST_S = 2**32 - 1
SURE_PERCENT = 90
BLOCK_TRAILS = 16
BLOCK = np.dtype([("fold_due_s", "u4"), ("review_due_s", "u4")])


@kernel
def schedule(
    tables: Tables, trail: Record, run: Array, stay: Record, now: int, alert_due: int
) -> None:
    """Look again when a passage can freeze, an alert falls due, or the silence has doubled."""
    pool = tables.pool
    trail.fold_due_s = min(alert_due // 1000, LATEST_S)
    for passage in run:
        if not passage.flags & FROZEN:
            trail.fold_due_s = min(trail.fold_due_s, freezes_at(pool, passage) // 1000)
    last, patience = last_time(run[-1]), pool.patience_ms
    if stay.state == AT and stay.percent >= SURE_PERCENT:  # Half a usual stay casts no doubt.
        usual = pool.gap_ms * 2 ** (site_of(tables, stay.location).dwell / PER_OCTAVE)
        patience = max(patience, stay.start + int(usual) - last)
    trail.review_due_s = min((last + max(2 * (now - last), patience)) // 1000, LATEST_S)


@kernel
def is_due(row: Record, now: int, folded: int) -> bool:
    """Whether the time of a trail, or of a block, has come."""
    return bool(
        1000 * np.int64(row.review_due_s) <= now or 1000 * np.int64(row.fold_due_s) <= folded
    )


@kernel
def find_due(
    pool: Record,
    counts: Counts,
    trails: Array,
    blocks: Array,
    passages: Array,
    now: int,
    folded: int,
    heard: int,
    due: Array,
) -> int:
    """List the trails that time, or news of their load since `heard`, may have changed."""
    count = 0
    for start in range(0, len(trails), BLOCK_TRAILS):
        block = blocks[start // BLOCK_TRAILS]
        if not is_due(block, now, folded):
            continue
        block.fold_due_s = block.review_due_s = LATEST_S
        for index in range(start, min(start + BLOCK_TRAILS, len(trails))):
            trail = trails[index]
            watching = trail.watching and pool.reach_ms > 0
            block.fold_due_s = min(block.fold_due_s, trail.fold_due_s)
            block.review_due_s = min(block.review_due_s, 0 if watching else trail.review_due_s)
            if is_due(trail, now, folded) or (
                watching and has_news(pool, counts, passages[trail.offset + trail.count - 1], heard)
            ):
                due[count] = index
                count += 1
    return count
