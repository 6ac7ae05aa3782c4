"""Learning that checks itself: each choice goes to what best recovers hidden reads."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import pyarrow as pa
from msgspec.structs import replace

from gatetrail.schemas.facts import Facts
from gatetrail.schemas.files.spool import Spool
from gatetrail.schemas.model import Check, Learned
from gatetrail.streams.compiling import expect_learning
from gatetrail.streams.learning import scales
from gatetrail.streams.learning.caution import choose_caution
from gatetrail.streams.learning.em import climb, first_guesses, load_scales, rounds
from gatetrail.streams.learning.expectation import Trails
from gatetrail.streams.learning.holdout import Holdout
from gatetrail.streams.learning.sample import draw_sample
from gatetrail.streams.model.defaults import default_loads, default_model
from gatetrail.streams.model.durations import rounded
from gatetrail.streams.tracker.ranges import as_spool

FEWEST_READINGS = 300
FEWEST_HIDDEN = 20  # passages; a score on fewer says nothing
TRIAL_ROUNDS = 3
PLAINLY_IN_LOADS = 0.7  # of trips
FIRST_ABOARD = (0.002, 0.1)  # A trip that is made too seldom for a lane is often no trip.
GRIDS_TO_FIND_LOADS = 2  # If neither the first nor a finer one shows any, there are none.
BURN_IN = 2  # rounds that are always taken, to unlearn the misses that hiding added


class Trial(NamedTuple):
    """A candidate, fitted without the hidden passages, and its score on them."""

    model: Learned
    score: float
    trust: float
    last_read: float


def learn(
    readings: pa.Table | Spool,
    progress: Callable[[str], None] | None = None,
    *,
    loads: bool = True,
    facts: Facts | None = None,
    on_grid_of: Learned | None = None,
) -> Learned:
    """Learn a model from raw readings, with no truth. `loads=False` leaves load-mates out.

    With the pool's `facts`, it also learns the stays at sites that have no gate. With
    `on_grid_of`, it tries no other passage, slot and reach than that model has. If that has no
    loads, they are still sought.
    """
    expect_learning()
    (readings, others), say = draw_sample(as_spool(readings)), progress or (lambda _: None)
    if len(readings) < FEWEST_READINGS:
        say(f"Fewer than {FEWEST_READINGS} readings are too few to learn from: using defaults.")
        return default_model() if loads else replace(default_model(), loads=None)
    priors = first_guesses(readings, facts, others)
    if on_grid_of:
        priors = [replace(priors[0], passage_seconds=on_grid_of.passage_seconds)]
    holdout = Holdout(readings, min(prior.passage_seconds for prior in priors), facts)
    prior = priors[0]
    if len(priors) > 1:
        passage = best_of(_passage_trials(holdout, priors, say), holdout).model.passage_seconds
        prior = next(each for each in priors if each.passage_seconds == passage)

    say("Learning: each asset by itself")
    trails = Trails(holdout.kept, prior, facts=facts, others=others)
    alone = _fit(trails, prior, prior)
    grids = _grids(trails, alone, on_grid_of)
    unaided = Trial(alone, *holdout.score(trails.stays(alone, holdout.assets)))
    del trails
    trials = _load_trials(holdout, others, alone, prior, grids, say) if loads else ()
    best = best_of([*trials, unaided], holdout)

    say("Learning: from all the readings")
    trails = Trails(readings, best.model, facts=facts, others=others)
    steps = islice(rounds(trails, best.model, prior), BURN_IN, None)
    model = climb(steps, lambda count: say(f"Learning: round {count}")).model
    say("Learning: how far to trust a guess")
    model = replace(model, caution=choose_caution(trails, model, holdout.assets))
    if holdout.hidden_passages < FEWEST_HIDDEN:
        return model
    check = Check(
        hidden_passages=holdout.hidden_passages,
        model=rounded(best.score),
        last_read=rounded(best.last_read),
    )
    if check.model <= check.last_read:
        say("The model does no better than the last-read rule here, so it will follow that rule.")
    return replace(
        model, check=check, trust=rounded(best.trust), infer_moves=check.model > check.last_read
    )


def best_of(trials: Iterable[Trial], holdout: Holdout) -> Trial:
    """The first trial, unless another is better by more than chance: then the best."""
    first, *others = trials
    best = max(others, key=lambda trial: trial.score, default=first)
    enough = holdout.hidden_passages >= FEWEST_HIDDEN
    return best if enough and best.score > first.score + holdout.margin else first


def _fit(trails: Trails, start: Learned, prior: Learned, count: int = TRIAL_ROUNDS) -> Learned:
    *_, last = islice(rounds(trails, start, prior), count)
    return last.refitted


def _grids(trails: Trails, alone: Learned, given: Learned | None) -> Iterable[tuple[int, int]]:
    if given and given.loads:
        return [(given.loads.slot_seconds, given.loads.reach_seconds)]
    guess = load_scales(trails, alone)
    return scales.grids(guess.slot_seconds, guess.reach_seconds)


def _passage_trials(
    holdout: Holdout, priors: list[Learned], say: Callable[[str], None]
) -> Iterator[Trial]:
    for prior in priors:
        say(f"Learning: trying passages of {prior.passage_seconds:g} s")
        trails = Trails(holdout.sample, prior, facts=holdout.facts)
        model = _fit(trails, prior, prior)
        yield Trial(model, *holdout.score(trails.stays(model, holdout.assets)))


def _load_trials(
    holdout: Holdout,
    others: Spool,
    alone: Learned,
    prior: Learned,
    grids: Iterable[tuple[int, int]],
    say: Callable[[str], None],
) -> Iterator[Trial]:
    """Only the load tables are refitted: a sample says too little of each location."""
    found = False
    for tried, (slot, reach) in enumerate(grids):
        if tried == GRIDS_TO_FIND_LOADS and not found:
            return
        say(f"Learning: trying load-mates within {slot} s, on trips of up to {reach} s")
        start = replace(alone, loads=replace(default_loads(slot, reach), aboard=FIRST_ABOARD))
        trails = Trails(holdout.kept, start, holdout.assets, holdout.facts, others)
        # At first even chance companions pass for mates, so a doubtful share gets more rounds.
        for step in islice(rounds(trails, start, prior), TRIAL_ROUNDS):
            if step.travel_alone or step.followers > PLAINLY_IN_LOADS:
                break
        if not step.travel_alone:
            found, model = True, replace(alone, loads=step.refitted.loads)
            yield Trial(model, *holdout.score(trails.stays(model, holdout.assets)))
        del trails  # before the next are made
