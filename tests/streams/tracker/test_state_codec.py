"""Trails go from one tracker to another, whose locations have other numbers."""

import pyarrow as pa

from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.state_codec import StateCodec
from tests.support.pools import farm_to_shop, readings


def test_trails_with_names_of_any_length_keep_their_locations_and_loads():
    table = pa.concat_tables([farm_to_shop(), readings(("é" * 128, "g" * 256, 1), ("B", "g", 2))])
    old, new = Tracker(), Tracker()
    new.locations.number(pa.array(["elsewhere", *reversed(table["gate"].unique().to_pylist())]))
    old.update(table)
    StateCodec(new, 0, 0).load(StateCodec(old, 0, 0).dump_trails(old.everything()[::-1]))

    def named(tracker):
        shard, found = tracker.shards[0], {}
        for number, asset in enumerate(shard.assets.text().to_pylist()):
            passages = shard.copy_out(tracker.everything()[number:][:1])[1]
            columns = (
                passages["location"],
                *(passages[s]["location"] for s in ("onward", "inbound")),
            )
            found[asset] = [tracker.locations.text(each.ravel()).to_pylist() for each in columns]
        return found

    assert named(new) == named(old)
    assert any(any(onward) for _, onward, _ in named(new).values())
