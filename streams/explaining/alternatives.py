"""One asset's chain as stories: the explanations of a gap that a person would call the same."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from msgspec import convert

from gatetrail.kernels.inference.chain import build_chain, new_chain
from gatetrail.kernels.inference.stays import MOST_STAYS, choose, draw, write_gap, write_trail
from gatetrail.kernels.inference.trellis import decide, forward_backward, forward_step
from gatetrail.kernels.model.hypotheses import GAP, OPENING, TAIL, state_after, stop_of
from gatetrail.kernels.records import (
    ARRIVAL,
    DEPARTURE,
    LEFT,
    NEVER,
    OVERHEARD_AT,
    OVERHEARD_LEFT,
    READ,
    STAY,
    STRAY,
    THROUGH,
    TrailStore,
    last_time,
)
from gatetrail.kernels.runtime.jit import Array, Record
from gatetrail.kernels.steps.note_loads import note_all_loads
from gatetrail.schemas.messages import Stay
from gatetrail.streams.explaining.account import Move, Passage, Role
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.endings import cut_out, find_cuts, silent_until
from gatetrail.streams.tracker.output import EPOCH, EVIDENCE, MILLISECOND, STATES, Answers

ROLES: dict[int, Role] = {
    ARRIVAL: "arrival",
    DEPARTURE: "departure",
    STRAY: "bystander",
    THROUGH: "departure",
    OVERHEARD_AT: "bystander",
    OVERHEARD_LEFT: "bystander",
}


def moment(time_ms: float) -> datetime:
    """A kernel's time as a datetime."""
    return EPOCH + int(time_ms) * MILLISECOND


@dataclass(eq=False)
class Story:
    """The same places in the same order, ending in the same role, whatever the load or times."""

    route: Record  # the likeliest explanation that tells it
    weight: float = 0.0
    chance: float = 0.0  # given all the readings

    @property
    def states(self) -> tuple[int, int]:
        """After the passages on either side."""
        return int(self.route["before"]), state_after(int(self.route["role"]))


class Case:
    """A copy of one asset's trail, with the stories of each gap and the one chosen.

    Gap i leads to passage i, and the last is the silence since.
    """

    def __init__(self, tracker: Tracker, number: int, partition: int, now: int = 0) -> None:
        self.tables, self.now = tracker.tables, now or tracker.clock.horizon
        self._number, self._assets = number, tracker.shards[partition].assets
        self._locations = tracker.locations
        self._trails, self.run = tracker.shards[partition].copy_out(np.array([number], np.int32))
        self._trails["offset"], self.trail = 0, self._trails[0]
        self.chain = new_chain(len(self.run), len(self.tables.declared) > 0)
        self.chain.seed[:] = self._assets.hashes(np.array([number]))
        # What led up to an anchor has been folded away.
        self.steps = range(int(self.trail["anchored"]), len(self.run) + 1)
        store = TrailStore(self._trails, self.run)
        note_all_loads(self.tables.pool, tracker.hop_table.counts, store, self.now)
        cuts = find_cuts(tracker.shards[partition], tracker.register.tags, np.array([number]))
        self.now = int(silent_until(cuts[cuts["end"] == NEVER], self.now).min(initial=self.now))
        self.stays = self._write_stays(cuts)
        self.stories: dict[int, list[Story]] = {}
        self.chosen: dict[int, Story] = {}
        self._weigh_stories()

    def name(self, location: int) -> str:
        """A location's name; None for NOWHERE."""
        return self._locations.text(np.array([location]))[0].as_py()

    def time(self, row: int) -> int:
        """When a passage began; one past the last, the end of the readings."""
        if row < len(self.run):
            return int(self.run[row]["time"])
        return max(self.now, last_time(self.run[-1]))

    def passage(self, row: int, role: int | None = None) -> Passage:
        """A passage in the role chosen for it, or in another."""
        passage = self.run[row]
        if row in self.chosen:
            role = int(self.chosen[row].route["role"]) if role is None else role
            chance = sum(each.chance for each in self.stories[row] if each.route["role"] == role)
        else:  # an anchor, of which only the state is kept
            stayed = ARRIVAL if self.trail["since"] >= passage["time"] else STRAY
            role = DEPARTURE if self.trail["state"] == LEFT else stayed
            chance = sum(
                each.chance for each in self.stories[1] if each.states[0] == self.trail["state"]
            )
        read = moment(passage["time"]), moment(last_time(passage))
        mates = int(passage["mates"]) if self.tables.pool["reach_ms"] else None
        return Passage(self.name(passage["location"]), *read, mates, ROLES[role], round(chance, 4))

    def moves(self, step: int, story: Story) -> list[Move]:
        """Where the asset was as a gap began, and each move up to and including the next read."""
        before, (state, _) = self.run[step - story.route["back"]], story.states
        rows = np.zeros(MOST_STAYS + 1, STAY)
        start = last_time(before) if state == LEFT else before["time"]
        rows[["start", "state", "location", "evidence"]][0] = start, state, before["location"], READ
        last = 0
        if story.route["kind"] in (GAP, TAIL):
            last = write_gap(self.tables, self.run, step, story.route, self.chain, rows, 0)
        return [
            Move(
                moment(row["start"]),
                STATES[row["state"]].as_py(),
                self.name(row["location"]),
                EVIDENCE[row["evidence"]].as_py(),
            )
            for row in rows[: last + 1]
        ]

    def _write_stays(self, cuts: Array) -> list[Stay]:
        rows = np.zeros(MOST_STAYS * (len(self.run) + 1), STAY)
        trails = self._trails.copy()
        count, _ = write_trail(self.tables, trails, 0, self.run, self.now, self.chain, rows)
        rows["trail"] = self._number
        rows = cut_out(rows[:count], cuts)
        answers = Answers(rows, self._assets, self._locations, np.zeros((2, 2)), rows[:0])
        return convert(answers.table().to_pylist(), list[Stay])

    def _weigh_stories(self) -> None:
        """Walk the trellis as `write_trail` does, and keep what it passes over."""
        chain, state = self.chain, int(self.trail["state"])
        build_chain(self.tables, self.trail, self.run, self.now, chain)
        if self.trail["anchored"]:
            left = float(self.trail["chance_left"])
            chain.gaps[0] = [[1 - left, left], [0, 0]]
        forward_backward(chain.gaps, chain.alphas, chain.betas)
        for step in self.steps:
            routes = chain.explanations[chain.starts[step] : chain.starts[step + 1]]
            alpha = forward_step(tuple(chain.alphas[step]), chain.gaps[step])
            before, state = state, decide(chain.scores, chain.gaps, step, state, alpha)[0]
            stories = self._merge(step, routes)
            route = choose(routes, before, state, self._lot(step - routes[0]["back"]))
            self.stories[step], self.chosen[step] = list(stories.values()), stories[_plot(route)]
            self.chosen[step].route = route

    def _lot(self, row: int) -> float:
        return draw(self.chain.seed[0], self.run[max(row, 0)])

    def _merge(self, step: int, routes: Array) -> dict[object, Story]:
        stories: dict[object, Story] = {}
        for row in np.argsort(-routes["weight"], kind="stable"):
            story = stories.setdefault(_plot(routes[row]), Story(routes[row]))
            story.weight += float(routes[row]["weight"])
        for story in stories.values():
            before, after = story.states
            story.chance = self.chain.alphas[step, before] * self.chain.betas[step, after]
            story.chance = float(story.chance * story.weight)
        return stories


def _plot(route: Record) -> object:
    """What explanations of one story have in common."""
    role = int(route["role"])
    if route["kind"] == OPENING and role == STRAY:
        role = ARRIVAL  # either way, the trail begins there
    segments = range(route["first"], route["last"] + 1)
    stops = [stop_of(route, segment) for segment in segments if segment % 2 == 0]
    on_the_road = route["kind"] == TAIL and route["last"] % 2 == 1
    return int(route["before"]), tuple(stops), role, bool(on_the_road)
