"""Some trails as a message holds them: end to end, with their names and their own locations."""

from typing import NamedTuple

from gatetrail.kernels.records import NOWHERE, TrailStore
from gatetrail.kernels.runtime.jit import Array, kernel
from gatetrail.kernels.signatures import Bytes, Int32s, Out


class Places(NamedTuple):
    """The locations that one message names, in the order in which it first does."""

    of_location: Array  # int32 [locations]: its place plus one, or 0 if it has none yet
    locations: Array  # int32 [places]
    used: Array  # int64 [1]: how many places there are


@kernel
def place_of(places: Out[Places], location: int) -> int:
    """A location's place, which is the next one if it is new."""
    if location == NOWHERE:
        return NOWHERE
    if not places.of_location[location]:
        places.locations[places.used[0]] = location
        places.used[0] += 1
        places.of_location[location] = places.used[0]
    return int(places.of_location[location] - 1)


@kernel
def pack(store: TrailStore, chosen: Int32s, packed: Out[TrailStore], places: Out[Places]) -> None:
    """Copy the chosen trails and their passages, with each location's place for its number."""
    used = 0
    for turn, index in enumerate(chosen):
        trail = packed.trails[turn] = store.trails[index]
        for row in range(trail.offset, trail.offset + trail.count):
            packed.passages[used] = store.passages[row]
            passage, used = packed.passages[used], used + 1
            passage.location = place_of(places, passage.location)
            for load in range(len(passage.onward)):
                passage.onward[load].location = place_of(places, passage.onward[load].location)
            for load in range(len(passage.inbound)):
                passage.inbound[load].location = place_of(places, passage.inbound[load].location)


@kernel
def gather_names(ends: Int32s, text: Bytes, numbers: Int32s, out: Out[tuple[Array, Array]]) -> int:
    """Lay some names end to end: where each ends, and their bytes. Return how many bytes."""
    new_ends, new_text = out
    used = new_ends[0] = 0
    for row, number in enumerate(numbers):
        for place in range(ends[number], ends[number + 1]):
            new_text[used], used = text[place], used + 1
        new_ends[row + 1] = used
    return used
