"""Jump probabilities for markets that report at their own closes.

For a market that sends bars, the chance is that of a jump in one of its next bars: for daily bars
"5d" means the next five. The unfinished bar counts from its start, since a jump in it is still
unreported. As in the fit, a bar's hazard is its length in the market's own trading days times the
mean intensity while it was open.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.clock import Clocks, trading_days
from core.co_jumps import membership
from core.engine.cascade import Outlook, cascade_hazard, solve_cascade
from core.engine.intensity import Excitation, Path
from core.model import Model
from core.times import DAY

_ROUNDING = 1e-6  # of a bar


class Moments(NamedTuple):
    now: Ints  # [moment]
    bar_start: Ints  # [moment, market]
    open_for: Floats  # [moment, market], in trading days on the shared clock
    excess: Floats  # [moment, type]: the baseline less its mean


class Forecaster:
    def __init__(
        self,
        model: Model,
        layout: Excitation,
        fading: Floats,
        bar_days: Floats,
        horizons: Sequence[str],
    ) -> None:
        self._day_ns = model.day_ns
        self._bar_days = bar_days
        self._is_bars = bar_days > 0
        self._bar = np.where(self._is_bars, bar_days, 1.0)
        session = np.array([m.bars.session_ns if m.bars else model.day_ns for m in model.markets])
        days = np.column_stack([trading_days(horizon, session) for horizon in horizons])
        whole_bars = np.floor(days / self._bar[:, None] + _ROUNDING) * self._bar[:, None]
        self._days = np.where(self._is_bars[:, None], whole_bars, days)  # [market, horizon]
        # While one market is on holiday the shared clock runs on, so the table reaches further.
        reach = np.unique(np.r_[days.ravel(), 2 * days.max() + 15])
        open_share = np.array([kind.open_share for kind in model.jump_types])
        own = membership(len(model.markets), model.groups) > 0
        self._cascade = solve_cascade(model.hawkes, layout, own, (open_share, fading), reach)
        self._first_member = own.argmax(axis=0)

    def probability(
        self, clocks: Clocks, moments: Moments, path: Path, rows: tuple[Ints, Ints]
    ) -> Floats:
        """[row, horizon] for rows of (moment, market); NaN where a horizon is under one bar."""
        count = self._days.shape[1]
        moment, market = (np.repeat(column, count) for column in rows)
        days, is_bars = self._days[rows[1]].ravel(), self._is_bars[market]

        now, start = moments.now[moment], moments.bar_start[moment, market]
        began, bar = clocks.own(market, start), self._bar[market] * DAY
        overdue = np.maximum(np.ceil((clocks.own(market, now) - began) / bar - _ROUNDING) - 1, 0)
        last_close = began + np.round(overdue * bar + days * DAY).astype(np.int64)
        end = clocks.shared(clocks.time_of_own(market, last_close))
        ahead = np.where(is_bars, np.maximum(end - clocks.shared(now), 0) / self._day_ns, days)

        unseen = path.accrued * self._bar_days / np.maximum(moments.open_for, self._bar)
        whole = np.maximum(path.intensity, np.finfo(float).tiny)[:, self._first_member]
        unseen = np.ascontiguousarray(unseen[:, self._first_member] * (path.by_type / whole))
        hazard = cascade_hazard(
            self._cascade, Outlook(moment, market, ahead), path.traces, moments.excess, unseen
        )
        span = np.where(days > 0, moments.open_for[moment, market] + ahead, np.nan)
        over_bars = (path.accrued[moment, market] + hazard) * days / span
        return -np.expm1(-np.where(is_bars, over_bars, hazard)).reshape(-1, count)
