"""A model as the kernels see it."""

from typing import NamedTuple

import numpy as np

from gatetrail.kernels.model.durations import BINS, SUMS_SHAPE
from gatetrail.kernels.model.symmetric import THESIS
from gatetrail.kernels.records import MATE_BUCKETS
from gatetrail.kernels.runtime.jit import Array, Record, kernel
from gatetrail.kernels.runtime.references import by_reference

SHORTFALLS = 6  # 0 to 3 assets; more; and more, leaving only one
ALONE, MISSED = 0, 1  # the factors in `clumping`
ANY_CAME = MATE_BUCKETS  # the row of `roles` that sums the others

POOL = np.dtype(
    [
        ("passage_ms", "i8"),  # readings at one location this close together are one passage
        ("slab_ms", "i8"),  # no passage crosses a multiple of this, so none grows for ever
        ("slot_ms", "i8"),  # the grain of the hop counts
        ("reach_ms", "i8"),  # the longest hop; 0 if assets travel alone
        ("trip_ms", "i8"),  # the same, with or without loads
        ("period_ms", "i8"),  # gates are judged once in each such period
        ("gap_ms", "f8"),  # the mean time between two passages of a sound tag
        ("skew_ms", "i8"),  # clocks may differ by this much, and no trip is as short
        ("caution", "f8"),  # the odds that another location needs to take an open stay
        ("convincing_load", "f8"),  # with fewer mates than this, an open stay is slower to follow
        ("trust", "f8"),  # the confidence of an unread stay is multiplied by this
        ("through", "f8", 2),  # odds that a read after a trip was made aboard: on a lane, and off
        ("infer_moves", "?"),  # if not, an asset stays where it was last read
        ("travel_bin", "f8"),  # the median on a lane with no shift
        ("travel_spread", "f8"),  # its standard deviation, in bins
        ("split_weight", "i8"),  # what a visit adds to the suspicion of a copy
        ("whole_weight", "i8"),
        ("patience_ms", "i8"),  # a silence shorter than this changes nothing
        ("unread", "f8"),  # chance that a move passes no gate
        ("ungated", "f8"),  # the share of the sites that have no gate
        ("widest_round_ms", "i8"),  # the largest `window_ms` of DECLARED
        ("returns", "f8"),  # chance that a trip off the known lanes ends where it began
        ("opening", "f8", 3),  # what an asset's first passage is
        ("follow_onward", "f8", MATE_BUCKETS),  # chance that an asset goes where its mates go
        ("follow_inbound", "f8", MATE_BUCKETS),
        ("shortfall", "f8", SHORTFALLS),  # a load's weight, by how far it is short of the largest
        ("clumping", "f8", (2, MATE_BUCKETS, MATE_BUCKETS)),  # [ALONE or MISSED, went, unaccounted]
        ("parking", "f8", 2),  # chance of being parked by the antenna: at first, and still
        ("roles", "f8", (2, 3, ANY_CAME + 1, MATE_BUCKETS)),  # [complete, role, came, went]
        ("parked_density", "f4", BINS),  # the time between two reads of a parked tag
        ("parked_survival", "f4", BINS),
        ("density", "f4", SUMS_SHAPE),
        ("survival", "f4", SUMS_SHAPE),
        ("symmetric", "?"),
        ("thesis", THESIS),
    ],
    align=True,
)

DWELL = np.dtype(
    [
        ("kind", "i4"),
        ("shift", "f4"),  # bins by which these stays are longer than those of their kind
        ("overdue_ms", "f4"),  # infinite where assets stand idle
        ("overdue_odds", "f4"),  # log odds that an asset so long silent stays so as long again
    ]
)
SITE = np.dtype(
    [
        ("miss", "f8"),
        ("strays_per_ms", "f8"),  # of an asset at rest
        ("share", "f8"),  # of all visits
        ("off_lane", "f8"),  # chance that a trip from here takes no known lane
        ("stays", DWELL, 2),  # of any asset, and of one that has never been seen to move
        ("usual_ms", "f4"),  # the median stay
        ("first_lane", "i4"),
        ("end_lane", "i4"),
        ("main_lane", "i4"),  # -1 if none
        ("ungated", "?"),
    ],
    align=True,
)

LANE = np.dtype([("destination", "i4"), ("share", "f4"), ("travel", "f4")], align=True)

# One stop of a round: see declared.py. A stocktake has only the first three, and as its `quantity`
# the count over what the notes lead one to expect.
DECLARED = np.dtype(
    [
        ("time", "i8"),  # the middle of the window in which the round passed the gate
        ("location", "i4"),  # of that gate
        ("side", "i4"),  # ONWARD if the round left from there
        ("stop_time", "i8"),
        ("stop", "i4"),
        ("window_ms", "i4"),  # on either side of `time`
        ("doubt_ms", "i4"),  # by how much its times may be out
        ("quantity", "f4"),  # if not `counted`, in even shares of the round
        ("stops", "i4"),  # rows in its round
        ("place", "i4"),  # among those
        ("evidence", "u1"),
        ("counted", "?"),
        ("guessed", "?"),  # its note seems to be missing
        ("known", "?"),  # the model knows the stop, so it is no slip of the pen
    ],
    align=True,
)


@by_reference
class Tables(NamedTuple):
    """`sites` ends with a row for every location the model does not know."""

    pool: Record
    sites: Array
    lanes: Array  # by origin, then destination
    outages: Array  # by `near`
    declared: Array = np.zeros(0, DECLARED)  # by location, side and time


@kernel
def site_of(tables: Tables, location: int) -> Record:
    """What is known of a location."""
    last = len(tables.sites) - 1
    return tables.sites[location if 0 <= location < last else last]


@kernel
def find_lane(tables: Tables, origin: int, destination: int) -> int:
    """The row of a lane, or -1."""
    site = site_of(tables, origin)
    low, high = site.first_lane, site.end_lane
    while low < high:
        middle = (low + high) // 2
        if tables.lanes[middle].destination < destination:
            low = middle + 1
        else:
            high = middle
    found = low < site.end_lane and tables.lanes[low].destination == destination
    return int(low) if found else -1
