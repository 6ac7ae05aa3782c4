"""The silence after an asset's last passage: where it may be by now."""

from gatetrail.kernels.durations import OFF_LANE, bin_of, interpolate
from gatetrail.kernels.explanation import NO_LOAD, TAIL, lasts_to, span_of
from gatetrail.kernels.gaps import NEGLIGIBLE, following, unaccounted
from gatetrail.kernels.hops import ONWARD
from gatetrail.kernels.jit import Array, Record, kernel
from gatetrail.kernels.layout import AT, COMPLETE, LEFT, NEVER, NOWHERE, last_time
from gatetrail.kernels.loads import load_time
from gatetrail.kernels.routes import (
    MOST_DETOURS,
    all_missed,
    begin,
    detour,
    follow_load,
    keep,
)
from gatetrail.kernels.tables import Tables, site_of
from gatetrail.kernels.trellis import Pair


@kernel
def add_silences(tables: Tables, out: Array, count: int, weight: float, now: int) -> int:
    """Add the unseen routes from the draft's start until now."""
    pool, site = tables.pool, site_of(tables, out[count].origin)
    main = tables.lanes[max(site.main_lane, 0)]
    main_share = main.share if site.main_lane >= 0 else 0.0
    place = bin_of(now - out[count].start)
    for way in range(out[count].first, 5 + MOST_DETOURS * (len(tables.outages) > 0)):
        route = out[count]
        route.end, route.last, route.unread = now, min(way, 2), way == 4
        route.destination = main.destination if way == 2 else NOWHERE
        route.family, route.travel = OFF_LANE, 0.0
        if way == 4:
            chance = 0.0 if route.first else pool.unread * (1 - site.stray)
        elif way > 4:  # at a stop whose gate is down
            lane = detour(tables, route, way - 5)
            route.destination = tables.lanes[lane].destination
            chance = tables.lanes[lane].share * all_missed(tables, route) if lane >= 0 else 0.0
        else:  # still there; on the road; at the usual next stop; at some other
            chance = (1.0, 1.0, main_share, 1 - main_share)[way] * all_missed(tables, route)
        if chance > 0:
            silent = lasts_to(tables, route, span_of(tables, route, route.first, route.last), place)
            if way == 0 and route.onward == NO_LOAD:
                waiting = interpolate(pool.stray_survival, place - site.dwell)
                silent += site.stray * (waiting - silent)
            count = keep(out, count, weight * chance * silent)
    return count


@kernel
def explain_tail(
    tables: Tables, passage: Record, now: int, alpha: Pair, out: Array, count: int
) -> int:
    """Append the explanations of the silence from a passage until now."""
    pool = tables.pool
    per_mate, alone = following(pool, pool.follow_onward, passage.onward)
    now = max(now, last_time(passage))
    for load in passage.onward:
        if per_mate * load.count >= NEGLIGIBLE:  # its mates' readings show that time has passed
            now = max(now, load_time(pool, passage, load, ONWARD), last_time(passage) + 1000)

    if alpha[AT]:
        begin(out[count], TAIL, AT, passage, NEVER)
        count = add_silences(tables, out, count, 1.0, now)
    if not alpha[LEFT]:
        return count

    begin(out[count], TAIL, LEFT, passage, NEVER)
    out[count].end, later = now, 0.0
    if per_mate and (not passage.flags & COMPLETE or detour(tables, out[count], 0) >= 0):
        later = unaccounted(passage, site_of(tables, NOWHERE).miss)
    count = add_silences(tables, out, count, alone + (1 - alone) * later, now)
    for which, load in enumerate(passage.onward):
        if per_mate * load.count < NEGLIGIBLE:
            break
        follow_load(pool, out[count], passage, which)
        missed = site_of(tables, load.location).miss
        count = add_silences(tables, out, count, (1 - later) * per_mate * load.count * missed, now)
    return count
