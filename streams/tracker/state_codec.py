"""State and hop counts as messages. Location numbers are a worker's own, so names go along."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from gatetrail.kernels.records import NOWHERE, PASSAGE, STAY, TRAIL, TrailStore
from gatetrail.kernels.runtime.jit import Array
from gatetrail.kernels.steps.packing import Places, pack
from gatetrail.schemas.internal import VERSION, Gates, Hops, Outage, Revised, Trails
from gatetrail.streams.tracker.migrations import read_rows
from gatetrail.streams.tracker.names import Locations
from gatetrail.streams.tracker.shard import Shard
from gatetrail.streams.tracker.tracker import Tracker


class StateCodec:
    """One partition of a tracker, as the messages that a worker stores."""

    def __init__(self, tracker: Tracker, epoch: int, partition: int) -> None:
        self._tracker, self._epoch, self._partition = tracker, epoch, partition

    @property
    def unsaved(self) -> Array:
        """For each trail, whether it has changed. Whoever saves it clears its mark."""
        return self._shard.unsaved

    @property
    def gates_period(self) -> int:
        """The last period in which the gates were judged: their state changes only with it."""
        return self._tracker.gate_monitor.period

    def dump_trails(self, chosen: Array) -> Iterator[Trails]:
        """Messages with the whole state of some trails."""
        for piece in self._tracker.pieces(chosen, self._partition):
            yield pack_trails(self._shard, piece, self._tracker.locations)

    def dump_gates(self) -> Gates:
        """A message with the state of all gates."""
        return self._tracker.gate_monitor.pack()

    def dump_hops(self, hops: Array, sequence: int) -> Hops:
        """A message with some rows of HOP."""
        return pack_hops(hops, self._tracker.locations, self._epoch, self._partition, sequence)

    def load_hops(self, message: Hops) -> Array:
        """The rows of HOP in a message."""
        return unpack_hops(message, self._tracker.locations)

    def load(self, messages: Iterable[Trails | Gates]) -> None:
        """Restore the partition from its messages, oldest first."""
        for message in messages:
            if isinstance(message, Trails):
                unpack_trails(message, self._shard, self._tracker.locations)
            else:
                self._tracker.gate_monitor.unpack(message)
        self._shard.pack_if_loose()

    @property
    def _shard(self) -> Shard:
        return self._tracker.shards[self._partition]


def warm_up_codec() -> None:
    """Load or compile the kernels that save state now, and not when readings are waiting."""
    pack_trails(Shard(), np.zeros(0, np.int32), Locations([]))


def apply_shared(tracker: Tracker, message: Hops | Outage) -> None:
    """Give a tracker what some partition has shared on the ticks topic."""
    if isinstance(message, Hops):
        tracker.hop_table.add(unpack_hops(message, tracker.locations))
    else:
        tracker.apply_outages([message])


def pack_hops(hops: Array, locations: Locations, epoch: int, partition: int, sequence: int) -> Hops:
    """A message of hop counts."""
    rows = hops.copy()
    names = _to_places([rows["origin"], rows["destination"]], locations)
    last_slot = int(rows["arrived"].max(initial=0))
    return Hops(epoch, partition, sequence, last_slot, names, rows.tobytes(), VERSION)


def unpack_hops(message: Hops, locations: Locations) -> Array:
    """The rows of HOP in a message."""
    rows = read_rows("hop", message.rows, message.version)
    _to_numbers([rows["origin"], rows["destination"]], message.locations, locations)
    return rows


def pack_trails(shard: Shard, chosen: Array, locations: Locations) -> Trails:
    """A message with the whole state of some assets."""
    chosen, known = np.ascontiguousarray(chosen, np.int32), len(locations)
    packed = TrailStore(np.empty(len(chosen), TRAIL), np.empty(shard.count(chosen), PASSAGE))
    places = Places(np.zeros(known, np.int32), np.empty(known, np.int32), np.zeros(1, np.int64))
    pack(TrailStore(shard.trails, shard.passages), chosen, packed, places)
    names = [locations.names[number] for number in places.locations[: places.used[0]].tolist()]
    ends, text = shard.assets.spelt(chosen)
    assets = (ends[1:] - ends[:-1]).tobytes(), text.tobytes()
    rows = np.flatnonzero(np.isin(chosen, list(shard.found))).tolist() if shard.found else []
    found = {row: dict(shard.found[chosen[row]]) for row in rows}
    return Trails(
        names, *assets, packed.trails.tobytes(), packed.passages.tobytes(), VERSION, found
    )


def unpack_trails(message: Trails, shard: Shard, locations: Locations) -> None:
    """Put the assets of a message into a shard."""
    trails = read_rows("trail", message.trails, message.version)
    passages = read_rows("passage", message.passages, message.version)
    _to_numbers(_location_columns(passages), message.locations, locations)
    numbers = shard.copy_in(assets_of(message), trails, passages)
    shard.found |= {int(numbers[place]): found for place, found in message.found.items()}


def assets_of(message: Trails) -> pa.Array:
    """The names of a message's assets."""
    ends = np.append(0, np.cumsum(np.frombuffer(message.asset_lengths, np.int32), dtype=np.int64))
    buffers = pa.py_buffer(ends), pa.py_buffer(message.assets)
    return pa.LargeStringArray.from_buffers(len(ends) - 1, *buffers)


def pack_stays(stays: Array, assets: pa.Array, revisions: Array, locations: Locations) -> Revised:
    """A message with rows of STAY, whose trails are places in `assets`. Overwrites the rows."""
    names = _to_places([stays["location"], stays["destination"]], locations)
    return Revised(assets.to_pylist(), revisions.tolist(), names, stays.tobytes())


def unpack_stays(message: Revised, locations: Locations) -> Array:
    """The rows of STAY in a message."""
    stays = np.frombuffer(bytearray(message.stays), STAY)
    _to_numbers([stays["location"], stays["destination"]], message.locations, locations)
    return stays


def _location_columns(passages: Array) -> list[Array]:
    return [passages["location"], passages["onward"]["location"], passages["inbound"]["location"]]


def _to_places(columns: list[Array], locations: Locations) -> list[str]:
    """Renumber columns in place, by the list of names that is returned."""
    used = np.zeros(len(locations) + 1, np.bool_)
    for column in columns:
        used[column] = True
    numbers, places = used[:NOWHERE].nonzero()[0], np.empty(len(used), np.int32)
    places[numbers], places[NOWHERE] = np.arange(len(numbers)), NOWHERE
    for column in columns:
        column[...] = places[column]
    return [locations.names[number] for number in numbers.tolist()]


def _to_numbers(columns: list[Array], names: list[str], locations: Locations) -> None:
    numbers = np.append(locations.number(pa.array(names, pa.string())), NOWHERE)
    for column in columns:
        column[...] = numbers[column]
