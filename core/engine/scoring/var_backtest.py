"""A rolling record of VaR exceedances, and the tests of Kupiec and Christoffersen on it."""

from typing import NamedTuple

import numpy as np
from scipy.special import erfc, xlogy

from core.arrays import Floats, Ints, kernel
from core.config.method import Method


class BacktestState(NamedTuple):
    """Arrays over [market, level]."""

    ring: Ints  # [market, level, bar]
    scored: Ints
    hits: Ints  # in the backtest window
    transitions: Ints  # [market, level, previous hit, hit], in the same window
    breaches: Ints  # hits in the window of VarBreachCluster


class Windows(NamedTuple):
    backtest: int
    breach: int


class Backtest(NamedTuple):
    """Arrays over [market, level]. NaN until the window is full."""

    exceedance_rate: Floats
    kupiec: Floats  # p-value: is the rate the stated one?
    christoffersen: Floats  # p-value: is a hit as likely after a hit as after none?
    conditional_coverage: Floats  # p-value: both together


def backtest_windows(method: Method) -> Windows:
    return Windows(method.var.backtest_bars, method.alerts.breach_bars)


def initial_backtest(markets: int, levels: int, windows: Windows) -> BacktestState:
    shapes = [(max(windows) + 1,), (), (), (2, 2), ()]
    return BacktestState(*(np.zeros((markets, levels, *shape), np.int64) for shape in shapes))


@kernel
def update_backtest(windows: Windows, state: BacktestState, market: Ints, exceeded: Floats) -> Ints:
    """Record hits (1, 0, or NaN if unscored). Gives the lowest level's breaches after each."""
    breaches = np.empty(market.size, np.int64)
    for n in range(market.size):
        m = market[n]
        for level in range(exceeded.shape[1]):
            if np.isnan(exceeded[n, level]):
                continue
            hit, at, ring = int(exceeded[n, level]), state.scored[m, level], state.ring[m, level]
            ring[at % ring.size] = hit
            state.scored[m, level] += 1
            state.hits[m, level] += hit
            state.breaches[m, level] += hit
            if at >= 1:
                state.transitions[m, level, ring[(at - 1) % ring.size], hit] += 1
            if at >= windows.backtest:
                oldest = ring[(at - windows.backtest) % ring.size]
                state.hits[m, level] -= oldest
                following = ring[(at - windows.backtest + 1) % ring.size]
                state.transitions[m, level, oldest, following] -= 1
            if at >= windows.breach:
                state.breaches[m, level] -= ring[(at - windows.breach) % ring.size]
        breaches[n] = state.breaches[m, 0]
    return breaches


def backtest(windows: Windows, state: BacktestState, levels: Floats) -> Backtest:
    """Likelihood-ratio tests. The chi-square tails have closed forms, which are far quicker."""
    bars, hits = windows.backtest, state.hits
    counts = np.stack([bars - hits, hits], axis=-1)
    coverage = 2 * (_best_fit(counts) - xlogy(hits, levels) - xlogy(bars - hits, 1 - levels))
    by_previous = _best_fit(state.transitions).sum(axis=-1)
    independence = 2 * (by_previous - _best_fit(state.transitions.sum(axis=-2)))
    coverage, independence = np.maximum(coverage, 0), np.maximum(independence, 0)
    results = (
        hits / bars,
        erfc(np.sqrt(coverage / 2)),
        erfc(np.sqrt(independence / 2)),
        np.exp(-(coverage + independence) / 2),
    )
    return Backtest(*(np.where(state.scored >= bars, result, np.nan) for result in results))


def _best_fit(counts: Ints) -> Floats:
    """The log-likelihood of counts along the last axis, at their own frequencies."""
    total = np.maximum(counts.sum(axis=-1, keepdims=True), 1)
    return np.asarray(xlogy(counts, counts / total).sum(axis=-1))
