"""The kinds of pool that can be simulated, and a preset of each."""

import numpy as np

from gatetrail.streams.simulation.gates import Simulated
from gatetrail.streams.simulation.markov import Markov
from gatetrail.streams.simulation.pool import Pool
from gatetrail.streams.simulation.truckloads import Truckloads

Scenario = Markov | Truckloads | Pool

PRESETS: dict[str, Scenario] = {"markov": Markov(), "postal": Truckloads(), "hubs": Pool()}


def simulate(pool: Scenario | None = None, seed: int = 1) -> Simulated:
    """Run a pool. The same pool and seed give the same tables."""
    return (pool or Pool()).run(np.random.default_rng(seed))
