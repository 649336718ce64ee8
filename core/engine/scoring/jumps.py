"""Jump detectors. Each compares the size of a bar's move with a threshold known before it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, kernel
from core.config.method import Method
from core.engine.scoring.returns import OUTSIDE_HOURS, Returns
from core.events import BAR, CLOSE, HIGH, LOW, MARK, OPEN, Batch
from core.model import BarModel, signs
from core.times import TRADING_DAYS_A_YEAR

_QUANTILE, _FIXED, _OPEN_TO_LOW, _VAR, _LEE_MYKLAND = range(5)
_DETECTORS = {
    "quantile": _QUANTILE,
    "fixed": _FIXED,
    "open_to_low": _OPEN_TO_LOW,
    "var": _VAR,
    "lee_mykland": _LEE_MYKLAND,
}


class JumpRules(NamedTuple):
    detector: int
    signs: Ints
    threshold: Floats  # [market, sign]; for Lee-Mykland, in local standard deviations
    within_bar: Bools
    window: Ints  # [market]: the bipower products that Lee-Mykland averages


class JumpState(NamedTuple):
    """Lee-Mykland's memory."""

    last_size: Floats
    products: Floats  # [market, ring] of |return| * |return before|
    seen: Ints


class Jumps(NamedTuple):
    """NaN where there was no jump."""

    mark: Floats
    excess: Floats  # over the threshold; NaN too for an `event`, which has none
    scored: Floats  # 1 for a jump, 0 for none, NaN if the detector could not tell


def jump_rules(bars: Sequence[BarModel | None], bar_days: Floats, method: Method) -> JumpRules:
    settings, sides = method.jumps, signs(method)
    threshold = np.full((len(bars), len(sides)), np.nan)
    window = np.zeros(len(bars), np.int64)
    for m, model in enumerate(bars):
        if model is not None and settings.detector == "lee_mykland":
            span = settings.lee_mykland_bars or int(
                np.ceil(np.sqrt(TRADING_DAYS_A_YEAR / bar_days[m]))
            )
            threshold[m] = lee_mykland_threshold(span, settings.lee_mykland_significance)
            window[m] = span - 2
        elif model is not None:
            threshold[m] = [model.fall_threshold if s < 0 else model.rise_threshold for s in sides]
    within_bar = np.array([model is not None and model.within_bar for model in bars])
    return JumpRules(_DETECTORS[settings.detector], np.array(sides), threshold, within_bar, window)


def lee_mykland_threshold(bars: int, significance: float) -> float:
    """The Gumbel critical value for the largest of `bars` absolute standard normal returns."""
    root = np.sqrt(2 * np.log(bars))
    centre = root - (np.log(np.pi) + np.log(np.log(bars))) / (2 * root)
    return float(centre - np.log(-np.log(1 - significance)) / root)


def initial_jumps(rules: JumpRules) -> JumpState:
    markets = rules.window.size
    return JumpState(
        np.full(markets, np.nan),
        np.zeros((markets, rules.window.max())),
        np.zeros(markets, np.int64),
    )


@kernel
def detect_jumps(
    rules: JumpRules, state: JumpState, batch: Batch, returns: Returns, var: Floats, usual: Floats
) -> Jumps:
    """`var` is [event, tail]; the VaR detector reads its last columns, one for each sign.

    Moves are measured in units of `usual`, the volatility of the time of day, as `var` is. The
    detectors with a fixed size take it literally.
    """
    size = batch.ts.size
    jumps = Jumps(np.full(size, np.nan), np.full(size, np.nan), np.full(size, np.nan))
    for n in range(size):
        if not returns.is_bar[n]:
            jumps.mark[n], jumps.scored[n] = batch.values[n, MARK], 1.0
            continue
        m, scale = batch.market[n], 1.0
        if rules.detector == _LEE_MYKLAND:
            scale = _local_volatility(rules, state, m, returns.value[n] / usual[n], returns.run[n])
        for side, sign in enumerate(rules.signs):
            if rules.detector == _VAR:
                threshold = var[n, var.shape[1] - rules.signs.size + side]
            else:
                threshold = scale * rules.threshold[m, side]
            move = _log_move(rules, batch, returns, n, sign)
            is_literal = rules.detector in (_FIXED, _OPEN_TO_LOW)
            move = sign * (np.expm1(move) if is_literal else move / usual[n])
            if np.isnan(move - threshold):
                continue
            # Of a fall and a rise within one bar, the larger is the jump.
            if move > max(threshold, 0.0) and not move <= jumps.mark[n]:
                jumps.mark[n], jumps.excess[n] = move, move - threshold
            jumps.scored[n] = not np.isnan(jumps.mark[n])
    return jumps


@kernel
def _log_move(rules: JumpRules, batch: Batch, returns: Returns, n: int, sign: int) -> float:
    """Section 2 of Kunitomo et al.: a bar jumps if its price crosses the threshold at any time."""
    from_open = rules.detector == _OPEN_TO_LOW
    if batch.kind[n] != BAR or not (from_open or rules.within_bar[batch.market[n]]):
        return float(returns.value[n])
    if returns.spacing[n] == OUTSIDE_HOURS:
        return np.nan
    # A bar that lacks a field is judged on what it has, rather than let a crash pass.
    start, close = returns.start[n], batch.values[n, CLOSE]
    if from_open and not np.isnan(batch.values[n, OPEN]):
        start = batch.values[n, OPEN]
    extreme = batch.values[n, LOW if sign < 0 else HIGH]
    return float(np.log(extreme if sign * (extreme - close) > 0 else close) - np.log(start))


@kernel
def _local_volatility(rules: JumpRules, state: JumpState, m: int, value: float, run: int) -> float:
    """The bipower estimate from the returns before this one, which it then takes in."""
    window = rules.window[m]
    if run == 0:
        state.last_size[m], state.seen[m] = np.nan, 0
    variance = np.pi / 2 * state.products[m, :window].mean() if state.seen[m] >= window else 0.0
    if not np.isnan(value):
        if not np.isnan(state.last_size[m]):
            state.products[m, state.seen[m] % window] = abs(value) * state.last_size[m]
            state.seen[m] += 1
        state.last_size[m] = abs(value)
    # After a run of unchanged prices there is no scale to judge a move by.
    return float(np.sqrt(variance)) if variance > 0 else np.nan
