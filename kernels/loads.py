"""Load-mates: the table of hop counts, and what it says about one passage.

The table is a hash of (location, slot) to two lists: the hops that left from there, and those
that came in. Counts are whole numbers, so they add up to the same table in any order.
"""

from typing import NamedTuple

import numpy as np

from gatetrail.kernels.jit import Array, Record, kernel, mix
from gatetrail.kernels.layout import COMPLETE, NOWHERE
from gatetrail.kernels.passages import is_hop

ONWARD, INBOUND = 0, 1
MOST_LINKS = 256  # at a gate busier than this, passing together means nothing
MOST_MATES = 2**16 - 1

# Zeroed rows are empty: slot 0 is in 1970, and link 0 ends a list.
BURST = np.dtype(
    [("location", "i4"), ("slot", "i4"), ("passages", "i4"), ("news", "i4"), ("links", "i4", 2)]
)
LINK = np.dtype([("location", "i4"), ("slot", "i4"), ("count", "i4"), ("next", "i4")])


class Counts(NamedTuple):
    """`keys` holds a hash of each location's name, to break ties alike on every worker."""

    bursts: Array
    links: Array
    keys: Array


@kernel
def find_burst(bursts: Array, location: int, slot: int) -> Record:
    """The row for a location and slot; an empty one if there is none."""
    mask = len(bursts) - 1
    # Neighbouring slots are read together, so keep them in neighbouring rows.
    row = np.int64(mix(mix(location, 0), slot >> 2) >> np.uint64(8)) + (slot & 3) & mask
    while bursts[row].slot and (bursts[row].slot != slot or bursts[row].location != location):
        row = row + 1 & mask
    return bursts[row]


@kernel
def add_link(links: Array, used: int, burst: Record, side: int, hop: Record) -> int:
    """Count a hop on one side of a burst; return the link rows now in use."""
    location = hop.destination if side == ONWARD else hop.origin
    slot = hop.arrived if side == ONWARD else hop.departed
    row = burst.links[side]
    while row and (links[row].location != location or links[row].slot != slot):
        row = links[row].next
    if row:
        links[row].count += hop.count
        return used
    link = links[used]
    link.location, link.slot, link.count, link.next = location, slot, hop.count, burst.links[side]
    burst.links[side] = used
    return used + 1


@kernel
def add_hops(
    counts: Counts, hops: Array, burst_count: int, used: int, news: int
) -> tuple[int, int]:
    """Add counts to the table, stamping their origins with `news`; return the rows in use."""
    for hop in hops:
        for side in range(1 if hop.destination == NOWHERE else 2):
            location = hop.origin if side == ONWARD else hop.destination
            slot = hop.departed if side == ONWARD else hop.arrived
            burst = find_burst(counts.bursts, location, slot)
            if not burst.slot:
                burst.location, burst.slot = location, slot
                burst_count += 1
            if hop.destination == NOWHERE:
                burst.passages += hop.count
            else:
                used = add_link(counts.links, used, burst, side, hop)
                if side == ONWARD:
                    burst.news = news
    return burst_count, used


@kernel
def copy_counts(old: Counts, new: Counts, first_slot: int) -> tuple[int, int]:
    """Move the bursts from `first_slot` on to an empty table; return the rows in use."""
    burst_count, used = 0, 1
    for burst in old.bursts:
        if burst.slot < max(first_slot, 1):
            continue
        copy = find_burst(new.bursts, burst.location, burst.slot)
        copy.location, copy.slot = burst.location, burst.slot
        copy.passages, copy.news = burst.passages, burst.news
        burst_count += 1
        for side in range(2):
            row = burst.links[side]
            while row:
                if old.links[row].count:
                    new.links[used] = old.links[row]
                    new.links[used].next = copy.links[side]
                    copy.links[side] = used
                    used += 1
                row = old.links[row].next
    return burst_count, used


@kernel
def sum_hops(hops: Array, slots: Array) -> int:
    """Add up equal hops in place, through an empty hash table; return how many remain."""
    count, mask = 0, len(slots) - 1
    for row, hop in enumerate(hops):
        digest = mix(mix(mix(mix(hop.origin, 0), hop.departed), hop.destination), hop.arrived)
        slot = np.int64(digest >> np.uint64(1)) & mask
        while slots[slot] >= 0:
            twin = hops[slots[slot]]
            if (twin.origin, twin.departed) == (hop.origin, hop.departed) and (
                (twin.destination, twin.arrived) == (hop.destination, hop.arrived)
            ):
                twin.count += hop.count
                break
            slot = slot + 1 & mask
        else:
            slots[slot], hops[count] = count, hops[row]
            count += 1
    return count


@kernel
def has_news(pool: Record, counts: Counts, passage: Record, heard: int) -> bool:
    """Whether a mate of this passage has been read elsewhere since the stamp `heard`."""
    slot = passage.time // pool.slot_ms
    for near in range(slot - 1, slot + 2):
        if find_burst(counts.bursts, passage.location, near).news > heard:
            return True
    return False


@kernel
def collect(counts: Counts, burst: Record, side: int, found: Array, size: int) -> int:
    """Insert a burst's links into `found`, sorted by location and slot; return its size."""
    row = burst.links[side]
    while row and size <= MOST_LINKS:
        link = counts.links[row]
        if link.count > 0:
            place, key = size, (counts.keys[link.location], link.slot)
            while place and (counts.keys[found[place - 1].location], found[place - 1].slot) > key:
                found[place] = found[place - 1]
                place -= 1
            found[place] = link
            size += 1
        row = link.next
    return size


@kernel
def leave_out(found: Array, location: int, slot: int) -> None:
    """An asset is not its own mate."""
    for link in found:
        if link.location == location and link.slot == slot:
            link.count -= 1
            return


@kernel
def largest_loads(found: Array, slot: int, loads: Array) -> int:
    """Join links that are close in time into loads, keep the largest, and count all mates."""
    for load in loads:
        load.location, load.lag, load.count = NOWHERE, 0, 0
    total = count = lags = 0
    for row, link in enumerate(found):
        count += link.count
        lags += link.count * abs(link.slot - slot)
        last = row + 1 == len(found)
        if not last and found[row + 1].location == link.location:  # noqa: SIM102
            if found[row + 1].slot - link.slot <= 2:
                continue
        place = len(loads)
        while place and loads[place - 1].count < min(count, MOST_MATES):
            place -= 1
            if place + 1 < len(loads):
                loads[place + 1] = loads[place]
        if place < len(loads):
            load = loads[place]
            load.location, load.count = link.location, min(count, MOST_MATES)
            load.lag = (4 * lags + count // 2) // count
        total, count, lags = total + count, 0, 0
    return min(total, MOST_MATES)


@kernel
def find_loads(pool: Record, counts: Counts, run: Array, row: int, now: int, found: Array) -> None:
    """Note on passage run[row] where its mates came from and where they went."""
    passage = run[row]
    slot = passage.time // pool.slot_ms
    bursts = (
        find_burst(counts.bursts, passage.location, slot - 1),
        find_burst(counts.bursts, passage.location, slot),
        find_burst(counts.bursts, passage.location, slot + 1),
    )
    passages = bursts[0].passages + bursts[1].passages + bursts[2].passages
    passage.mates = min(max(passages - 1, 0), MOST_MATES)
    for side in range(2):
        size = 0
        for burst in bursts:
            size = collect(counts, burst, side, found, size)
        links = found[: size if size <= MOST_LINKS else 0]
        if side == ONWARD:
            if row + 1 < len(run) and is_hop(pool, passage, run[row + 1]):
                leave_out(links, run[row + 1].location, run[row + 1].time // pool.slot_ms)
            passage.went = largest_loads(links, slot, passage.onward)
        else:
            if row and is_hop(pool, run[row - 1], passage):
                leave_out(links, run[row - 1].location, run[row - 1].time // pool.slot_ms)
            passage.came = largest_loads(links, slot, passage.inbound)
    passage.flags &= ~COMPLETE
    if passage.time + pool.reach_ms <= now:
        passage.flags |= COMPLETE


@kernel
def load_time(pool: Record, passage: Record, load: Record, side: int) -> int:
    """When a passage's mates were read at the other end of their hop, on average."""
    middle = passage.time - passage.time % pool.slot_ms + pool.slot_ms // 2
    lag = load.lag * pool.slot_ms // 4
    return int((middle + lag if side == ONWARD else middle - lag) // 1000 * 1000)
