"""Finite-sample p-values, from putting hits on other bars at random."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, kernel

RESAMPLES = 99_999

_ENOUGH = 200  # draws that reach the observed value; the p-value is then within about 7%
_NUMBERS_AT_ONCE = 2**21


class Pools(NamedTuple):
    """Bars in groups. Each group keeps its number of hits."""

    bars: Ints
    bounds: Ints
    hits: Ints


def pools_of(groups: Ints, hit: Floats) -> Pools:
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    hits = np.bincount(group, hit).astype(np.int64)
    return Pools(np.argsort(group, kind="stable"), np.r_[0, np.cumsum(sizes)], hits)


def recency(hit: Floats, lags: int, nth: int = 1) -> Ints:
    """How many bars ago the nth latest hit was, as a class: 1, 2, 3 to 4, 5 to 8, ..., or more."""
    edges, bar = 2 ** np.arange((lags - 1).bit_length() + 1), np.arange(hit.size)
    at = np.r_[np.full(nth, -2 * edges[-1]), np.flatnonzero(hit)]
    return np.asarray(np.searchsorted(edges, bar - at[np.searchsorted(at, bar) - nth]))


def resampled_p_value(
    observed: float, draw: Callable[[int], Floats], size: int, resamples: int, enough: int = _ENOUGH
) -> float:
    """Besag and Clifford's sequential p-value, which stops early where it is plainly large.

    `draw` gives so many statistics under the null, using about `size` numbers for each.
    """
    drawn = reached = 0
    while drawn < resamples:
        count = min(max(2 * enough, drawn), max(_NUMBERS_AT_ONCE // size, 1), resamples - drawn)
        running = reached + np.cumsum(draw(count) >= observed - 1e-9 * abs(observed))
        if running[-1] >= enough:
            return enough / (drawn + int(np.argmax(running >= enough)) + 1)
        drawn, reached = drawn + count, int(running[-1])
    return (reached + 1) / (drawn + 1)


def draw_bars(pools: Pools, count: int, rng: np.random.Generator) -> Ints:
    """[draw, hit]: the bars that get the hits, group after group and in random order."""
    return _shuffled(pools, rng.random((count, int(pools.hits.sum()))))


@kernel
def _shuffled(pools: Pools, uniforms: Floats) -> Ints:
    bars, chosen = pools.bars.copy(), np.empty(uniforms.shape, np.int64)
    for d in range(uniforms.shape[0]):
        n = 0
        for g in range(pools.hits.size):
            for at in range(pools.bounds[g], pools.bounds[g] + pools.hits[g]):
                other = at + int(uniforms[d, n] * (pools.bounds[g + 1] - at))
                bars[at], bars[other] = bars[other], bars[at]
                chosen[d, n] = bars[at]
                n += 1
    return chosen


@kernel
def lagged_sums(series: Floats, bars: Ints, lags: int) -> Floats:
    """[draw, j]: the series j + 1 bars before each of the draw's bars, summed."""
    backwards = np.zeros(series.size + lags)
    for t in range(series.size):
        backwards[series.size - 1 - t] = series[t]
    sums = np.zeros((bars.shape[0], lags))
    for d in range(bars.shape[0]):
        row = sums[d]
        for t in bars[d]:
            earlier = backwards[series.size - t :]
            for j in range(lags):
                row[j] += earlier[j]
    return sums


@kernel
def lagged_pairs(earlier: Ints, later: Ints, size: int, lags: int) -> Floats:
    """[draw, j]: pairs of bars j + 1 apart. Either may hold -1, which is no bar."""
    pairs, marked = np.zeros((earlier.shape[0], lags)), np.zeros(size + lags)
    for d in range(earlier.shape[0]):
        row = pairs[d]
        for t in later[d]:
            if t >= 0:
                marked[t] = 1
        for t in earlier[d]:
            if t >= 0:
                following = marked[t + 1 :]
                for j in range(lags):
                    row[j] += following[j]
        for t in later[d]:
            marked[max(t, 0)] = 0
    return pairs
