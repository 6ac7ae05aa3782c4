"""A pool of trolleys: hubs trade truckloads, and each serves its shops in rounds.

Every truck is a generator that yields the time of its next stop. Running them in time order
means that a truck can only take what is there when it comes.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gatetrail.schemas.errors import GatetrailError
from gatetrail.streams.simulation.gates import Gates

START = datetime(2026, 1, 5, tzinfo=UTC)  # A Monday.
HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
_ON_THE_ROAD = -1

Truck = Iterator[float]


@dataclass(frozen=True)
class Pool:
    """The size of a pool, and how well its gates read."""

    assets: int = 4000
    hubs: int = 4
    shops: int = 96
    days: int = 42
    stops_per_round: int = 3
    read_rate: float = 0.95
    repeat_rate: float = 0.2
    # Bystanders read for each asset that passes.
    bystander_rate: float = 0.01

    def __post_init__(self) -> None:
        if min(self.assets, self.hubs, self.days, self.stops_per_round) < 1:
            raise GatetrailError("A pool needs at least one asset, hub, day and stop per round.")
        if self.shops < self.hubs:
            raise GatetrailError("A pool needs at least one shop for each hub.")
        if not all(0 <= r <= 1 for r in (self.read_rate, self.repeat_rate, self.bystander_rate)):
            raise GatetrailError("A pool's rates lie between 0 and 1.")


class Simulated(NamedTuple):
    """What the gates read, in time order, and the true stays."""

    readings: pa.Table
    truth: pa.Table


def simulate(pool: Pool | None = None, seed: int = 1) -> Simulated:
    """Run a pool. The same pool and seed give the same tables."""
    pool = pool or Pool()
    world = _World(pool, np.random.default_rng(seed))
    trucks = list(world.timetable())
    queue = [(next(truck), number) for number, truck in enumerate(trucks)]
    heapq.heapify(queue)
    while queue:
        _, number = heapq.heappop(queue)
        if (time_s := next(trucks[number], None)) is not None:
            heapq.heappush(queue, (time_s, number))

    assets = pa.array([f"A{n:06d}" for n in range(pool.assets)])
    locations = pa.array(
        [f"hub-{n + 1}" for n in range(pool.hubs)] + [f"shop-{n + 1}" for n in range(pool.shops)]
    )
    start_ms = int(START.timestamp()) * 1000
    return Simulated(
        world.gates.readings(assets, locations, start_ms),
        world.gates.truth(assets, locations, start_ms),
    )


class _World:
    """Locations are numbered hubs first. Shop n belongs to hub n mod hubs."""

    def __init__(self, pool: Pool, rng: np.random.Generator) -> None:
        self.gates = Gates(rng, pool.read_rate, pool.repeat_rate)
        self._pool = pool
        self._rng = rng
        self._location = rng.integers(pool.hubs, size=pool.assets)
        self._ready_s = np.zeros(pool.assets)
        # The map is measured in hours of driving.
        hubs = rng.uniform(0, 5, (pool.hubs, 2))
        shops = hubs[np.arange(pool.shops) % pool.hubs] + rng.normal(0, 0.6, (pool.shops, 2))
        self._position = np.vstack([hubs, shops])
        for hub in range(pool.hubs):
            self.gates.place(np.flatnonzero(self._location == hub), hub)

    def timetable(self) -> Iterator[Truck]:
        """Rounds leave in the morning and trunk loads in the afternoon, but not on Sundays."""
        pool, rng = self._pool, self._rng
        for day in (day for day in range(pool.days) if day % 7 != 6):
            for hub in range(pool.hubs):
                shops = rng.permutation(np.arange(hub, pool.shops, pool.hubs)) + pool.hubs
                served = shops[rng.random(len(shops)) < 0.4].tolist()
                for first in range(0, len(served), pool.stops_per_round):
                    stops = served[first : first + pool.stops_per_round]
                    yield self._round(hub, stops, day * DAY_S + rng.uniform(6, 10) * HOUR_S)
                if pool.hubs > 1:
                    other = (hub + int(rng.integers(1, pool.hubs))) % pool.hubs
                    yield self._trunk(hub, other, day * DAY_S + rng.uniform(13, 17) * HOUR_S)

    def _round(self, hub: int, stops: list[int], time_s: float) -> Truck:
        yield time_s
        per_stop = 0.35 * self._pool.assets / self._pool.shops
        full = self._load(hub, time_s, 1 + self._rng.poisson(per_stop * len(stops)))
        empties = []
        here = hub
        for shop, drop in zip(stops, np.array_split(full, len(stops)), strict=True):
            yield (time_s := self._drive(here, shop, time_s))
            self._unload(drop, shop, time_s, busy_s=2 * DAY_S)
            yield (time_s := time_s + self._rng.uniform(0.2, 0.5) * HOUR_S)
            empties.append(self._load(shop, time_s, self._pool.assets))
            here = shop
        yield (time_s := self._drive(here, hub, time_s))
        self._unload(np.concatenate(empties), hub, time_s, busy_s=6 * HOUR_S)

    def _trunk(self, hub: int, other: int, time_s: float) -> Truck:
        yield time_s
        size = 1 + self._rng.poisson(0.05 * self._pool.assets / self._pool.hubs)
        load = self._load(hub, time_s, size)
        yield (time_s := self._drive(hub, other, time_s))
        self._unload(load, other, time_s, busy_s=6 * HOUR_S)

    def _drive(self, origin: int, destination: int, time_s: float) -> float:
        """The time of arrival. A truck that comes outside 06:00 to 20:00 waits for the morning."""
        hours = 0.4 + np.linalg.norm(self._position[origin] - self._position[destination])
        time_s += float(hours) * HOUR_S * self._rng.lognormal(0, 0.2)
        since_opening_s = (time_s - 6 * HOUR_S) % DAY_S
        if since_opening_s > 14 * HOUR_S:
            time_s += DAY_S - since_opening_s + self._rng.uniform(0, HOUR_S)
        return time_s

    def _load(self, location: int, time_s: float, most: int) -> np.ndarray:
        load = self._pick(location, time_s, most)
        self._location[load] = _ON_THE_ROAD
        self._pass(load, location, time_s, leaving=True)
        return load

    def _unload(self, load: np.ndarray, location: int, time_s: float, busy_s: float) -> None:
        self._pass(load, location, time_s, leaving=False)
        self._location[load] = location
        self._ready_s[load] = time_s + HOUR_S + busy_s * self._rng.lognormal(0, 0.6, len(load))

    def _pass(self, load: np.ndarray, location: int, time_s: float, leaving: bool) -> None:
        self.gates.pass_through(load, location, time_s, leaving)
        if count := self._rng.binomial(len(load), self._pool.bystander_rate):
            self.gates.read_bystanders(self._pick(location, np.inf, count), location, time_s)

    def _pick(self, location: int, ready_by_s: float, most: int) -> np.ndarray:
        there = np.flatnonzero((self._location == location) & (self._ready_s <= ready_by_s))
        return self._rng.permutation(there)[:most]
