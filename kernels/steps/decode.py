"""Decode many trails at once: their stays, their alerts, and when each is next due."""

from typing import Any, NamedTuple

import numpy as np

from gatetrail.kernels.alerts.asset_alerts import (
    MOST_FINDINGS,
    find_alerts,
)
from gatetrail.kernels.alerts.findings import FINDING
from gatetrail.kernels.inference.chain import Chain
from gatetrail.kernels.inference.stays import MOST_STAYS, write_trail
from gatetrail.kernels.model.tables import Tables
from gatetrail.kernels.records import (
    LOAD,
    MOST_EVIDENCE_KINDS,
    NEVER,
    NOTE,
    NOWHERE,
    STAY,
    VOID,
    TrailStore,
    Watermarks,
)
from gatetrail.kernels.runtime.jit import Array, kernel, mix
from gatetrail.kernels.signatures import (
    Int32s,
    Int64s,
    Keys,
    Out,
    Passages,
    Stay,
    Stays,
    Trail,
    UInt64s,
)
from gatetrail.kernels.steps.note_loads import fetch_trails
from gatetrail.kernels.steps.schedule import LATEST_S, schedule

MOST_IN_EVENT = 500  # stays; more go in further revisions, so that each fits a message


class Decoded(NamedTuple):
    """What `decode_trails` writes."""

    stays: Array
    findings: Array
    corrections: Array  # int64 [state, evidence]
    unsaved: Array  # bool, by trail: it has changed, and must be saved


def new_decoded(trails: int, passages: int, unsaved: Array) -> Decoded:
    """Room for so many trails, with so many passages in all."""
    gaps, voids = passages + trails, trails  # A trail has one gap more than it has passages.
    return Decoded(
        np.empty(MOST_STAYS * gaps + voids, STAY),
        np.empty(MOST_FINDINGS * passages, FINDING),
        np.zeros((2, MOST_EVIDENCE_KINDS), np.int64),
        unsaved,
    )


@kernel
def digest_stays(stays: Stays, keys: Keys) -> tuple[Any, Any]:
    """A hash of some stays, and one that only a large change of confidence alters."""
    outline = percents = np.uint64(0)
    for stay in stays:
        for location in (stay.location, stay.destination):
            outline = mix(outline, np.uint64(0) if location == NOWHERE else keys[location])
        # Digests are stored, so the first four kinds of evidence keep their bits below the state.
        kind = stay.evidence // 4 * 16 + stay.state * 4 + stay.evidence % 4
        outline = mix(mix(outline, stay.start), kind)
        percents = mix(percents, stay.percent + 1)
    rough = mix(outline, min(stays[-1].percent // 25, 3))
    return mix(outline, percents), np.uint32(rough >> np.uint64(32))


@kernel
def count_corrections(
    trail: Out[Trail], stays: Stays, final: int, corrections: Out[Int64s]
) -> None:
    """Count the unread moves that were not published before: [state, evidence].

    Declared loads count as LOAD.
    """
    for kind in range(4):
        every = kept = 0
        for row, stay in enumerate(stays):
            evidence = LOAD if stay.evidence >= NOTE else stay.evidence
            if stay.state == kind // 2 and evidence == LOAD + kind % 2:
                every, kept = every + 1, kept + (row >= final)
        corrections[kind // 2, LOAD + kind % 2] += max(every - trail.corrections[kind], 0)
        trail.corrections[kind] = min(kept, 255)


@kernel
def write_void(trail: Out[Trail], index: int, run: Passages, stay: Out[Stay]) -> int:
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
def decode_trails(
    tables: Tables,
    keys: Keys,
    store: Out[TrailStore],
    chosen: Int32s,
    seeds: UInt64s,
    marks: Watermarks,
    chain: Out[Chain],
    out: Out[Decoded],
) -> tuple[int, int]:
    """Write the stays of each chosen trail whose answer has changed, and its alerts; count both.

    A small change of confidence alone is held back, unless `marks.exact` or the stay is now final.
    `seeds` has a hash of each chosen asset's name, if there are declared loads. The trails' loads
    must have been noted.
    """
    (trails, passages), (now, complete, exact) = store, marks
    stays, findings, count, found = out.stays, out.findings, 0, 0
    for turn, index in enumerate(chosen):
        fetch_trails(store, chosen[turn:])
        trail, chain.seed[0] = trails[index], seeds[turn] if len(seeds) else 0
        run = passages[trail.offset : trail.offset + trail.count]
        earlier = found
        written = final = write_void(trail, index, run, stays[count])
        if len(run):
            rows = stays[count + written :]
            known, final = write_trail(tables, trails, index, run, now, chain, rows)
            written, final = written + known, written + final
            found, alert_due = find_alerts(
                tables, trail, index, run, chain, complete, findings, found
            )
            schedule(tables, trail, run, rows[known - 1], now, alert_due)
        elif not written:
            trail.final_due_s = trail.review_due_s = LATEST_S
            continue
        own = stays[count : count + written]
        digest, outline = digest_stays(own, keys)
        news = digest != trail.digest and (exact or final > 0 or outline != trail.outline)
        if news:
            for row, stay in enumerate(own):
                trail.revision += row % MOST_IN_EVENT == 0
                stay.revision = trail.revision
            count += written
        if news or final:
            trail.digest, trail.outline = digest_stays(own[min(final, written - 1) :], keys)
            count_corrections(trail, own, final, out.corrections)
        out.unsaved[index] |= news or found > earlier
    return count, found
