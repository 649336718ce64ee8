"""Hong, Liu and Wang's Q1 for every pair of markets, over each target's latest bars.

The state is each market's latest VaR hits. A bar costs one write, and the pairs are worked out
when someone asks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, kernel, tight_kernel
from core.config.method import CausalityConfig
from core.stats.lag_weights import lag_weights, lags_that_count, null_moments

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


class _Source(NamedTuple):
    first: int
    backwards: Floats  # its news, the latest first, which lets the lags be summed side by side
    paired: Floats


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

    def forget(self) -> None:
        """The state has been put back, so the same counts no longer mean the same hits."""
        self._latest = None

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
    # Targets with the same bar times see a source alike, so it is laid on them only once.
    hits, counts, like = np.empty_like(ts), np.zeros(markets, np.int64), np.arange(markets)
    for i in range(markets):
        for t in range(held[i]):
            hits[i, counts[i]] = t
            counts[i] += hit[i, t] != 0
        for k in range(i):
            if like[k] == k and held[k] == held[i] and _begin_alike(ts[k], ts[i], held[i]):
                like[i] = k
                break
    products = np.empty(weights.size)
    for k in range(markets):
        targets = np.flatnonzero((like == k) & (counts >= MIN_HITS))
        for j in np.flatnonzero((counts >= MIN_HITS) & (targets.size > 0)):
            first, news, source_hits = align(ts[j, : held[j]], hit[j, : held[j]], ts[k, : held[k]])
            if 2 * news.size < window or source_hits < MIN_HITS:
                continue
            backwards, spread = news[::-1].copy(), np.sum(news**2)
            # All the news adds up to zero, so this is the part that each lag can pair with a bar.
            source = _Source(first, backwards, -np.cumsum(backwards[: weights.size]))
            for i in targets[targets != j]:
                sums[i, j] = _weighted_sum(hits[i, : counts[i]], source, weights, products) / spread
                bars[i, j] = news.size
    return sums, bars


@tight_kernel
def _begin_alike(one: Ints, other: Ints, size: int) -> bool:
    same = 0
    while same < size and one[same] == other[same]:
        same += 1
    return same == size


@tight_kernel
def _weighted_sum(hits: Ints, source: _Source, weights: Floats, products: Floats) -> float:
    """`hits` are the target's bars that had one, and `products` is room to work in."""
    count, bars = 0, source.backwards.size
    for j in range(weights.size):
        products[j] = 0
    for n in range(hits.size):
        t = hits[n] - source.first
        if 0 <= t < bars:
            count, before = count + 1, source.backwards[bars - t :]
            for j in range(min(weights.size, t)):
                products[j] += before[j]
    rate, total = count / bars, 0.0
    for j in range(weights.size):
        total += weights[j] * (products[j] - rate * source.paired[j]) ** 2
    return total / (rate * (1 - rate)) if MIN_HITS <= count < bars else np.nan
