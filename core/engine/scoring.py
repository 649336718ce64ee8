"""What each market can work out from its own events: returns, VaR, exceedances and jumps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.clock import Clocks, trading_days
from core.config import MarketConfig, Method
from core.engine.backtest import backtest_windows, initial_backtest, update_backtest
from core.engine.jumps import Jumps, detect_jumps, initial_jumps, jump_rules
from core.engine.returns import (
    AFTER_GAP,
    APPLIED,
    ReturnRules,
    Returns,
    initial_returns,
    update_returns,
)
from core.engine.var import initial_var, update_var, var_rules
from core.events import Batch
from core.model import BarModel
from core.times import DAY


class Scores(NamedTuple):
    """One row for each event that applied. VaR arrays are [event, level], NaN while warming up."""

    events: Batch
    returns: Returns
    var: Floats
    shortfall: Floats
    exceeded: Floats
    breaches: Ints
    jumps: Jumps
    warm: Bools  # whether the market is warmed up once this event is in


class Scorer:
    """Calibration finds its jumps with this too, so it sees the same ones as the service."""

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
        self.return_rules = return_rules(self.bar_days, method)
        self.windows = backtest_windows(method)
        self._var_rules = var_rules([model.var if model else None for model in bars], method)
        self._jump_rules = jump_rules(bars, self.bar_days, method)

        self.returns = initial_returns(len(markets))
        self.var = initial_var(self._var_rules, method)
        self.backtest = initial_backtest(len(markets), self.levels.size, self.windows)
        self.jumps = initial_jumps(self._jump_rules)

    def score(self, batch: Batch) -> tuple[Scores, Ints]:
        """The scores, and a verdict for every event. The clocks must cover the batch."""
        clock = self.clocks.own(batch.market, batch.ts)
        last_clock = self.clocks.own(np.arange(self.bar_days.size), self.returns.last_ts)
        returns = update_returns(self.return_rules, self.returns, batch, clock, last_clock)
        verdict = returns.verdict
        batch = batch.take(verdict == APPLIED)
        returns = Returns._make(column[verdict == APPLIED] for column in returns)

        restart = returns.spacing == AFTER_GAP
        known = update_var(self._var_rules, self.var, batch.market, returns.value, restart)
        jumps = detect_jumps(self._jump_rules, self.jumps, batch, returns, known.var)

        was_warm = (returns.run >= self.warm_up_bars)[:, None]
        var, shortfall = (np.where(was_warm, a[:, : self.levels.size], np.nan) for a in known)
        margin = -returns.value[:, None] - var
        exceeded = np.where(np.isnan(margin), np.nan, margin > 0)
        breaches = update_backtest(self.windows, self.backtest, batch.market, exceeded)
        warm = ~returns.is_bar | (returns.run + ~np.isnan(returns.value) >= self.warm_up_bars)
        return Scores(batch, returns, var, shortfall, exceeded, breaches, jumps, warm), verdict

    def is_warm(self) -> Bools:
        return np.asarray((self.bar_days == 0) | (self.returns.run >= self.warm_up_bars))


def return_rules(bar_days: Floats, method: Method) -> ReturnRules:
    return ReturnRules(
        np.round(bar_days * DAY).astype(np.int64), method.calibration.max_missed_days * DAY
    )
