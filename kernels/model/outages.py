"""Gates that are down, and how much their silence then counts."""

import numpy as np

from gatetrail.kernels.model.hypotheses import TAIL, stop_of
from gatetrail.kernels.model.tables import Tables, site_of
from gatetrail.kernels.records import NEVER, NOWHERE
from gatetrail.kernels.runtime.jit import kernel
from gatetrail.kernels.signatures import Outage, Pool, Route

# An outage has a row `near` its own location, and one near each origin of a lane to it. Rows are
# sorted by `near` and `start`. One is *found* by the gate monitor, or *told* by the facts.
OUTAGE = np.dtype(
    [
        ("near", "i4"),
        ("location", "i4"),
        ("start", "i8"),
        ("end", "i8"),  # if it was found, so was this, by the gate's next reading
        ("found", "i8"),
        ("latest", "i8"),  # of the ends of the rows near the same location, up to this one
        ("share", "f4"),  # of the location's readings that are lost
        ("told", "?"),
    ],
    align=True,
)


@kernel
def first_outage(tables: Tables, near: int, since: int) -> int:
    """The first row near a location that can reach a time, or else that of a later location."""
    low, high, ended = 0, len(tables.outages), since - tables.pool.period_ms
    while low < high:
        middle = (low + high) // 2
        outage = tables.outages[middle]
        earlier = (outage.near < near) | (outage.near == near) & (outage.latest <= ended)
        low, high = (middle + 1, high) if earlier else (low, middle)
    return low


@kernel
def begins_by(tables: Tables, row: int, near: int, time: int) -> bool:
    """Whether there is such a row, and it is of an outage near a location that begins by a time."""
    if row >= len(tables.outages):
        return False
    return bool(tables.outages[row].near == near and tables.outages[row].start <= time)


@kernel
def share_down(pool: Pool, outage: Outage, start: int, end: int, known: int) -> float:
    """The share of a time's readings that an outage loses, going by what was known by then."""
    if outage.found > known:
        return 0.0
    over = outage.end if outage.told or outage.end + pool.period_ms <= known else NEVER
    covered = max(min(end + 1, over) - max(start, outage.start), 0) / (end + 1 - start)
    return float(covered * outage.share)


@kernel
def told_out(tables: Tables, location: int, start: int, end: int) -> bool:
    """Whether the facts say that a reader of a location was out at some time between two."""
    row = first_outage(tables, location, start)
    while begins_by(tables, row, location, end):
        outage, row = tables.outages[row], row + 1
        if outage.told and outage.location == location and outage.end > start:
            return True
    return False


@kernel
def chance_down(tables: Tables, route: Route, segment: int) -> float:
    """The chance that no gate was working at the unseen passage that ends a segment."""
    location = stop_of(route, segment + (segment & 1))
    if location == NOWHERE:  # A visit is two passages, and has a gate at both or at neither.
        return float(tables.pool.ungated**0.5)
    if site_of(tables, location).ungated:
        return 1.0
    start, end, trip = route.start, route.end, tables.pool.patience_ms
    if segment == route.first == 1:
        end = min(end, start + trip)
    elif segment + 1 == route.last and route.last & 1 and route.kind != TAIL:
        start = max(start, end - trip)
    found, told, row = 0.0, 0.0, first_outage(tables, location, start)
    while begins_by(tables, row, location, end):
        outage, row = tables.outages[row], row + 1
        if outage.location == location:
            share = share_down(tables.pool, outage, start, end, route.known)
            found, told = found + share * (not outage.told), told + share * outage.told
    return min(max(found, told), 1.0)  # They are mostly the same outage.


@kernel
def clumped(miss: float, factor: float) -> float:
    """A gate's chance of missing one of a load, with its odds multiplied by the load's factor."""
    return miss * factor / (1 + miss * (factor - 1))


@kernel
def read_despite(tables: Tables, route: Route) -> float:
    """The factor on a direct trip's being read on arrival, which is what `clumped` leaves of it."""
    return 1 / (1 + site_of(tables, route.destination).miss * (route.clump - 1))


@kernel
def miss_chance(tables: Tables, route: Route, segment: int, least: float) -> float:
    """The chance of no reading as a segment ends, for a tag missed at least so often."""
    miss = site_of(tables, stop_of(route, segment + (segment & 1))).miss
    miss = max(clumped(miss, route.clump) if segment == route.first == 1 else miss, least)
    if len(tables.outages) or tables.pool.ungated:
        miss += (1 - miss) * chance_down(tables, route, segment)
    return float(miss)


@kernel
def odds_of_misses(tables: Tables, route: Route, least: float) -> float:
    """How much likelier all that an explanation says was missed is for such a tag."""
    odds = 1.0
    if not route.unread:
        for segment in range(route.first, route.last):
            odds *= miss_chance(tables, route, segment, least)
            odds /= miss_chance(tables, route, segment, 0.0)
    if route.first == 0 and route.onward >= 0:
        odds *= max(least / clumped(site_of(tables, route.origin).miss, route.clump), 1.0)
    if route.last & 1 == 0 and route.inbound >= 0:
        odds *= max(least / site_of(tables, route.destination).miss, 1.0)
    return odds
