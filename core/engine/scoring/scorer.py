"""What each market can work out from its own events: returns, VaR, exceedances and jumps."""

from collections.abc import Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.calendars.clock import Clocks, Place, trading_days
from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.scoring.jumps import (
    JumpRules,
    Jumps,
    JumpState,
    detect_jumps,
    initial_jumps,
    jump_rules,
)
from core.engine.scoring.returns import (
    AFTER_GAP,
    APPLIED,
    OUTSIDE_HOURS,
    ReturnRules,
    Returns,
    Times,
    initial_returns,
    update_returns,
)
from core.engine.scoring.time_of_day import day_shapes, read_shapes, time_of_day
from core.engine.scoring.var import VarRules, VarState, initial_var, update_var, var_rules
from core.engine.scoring.var_backtest import backtest_windows, initial_backtest, update_backtest
from core.events import RETURN, VALUE, WIDTH, Batch
from core.model import BarModel
from core.times import DAY, NEVER


class Scores(NamedTuple):
    """One row for each event that applied. VaR arrays are [event, level], NaN while warming up."""

    events: Batch
    returns: Returns
    usual: Floats  # the volatility of each return's time of day, over an average bar's
    var: Floats
    shortfall: Floats
    exceeded: Floats
    variance: Floats  # [event, (before the return, after it)], with the time of day taken out
    next_var: Floats  # likewise, for the bar after it
    breaches: Ints
    jumps: Jumps
    warm: Bools  # whether the market is warmed up once this event is in


class Scorer:
    """Owns each market's last price, VaR filter, backtest window and jump detector.

    `MarketStage` calls it. So does calibration, which thus finds the same jumps as the service.
    """

    def __init__(
        self, markets: Sequence[MarketConfig], bars: Sequence[BarModel | None], method: Method
    ) -> None:
        self.clocks = Clocks(markets)
        self.bar_days = np.array(
            [
                float(trading_days(market.bar, np.array(model.session_ns))) if model else 0.0
                for market, model in zip(markets, bars, strict=True)
            ]
        )
        self.levels = np.array(method.var.levels)
        self.warm_up_bars = method.calibration.warm_up_bars
        self.return_rules = ReturnRules(
            bar=np.round(self.bar_days * DAY).astype(np.int64),
            intraday_ns=np.array([m.intraday_ns for m in markets]),
            max_missed=method.calibration.max_missed_days * DAY,
        )
        self._session_ns = np.array([model.session_ns if model else DAY for model in bars])
        self._volatility = day_shapes([model.volatility if model else None for model in bars])
        self.windows = backtest_windows(method)
        self._var_rules = var_rules([model.var if model else None for model in bars], method)
        self._jump_rules = jump_rules(bars, self.bar_days, method)

        self.returns = initial_returns(len(markets))
        self.var = initial_var(self._var_rules, method)
        self.backtest = initial_backtest(len(markets), self.levels.size, self.windows)
        self.jumps = initial_jumps(self._jump_rules)

    def score(self, batch: Batch) -> tuple[Scores, Ints]:
        """The scores, and a verdict for every event. The clocks must cover the batch."""
        everyone, last_ts = np.arange(self.bar_days.size), self.returns.last_ts
        # A bar that ends at the close lies in the session, and one that ends at the open does not.
        place = self.clocks.place(batch.market, batch.ts - 1)
        times = Times(
            own=self.clocks.own(batch.market, batch.ts),
            last_own=self.clocks.own(everyone, last_ts),
            place=place,
            last_reading=self.clocks.place(everyone, np.maximum(last_ts, NEVER + 1) - 1).reading,
        )
        returns = update_returns(self.return_rules, self.returns, batch, times)
        verdict, applied = returns.verdict, returns.verdict == APPLIED
        batch, place = batch.take(applied), place.take(applied)
        returns = Returns._make(column[applied] for column in returns)

        usual = self.usual_size(batch.market, place, returns.bars)
        restart = returns.spacing == AFTER_GAP
        known = update_var(self._var_rules, self.var, batch.market, returns.value / usual, restart)
        jumps = detect_jumps(self._jump_rules, self.jumps, batch, returns, known.var, usual)

        is_due = (returns.run >= self.warm_up_bars) & (returns.spacing != OUTSIDE_HOURS)
        scale = np.where(is_due, usual, np.nan)[:, None]
        var, shortfall = (forecast[:, : self.levels.size] * scale for forecast in known[:2])
        margin = -returns.value[:, None] - var
        exceeded = np.where(np.isnan(margin), np.nan, margin > 0)
        breaches = update_backtest(self.windows, self.backtest, batch.market, exceeded)
        warm = ~returns.is_bar | (returns.run + ~np.isnan(returns.value) >= self.warm_up_bars)
        return Scores(
            batch,
            returns,
            usual,
            var,
            shortfall,
            exceeded,
            known.variance,
            known.next_var[:, : self.levels.size],
            breaches,
            jumps,
            warm,
        ), verdict

    def is_warm(self) -> Bools:
        return np.asarray((self.bar_days == 0) | (self.returns.run >= self.warm_up_bars))

    def next_forecasts(self, now: int) -> list[Floats]:
        """[market, level]: VaR and shortfall of the bar that is open at `now`, or opens next."""
        forecasts, usual = (self.var.var, self.var.shortfall), self._next_usual(now)
        return [f[:, : self.levels.size] * usual[:, None] for f in forecasts]

    def var_in_step(self, has_stopped: Bools) -> VarState:
        """A copy of the filters, with those that have stopped as calm or as wild as the others."""
        var, long_run = deepcopy(self.var), np.nan_to_num(self._var_rules.garch[:, -1])
        counts = ~has_stopped & (var.variance > 0) & (long_run > 0)
        level = np.mean(var.variance[counts] / long_run[counts]) if counts.any() else 1.0
        var.variance[has_stopped] = level * long_run[has_stopped]
        return var

    def suppose(self, batch: Batch, var: VarState, jumps: JumpState) -> Floats:
        """The marks of returns and events at one time. Only the states given are moved."""
        usual = self._next_usual(int(batch.ts[0]))[batch.market]
        return _suppose((self._var_rules, self._jump_rules), var, jumps, batch, usual)

    def suppose_each(
        self, market: int, returns: Floats, var: VarState, jumps: JumpState
    ) -> tuple[Floats, VarState]:
        """For each return that a daily market's next bar might have: its mark, and the filter."""
        copies, values = np.full(returns.size, market), np.full((returns.size, WIDTH), np.nan)
        values[:, VALUE] = returns
        batch = Batch(0 * copies, np.arange(copies.size), np.full(copies.size, RETURN), values)
        v, j = self._var_rules, self._jump_rules
        rules = (
            VarRules(v.level, v.sign, *(column[copies] for column in v[2:])),
            JumpRules(j.detector, j.signs, *(column[copies] for column in j[2:])),
        )
        var = VarState._make(column[copies] for column in var)
        jumps = JumpState._make(column[copies] for column in jumps)
        return _suppose(rules, var, jumps, batch, np.ones(batch.size)), var

    def usual_size(self, market: Ints, end: Place, bars: Floats) -> Floats:
        """Each return's volatility by its time of day and its length, over an average bar's.

        The bars without trades that a return spans add their variance, as average ones.
        """
        own = np.minimum(bars, 1)
        middle = end.offset - (own * self.return_rules.intraday_ns[market] / 2).astype(np.int64)
        when = time_of_day(middle, end.length, self._session_ns[market])
        return np.sqrt(read_shapes(self._volatility, market, when) ** 2 * own + (bars - own))

    def _next_usual(self, now: int) -> Floats:
        everyone, bar = np.arange(self.bar_days.size), np.maximum(self.return_rules.intraday_ns, 1)
        at = self.clocks.place(everyone, np.full(everyone.size, now))
        began = np.where(at.offset < at.length, at.offset // bar * bar, 0)
        return self.usual_size(everyone, at._replace(offset=began + bar), np.ones(everyone.size))


def _suppose(
    rules: tuple[VarRules, JumpRules], var: VarState, jumps: JumpState, batch: Batch, usual: Floats
) -> Floats:
    is_bar, zeros = batch.kind == RETURN, 0 * batch.market
    value = np.where(is_bar, batch.values[:, VALUE], np.nan)
    returns = Returns(zeros, zeros, value, np.nan * value, np.ones(batch.size), zeros + 1, is_bar)
    known = update_var(rules[0], var, batch.market, value / usual, zeros > 0)
    return detect_jumps(rules[1], jumps, batch, returns, known.var, usual).mark
