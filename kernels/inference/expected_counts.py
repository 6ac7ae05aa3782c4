"""Expected counts: what the weighted explanations say happened, added up for the M-step."""

from typing import NamedTuple

import numpy as np

from gatetrail.kernels.model.durations import ON_LANE, bin_of
from gatetrail.kernels.model.following import (
    count_mates,
    follow_onward,
    load_weight,
    passes_through,
    shortfall_of,
    unaccounted_bucket,
)
from gatetrail.kernels.model.hop_counts import INBOUND, ONWARD
from gatetrail.kernels.model.hypotheses import GAP, NO_LOAD, OPENING, TAIL, stop_of
from gatetrail.kernels.model.outages import chance_down
from gatetrail.kernels.model.tables import ALONE, MISSED, SHORTFALLS, Tables, site_of
from gatetrail.kernels.model.timing import calm, duration_of
from gatetrail.kernels.records import (
    ARRIVAL,
    DEPARTURE,
    LEFT,
    MATE_BUCKETS,
    NOWHERE,
    REACH_OVER,
    SCANNED,
    STRAY,
    THROUGH,
    mate_bucket,
)
from gatetrail.kernels.runtime.jit import Array, kernel
from gatetrail.kernels.runtime.references import by_reference
from gatetrail.kernels.signatures import (
    Floats,
    Int64s,
    Out,
    Passage,
    Passages,
    Route,
    Routes,
    Spans,
)

READS, MISSES, STRAYS, DEPARTURES, EXPOSURE = range(5)  # columns of `sites`; the last is in ms
SEEN, EXPECTED = 0, 1  # the last index of `shortfall` and `clumping`
# Kinds of span. A stay ended at an age, was UNFINISHED at it, or was RESUMED from it after a stray.
DWELL, UNFINISHED, RESUMED, WAIT, TRIP, UNTIMED_TRIP, UNREAD = range(7)
MOST_SPANS = 4  # that `tally_spans` notes for a route: two or three of its own, and its loads

SPAN = np.dtype(
    [
        ("weight", "f8"),
        ("place", "f8"),  # its length, on the grid
        ("origin", "i4"),
        ("destination", "i4"),
        ("kind", "i4"),
        ("unmoved", "?"),  # a stay that is the asset's first
    ],
    align=True,
)


@by_reference
class Tallies(NamedTuple):
    """The last row of `sites` is for unknown locations."""

    sites: Array
    opening: Array  # by role
    roles: Array  # [role, came, went]
    follows: Array  # [side, whether it followed, mates]
    shortfall: Array  # [shortfall, SEEN or EXPECTED]
    clumping: Array  # [ALONE or MISSED, went, unaccounted, SEEN or EXPECTED], the latter as odds
    parking: Array  # [whether it was parked, whether it is]
    through: Array  # [family, whether the read after the trip was made aboard]
    spans: Array


def new_tallies(locations: int, routes: int) -> Tallies:
    """Room for the counts of so many explanations."""
    return Tallies(
        np.zeros((locations + 1, 5)),
        np.zeros(3),
        np.zeros((3, MATE_BUCKETS, MATE_BUCKETS)),
        np.zeros((2, 2, MATE_BUCKETS)),
        np.zeros((SHORTFALLS, 2)),
        np.zeros((2, MATE_BUCKETS, MATE_BUCKETS, 2)),
        np.zeros((2, 2)),
        np.zeros((2, 2)),
        np.empty(MOST_SPANS * routes, SPAN),
    )


@kernel
def note(
    spans: Out[Spans], count: int, kind: int, weight: float, ends: tuple[int, int], ms: int
) -> int:
    """Append a span."""
    span = spans[count]
    span.kind, span.weight, span.place = kind, weight, bin_of(ms)
    (span.origin, span.destination), span.unmoved = ends, False
    return count + 1


@kernel
def tally_leaving(tables: Tables, route: Route, before: Passage, tallies: Out[Tallies]) -> None:
    """Count whether a departing asset followed its mates, in which load, and if it was missed."""
    pool, weight, followed = tables.pool, route.weight, route.onward != NO_LOAD
    mates = mate_bucket(count_mates(before.onward))
    tallies.follows[ONWARD, int(followed), mates] += weight
    per_weight, alone = follow_onward(pool, before)
    if followed:
        tallies.shortfall[shortfall_of(before, before.onward[route.onward]), SEEN] += weight
        for load in before.onward:
            share = per_weight * load_weight(pool, before, load) / (1 - alone)
            tallies.shortfall[shortfall_of(before, load), EXPECTED] += weight * share
    # An odds factor's estimate is the count of yeses over the odds summed over the noes.
    cell = tallies.clumping[:, mate_bucket(before.went), unaccounted_bucket(before)]
    if followed:
        cell[ALONE, EXPECTED] += weight * (1 / pool.follow_onward[mates] - 1)
    elif mates:
        cell[ALONE, SEEN] += weight
    if route.first == route.last == 1:
        miss = site_of(tables, route.destination).miss
        cell[MISSED, EXPECTED] += weight * miss / (1 - miss)
    else:
        cell[MISSED, SEEN] += weight * (1 - chance_down(tables, route, 1) * route.first)


@kernel
def tally_rest(tables: Tables, route: Route, tallies: Out[Tallies]) -> None:
    """Count the time for which an asset could be read as a bystander, and whether it was parked."""
    duration, strayed = duration_of(route), route.role == STRAY and not route.parked
    quiet = calm(site_of(tables, route.origin).strays_per_ms, duration)
    tallies.sites[route.origin, EXPOSURE] += route.weight * duration * quiet * (1 + strayed / 2)
    tallies.sites[route.origin, STRAYS] += route.weight * strayed
    if route.kind == GAP and route.onward == NO_LOAD:
        tallies.parking[int(route.was_parked), int(route.parked)] += route.weight


@kernel
def tally_misses(tables: Tables, route: Route, sites: Out[Floats]) -> None:
    """Count the passages that an explanation says went unread."""
    if route.unread:
        sites[NOWHERE, MISSES] += route.weight * (route.last - route.first - 2)
        return
    for segment in range(route.first, route.last):
        location = stop_of(route, segment + (segment & 1))
        sites[location, MISSES] += route.weight * (1 - chance_down(tables, route, segment))
        sites[location, DEPARTURES] += route.weight * (~segment & 1)
    if route.first == 0 and route.onward != NO_LOAD and not site_of(tables, route.origin).ungated:
        sites[route.origin, MISSES] += route.weight
    if route.last & 1 == 0 and route.inbound >= 0:
        sites[route.destination, MISSES] += route.weight
        sites[route.destination, DEPARTURES] += route.weight


@kernel
def tally_spans(
    route: Route, before: Passage, after: Passage, aboard: bool, spans: Out[Spans], count: int
) -> int:
    """Append the stays and trips of an explanation, with their length where both ends are known."""
    ends, length, weight = (route.origin, route.destination), route.end - route.start, route.weight
    if route.unread:
        return note(spans, count, UNREAD, weight, ends, length)
    if route.last == 0 and (length or route.kind == TAIL):
        ended = route.kind == GAP and route.role != STRAY
        count = note(
            spans, count, DWELL if ended else UNFINISHED, weight, ends, length + int(route.age)
        )
        if route.age:
            count = note(spans, count, RESUMED, weight, ends, int(route.age))
        for span in spans[count - 1 - (route.age > 0) : count]:
            span.unmoved = route.unmoved
        if route.parked:
            count = note(spans, count, WAIT, weight, ends, length)
    if route.kind == TAIL:
        return count
    if 0 < route.last <= 2 and not aboard:
        timed = route.first == route.last
        count = note(spans, count, TRIP if timed else UNTIMED_TRIP, weight, ends, length)
    if route.first == 0 and route.onward != NO_LOAD:
        ends = (before.location, route.origin)
        count = note(spans, count, TRIP, weight, ends, route.start - before.time)
    if route.last & 1 == 0 and route.inbound != NO_LOAD:
        ends = (route.destination, after.location)
        count = note(spans, count, TRIP, weight, ends, after.time - route.end)
    return count


@kernel
def tally(
    tables: Tables, routes: Routes, rows: Int64s, passages: Passages, tallies: Out[Tallies]
) -> int:
    """Add up weighted explanations; return the number of spans."""
    count = 0
    for k, route in enumerate(routes):
        weight, sites = route.weight, tallies.sites
        if route.kind == OPENING:
            tallies.opening[route.role] += weight
        if route.kind not in (GAP, TAIL):
            continue
        before, after = passages[rows[k] - route.back], passages[rows[k] - (route.kind == TAIL)]
        tally_misses(tables, route, sites)
        aboard = route.role == THROUGH and not passes_through(tables.pool, after)
        count = tally_spans(route, before, after, aboard, tallies.spans, count)
        if route.kind == GAP and route.last == 1:
            together = route.first == 1 and max(route.onward, route.inbound) != NO_LOAD
            tallies.through[ON_LANE if together else route.family, int(aboard)] += weight
        if aboard:
            continue
        seen_by_gate = route.kind == GAP and not after.flags & SCANNED
        if route.last == 0 and (seen_by_gate or route.kind == TAIL):
            tally_rest(tables, route, tallies)
        if seen_by_gate and not route.parked:
            sites[after.location, READS] += weight * (route.role != STRAY)
            sites[after.location, DEPARTURES] += weight * (route.role == DEPARTURE)
            if after.flags & REACH_OVER and route.role != THROUGH:
                tallies.roles[route.role, mate_bucket(after.came), mate_bucket(after.went)] += (
                    weight
                )
        if route.before == LEFT and before.flags & REACH_OVER and route.dropped < 0:
            tally_leaving(tables, route, before, tallies)
        if route.kind == GAP and route.role in (ARRIVAL, THROUGH) and route.collected < 0:
            together = route.first == route.last == 1 and route.onward != NO_LOAD
            followed = together or max(route.inbound, route.shared) != NO_LOAD
            tallies.follows[INBOUND, int(followed), mate_bucket(count_mates(after.inbound))] += (
                weight
            )
    return count
