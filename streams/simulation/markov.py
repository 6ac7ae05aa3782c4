"""The pure hidden Markov model of the 2008 thesis: every asset moves alone, tick by tick."""

from dataclasses import dataclass

import numpy as np

from gatetrail.streams.simulation.gates import DAY_S, Gates, Simulated, check_ranges, numbered

TICK_S = 1800


@dataclass(frozen=True)
class Markov:
    """Equal locations, and stays of geometric length."""

    assets: int = 2000
    locations: int = 11
    days: int = 7
    read_rate: float = 0.95
    # The chances of remaining at a location, or in transit, for one more tick: A and B.
    stay: float = 5 / 6
    travel: float = 5 / 6
    # The chance of a read in a tick at rest.
    stray_rate: float = 0.01

    def __post_init__(self) -> None:
        check_ranges(self, {"assets": 1, "locations": 2, "days": 1})
        check_ranges(self, {"read_rate": 0, "stray_rate": 0}, most=1)
        check_ranges(self, {"stay": 0, "travel": 0}, most=1 - 1e-9)

    def run(self, rng: np.random.Generator) -> Simulated:
        """Each round takes every asset to its next move or stray read, so silence is free."""
        gates = Gates(rng, self.read_rate, repeat_rate=0.0, passage_s=0.0)
        asset = np.arange(self.assets)
        location = rng.integers(self.locations, size=self.assets)
        tick = np.zeros(self.assets, dtype=np.int64)
        left = np.zeros(self.assets, dtype=bool)
        gates.place(asset, location)

        eventful = 1 - self.stay * (1 - self.stray_rate)
        while len(asset):
            tick += rng.geometric(np.where(left, 1 - self.travel, eventful))
            in_time = tick * TICK_S < self.days * DAY_S
            asset, location, tick, left = (each[in_time] for each in (asset, location, tick, left))
            moves = left | (rng.random(len(asset)) * eventful < 1 - self.stay)
            location[left] += rng.integers(1, self.locations, size=left.sum())
            location %= self.locations
            left ^= moves
            gates.pass_through(asset[moves], location[moves], tick[moves] * TICK_S, left[moves])
            gates.read_bystanders(asset[~moves], location[~moves], tick[~moves] * TICK_S)
        return gates.tables(self.assets, numbered("site", self.locations))
