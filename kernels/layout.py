"""The rows that the kernels share. Times are milliseconds since 1970 unless named otherwise."""

import numpy as np

from gatetrail.kernels.jit import Record, kernel

AT, LEFT = 0, 1  # the two states alive after a passage
ARRIVAL, DEPARTURE, STRAY = 0, 1, 2  # what a passage was
READ, LOAD, INFERRED, MANUAL = 0, 1, 2, 3  # how the start of a stay is known
NOWHERE = -1  # an unknown location
NEVER = 2**62  # the end of an open stay

INWARD, OUTWARD, SCANNED = 1, 2, 4  # what the readings of a passage said
COMPLETE = 8  # its load-mates have had time to arrive
FROZEN = 16  # its loads are settled and are not looked up again

ONWARD_LOADS, INBOUND_LOADS = 4, 2
MATE_BUCKETS = 6  # 0, 1, 2-3, 4-7, 8-15, 16 or more

READING = np.dtype([("time", "i8"), ("location", "i4"), ("flags", "u1")], align=True)

# Where some of a passage's mates went, or came from. `lag` is in quarter slots.
MATES = np.dtype([("location", "i4"), ("lag", "u2"), ("count", "u2")], align=True)

PASSAGE = np.dtype(
    [
        ("time", "i8"),  # of the first reading
        ("length", "i4"),  # until the last reading
        ("location", "i4"),
        ("mates", "u2"),  # other assets that passed with it
        ("came", "u2"),  # how many of those had just come from elsewhere
        ("went", "u2"),  # how many were next read elsewhere
        ("flags", "u1"),
        ("onward", MATES, ONWARD_LOADS),
        ("inbound", MATES, INBOUND_LOADS),
    ],
    align=True,
)

# One asset. Its passages are passages[offset : offset + count]. Once `anchored`, the first of
# them is decided for good, and the fields from `state` to `right` sum up all before it.
TRAIL = np.dtype(
    [
        ("offset", "i4"),
        ("count", "i4"),
        ("anchored", "?"),
        ("watching", "?"),  # news of its load could change where it is
        ("state", "u1"),
        ("evidence", "u1"),
        ("chance_left", "f4"),  # the forward message
        ("since", "i8"),  # start of the stay that is open at the anchor
        ("right", "f4"),  # how much of that stay is expected to be right so far, in ms
        ("revision", "u4"),
        ("digest", "u8"),  # of the stays last published
        ("outline", "u4"),  # the same, blind to small changes of confidence
        ("corrections", "u1", 4),  # how many of those stays began unread, by kind
        ("fold_due_s", "u4"),
        ("review_due_s", "u4"),
    ],
    align=True,
)

STAY = np.dtype(
    [
        ("start", "i8"),
        ("end", "i8"),
        ("trail", "i4"),
        ("revision", "u4"),
        ("location", "i4"),
        ("destination", "i4"),
        ("state", "u1"),
        ("evidence", "u1"),
        ("percent", "u1"),  # confidence
    ],
    align=True,
)

# A change to the number of hops between two slots of time. With no destination it counts
# the passages at the origin.
HOP = np.dtype(
    [
        ("origin", "i4"),
        ("departed", "i4"),
        ("destination", "i4"),
        ("arrived", "i4"),
        ("count", "i4"),
        ("moments", "i4", (2, 2)),  # at either end, the sum of the phases and of their squares
    ]
)
PHASES = 64  # a time's phase is its place in its slot


@kernel
def phase_of(pool: Record, passage: Record) -> int:
    """When in its slot a passage began."""
    return int(passage.time % pool.slot_ms * PHASES // pool.slot_ms)


@kernel
def last_time(passage: Record) -> int:
    """When the last reading of a passage was made."""
    return int(passage.time + passage.length)


@kernel
def mate_bucket(count: int) -> int:
    """The row of the load tables for this many mates."""
    bucket = 0
    while count >> bucket and bucket < MATE_BUCKETS - 1:
        bucket += 1
    return bucket
