"""Online value at risk and expected shortfall: GJR-GARCH, EWMA, historical and CAViaR.

The state always holds the forecast for each market's next bar. A return is scored against that
forecast first, and only then moves it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, kernel
from core.config.method import Method
from core.model import CaviarFilter, HistoricalFilter, VarFilter, VarianceFilter, tails

_NONE, _VARIANCE, _HISTORICAL, _CAVIAR = range(4)


class VarRules(NamedTuple):
    """Arrays over [market] or [market, tail]. See `core.model` for the recursions."""

    level: Floats  # [tail]
    sign: Floats  # [tail]
    kind: Ints
    garch: Floats  # [market, (mean, omega, alpha, gamma, beta, start variance)]
    quantile: Floats
    shortfall: Floats
    caviar: Floats  # [market, tail, (constant, persistence, rise, fall, start, shortfall ratio)]


class VarState(NamedTuple):
    var: Floats
    shortfall: Floats
    variance: Floats
    window: Floats  # the latest returns, as a ring
    ordered: Floats  # the same, ascending
    seen: Ints


class Forecasts(NamedTuple):
    """[event, tail]: what was known before each return."""

    var: Floats
    shortfall: Floats
    variance: Floats  # [event, (before the return, after it)]
    next_var: Floats  # after it


def var_rules(filters: Sequence[VarFilter | None], method: Method) -> VarRules:
    level, sign = np.array(tails(method), float).T.copy()
    shape = (len(filters), level.size)
    rules = VarRules(
        level=level,
        sign=sign,
        kind=np.full(len(filters), _NONE),
        garch=np.zeros((len(filters), 6)),
        quantile=np.zeros(shape),
        shortfall=np.zeros(shape),
        caviar=np.zeros((*shape, 6)),
    )
    for m, f in enumerate(filters):
        if isinstance(f, VarianceFilter):
            rules.kind[m] = _VARIANCE
            rules.garch[m] = f.mean, f.omega, f.alpha, f.gamma, f.beta, f.start_variance
            rules.quantile[m], rules.shortfall[m] = f.quantiles, f.shortfalls
        elif isinstance(f, CaviarFilter):
            rules.kind[m] = _CAVIAR
            rules.caviar[m] = [
                (t.constant, t.persistence, t.rise, t.fall, t.start, t.shortfall_ratio)
                for t in f.tails
            ]
        elif isinstance(f, HistoricalFilter):
            rules.kind[m] = _HISTORICAL
    return rules


def initial_var(rules: VarRules, method: Method) -> VarState:
    markets = rules.kind.size
    window = method.var.historical_bars if np.any(rules.kind == _HISTORICAL) else 0
    state = VarState(
        var=np.full(rules.quantile.shape, np.nan),
        shortfall=np.full(rules.quantile.shape, np.nan),
        variance=np.zeros(markets),
        window=np.zeros((markets, window)),
        ordered=np.zeros((markets, window)),
        seen=np.zeros(markets, np.int64),
    )
    everyone = np.arange(markets)
    update_var(rules, state, everyone, np.full(markets, np.nan), np.ones(markets, bool))
    return state


@kernel
def update_var(
    rules: VarRules, state: VarState, market: Ints, returns: Floats, restart: Bools
) -> Forecasts:
    """A NaN return moves nothing. `restart` first puts a filter back to its long-run level."""
    shape = (market.size, rules.level.size)
    known = Forecasts(np.empty(shape), np.empty(shape), np.empty((market.size, 2)), np.empty(shape))
    for n in range(market.size):
        m, value = market[n], returns[n]
        if restart[n] and rules.kind[m] == _VARIANCE:
            _set_variance(rules, state, m, rules.garch[m, 5])
            state.seen[m] = 0
        elif restart[n] and rules.kind[m] == _CAVIAR:
            state.var[m] = rules.caviar[m, :, 4]
            state.shortfall[m] = rules.caviar[m, :, 4] * rules.caviar[m, :, 5]
        known.var[n], known.shortfall[n] = state.var[m], state.shortfall[m]
        known.variance[n], known.next_var[n] = state.variance[m], state.var[m]
        if np.isnan(value):
            continue
        if rules.kind[m] == _VARIANCE:
            mean, omega, alpha, gamma, beta, start = rules.garch[m]
            state.seen[m] += 1
            if start == 0 and alpha < 1 / state.seen[m]:
                alpha, beta = 1 / state.seen[m], 1 - 1 / state.seen[m]
            shock = value - mean
            impact = (alpha + gamma * (shock < 0)) * shock**2
            _set_variance(rules, state, m, omega + impact + beta * state.variance[m])
            known.variance[n, 1] = state.variance[m]
        elif rules.kind[m] == _CAVIAR:
            _step_caviar(rules, state, m, value)
        elif rules.kind[m] == _HISTORICAL:
            _slide_window(state, m, value)
            _read_window(rules, state, m)
        known.next_var[n] = state.var[m]
    return known


@kernel
def _set_variance(rules: VarRules, state: VarState, m: int, variance: float) -> None:
    state.variance[m] = variance
    volatility = np.sqrt(variance)
    for t in range(rules.level.size):
        drift = rules.sign[t] * rules.garch[m, 0]
        state.var[m, t] = drift + volatility * rules.quantile[m, t]
        state.shortfall[m, t] = drift + volatility * rules.shortfall[m, t]


@kernel
def _step_caviar(rules: VarRules, state: VarState, m: int, value: float) -> None:
    for t in range(rules.level.size):
        constant, persistence, rise, fall, _, ratio = rules.caviar[m, t]
        news = rise * max(value, 0.0) + fall * max(-value, 0.0)
        state.var[m, t] = constant + persistence * state.var[m, t] + news
        state.shortfall[m, t] = ratio * state.var[m, t]


@kernel
def _slide_window(state: VarState, m: int, value: float) -> None:
    """Put the new return in the oldest one's place, then move it to where it sorts."""
    size, ordered = state.window.shape[1], state.ordered[m]
    slot, count = state.seen[m] % size, min(state.seen[m] + 1, size)
    i = count - 1 if state.seen[m] < size else np.searchsorted(ordered, state.window[m, slot])
    while i > 0 and ordered[i - 1] > value:
        ordered[i] = ordered[i - 1]
        i -= 1
    while i < count - 1 and ordered[i + 1] < value:
        ordered[i] = ordered[i + 1]
        i += 1
    ordered[i] = state.window[m, slot] = value
    state.seen[m] += 1


@kernel
def _read_window(rules: VarRules, state: VarState, m: int) -> None:
    """The next return passes the k-th worst of n with probability k / (n + 1)."""
    count = min(state.seen[m], state.window.shape[1])
    for t in range(rules.level.size):
        rank = rules.level[t] * (count + 1)
        whole = int(rank + 1e-9)
        if whole < 1:
            continue
        worst = state.ordered[m, :count] if rules.sign[t] < 0 else state.ordered[m, :count][::-1]
        between = (rank - whole) * (worst[min(whole, count - 1)] - worst[whole - 1])
        state.var[m, t] = rules.sign[t] * (worst[whole - 1] + between)
        state.shortfall[m, t] = rules.sign[t] * worst[:whole].mean()
