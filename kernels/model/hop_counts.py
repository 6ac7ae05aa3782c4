"""The table of hop counts.

The table is a hash of (location, slot) to two lists: the hops that left from there, and those
that came in. Counts are whole numbers, so they add up to the same table in any order.
"""

from typing import NamedTuple

import numpy as np

from gatetrail.kernels.records import NOWHERE
from gatetrail.kernels.runtime.jit import Array, Record, kernel, mix, prefetch
from gatetrail.kernels.runtime.references import by_reference
from gatetrail.kernels.signatures import Burst, Bursts, Hop, Hops, Int32s, Links, Out, Passage, Pool

ONWARD, INBOUND = 0, 1
AHEAD = 12  # hops by which fetching runs ahead of adding

# Zeroed rows are empty: slot 0 is in 1970, and link 0 ends a list.
BURST = np.dtype(
    [
        ("location", "i4"),
        ("slot", "i4"),
        ("passages", "i4"),
        ("read", "i4"),  # departures from here that proved in this slot to have been read
        ("missed", "i4"),
        ("newcomers", "i4"),  # passages that were an asset's first
        ("news", "i4"),
        ("links", "i4", 2),
    ]
)
LINK = np.dtype(
    [
        ("location", "i4"),  # at the far end
        ("slot", "i4"),
        ("count", "i4"),
        ("phases", "i4"),  # summed, at this end
        ("squares", "i4"),
        ("next", "i4"),
    ]
)


@by_reference
class Counts(NamedTuple):
    """`keys` holds a hash of each location's name, to break ties alike on every worker."""

    bursts: Array
    links: Array
    keys: Array


@kernel
def home_of(bursts: Bursts, location: int, slot: int) -> int:
    """Where the search for a burst begins. Slots that are read together lie together."""
    row = np.int64(mix(mix(location, 0), slot >> 2) >> np.uint64(8)) + (slot & 3)
    return int(row & len(bursts) - 1)


@kernel
def find_burst(bursts: Bursts, location: int, slot: int) -> Record:
    """The row for a location and slot; an empty one if there is none."""
    mask, row = len(bursts) - 1, home_of(bursts, location, slot)
    while bursts[row].slot and (bursts[row].slot != slot or bursts[row].location != location):
        row = row + 1 & mask
    return bursts[row]


@kernel
def fetch_burst(counts: Counts, location: int, slot: int) -> None:
    """Start fetching a burst. It may lie a little beyond its home."""
    row = home_of(counts.bursts, location, slot)
    prefetch(counts.bursts, row)
    prefetch(counts.bursts, row + 2)


@kernel
def fetch_list(counts: Counts, burst: Burst, side: int) -> None:
    """Start fetching a list of links. In a table that was copied, it runs on in the rows before."""
    if burst.links[side]:
        for back in range(0, 6, 2):
            prefetch(counts.links, burst.links[side] - back)


@kernel
def add_link(links: Out[Links], used: int, burst: Out[Burst], side: int, hop: Hop) -> int:
    """Count a hop on one side of a burst; return the link rows now in use."""
    location = hop.destination if side == ONWARD else hop.origin
    slot = hop.arrived if side == ONWARD else hop.departed
    row = burst.links[side]
    while row and (links[row].location != location or links[row].slot != slot):
        row = links[row].next
    if not row:
        row, used = used, used + 1
        links[row].location, links[row].slot, links[row].next = location, slot, burst.links[side]
        burst.links[side] = row
    links[row].count += hop.count
    links[row].phases += hop.moments[side, 0]
    links[row].squares += hop.moments[side, 1]
    return used


@kernel
def add_hops(
    counts: Out[Counts], hops: Hops, burst_count: int, used: int, news: int
) -> tuple[int, int]:
    """Add counts to the table, stamping their origins with `news`; return the rows in use."""
    for row, hop in enumerate(hops):
        soon = hops[min(row + AHEAD, len(hops) - 1)]
        fetch_burst(counts, soon.origin, soon.departed)
        if soon.destination != NOWHERE:
            fetch_burst(counts, soon.destination, soon.arrived)
        sooner = hops[min(row + AHEAD // 2, len(hops) - 1)]
        if sooner.destination != NOWHERE:
            fetch_list(counts, find_burst(counts.bursts, sooner.origin, sooner.departed), ONWARD)
            arrival = find_burst(counts.bursts, sooner.destination, sooner.arrived)
            fetch_list(counts, arrival, INBOUND)
        for side in range(1 if hop.destination == NOWHERE else 2):
            location = hop.origin if side == ONWARD else hop.destination
            slot = hop.departed if side == ONWARD else hop.arrived
            burst = find_burst(counts.bursts, location, slot)
            if not burst.slot:
                burst.location, burst.slot = location, slot
                burst_count += 1
            if hop.destination == NOWHERE:
                burst.passages += hop.count
                burst.read += hop.moments[0, 0]
                burst.missed += hop.moments[0, 1]
                burst.newcomers += hop.moments[1, 0]
            else:
                used = add_link(counts.links, used, burst, side, hop)
                if side == ONWARD:
                    burst.news = news
    return burst_count, used


@kernel
def copy_counts(old: Counts, new: Out[Counts], first_slot: int) -> tuple[int, int]:
    """Move the bursts from `first_slot` on to an empty table; return the rows in use."""
    burst_count, used = 0, 1
    for burst in old.bursts:
        if burst.slot < max(first_slot, 1):
            continue
        copy = find_burst(new.bursts, burst.location, burst.slot)
        copy.location, copy.slot = burst.location, burst.slot
        copy.passages, copy.news = burst.passages, burst.news
        copy.read, copy.missed, copy.newcomers = burst.read, burst.missed, burst.newcomers
        burst_count += 1
        for side in range(2):
            row = burst.links[side]
            while row:
                if old.links[row].count or old.links[row].phases or old.links[row].squares:
                    new.links[used] = old.links[row]
                    new.links[used].next = copy.links[side]
                    copy.links[side] = used
                    used += 1
                row = old.links[row].next
    return burst_count, used


@kernel
def sum_hops(hops: Out[Hops], slots: Out[Int32s]) -> int:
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
                for end in range(2):
                    twin.moments[end, 0] += hop.moments[end, 0]
                    twin.moments[end, 1] += hop.moments[end, 1]
                break
            slot = slot + 1 & mask
        else:
            slots[slot], hops[count] = count, hops[row]
            count += 1
    return count


@kernel
def has_news(pool: Pool, counts: Counts, passage: Passage, news_seen: int) -> bool:
    """Whether a mate of this passage has been read elsewhere since the stamp `news_seen`."""
    slot = passage.time // pool.slot_ms
    for near in range(slot - 1, slot + 2):
        if find_burst(counts.bursts, passage.location, near).news > news_seen:
            return True
    return False
