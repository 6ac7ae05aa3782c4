"""Alerts about assets. Each rests on settled readings only, so it is raised once, anywhere."""

import numpy as np

from gatetrail.kernels import copies, weakness
from gatetrail.kernels.chain import Chain
from gatetrail.kernels.jit import Array, Record, kernel
from gatetrail.kernels.layout import (
    COPIED,
    COPY_TOLD,
    FROZEN,
    NEVER,
    NOWHERE,
    OVERDUE_TOLD,
    RETURN_TOLD,
    WEAKNESS_TOLD,
    freezes_at,
    last_time,
)
from gatetrail.kernels.tables import Tables, site_of

CLONED_TAG, WEAK_TAG, OVERDUE, GATE_DOWN, GATE_DEGRADED, CLOCK_SKEW = range(6)

RARE = 9.2  # the log odds against any one tag being copied

FINDING = np.dtype(
    [
        ("time", "i8"),
        ("since", "i8"),  # the time that the reason speaks of
        ("subject", "i4"),  # a trail, or a location
        ("location", "i4"),
        ("other", "i4"),  # a second location
        ("log_odds", "f4"),
        ("amount", "f4", 2),  # figures for the reason
        ("kind", "u1"),
        ("ended", "?"),
    ],
    align=True,
)


@kernel
def report(
    out: Array, count: int, kind: int, ended: bool, subject: int, location: int, time: int
) -> Record:
    """Begin the finding out[count]."""
    found = out[count]
    found.kind, found.ended, found.subject, found.location = kind, ended, subject, location
    found.time, found.since, found.other, found.log_odds = time, time, NOWHERE, 20.0
    found.amount[0] = found.amount[1] = 0.0
    return found


@kernel
def toggles(trail: Record, kind: int, present: bool) -> bool:
    """Note whether a fault is present; return whether that is news."""
    news = present != (trail.alerts >> kind & 1 == 1)
    trail.alerts ^= news << kind
    return bool(news)


@kernel
def last_holder(passage: Record) -> int:
    """Where its load went, if it seems to have left with one."""
    left = passage.went > max(passage.came, 1)
    return int(passage.onward[0].location if left else passage.location)


@kernel
def overdue_at(tables: Tables, passage: Record) -> int:
    """When the silence after a passage becomes too long."""
    longest = tables.pool.overdue_ms * 2 ** (site_of(tables, last_holder(passage)).dwell / 4)
    return max(last_time(passage) + int(longest) // 1000 * 1000, freezes_at(tables.pool, passage))


@kernel
def find_copies(
    pool: Record, trail: Record, index: int, run: Array, folded: int, out: Array, count: int
) -> tuple[int, int]:
    """Report where a tag became suspect or clear; return the count and when to look again."""
    time = 0
    for row, passage in enumerate(run):
        copied = passage.flags & COPIED > 0
        time = max(time, last_time(passage) + pool.passage_ms)
        if time >= folded:
            if copied != (trail.alerts >> CLONED_TAG & 1 == 1):
                return count, time
        elif not passage.flags & COPY_TOLD:
            passage.flags |= COPY_TOLD
            if toggles(trail, CLONED_TAG, copied):
                found = report(out, count, CLONED_TAG, not copied, index, passage.location, time)
                found.since, found.other = run[max(row - 1, 0)].time, run[max(row - 1, 0)].location
                found.amount[0] = passage.suspicion > copies.MOST
                if copied and passage.suspicion <= copies.MOST:
                    found.log_odds = passage.suspicion / copies.STEPS - RARE
                count += 1
    return count, NEVER


@kernel
def find_weakness(
    pool: Record, trail: Record, index: int, run: Array, chain: Chain, out: Array, count: int
) -> int:
    """Report where the frozen passages showed a tag to be weak, or sound again."""
    for row, passage in enumerate(run):
        if not passage.flags & FROZEN:
            break
        if passage.flags & WEAKNESS_TOLD:
            continue
        passage.flags |= WEAKNESS_TOLD
        evidence, slowness = chain.weakness[row + 1, 0], chain.weakness[row + 1, 1]
        weak = evidence >= weakness.ALARM and slowness >= weakness.COPY_LIKE
        weak = weak and passage.suspicion < copies.ALARM // 2
        if toggles(trail, WEAK_TAG, weak or (trail.alerts >> WEAK_TAG & 1 == 1 and evidence > 0)):
            time = freezes_at(pool, passage)
            found = report(out, count, WEAK_TAG, not weak, index, last_holder(passage), time)
            found.since, found.other = passage.time, passage.location
            found.amount[0] = evidence - weakness.HEAD_START
            if weak:
                found.log_odds = evidence - weakness.WARY
            count += 1
    return count


@kernel
def find_silences(
    tables: Tables, trail: Record, index: int, run: Array, folded: int, out: Array, count: int
) -> tuple[int, int]:
    """Report silences that grew too long, and their ends; return the count and when to look."""
    for row, passage in enumerate(run):
        if trail.alerts >> OVERDUE & 1 and row and run[row - 1].flags & OVERDUE_TOLD:
            if passage.time >= folded:
                return count, passage.time
            if not passage.flags & RETURN_TOLD:
                passage.flags |= RETURN_TOLD
                toggles(trail, OVERDUE, False)
                report(out, count, OVERDUE, True, index, passage.location, passage.time)
                count += 1
        if not passage.flags & FROZEN:
            break
        last = row + 1 == len(run)
        if passage.flags & OVERDUE_TOLD:
            continue
        due = overdue_at(tables, passage)
        if last or due < run[row + 1].time:
            if due >= folded:
                return count, due
            passage.flags |= OVERDUE_TOLD
            toggles(trail, OVERDUE, True)
            found = report(out, count, OVERDUE, False, index, last_holder(passage), due)
            found.since, found.other, found.log_odds = last_time(passage), passage.location, 2.3
            count += 1
    return count, NEVER
