"""Answering for many assets at once."""

from typing import Any

import numpy as np

from gatetrail.kernels.chain import Chain, note_loads
from gatetrail.kernels.due import LATEST_S, schedule
from gatetrail.kernels.findings import find_copies, find_silences, find_weakness
from gatetrail.kernels.hops import Counts
from gatetrail.kernels.jit import Array, Record, kernel, mix, prefetch
from gatetrail.kernels.layout import LOAD, NEVER, NOWHERE, VOID
from gatetrail.kernels.loads import fetch_bursts
from gatetrail.kernels.stays import write_trail
from gatetrail.kernels.tables import Tables

MOST_IN_EVENT = 500  # stays; more go in further revisions, so that each fits a message


@kernel
def digest_stays(stays: Array, keys: Array) -> tuple[Any, Any]:
    """A hash of some stays, and one that only a large change of confidence alters."""
    outline = percents = np.uint64(0)
    for stay in stays:
        for location in (stay.location, stay.destination):
            outline = mix(outline, np.uint64(0) if location == NOWHERE else keys[location])
        outline = mix(mix(outline, stay.start), 4 * stay.state + stay.evidence)
        percents = mix(percents, stay.percent + 1)
    rough = mix(outline, min(stays[-1].percent // 25, 3))
    return mix(outline, percents), np.uint32(rough >> np.uint64(32))


@kernel
def count_corrections(trail: Record, stays: Array, final: int, corrections: Array) -> None:
    """Count the unread moves that were not published before: [state, by load or inferred]."""
    for kind in range(4):
        every = kept = 0
        for row, stay in enumerate(stays):
            if stay.state == kind // 2 and stay.evidence == LOAD + kind % 2:
                every, kept = every + 1, kept + (row >= final)
        corrections[kind // 2, kind % 2] += max(every - trail.corrections[kind], 0)
        trail.corrections[kind] = min(kept, 255)


@kernel
def write_void(trail: Record, index: int, run: Array, stay: Record) -> int:
    """If the reading that began a trail was withdrawn, write a row that takes its stay back."""
    if trail.anchored:
        return 0
    published, start = trail.since, run[0].time if len(run) else 0
    trail.since = start
    if not published or 0 < start <= published:
        return 0
    stay.trail, stay.start, stay.end, stay.state, stay.evidence = index, published, NEVER, VOID, 0
    stay.location = stay.destination = NOWHERE
    stay.percent, trail.watching = 0, False
    return 1


@kernel
def fetch_ahead(
    pool: Record, counts: Counts, trails: Array, passages: Array, coming: Array
) -> None:
    """A trail leads to its passages and they to their bursts, so each is fetched a turn later."""
    if len(coming) > 3:
        prefetch(trails, coming[3])
        trail = trails[coming[2]]
        for row in range(trail.offset, trail.offset + min(trail.count + 1, 8)):
            prefetch(passages, row)
        trail = trails[coming[1]]
        fetch_bursts(pool, counts, passages[trail.offset : trail.offset + min(trail.count, 16)])


@kernel
def review(
    tables: Tables,
    counts: Counts,
    trails: Array,
    passages: Array,
    chosen: Array,
    now: int,
    folded: int,
    exact: bool,
    chain: Chain,
    stays: Array,
    changed: Array,
    corrections: Array,
    findings: Array,
) -> tuple[int, int]:
    """Write the stays of each chosen trail whose answer has changed, and its alerts; count both.

    A small change of confidence alone is held back, unless `exact` or the stay is now final.
    `changed` marks the trails that must be saved.
    """
    pool, count, found = tables.pool, 0, 0
    for turn, index in enumerate(chosen):
        fetch_ahead(pool, counts, trails, passages, chosen[turn:])
        trail = trails[index]
        run = passages[trail.offset : trail.offset + trail.count]
        frozen, earlier = note_loads(pool, counts, run, now, folded, chain.links), found
        written = final = write_void(trail, index, run, stays[count])
        if len(run):
            rows = stays[count + written :]
            known, final = write_trail(tables, trails, index, run, now, chain, rows)
            written, final = written + known, written + final
            found, copy_due = find_copies(pool, trail, index, run, folded, findings, found)
            found, silence_due = find_silences(tables, trail, index, run, folded, findings, found)
            found = find_weakness(pool, trail, index, run, chain, findings, found)
            schedule(tables, trail, run, rows[known - 1], now, min(copy_due, silence_due))
        elif not written:
            trail.fold_due_s = trail.review_due_s = LATEST_S
            continue
        own = stays[count : count + written]
        digest, outline = digest_stays(own, counts.keys)
        news = digest != trail.digest and (exact or final > 0 or outline != trail.outline)
        if news:
            for row, stay in enumerate(own):
                trail.revision += row % MOST_IN_EVENT == 0
                stay.revision = trail.revision
            count += written
        if news or final:
            trail.digest, trail.outline = digest_stays(own[min(final, written - 1) :], counts.keys)
            count_corrections(trail, own, final, corrections)
        changed[index] |= news or frozen > 0 or found > earlier
    return count, found
