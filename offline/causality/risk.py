"""Granger causality in risk: Hong, Liu and Wang (2009)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, stats

from core.arrays import Floats, Ints
from core.engine.stress.spillover import MIN_HITS, align
from core.errors import InputError
from core.stats.lag_weights import LagKernel, lag_weights, lags_that_count, null_moments
from offline.causality.hits import Hits, correlation, read_hits, same_bar_correlation
from offline.causality.resampling import (
    RESAMPLES,
    draw_bars,
    lagged_pairs,
    lagged_sums,
    pools_of,
    recency,
    resampled_p_value,
)
from offline.causality_result import Causality, shortage

RiskTest = Literal["q1", "q2", "regression"]

_BARS_A_LAG = 5


@dataclass(frozen=True, kw_only=True)
class RiskCausality(Causality):
    """`p_value` is the finite-sample one. `asymptotic_p_value` is the paper's, and is too small."""

    asymptotic_p_value: float = float("nan")
    same_bar_correlation: float = float("nan")
    correlations: Floats = field(default_factory=lambda: np.empty(0))  # at lags 1, 2, ...
    bars: int


@dataclass(frozen=True)
class RiskSettings:
    test: RiskTest = "q1"
    lags: int = 10
    kernel: LagKernel = "daniell"
    resamples: int = RESAMPLES
    seed: int = 0
    min_hits: int = MIN_HITS

    def __post_init__(self) -> None:
        for name, value, known in (
            ("test", self.test, RiskTest),
            ("kernel", self.kernel, LagKernel),
        ):
            if value not in get_args(known):
                raise InputError(f"{name} must be {', '.join(get_args(known))}, not {value!r}")
        for name, count in (("lags", self.lags), ("resamples", self.resamples)):
            if not isinstance(count, int | np.integer) or count < 1:
                raise InputError(f"{name} must be a whole number from 1, not {count!r}")
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"seed must be a whole number from 0, not {self.seed!r}")
        if self.test != "regression" and lag_weights(self.kernel, self.lags, 1)[0] < 1e-9:
            raise InputError(
                f"with 1 lag the {self.kernel} kernel weighs nothing; take 2, or truncated"
            )


def risk_causality(
    source: ArrayLike,
    target: ArrayLike,
    lags: int = 10,
    *,
    test: RiskTest = "q1",
    kernel: LagKernel = "daniell",
    resamples: int = RESAMPLES,
    seed: int = 0,
) -> RiskCausality:
    """Test whether the source's VaR hits predict the target's.

    Args:
        source, target: 1 for each bar whose loss passed VaR, else 0, or NaN if unknown. Arrays
            must have the same bars. Pandas Series are indexed by the time of each close, and may
            differ in holidays and hours.
        lags: The kernel's bandwidth M, in bars of the target.
        test: One-way "q1" (equation 3.7, or 3.9 if truncated), two-way "q2" (5.3), or
            "regression" (3.11).
        kernel: "daniell", "bartlett", "parzen", "quadratic_spectral" or "truncated".
        resamples: The most draws behind `p_value`, which is at least 1 / (resamples + 1).

    >>> hits = np.random.default_rng(0).random(2001) < 0.05
    >>> risk_causality(source=hits[1:], target=hits[:-1]).p_value
    1e-05
    """
    settings = RiskSettings(test, lags, kernel, resamples, seed)
    earlier, later = read_hits({"source": source, "target": target})
    return compare_hits(earlier, later, settings)


def compare_hits(
    source: Hits, target: Hits, settings: RiskSettings, given: Sequence[Hits] = ()
) -> RiskCausality:
    """With `given`, a one-way p-value asks what the source adds to those markets' recent hits."""
    way = _Direction(source, target)
    result = RiskCausality(
        source_events=way.source_hits, target_events=int(way.hit.sum()), bars=way.hit.size
    )
    ways = [way, _Direction(target, source)] if settings.test == "q2" else [way]
    for reason in filter(None, (each.shortage(settings) for each in ways)):
        return replace(result, shortage=reason)

    rng, lags = np.random.default_rng(settings.seed), settings.lags
    if settings.test == "q2":
        statistic = _two_way_statistic(ways, source, target, settings)
        p_value = _two_way_p_value(ways, source, target, settings, rng)
    else:
        form = _regression if settings.test == "regression" else _one_way
        statistic, first, measure = form(way, settings)
        # Hits move only among bars with a like past, so that a target whose hits cluster is not
        # taken to follow a market that merely moves with it.
        past = [recency(way.hit, lags, nth) for nth in (1, 2)]
        past += [recency(way.hits_of(given), lags)] if given else []
        groups = np.ravel_multi_index(past, np.max(past, axis=1) + 1)
        pools = pools_of(groups[first:], way.hit[first:])
        observed = measure(first + np.flatnonzero(way.hit[first:])[None])[0]
        p_value = resampled_p_value(
            observed,
            lambda count: measure(first + draw_bars(pools, count, rng)),
            result.target_events + 5 * lags,
            settings.resamples,
        )
    return replace(
        result,
        statistic=statistic,
        p_value=p_value,
        asymptotic_p_value=float(stats.norm.sf(statistic)),
        effect=float(way.products[:lags].sum() / (way.news @ way.news)),
        same_bar_correlation=same_bar_correlation(source, target),
        correlations=way.correlations[:lags],
    )


class _Direction:
    """The target's hits, beside what the source had made known before each bar closed."""

    def __init__(self, source: Hits, target: Hits) -> None:
        first, self.news, self.source_hits = align(source.ts, source.hit, target.ts)
        rows = slice(first, first + self.news.size)
        self.ts, self.hit = target.ts[rows], target.hit[rows]
        if self.hit.size:
            surprise = self.hit - self.hit.mean()
            self.scale = float((surprise @ surprise) * (self.news @ self.news) / self.hit.size)
            self.products = signal.fftconvolve(surprise, self.news[::-1])[self.hit.size :]

    @property
    def correlations(self) -> Floats:
        """Equation 3.3, from lag 1."""
        return np.asarray(self.products / np.sqrt(self.scale * self.hit.size))

    def shortage(self, settings: RiskSettings) -> str | None:
        if self.hit.size < 2:
            return "their histories do not overlap"
        if self.hit.size < (needed := _BARS_A_LAG * settings.lags):
            return f"they share {self.hit.size} bars, but {settings.lags} lags need {needed}"
        few = shortage(self.source_hits, int(self.hit.sum()), settings.min_hits, "hits")
        return few or ("every bar is a hit" if self.scale < 1e-9 else None)

    def slots(self, ts: Ints) -> Ints:
        """The last bar to have closed by each time; -1 outside the bars."""
        return np.where(ts <= self.ts[-1], np.searchsorted(self.ts, ts, side="right") - 1, -1)

    def hits_of(self, markets: Sequence[Hits]) -> Floats:
        slots = self.slots(np.concatenate([market.ts[market.hit > 0] for market in markets]))
        return np.bincount(slots[slots >= 0], minlength=self.hit.size).astype(float)

    def weighted_sum(self, settings: RiskSettings) -> tuple[float, float, float]:
        """The weighted sum, with its mean and variance under the null."""
        weights = lag_weights(settings.kernel, settings.lags, self.products.size)
        mean, variance = null_moments(weights, self.hit.size)
        return float(weights @ self.products**2 / self.scale), float(mean), float(variance)

    def main_weights(self, settings: RiskSettings) -> Floats:
        reach = min(lags_that_count(settings.kernel, settings.lags), self.products.size)
        return lag_weights(settings.kernel, settings.lags, reach) / self.scale


# The statistic, the first bar that it uses, and its core as a function of [draw, bars with hits].
_Form = tuple[float, int, Callable[[Ints], Floats]]


def _one_way(way: _Direction, settings: RiskSettings) -> _Form:
    total, mean, variance = way.weighted_sum(settings)
    if settings.kernel == "truncated":
        mean, variance = settings.lags, 2 * settings.lags
    weights = way.main_weights(settings)
    usual = way.hit.mean() * lagged_sums(way.news, np.arange(way.hit.size)[None], weights.size)

    def measure(bars: Ints) -> Floats:
        return np.asarray((lagged_sums(way.news, bars, weights.size) - usual) ** 2 @ weights)

    return float((total - mean) / np.sqrt(variance)), 0, measure


def _regression(way: _Direction, settings: RiskSettings) -> _Form:
    lags, hit = settings.lags, way.hit[settings.lags :]
    lagged = np.lib.stride_tricks.sliding_window_view(way.news[:-1], lags)[:, ::-1]
    usual, spread = hit.sum() * lagged.mean(axis=0), np.atleast_2d(np.cov(lagged.T, bias=True))
    inverse = np.linalg.pinv(spread, hermitian=True) / max(hit.size * hit.var(), 1e-9)

    def measure(bars: Ints) -> Floats:
        """T times R squared."""
        sums = lagged_sums(way.news, bars, lags) - usual
        return np.asarray((sums @ inverse * sums).sum(axis=1))

    explained = measure(lags + np.flatnonzero(hit)[None])[0]
    return float((explained - lags) / np.sqrt(2 * lags)), lags, measure


def _two_way_statistic(ways: list[_Direction], a: Hits, b: Hits, settings: RiskSettings) -> float:
    total, mean, variance = np.sum([way.weighted_sum(settings) for way in ways], axis=0)
    _, in_a, in_b = np.intersect1d(a.ts, b.ts, return_indices=True)
    together = np.nan_to_num(correlation(a.hit[in_a], b.hit[in_b])) * in_a.size / ways[0].hit.size
    return float((total - mean) / np.sqrt(variance * (1 + together**4)))


def _two_way_p_value(
    ways: list[_Direction], a: Hits, b: Hits, settings: RiskSettings, rng: np.random.Generator
) -> float:
    """Bars that close together move together, which keeps the same-bar correlation."""
    ts = np.union1d(a.ts, b.ts)
    ts = ts[(ts >= min(way.ts[0] for way in ways)) & (ts <= max(way.ts[-1] for way in ways))]
    groups = np.isin(ts, a.ts) + 2 * np.isin(ts, b.ts)
    hit = np.array([np.isin(ts, market.ts[market.hit > 0]) for market in (a, b)])
    pools = pools_of(groups, hit.any(axis=0).astype(float))
    actual = pools.bars[(hit[0] | hit[1])[pools.bars]]
    sides = [(way.slots(ts), way.main_weights(settings), way.hit.size) for way in ways]

    def measure(rows: Ints) -> Floats:
        total = np.zeros(rows.shape[0])
        for (slots, weights, size), order in zip(sides, (1, -1), strict=True):
            earlier, later = (slots[rows.compress(h[actual], axis=1)] for h in hit[::order])
            usual = earlier.shape[1] * later.shape[1] * (size - 1 - np.arange(weights.size))
            total += (
                lagged_pairs(earlier, later, size, weights.size) - usual / size**2
            ) ** 2 @ weights
        return total

    return resampled_p_value(
        measure(actual[None])[0],
        lambda count: measure(draw_bars(pools, count, rng)),
        actual.size + 5 * settings.lags,
        settings.resamples,
    )
