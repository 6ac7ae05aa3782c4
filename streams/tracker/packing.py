"""State and hop counts as messages. Location numbers are a worker's own, so names go along."""

import numpy as np
import pyarrow as pa

from gatetrail.kernels.jit import Array
from gatetrail.kernels.layout import HOP, NOWHERE, PASSAGE, TRAIL
from gatetrail.schemas.internal import Hops, Trails
from gatetrail.streams.tracker.arrays import text_buffers
from gatetrail.streams.tracker.names import Locations
from gatetrail.streams.tracker.shard import Shard


def pack_hops(hops: Array, locations: Locations, epoch: int, partition: int, sequence: int) -> Hops:
    """A message of hop counts."""
    rows = hops.copy()
    names = _to_places([rows["origin"], rows["destination"]], locations)
    last_slot = int(rows["arrived"].max(initial=0))
    return Hops(epoch, partition, sequence, last_slot, names, rows.tobytes())


def unpack_hops(message: Hops, locations: Locations) -> Array:
    """Rows of HOP."""
    rows = np.frombuffer(bytearray(message.rows), HOP)
    _to_numbers([rows["origin"], rows["destination"]], message.locations, locations)
    return rows


def pack_trails(shard: Shard, chosen: Array, locations: Locations) -> Trails:
    """A message with the whole state of some assets."""
    trails, passages = shard.copy_out(chosen)
    names = _to_places(_location_columns(passages), locations)
    ends, text = text_buffers(shard.assets.text(chosen))
    lengths = np.diff(ends).astype(np.int32).tobytes()
    return Trails(names, lengths, text[: ends[-1]].tobytes(), trails.tobytes(), passages.tobytes())


def unpack_trails(message: Trails, shard: Shard, locations: Locations) -> None:
    """Put the assets of a message into a shard."""
    trails = np.frombuffer(bytearray(message.trails), TRAIL)
    passages = np.frombuffer(bytearray(message.passages), PASSAGE)
    _to_numbers(_location_columns(passages), message.locations, locations)
    ends = np.append(0, np.cumsum(np.frombuffer(message.asset_lengths, np.int32), dtype=np.int64))
    buffers = pa.py_buffer(ends), pa.py_buffer(message.assets)
    shard.copy_in(pa.LargeStringArray.from_buffers(len(trails), *buffers), trails, passages)


def _location_columns(passages: Array) -> list[Array]:
    return [passages["location"], passages["onward"]["location"], passages["inbound"]["location"]]


def _to_places(columns: list[Array], locations: Locations) -> list[str]:
    """Renumber columns in place, by the list of names that is returned."""
    used = np.zeros(len(locations) + 1, np.bool_)
    for column in columns:
        used[column] = True
    places = np.cumsum(used, dtype=np.int32) - 1
    places[NOWHERE] = NOWHERE
    for column in columns:
        column[...] = places[column]
    return locations.text(np.flatnonzero(used[:NOWHERE])).to_pylist()


def _to_numbers(columns: list[Array], names: list[str], locations: Locations) -> None:
    numbers = np.append(locations.number(pa.array(names, pa.string())), NOWHERE)
    for column in columns:
        column[...] = numbers[column]
