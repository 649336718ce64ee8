"""Jump probabilities for markets that report at their own closes.

For a market that sends bars, the chance is that of a jump in one of its next bars: for daily bars
"5d" means the next five. The unfinished bar counts from its start, since a jump in it is still
unreported. As in the fit, a bar's hazard is its length in the market's own trading days times the
mean intensity while it was open.

Near horizons follow the schedule of closes. Those past too many closes, and markets of events, are
read from the cascade's table, in which any market can jump at any time.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.calendars.clock import Clocks, trading_days
from core.engine.stress.by_close import MOST_CLOSES, Present, Schedule, Types, hazard_by_closes
from core.engine.stress.cascade import (
    Outlook,
    cascade_hazard,
    impact_bins,
    leading_to,
    solve_cascade,
)
from core.engine.stress.intensity import Excitation, Path
from core.engine.stress.provisional import LiveBars
from core.model import Model
from core.stats.co_jumps import membership
from core.times import DAY

ROUNDING = 1e-6  # of a bar
_MOST_BARS = 10  # in a horizon that follows the schedule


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
        whole_bars = np.floor(days / self._bar[:, None] + ROUNDING) * self._bar[:, None]
        self._days = np.where(self._is_bars[:, None], whole_bars, days)  # [market, horizon]
        # While one market is on holiday the shared clock runs on, so the table reaches further.
        reach = np.unique(np.r_[days.ravel(), 2 * days.max() + 15])
        open_share = np.array([kind.open_share for kind in model.jump_types])
        own = membership(len(model.markets), model.groups) > 0
        # A wide model's table takes long to solve, and is often never read.
        self._cascade = cache(
            partial(solve_cascade, model.hawkes, layout, own, (open_share, fading), reach)
        )
        matters = leading_to(model.hawkes, own)
        self._types = Types(
            own, matters, own.argmax(axis=0), impact_bins(model.hawkes), open_share, fading
        )
        self._layout = layout
        # A few more than the longest horizon that can be listed, for the target's holidays.
        most = int(np.clip(MOST_CLOSES // own.shape[1], 2, _MOST_BARS))
        bars = np.round(self._days / self._bar[:, None])[self._is_bars]
        self._closes_listed = int(min(bars[bars <= most].max(initial=1) + 4, most + 1))

    def probability(
        self, clocks: Clocks, moments: Moments, path: Path, live: LiveBars, rows: tuple[Ints, Ints]
    ) -> Floats:
        """[row, horizon] for rows of (moment, market); NaN where a horizon is under one bar."""
        count = self._days.shape[1]
        moment, market = (np.repeat(column, count) for column in rows)
        days, is_bars = self._days[rows[1]].ravel(), self._is_bars[market]

        last = self._closes(clocks, moments, rows, (self._days - self._bar[:, None])[rows[1]])
        ahead = np.where(is_bars, last.ravel(), days)

        lead = self._types.market
        share = path.by_type / np.maximum(path.intensity, np.finfo(float).tiny)[:, lead]
        accrued = np.ascontiguousarray(path.accrued[:, lead] * share)
        outlook, present = (
            Outlook(moment, market, ahead),
            Present(path.traces, moments.excess, accrued, live),
        )
        schedule = self._schedule(clocks, moments)
        hazard = hazard_by_closes(self._layout, self._types, schedule, present, outlook)

        if (far := np.flatnonzero(np.isnan(hazard) & (days > 0))).size:
            unseen = accrued * (self._bar_days / np.maximum(moments.open_for, self._bar))[:, lead]
            in_usual_jumps = live.chance * live.impact / self._types.impacts.mean(axis=1)
            unseen = np.where(np.isnan(in_usual_jumps), unseen, in_usual_jumps)
            outlook, at = Outlook._make(c[far] for c in outlook), (moment[far], market[far])
            to_come = cascade_hazard(
                self._cascade(), outlook, path.traces, moments.excess, np.ascontiguousarray(unseen)
            )
            span = moments.open_for[at] + ahead[far]
            over_bars = (path.accrued[at] + to_come) * days[far] / span
            today = -np.log1p(-np.minimum(live.of_market[at], 1 - 1e-12))
            over_bars = np.where(
                np.isnan(today), over_bars, today + over_bars * (1 - 1 / days[far])
            )
            hazard[far] = np.where(is_bars[far], over_bars, to_come)
        return -np.expm1(-np.where(days > 0, hazard, np.nan)).reshape(-1, count)

    def _schedule(self, clocks: Clocks, moments: Moments) -> Schedule:
        moment, market = (index.ravel() for index in np.indices(moments.open_for.shape))
        later = np.outer(self._bar[market], np.arange(self._closes_listed, dtype=float))
        closes = self._closes(clocks, moments, (moment, market), later)
        closes[~self._is_bars[market]] = np.nan
        closes = closes.reshape(*moments.open_for.shape, self._closes_listed)
        return Schedule(closes, np.ascontiguousarray(moments.open_for), self._bar_days)

    def _closes(
        self, clocks: Clocks, moments: Moments, rows: tuple[Ints, Ints], later: Floats
    ) -> Floats:
        """[row, close]: how far ahead those are that come `later` own days after the next."""
        moment, market = rows
        now = moments.now[moment]
        first = next_close(
            clocks, market, moments.bar_start[moment, market], now, self._bar[market]
        )
        readings = first[:, None] + np.round(later * DAY).astype(np.int64)
        times = clocks.time_of_own(np.repeat(market, later.shape[1]), readings.ravel())
        ahead = clocks.shared(times.reshape(later.shape)) - clocks.shared(now)[:, None]
        return np.asarray(np.maximum(ahead, 0) / self._day_ns)


def next_close(clocks: Clocks, market: Ints, bar_start: Ints, now: Ints, bar_days: Floats) -> Ints:
    """On each market's own clock. If bars have failed to come, the next that is still due."""
    began, bar = clocks.own(market, bar_start), bar_days * DAY
    bars = np.maximum(np.ceil((clocks.own(market, now) - began) / bar - ROUNDING), 1)
    return np.asarray(began + np.round(bars * bar).astype(np.int64))
