"""The thesis's second simulator: trucks take loads of two or more between any two locations."""

import heapq
from array import array
from dataclasses import dataclass

import numpy as np

from gatetrail.streams.simulation.gates import (
    DAY_S,
    HOUR_S,
    Gates,
    Simulated,
    check_ranges,
    numbered,
)

_UNLOADING_S = HOUR_S  # An asset cannot leave again sooner.
_ON_THE_ROAD = -1


@dataclass(frozen=True)
class Truckloads:
    """The defaults are Post Danmark's roll cages: 39 loads a day, so a trip in ten days each."""

    assets: int = 22_257
    locations: int = 11
    days: int = 35
    read_rate: float = 0.95
    load_size: float = 56.8
    trips_per_day: float = 39 * 56.8 / 22_257  # of one asset
    repeat_rate: float = 0.2
    # Bystanders read for each asset that passes.
    bystander_rate: float = 0.01

    def __post_init__(self) -> None:
        check_ranges(self, {"assets": 2, "locations": 2, "days": 1, "trips_per_day": 0})
        check_ranges(self, {"load_size": 2}, most=1e6)
        check_ranges(self, {"read_rate": 0, "repeat_rate": 0, "bystander_rate": 0}, most=1)

    def run(self, rng: np.random.Generator) -> Simulated:
        """Send the trucks in order of time. The cost is that of the assets they carry."""
        end_s = self.days * DAY_S
        count = rng.poisson(self.days * self.assets * self.trips_per_day / self.load_size)
        departures_s = np.sort(rng.uniform(0, end_s, count))
        sizes = 2 + rng.poisson(self.load_size - 2, count)

        world = _World(self, rng)
        for time_s, size in zip(departures_s.tolist(), sizes.tolist(), strict=True):
            world.unload_until(time_s)
            world.send(size, time_s)
        world.unload_until(end_s + _UNLOADING_S)
        return world.gates.tables(self.assets, numbered("site", self.locations))


class _World:
    def __init__(self, scenario: Truckloads, rng: np.random.Generator) -> None:
        self.gates = Gates(rng, scenario.read_rate, scenario.repeat_rate)
        self._scenario = scenario
        self._rng = rng
        self._location = rng.integers(scenario.locations, size=scenario.assets)
        # Arrays, since lists would hold a Python object per asset.
        self._stock = [array("q") for _ in range(scenario.locations)]
        for asset, location in enumerate(self._location.tolist()):
            self._stock[location].append(asset)
        # A heap of (time of arrival, destination, load).
        self._on_the_road: list[tuple[float, int, array[int]]] = []
        # The map is the complex plane, measured in hours of driving.
        self._position = (rng.uniform(0, 5, (scenario.locations, 2)) @ [1, 1j]).tolist()
        self.gates.place(np.arange(scenario.assets), self._location)

    def send(self, size: int, time_s: float) -> None:
        """A truck goes to where a random asset is, so that no location runs dry or overflows."""
        rng, locations = self._rng, self._scenario.locations
        origin = int(self._location[rng.integers(self._scenario.assets)])
        if origin == _ON_THE_ROAD:
            origin = int(rng.integers(locations))
        stock = self._stock[origin]
        if len(stock) < 2:
            return
        load = array("q")
        for draw in rng.random(min(size, len(stock))).tolist():
            index = int(draw * len(stock))
            stock[index], stock[-1] = stock[-1], stock[index]
            load.append(stock.pop())
        self._pass(load, origin, time_s, leaving=True)

        destination = (origin + int(rng.integers(1, locations))) % locations
        hours = 0.4 + abs(self._position[origin] - self._position[destination])
        arrival_s = time_s + hours * HOUR_S * rng.lognormal(0, 0.2)
        heapq.heappush(self._on_the_road, (arrival_s, destination, load))

    def unload_until(self, time_s: float) -> None:
        while self._on_the_road and self._on_the_road[0][0] + _UNLOADING_S <= time_s:
            arrival_s, destination, load = heapq.heappop(self._on_the_road)
            self._pass(load, destination, arrival_s, leaving=False)
            self._stock[destination] += load

    def _pass(self, load: "array[int]", location: int, time_s: float, leaving: bool) -> None:
        assets, stock = np.array(load), self._stock[location]
        self._location[assets] = _ON_THE_ROAD if leaving else location
        self.gates.pass_through(assets, location, time_s, leaving)
        if stock and (count := self._rng.binomial(len(load), self._scenario.bystander_rate)):
            near = [stock[index] for index in self._rng.integers(len(stock), size=count)]
            self.gates.read_bystanders(np.array(near), location, time_s)
