"""Ranges of names, against a search by whole names."""

import random
from bisect import bisect_left

import pyarrow as pa
import pytest

from gatetrail.streams.tracker.names import ranges_of

STEMS = ["", "A", "é", "urn:epc:id:grai:4012345.", "urn:epc:id:grai:4012345.00000000000"]


@pytest.mark.parametrize("count", [0, 1, 2, 7, 40])
@pytest.mark.parametrize("stems_of_bounds", [STEMS, STEMS[3:], STEMS[4:]])
def test_each_name_is_in_the_range_that_its_whole_spelling_gives(count, stems_of_bounds):
    luck = random.Random(count)

    def draw(stems, count):
        tails = ("".join(luck.choices("\x0001zé", k=luck.randrange(11))) for _ in range(count))
        return [luck.choice(stems) + tail for tail in tails]

    bounds = sorted(draw(stems_of_bounds, count))
    names = [*draw(STEMS, 500), *bounds]
    found = ranges_of(pa.array(["left out", *names])[1:], pa.array(bounds, pa.string()))
    assert found.tolist() == [bisect_left(bounds, name) for name in names]
