"""Which range of names holds each name, by eight bytes of it. Names are as in interning.py."""

from typing import Any

import numpy as np

from gatetrail.kernels.runtime.jit import kernel
from gatetrail.kernels.signatures import Bytes, Int32s, Int64s, Out, UInt64s

UNSURE = -1


def head_of(name: bytes, skipped: int) -> int:
    """The eight bytes of a name that follow some others, as a number that sorts as they do."""
    return int.from_bytes(name[skipped : skipped + 8].ljust(8, b"\0"))


@kernel
def _head_of(name: Bytes, skipped: int) -> Any:
    head = np.uint64(0)
    for place in range(skipped, skipped + 8):
        head = head << np.uint64(8) | np.uint64(name[place] if place < len(name) else 0)
    return head


@kernel
def find_ranges(
    offsets: Int64s, data: Bytes, prefix: Bytes, heads: UInt64s, out: Out[Int32s]
) -> None:
    """How many bounds come before each name; or UNSURE, if their heads cannot tell.

    The bounds are in order, and all begin with `prefix`. Their `heads` are what follows it.
    """
    for row in range(len(out)):
        name = data[offsets[row] : offsets[row + 1]]
        alike = len(name) >= len(prefix)
        for place in range(len(prefix) * alike):
            alike &= name[place] == prefix[place]
        head, low, size = _head_of(name, len(prefix)), 0, len(heads)
        while size > 1:  # With no branch to guess wrongly.
            low += size // 2 * (heads[low + size // 2 - 1] < head)
            size -= size // 2
        out[row] = low + (heads[low] < head) if alike and heads[low] != head else UNSURE
