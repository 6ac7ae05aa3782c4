"""Each asset's best Viterbi score under the symmetric model: the thesis's last gamma."""

import math

from gatetrail.kernels.jit import Array, Record, kernel
from gatetrail.kernels.layout import AT, LEFT
from gatetrail.kernels.symmetric import after_silence, best_into


@kernel
def best_log_scores(
    tables: Array, firsts: Array, locations: Array, ticks: Array, tick_count: int, out: Array
) -> None:
    """Score ticks 0 to `tick_count` - 1 under `tables`, one THESIS row. Any start is as good.

    Asset n has the readings from `firsts[n]` up to `firsts[n + 1]`, at least one, in order of time.
    Repeats within a tick count once, and two locations in one tick are taken to be a tick apart.
    """
    thesis = tables[0]
    for asset in range(len(out)):
        first, end = firsts[asset], firsts[asset + 1]
        # It may have started at the location first read, or at another.
        here = _step(thesis, (0.0, 0.0), ticks[first], True)
        elsewhere = _step(thesis, (0.0, 0.0), ticks[first], False)
        scores = max(here[0], elsewhere[0]), max(here[1], elsewhere[1])
        for row in range(first + 1, end):
            same, gap = locations[row] == locations[row - 1], ticks[row] - ticks[row - 1]
            if gap or not same:
                scores = _step(thesis, scores, max(gap - 1, 0), same)
        silent = tick_count - 1 - ticks[end - 1]
        out[asset] = max(
            scores[0] + max(after_silence(thesis, AT, silent)),
            scores[1] + max(after_silence(thesis, LEFT, silent)),
        )


@kernel
def _step(
    thesis: Record, scores: tuple[float, float], silent: int, same: bool
) -> tuple[float, float]:
    """The log scores of at and left, after `silent` ticks and then a reading."""
    at = left = -math.inf
    reading = thesis.log_reading[int(same)]
    for before in range(2):
        row = after_silence(thesis, before, silent)
        at = max(at, scores[before] + best_into(row, reading, AT))
        left = max(left, scores[before] + best_into(row, reading, LEFT))
    return at, left
