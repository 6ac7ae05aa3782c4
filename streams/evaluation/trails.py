"""Stays from the moves that start them, and the stays around a moment."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.tables import STAYS, TIME

NEVER_MS = 2**62


def chain_stays(
    assets: pa.Array, locations: pa.Array, starts_ms: np.ndarray, in_transit: np.ndarray
) -> pa.Table:
    """Let each move, sorted by asset and time, start a stay that lasts until the asset's next."""
    count = len(assets)
    following = np.roll(np.arange(count), -1)
    last = ~same_as_previous(assets)[following]
    columns = [
        assets,
        pc.if_else(in_transit, "transit", "at"),
        locations,
        locations.take(pa.array(following, mask=last | ~in_transit)),
        pa.array(starts_ms, TIME),
        pa.array(starts_ms[following], TIME, mask=last),
        pa.nulls(count, pa.string()),
        pa.nulls(count, pa.float64()),
    ]
    return pa.table(columns, schema=STAYS)


def same_as_previous(values: pa.Array) -> np.ndarray:
    """For each value, whether it equals the one before."""
    same = np.zeros(len(values), dtype=bool)
    same[1:] = pc.equal(values[1:], values[:-1])
    return same


def milliseconds(times: pa.Array, if_null: int = 0) -> np.ndarray:
    """Times since 1970."""
    return np.asarray(times.cast(pa.int64()).fill_null(if_null))


def stays_around(
    stays: pa.Table, keys: dict[str, pa.ChunkedArray], times_ms: np.ndarray
) -> tuple[pa.Table, pa.Table]:
    """For each time, the last stay to start by then and the one after it, or a row of nulls.

    `keys` gives, by column, the value that a stay must have: one for each time.
    """
    count = len(stays)
    key = np.zeros(count + len(times_ms), np.int64)
    for name, wanted in keys.items():
        both = pa.chunked_array([*stays[name].chunks, *wanted.chunks], pa.string())
        names = both.unique()
        key = key * len(names) + np.asarray(pc.index_in(both, names))
    times, rank = np.unique(np.append(milliseconds(stays["start"]), times_ms), return_inverse=True)
    point = np.unique(key, return_inverse=True)[1] * len(times) + rank
    order = np.lexsort((milliseconds(stays["end"], if_null=NEVER_MS), point[:count]))
    after = np.searchsorted(point[order], point[count:], side="right")
    # Both ends of the order lead to one padding row, which has no key.
    rows, row_keys = np.append(order, 0), np.append(key[order], -1)
    earlier, later = (
        stays.take(pa.array(rows[place], mask=row_keys[place] != key[count:]))
        for place in (after - 1, after)
    )
    return earlier, later
