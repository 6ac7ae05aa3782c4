"""Stays from the moves that start them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.tables import STAYS, TIME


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
