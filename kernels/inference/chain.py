"""One asset's passages as a chain of 2x2 gaps, ready for the trellis."""

from typing import NamedTuple

import numpy as np

from gatetrail.kernels.inference.trellis import Pair, forward_backward, forward_step
from gatetrail.kernels.model.declared import stocktake_factor
from gatetrail.kernels.model.gaps import (
    MOST_DECLARED_WAYS,
    MOST_EXPLANATIONS,
    explain_gap,
    explain_opening,
    pass_over,
)
from gatetrail.kernels.model.hypotheses import (
    EXPLANATION,
    GAP,
    NODES,
    OPENING,
    TAIL,
    Past,
    state_after,
)
from gatetrail.kernels.model.open_gap import choose_payer, explain_tail
from gatetrail.kernels.model.symmetric import gap_scores, tail_scores
from gatetrail.kernels.model.tables import Tables
from gatetrail.kernels.model.weak_tags import HEAD_START, WARY, allow_for_weakness, weigh_gap
from gatetrail.kernels.records import (
    AT,
    LEFT,
    OVERHEARD,
    RETIRED,
    STRAY,
    TRAIL,
    TrailStore,
    last_time,
)
from gatetrail.kernels.runtime.jit import Array, kernel
from gatetrail.kernels.runtime.references import by_reference
from gatetrail.kernels.signatures import (
    Floats,
    Gap,
    Int64s,
    Out,
    Passage,
    Passages,
    Pool,
    Routes,
    Trail,
)


@by_reference
class Chain(NamedTuple):
    """Room to work on one asset. Gap i leads to passage i; the last is the silence since."""

    explanations: Array  # those of gap i are explanations[starts[i] : starts[i + 1]]
    starts: Array
    gaps: Array  # their weights, summed by the states at either end
    scores: Array  # what Viterbi maximises
    left: Array  # the forward message before each gap, as the chance of having left
    weakness: Array  # the evidence of a weak tag before each
    rest: Array  # the `age`, `parked` and `unmoved` of the Past of each
    alphas: Array
    betas: Array
    cumulative: Array
    draft: Array  # one trail
    seed: Array  # one hash of the asset's name: see `draw` in stays.py


def new_chain(passages: int, declared: bool = False) -> Chain:
    """Room for an asset with this many passages. Pages that are never used cost nothing."""
    gaps, most = passages + 1, MOST_EXPLANATIONS + MOST_DECLARED_WAYS * declared
    return Chain(
        explanations=np.empty(gaps * most + 1, EXPLANATION),
        starts=np.empty(gaps + 1, np.int64),
        gaps=np.empty((gaps, 2, 2)),
        scores=np.empty((gaps, 2, 2)),
        # As precise as a trail stores them, so that moving its anchor changes nothing.
        left=np.empty(gaps + 1, np.float32),
        weakness=np.empty((gaps + 1, 2), np.float32),
        rest=np.empty((gaps + 1, 3), np.float32),
        alphas=np.empty((gaps, 2)),
        betas=np.empty((gaps, 2)),
        cumulative=np.empty(NODES + 1),
        draft=np.empty(1, TRAIL),
        seed=np.zeros(1, np.uint64),
    )


@kernel
def symmetric_scores(pool: Pool, run: Passages, step: int, now: int, scores: Out[Gap]) -> None:
    """Replace a gap's scores by the thesis's. Its time steps are the slabs."""
    slab = run[step - 1].time // pool.slab_ms
    if step == len(run):
        tail_scores(pool.thesis, max(now // pool.slab_ms - slab, 0), scores)
    else:
        same = run[step].location == run[step - 1].location
        gap_scores(pool.thesis, run[step].time // pool.slab_ms - slab, same, scores)


@kernel
def fill_matrices(pool: Pool, run: Passages, step: int, now: int, chain: Out[Chain]) -> None:
    """Sum a gap's explanations by the states at either end."""
    gap, scores = chain.gaps[step], chain.scores[step]
    gap[AT, AT] = gap[AT, LEFT] = gap[LEFT, AT] = gap[LEFT, LEFT] = 0.0
    routes = chain.explanations[chain.starts[step] : chain.starts[step + 1]]
    for route in routes:
        gap[route.before, state_after(route.role)] += route.weight
    by_thesis = pool.symmetric and routes[0].kind in (GAP, TAIL)
    if by_thesis:
        symmetric_scores(pool, run, step, now, scores)
    for before in range(2):
        for after in range(2):
            # A manual scan rules some steps out under either gap model.
            if not (by_thesis and gap[before, after]):
                scores[before, after] = gap[before, after]
            elif not scores[before, after]:
                scores[before, after] = 1e-100


@kernel
def copy_floats(source: Floats, target: Out[Floats]) -> None:
    """target[:] = source, which numba cannot do without allocating."""
    for part in range(len(source)):
        target[part] = source[part]


@kernel
def note_rest(pool: Pool, routes: Routes, alpha: Pair, passage: Passage, rest: Out[Floats]) -> None:
    """Write the `age`, `parked` and `unmoved` after a passage, by the best path that ends AT."""
    best, route = 0.0, routes[0]
    for other in routes:
        if state_after(other.role) == AT and alpha[other.before] * other.weight > best:
            best, route = alpha[other.before] * other.weight, other
    age, stayed = 0.0, route.role == STRAY and route.last == 0
    if route.role == STRAY and route.kind == OPENING:
        age = pool.gap_ms  # It has been there for some time, and nothing says how long.
    elif route.role == STRAY:
        stays = route.last // 2 + 1 - route.first
        age = (last_time(passage) - route.start) / stays + route.age * stayed
    rest[0], rest[1], rest[2] = (
        age,
        route.parked,
        route.kind == OPENING or (route.unmoved and stayed),
    )


@kernel
def build_chain(tables: Tables, trail: Trail, run: Passages, now: int, chain: Out[Chain]) -> None:
    """Explain the gaps after a trail's anchor, and run the forward pass through them."""
    pool, first, routes = tables.pool, int(trail.anchored), chain.explanations
    count = chain.starts[first] = 0
    chain.left[first] = trail.chance_left
    copy_floats(trail.weakness, chain.weakness[first])
    copy_floats(trail.rest, chain.rest[first])
    before = first - 1  # the last passage that was not overheard
    for step in range(first, len(run) + 1):
        alpha, start = (1.0 - chain.left[step], 1.0 * chain.left[step]), count
        rest = chain.rest[step]
        copy_floats(rest, chain.rest[step + 1])
        so_far = weak = (1.0 * chain.weakness[step, 0], 1.0 * chain.weakness[step, 1])
        past, afresh = (
            Past(alpha, 1.0 * rest[0], rest[1] > 0, rest[2] > 0),
            before < 0 or run[before].flags & RETIRED,
        )
        if step == len(run) and afresh:
            count = pass_over(run[step - 1], routes, count) - 1  # A tail ends in AT.
        elif step == len(run):
            count = explain_tail(tables, run[before], now, past, routes, count)
        elif run[step].flags & OVERHEARD:
            count = pass_over(run[step], routes, count)
        elif afresh:
            count, weak = explain_opening(tables, run[step], routes, count), (HEAD_START, 0.0)
        else:
            count = explain_gap(tables, run[before], run[step], past, routes, count)
            if not pool.symmetric:
                weak = weigh_gap(tables, routes[start:count], alpha, run[before], run[step], so_far)
        own = routes[start:count]
        for route in own:
            route.back = step - before
            if route.dropped >= 0 and route.last == 0:
                route.weight *= stocktake_factor(tables, route.origin, route.start, route.end)
        if so_far[0] >= WARY:
            allow_for_weakness(tables, own)
        if own[0].kind == TAIL and not pool.symmetric:
            choose_payer(pool, own, alpha, run[before])
        elif own[0].kind in (OPENING, GAP):
            note_rest(pool, own, alpha, run[step], chain.rest[step + 1])
            before = step
        chain.starts[step + 1] = count
        chain.weakness[step + 1, 0], chain.weakness[step + 1, 1] = weak
        fill_matrices(pool, run, step, now, chain)
        at, left = forward_step(alpha, chain.gaps[step])
        # Far enough from 0 and 1 that single precision loses no state.
        chain.left[step + 1] = min(max(left / (at + left), 1e-30 * (left > 0)), 1 - 1e-7 * (at > 0))


def most_posteriors(gaps: int, least: float) -> int:
    """Room for `posteriors`. A gap's add up to 1, so no more than 1 / least are large enough."""
    return gaps * min(MOST_EXPLANATIONS + MOST_DECLARED_WAYS, int(1 / least) + 1)


@kernel
def posteriors(
    tables: Tables,
    store: TrailStore,
    now: int,
    chain: Out[Chain],
    least: float,
    out: Out[Routes],
    rows: Out[Int64s],
) -> tuple[int, float]:
    """The E-step: every explanation whose posterior is at least `least`, with that as weight.

    `rows` gets the passage that each leads to; for a tail, one past the last. Returns how many
    there are, and the log likelihood.
    """
    (trails, passages), count, log_likelihood = store, 0, 0.0
    for trail in trails:
        build_chain(tables, trail, passages[trail.offset : trail.offset + trail.count], now, chain)
        log_likelihood += forward_backward(chain.gaps[: trail.count + 1], chain.alphas, chain.betas)
        for step in range(trail.count + 1):
            for route in chain.explanations[chain.starts[step] : chain.starts[step + 1]]:
                route.weight *= chain.alphas[step, route.before]
                route.weight *= chain.betas[step, state_after(route.role)]
                if route.weight >= least:
                    out[count], rows[count] = route, trail.offset + step
                    count += 1
    return count, log_likelihood
