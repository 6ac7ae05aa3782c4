"""Load-mates: what the hop counts say about one passage.

Its mates are the other assets that passed the same gate in its slot or the two beside it. Those
that were read at one other place at about one time are a load. A load counts in full only for
a passage that falls within the time that it took to pass the gate.
"""

import math

import numpy as np

from gatetrail.kernels.model.hop_counts import (
    INBOUND,
    ONWARD,
    Counts,
    fetch_burst,
    fetch_list,
    find_burst,
)
from gatetrail.kernels.records import FINAL, NOWHERE, PHASES, REACH_OVER, phase_of, votes
from gatetrail.kernels.runtime.jit import kernel
from gatetrail.kernels.signatures import FoundLinks, Load, Loads, Out, Passage, Passages, Pool

MOST_LINKS = 256  # at a gate busier than this, passing together means nothing
MOST_MATES = 255  # what a passage's row can hold
EVEN_SPREAD = 1.75  # standard deviations from the middle to the end of a uniform distribution

# A link, with its phases counted from the passage's own.
FOUND = np.dtype(
    [("location", "i4"), ("slot", "i4"), ("count", "i8"), ("phases", "i8"), ("squares", "i8")]
)


@kernel
def collect(counts: Counts, first: int, shift: int, found: Out[FoundLinks], size: int) -> int:
    """Insert a list of links into `found`, sorted by location and slot; return its size."""
    row = first
    while row and size <= MOST_LINKS:
        link = counts.links[row]
        if link.count > 0:
            place, key = size, (counts.keys[link.location], link.slot)
            while place and (counts.keys[found[place - 1].location], found[place - 1].slot) > key:
                found[place] = found[place - 1]
                place -= 1
            new = found[place]
            new.location, new.slot, new.count = link.location, link.slot, link.count
            new.phases = link.phases + shift * link.count
            new.squares = link.squares + shift * (link.phases + new.phases)
            size += 1
        row = link.next
    return size


@kernel
def leave_out(found: Out[FoundLinks], location: int, slot: int) -> None:
    """An asset is not its own mate. Its phase is 0, so only the count changes."""
    for link in found:
        if link.location == location and link.slot == slot:
            link.count -= 1
            return


@kernel
def within(count: int, phases: int, squares: int) -> int:
    """How many of a load's mates count for a passage at phase 0."""
    if count == 0:
        return 0
    middle = phases / count
    spread = math.sqrt(max(squares / count - middle * middle, 0.0))
    outside = max(abs(middle) - EVEN_SPREAD * spread - 1, 0.0)
    # Where the load's passing ended is less sure if it was long, or if few were read.
    doubt = 0.25 * spread + 2 * PHASES / count + 1
    return min(int(count / (1 + (outside / doubt) ** 2) ** 2 + 0.5), MOST_MATES)


@kernel
def largest_loads(found: FoundLinks, slot: int, loads: Out[Loads]) -> tuple[int, int]:
    """Join links into loads and keep the largest; return the mates that count, and the others."""
    for load in loads:
        load.location, load.lag, load.count = NOWHERE, 0, 0
    counted = others = count = lags = phases = squares = 0
    for row, link in enumerate(found):
        count, lags = count + link.count, lags + link.count * abs(link.slot - slot)
        phases, squares = phases + link.phases, squares + link.squares
        same_place = row + 1 < len(found) and found[row + 1].location == link.location
        if same_place and found[row + 1].slot - link.slot <= 2:
            continue
        mates, place = within(count, phases, squares), len(loads)
        while place and loads[place - 1].count < mates:
            place -= 1
            if place + 1 < len(loads):
                loads[place + 1] = loads[place]
        if place < len(loads):
            load = loads[place]
            load.location, load.count = link.location, mates
            load.lag = (4 * lags + count // 2) // count
        counted, others = counted + mates, others + count - mates
        count = lags = phases = squares = 0
    return min(counted, MOST_MATES), others


@kernel
def fetch_bursts(pool: Pool, counts: Counts, run: Passages) -> None:
    """Start fetching what `find_loads` will read for some passages."""
    for passage in run:
        if not passage.flags & FINAL:
            slot = passage.time // pool.slot_ms
            for near in range(slot - 1, slot + 2):
                fetch_burst(counts, passage.location, near)


@kernel
def fetch_links(pool: Pool, counts: Counts, run: Passages) -> None:
    """Start fetching the links of the bursts that `fetch_bursts` has brought."""
    for passage in run:
        if not passage.flags & FINAL:
            slot = passage.time // pool.slot_ms
            for near in range(slot - 1, slot + 2):
                burst = find_burst(counts.bursts, passage.location, near)
                fetch_list(counts, burst, ONWARD)
                fetch_list(counts, burst, INBOUND)


@kernel
def find_loads(
    pool: Pool, counts: Counts, run: Out[Passages], row: int, now: int, found: Out[FoundLinks]
) -> None:
    """Note on passage run[row] where its mates came from and where they went."""
    passage = run[row]
    slot, phase = passage.time // pool.slot_ms, phase_of(pool, passage)
    bursts = (
        find_burst(counts.bursts, passage.location, slot - 1),
        find_burst(counts.bursts, passage.location, slot),
        find_burst(counts.bursts, passage.location, slot + 1),
    )
    mates = bursts[0].passages + bursts[1].passages + bursts[2].passages - 1
    for side in range(2):
        size = 0
        for near, burst in enumerate(bursts):
            size = collect(counts, burst.links[side], (near - 1) * PHASES - phase, found, size)
        links = found[: size if size <= MOST_LINKS else 0]
        if side == ONWARD:
            if row + 1 < len(run) and votes(pool, passage, run[row + 1]):
                leave_out(links, run[row + 1].location, run[row + 1].time // pool.slot_ms)
            passage.went, others = largest_loads(links, slot, passage.onward)
        else:
            if row and votes(pool, run[row - 1], passage):
                leave_out(links, run[row - 1].location, run[row - 1].time // pool.slot_ms)
            passage.came, others = largest_loads(links, slot, passage.inbound)
        mates -= others
    passage.mates = min(max(mates, 0), MOST_MATES)
    passage.flags &= ~REACH_OVER
    if passage.time + pool.reach_ms <= now:
        passage.flags |= REACH_OVER
        # Tags that are new, and were not read elsewhere next, came in with no reading to show it.
        new = bursts[0].newcomers + bursts[1].newcomers + bursts[2].newcomers
        if row:
            passage.came += max(
                min(new - passage.went, passage.mates - np.int64(passage.came) - passage.went), 0
            )


@kernel
def load_time(pool: Pool, passage: Passage, load: Load, side: int) -> int:
    """When a passage's mates were read at the other end of their hop, on average."""
    middle = passage.time - passage.time % pool.slot_ms + pool.slot_ms // 2
    lag = load.lag * pool.slot_ms // 4
    return int((middle + lag if side == ONWARD else middle - lag) // 1000 * 1000)
