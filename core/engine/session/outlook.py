"""What the day so far implies: for the market's own close, and for the jump model meanwhile.

With r the return so far, s the day's forecast volatility and w the share of its variance that is
still to come, the chance of closing as a jump is the tail of the VaR filter's law at

    (threshold - r) / (s * sqrt(w))

The jump model is then read as if that jump had come, in proportion to its chance, and as if the
variance filter had taken in the day. Nothing here changes its state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from core.arrays import Bools, Floats, Ints
from core.engine.session.records import Records
from core.engine.session.scale import t_quantile
from core.engine.stress.tail_hazard import FREEDOM, skewed_t_cdf
from core.model import PROFILE_POINTS, Model, SessionModel, VarianceFilter

_BY_CLOSE = ("quantile", "fixed")  # the detectors for which a jump is a matter of the close
_LEAST_REMAINING = 0.005  # a live price is never quite the official close
_GAP_WEIGHT = 0.25  # of an intraday market's gap in its variance for the day, as for any move


class Filter(NamedTuple):
    """What each market's VaR filter forecasts for its next bar."""

    variance: Floats
    var: Floats  # [row, level]


class Outlook(NamedTuple):
    """One row for each view. NaN where a market has no view, or no daily scale."""

    remaining: Floats  # the share of the day's variance
    variance: Floats  # of the whole day
    var: Floats  # [row, level]: the day's
    chance: Floats  # that it closes as a jump
    # For the jump model. NaN where the day so far does not move it.
    jump_chance: Floats
    jump_impact: Floats  # given that it jumps
    bar_variance: Floats  # of the next bar, once the filter has taken in the day


class DayOutlook:
    """Holds each market's daily scale and profile, and no state. `MarketStage` calls it."""

    def __init__(self, model: Model, sessions: Sequence[SessionModel | None]) -> None:
        markets, method = model.markets, model.method
        self.is_daily = np.array([market.config.is_daily for market in markets])
        self._levels = np.array([t_quantile(level) for level in method.var.levels])
        self._remaining = np.array([s.remaining if s else [0.0] * PROFILE_POINTS for s in sessions])
        self._edges = np.array(
            [
                [(s and s.fall_threshold) or np.inf, (s and s.rise_threshold) or np.inf]
                for s in sessions
            ]
        )
        self._law = np.tile([FREEDOM, 0.0], (len(markets), 1))
        self._garch = np.full((len(markets), 5), np.nan)  # mean, omega, alpha, gamma, beta
        self._bars_a_day = np.ones(len(markets))
        for m, market in enumerate(markets):
            if market.bars and market.config.is_intraday:
                self._bars_a_day[m] = market.bars.session_ns / market.config.intraday_ns
            elif market.bars and isinstance(f := market.bars.var, VarianceFilter):
                self._garch[m] = f.mean, f.omega, f.alpha, f.gamma, f.beta
                if f.shock_law:
                    self._law[m] = f.shock_law["degrees_of_freedom"], f.shock_law["skew"]
        is_by_close = [bool(m.bars and not m.bars.within_bar) for m in markets]
        self._is_by_close = self.is_daily & is_by_close & (method.jumps.detector in _BY_CLOSE)
        self._is_simple = method.jumps.detector == "fixed"
        self._mark_power = model.hawkes.mark_power

    def of(self, market: Ints, view: Records, known: Filter) -> Outlook:
        is_daily, value = self.is_daily[market], view["value"]
        mean, omega, alpha, gamma, beta = self._garch[market].T
        implied = (known.var[:, 0] / self._levels[0]) ** 2
        variance = np.where(np.isnan(mean), implied, known.variance)
        variance = np.where(is_daily, variance, view["variance"])
        variance = np.where(variance > 0, variance, np.nan)
        var = np.where(is_daily[:, None], known.var, np.sqrt(variance)[:, None] * self._levels)
        remaining = self._remaining_at(market, view["passed"])
        chance, size = self._tails(
            market, value + np.nan_to_num(mean) * remaining, variance * remaining
        )

        shock = value - mean * (1 - remaining)
        impact = (alpha + gamma * (shock < 0)) * shock**2 + (
            alpha + gamma / 2
        ) * remaining * variance
        after_gap = known.variance + _GAP_WEIGHT * view["gap"] / self._bars_a_day[market]
        is_open, is_gapped = view["is_open"], (view["gap"] > 0) & (known.variance > 0)
        excites = is_open & self._is_by_close[market]
        return Outlook(
            remaining=remaining,
            variance=variance,
            var=var,
            chance=chance,
            jump_chance=np.where(excites, chance, np.nan),
            jump_impact=np.where(excites, size**self._mark_power, np.nan),
            bar_variance=np.select(
                [is_open, is_gapped], [omega + impact + beta * variance, after_gap], np.nan
            ),
        )

    def _remaining_at(self, market: Ints, passed: Floats) -> Floats:
        place = passed * (PROFILE_POINTS - 1)
        left = np.minimum(place.astype(np.int64), PROFILE_POINTS - 2)
        before, after = self._remaining[market, left], self._remaining[market, left + 1]
        return np.asarray(np.maximum(before + (place - left) * (after - before), _LEAST_REMAINING))

    def _tails(self, market: Ints, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The chance that the day's return passes a threshold, and its mean size if it does."""
        (freedom, skew), deviation = self._law[market].T, np.sqrt(variance)
        chance, total = np.zeros(market.size), np.zeros(market.size)
        has_edge: Bools = np.isfinite(self._edges[market]).any(axis=1)
        for sign, edge in zip((-1, 1), self._edges[market].T, strict=True):
            if (rows := np.flatnonzero(np.isfinite(edge))).size:
                move = sign * centre[rows]
                z = (move - edge[rows]) / deviation[rows]
                own = skewed_t_cdf(z, freedom[rows], -sign * skew[rows])
                size = move + deviation[rows] * _mean_beyond(z, freedom[rows])
                size = sign * np.expm1(sign * size) if self._is_simple else size
                chance[rows], total[rows] = chance[rows] + own, total[rows] + own * size
        size = total / np.maximum(chance, np.finfo(float).tiny)
        return np.where(has_edge, np.minimum(chance, 1), np.nan), size


def _mean_beyond(z: Floats, freedom: Floats) -> Floats:
    """The mean loss of a Student t of variance 1, given that it is below `z`."""
    scale = np.sqrt(1 - 2 / freedom)
    x = z / scale
    log_peak = special.gammaln((freedom + 1) / 2) - special.gammaln(freedom / 2)
    density = np.exp(log_peak - (freedom + 1) / 2 * np.log1p(x**2 / freedom)) / np.sqrt(
        np.pi * freedom
    )
    below = np.maximum(special.stdtr(freedom, x), np.finfo(float).tiny)
    return np.asarray(np.maximum(scale * (freedom + x**2) / (freedom - 1) * density / below, -z))
