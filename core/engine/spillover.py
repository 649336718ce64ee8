"""Hong, Liu and Wang's Q1 for every pair of markets, over each target's latest bars.

The state is each market's latest VaR hits. A bar costs one write, and the pairs are worked out
when someone asks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, kernel
from core.config import CausalityConfig
from core.lag_weights import lag_weights, lags_that_count, null_moments

MIN_HITS = 5


class HitWindows(NamedTuple):
    """Rings of [market, bar]."""

    ts: Ints
    hit: Floats
    seen: Ints


class Aligned(NamedTuple):
    """A source's hits laid on the bars that a target had while the source was observed."""

    first: int  # the target's first such bar
    news: Floats  # for each: the source's hits less their mean, from this close up to the next
    source_hits: int


@dataclass(frozen=True)
class Spillover:
    """The windows at one time. The work grows with the pairs, and another thread may do it."""

    windows: HitWindows
    weights: Floats

    @cached_property
    def statistics(self) -> Floats:
        """[target, source]. NaN unless the two share half a window, with a few hits each."""
        sums, bars = _weighted_sums(self.windows, self.weights)
        mean, variance = null_moments(self.weights, bars)
        return np.asarray((sums - mean) / np.sqrt(variance))


class RollingSpillover:
    def __init__(self, markets: int, settings: CausalityConfig) -> None:
        shape = (markets, settings.rolling_bars)
        self.state = HitWindows(
            np.zeros(shape, np.int64), np.zeros(shape), np.zeros(markets, np.int64)
        )
        reach = min(lags_that_count(settings.kernel, settings.lags), settings.rolling_bars // 2)
        self._weights = lag_weights(settings.kernel, settings.lags, reach)
        self._latest: Spillover | None = None

    def update(self, market: Ints, ts: Ints, exceeded: Floats) -> None:
        _record(self.state, market, ts, exceeded)

    def now(self) -> Spillover:
        if self._latest is None or not np.array_equal(self._latest.windows.seen, self.state.seen):
            self._latest = Spillover(HitWindows._make(a.copy() for a in self.state), self._weights)
        return self._latest


@kernel
def align(source_ts: Ints, source_hit: Floats, target_ts: Ints) -> Aligned:
    """Lag 1 of a target's bar is what became known from its previous close to just before its own.

    So a holiday of the source brings no news, a holiday of the target gathers two bars' news, and
    with equal closes this is the plain shift by one bar.
    """
    if source_ts.size == 0:
        return Aligned(0, np.zeros(0), 0)
    first = max(np.searchsorted(target_ts, source_ts[0], side="right") - 1, 0)
    last = min(np.searchsorted(target_ts, source_ts[-1]) + 1, target_ts.size)
    news, bars = np.zeros(max(last - first, 0)), np.zeros(max(last - first, 0))
    slot = 0
    for n in range(source_ts.size if news.size else 0):
        if target_ts[first] <= source_ts[n] <= target_ts[last - 1]:
            while slot + 1 < news.size and target_ts[first + slot + 1] <= source_ts[n]:
                slot += 1
            news[slot] += source_hit[n]
            bars[slot] += 1
    hits = news.sum()
    return Aligned(first, news - bars * (hits / max(bars.sum(), 1.0)), int(hits))


@kernel
def _record(state: HitWindows, market: Ints, ts: Ints, exceeded: Floats) -> None:
    for n in range(market.size):
        if not np.isnan(exceeded[n]):
            m = market[n]
            at = state.seen[m] % state.ts.shape[1]
            state.ts[m, at], state.hit[m, at] = ts[n], exceeded[n]
            state.seen[m] += 1


@kernel
def _weighted_sums(state: HitWindows, weights: Floats) -> tuple[Floats, Floats]:
    """T times the weighted sum of squared cross-correlations, and T, as [target, source]."""
    markets, window = state.ts.shape
    held = np.minimum(state.seen, window)
    ts, hit = np.empty_like(state.ts), np.empty_like(state.hit)
    for m in range(markets):
        for n in range(held[m]):
            at = (state.seen[m] - held[m] + n) % window
            ts[m, n], hit[m, n] = state.ts[m, at], state.hit[m, at]
    sums, bars = np.full((markets, markets), np.nan), np.full((markets, markets), np.nan)
    for i in range(markets):
        for j in range(markets):
            first, news, source_hits = align(ts[j, : held[j]], hit[j, : held[j]], ts[i, : held[i]])
            if i != j and 2 * news.size >= window and source_hits >= MIN_HITS:
                sums[i, j] = _weighted_sum(hit[i, first : first + news.size], news, weights)
                bars[i, j] = news.size
    return sums, bars


@kernel
def _weighted_sum(hit: Floats, news: Floats, weights: Floats) -> float:
    count, spread, products = 0.0, 0.0, np.zeros(weights.size)
    for t in range(hit.size):
        spread += news[t] ** 2
        if hit[t]:
            count += 1
            for j in range(min(weights.size, t)):
                products[j] += news[t - 1 - j]
    rate, total, paired = count / hit.size, 0.0, 0.0  # all the news adds up to zero
    for j in range(weights.size):
        paired -= news[hit.size - 1 - j]
        total += weights[j] * (products[j] - rate * paired) ** 2
    return total / (rate * (1 - rate) * spread) if MIN_HITS <= count < hit.size else np.nan
