"""Each market's view of its day so far, as gauges, as rows, and as what the jump model reads."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.engine.moments import latest_by_market, latest_of_own
from core.engine.output import DaySoFar, SessionGauges, SessionRows
from core.engine.scoring.scorer import Scorer, Scores
from core.engine.session.outlook import DayOutlook, Filter, Outlook
from core.engine.session.records import VIEW, Records, initial_views
from core.engine.stress.provisional import Provisional
from core.model import Model, SessionModel
from core.times import NEVER


class SessionViews:
    """Owns the latest view of each market. `MarketStage` moves it on, a piece at a time."""

    def __init__(
        self, model: Model, sessions: Sequence[SessionModel | None], scorer: Scorer
    ) -> None:
        self.state, self._scorer = initial_views(len(sessions)), scorer
        self._outlook, self._everyone = DayOutlook(model, sessions), np.arange(len(sessions))
        whole, real = np.empty(0, np.int64), np.empty(0)
        self.no_rows = SessionRows(
            whole, whole, real, np.empty((0, scorer.levels.size)), real, real
        )

    def filters(self) -> Filter:
        var = self._scorer.var
        return Filter(var.variance.copy(), var.var[:, : self._scorer.levels.size].copy())

    def moves_stress(self, steps: Records) -> Bools:
        """An intraday market's own bars move its stress, and its ticks do so through those."""
        is_price = steps["is_price"] & ~steps["is_bar"]
        return np.asarray(
            is_price & (self._outlook.is_daily[steps["market"]] | ~steps["is_instant"])
        )

    def is_live(self, steps: Records) -> bool:
        """Whether these steps need more than the finished bars to be read."""
        return bool(self.moves_stress(steps).any() or _is_provisional(steps).any())

    def now(self) -> Provisional | None:
        """None while no market's day so far moves the jump model."""
        if not _is_provisional(self.state).any():
            return None
        return _provisional(self._outlook.of(self._everyone, self.state, self.filters()), None)

    def gauges(self, at: int, has_var: Bools) -> SessionGauges:
        is_shown = self._is_in_progress(at)
        value, price = (np.where(is_shown, self.state[name], np.nan) for name in ("value", "price"))
        var, chance = np.full((value.size, self._scorer.levels.size), np.nan), value * np.nan
        if (rows := np.flatnonzero(is_shown & has_var)).size:
            known = Filter._make(column[rows] for column in self.filters())
            outlook = self._outlook.of(rows, self.state[rows], known)
            var[rows], chance[rows] = outlook.var, outlook.chance
        return SessionGauges(value, price, var, _exceeded(value, var), chance)

    def day_so_far(self, at: int) -> DaySoFar:
        """A daily market's session counts past its close, until its bar has been made."""
        outlook = self._outlook.of(self._everyone, self.state, self.filters())
        is_unscored = self._outlook.is_daily & self.state["is_open"]
        is_shown = self._is_in_progress(at) | is_unscored
        return DaySoFar(
            value=np.where(is_shown, self.state["value"], np.nan),
            close=np.where(is_unscored, self.state["session"], NEVER),
            remaining=np.where(is_shown, outlook.remaining, 1.0),
            variance=outlook.variance,
            jump_chance=np.where(is_shown, outlook.jump_chance, np.nan),
            jump_impact=np.where(is_shown, outlook.jump_impact, np.nan),
        )

    def move(self, steps: Records) -> None:
        """Each market's view becomes that of its last step."""
        for name in VIEW.names or ():
            self.state[name][steps["market"]] = steps[name]

    def follow(
        self, steps: Records, is_scored: Bools, before: Filter, scores: Scores, was_warm: Bools
    ) -> "ViewPath":
        """Move the views through steps whose bars have been scored, from these filters."""
        views = np.concatenate([self.state, steps[list(VIEW.names or ())].astype(VIEW)])
        market = np.r_[self._everyone, steps["market"]]
        known = np.r_[
            self._everyone, latest_of_own(steps["market"].copy(), is_scored, self.state.size)
        ]
        filters = Filter(
            np.r_[before.variance, scores.variance[:, 1]][known],
            np.r_[before.var, scores.next_var][known],
        )
        self.move(steps)
        is_warm = np.r_[was_warm, scores.warm][known]
        return ViewPath(self._outlook, steps, market, views, filters, is_warm)

    def _is_in_progress(self, at: int) -> Bools:
        close = self.state["session"]
        return np.where(self._outlook.is_daily, self.state["is_open"] & (at <= close), at < close)


class ViewPath:
    """Each market's view before a piece, and then the view after each of the piece's steps."""

    def __init__(
        self,
        outlook: DayOutlook,
        steps: Records,
        market: Ints,
        views: Records,
        filters: Filter,
        is_warm: Bools,
    ) -> None:
        self._of, self._steps, self._is_warm = outlook.of, steps, is_warm
        self._entries, self._markets = (market, views, filters), market.size - steps.size

    def provisional(self, ends: Ints) -> Provisional:
        """[1 + moment, market]: before the piece, and once so many of its steps are done."""
        market = self._steps["market"][: ends.max(initial=0)]
        return _provisional(self._outlook, latest_by_market(np.r_[0, ends], market, self._markets))

    def rows(self, moments: Ints, stress: Floats) -> SessionRows:
        """One for each live bar. `stress` is [moment, market], for the moments so numbered."""
        found = np.flatnonzero(self._steps["is_price"] & ~self._steps["is_instant"])
        steps, at = self._steps[found], self._markets + found
        var, chance = np.empty((0, self._entries[2].var.shape[1])), np.empty(0)
        if found.size:
            var = np.where(self._is_warm[at, None], self._outlook.var[at], np.nan)
            chance = np.where(self._is_warm[at], self._outlook.chance[at], np.nan)
        ts, market, value = (steps[name].copy() for name in ("ts", "market", "value"))
        row = (np.searchsorted(moments, steps["moment"]), market)
        return SessionRows(ts, market, value, _exceeded(value, var), chance, stress[row])

    @cached_property
    def _outlook(self) -> Outlook:
        return self._of(*self._entries)


def _is_provisional(views: Records) -> Bools:
    return np.asarray(views["is_open"] | (views["gap"] > 0))


def _provisional(outlook: Outlook, at: Ints | None) -> Provisional:
    columns = (outlook.jump_chance, outlook.jump_impact, outlook.bar_variance)
    return Provisional._make(column[at] for column in columns)


def _exceeded(value: Floats, var: Floats) -> Floats:
    margin = -value[:, None] - var
    return np.where(np.isnan(margin), np.nan, margin > 0)
