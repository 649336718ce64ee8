"""One symbol's share of a nightly run. It reads no other's data, and so can run anywhere."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.scoring.returns import TOO_SOON
from core.errors import FitError, InputError
from core.events import BAR, LENGTH, Batch
from core.lengths import DAY_LENGTH
from offline.calibration.markets.activity import ActivityFit, fit_activity
from offline.calibration.markets.own_bars import OwnBars, follow, is_live_price
from offline.calibration.markets.scored import ScoredMarket, run_scorer, score_market, under_model
from offline.calibration.markets.tick_rules import only_ticks
from offline.history.markets import infer_streamed
from offline.nightly.archive_reader import Rows, Span, SymbolRows
from offline.nightly.comparison import Comparison
from offline.nightly.quality import quality_section
from offline.nightly.symbol_gate import Earlier, Judge
from offline.report.schema import (
    MarketDetails,
    Status,
    VarRow,
)
from offline.report.sections.markets import activity_section, var_section

_MOST_TOO_SOON = 0.2  # of the bars
_LEAP = 4  # times, in a jump threshold


@dataclass(frozen=True)
class Job:
    """All that `refit_symbol` needs. It is sent to another process or machine."""

    rows: SymbolRows
    config: MarketConfig | None  # None to work it out from the data
    method: Method
    current: Earlier | None
    rival: Earlier | None  # saw nothing after `cut`
    cut: int | None
    tolerance: float
    is_warm: bool


@dataclass(frozen=True)
class Refit:
    """The outcome of a `Job`: new parameters, the old ones kept, or no model."""

    name: str
    status: Status
    reason: str | None = None  # why it was not refitted
    market: ScoredMarket | None = None
    trial: ScoredMarket | None = None  # fitted only as far as the cut
    span: Span | None = None  # of its rows, if it has any
    comparisons: list[Comparison] = field(default_factory=list)
    details: MarketDetails = field(default_factory=MarketDetails)  # for the report
    assumed: str | None = None


def refit_symbol(job: Job) -> Refit:
    name, config, assumed = job.rows.name, job.config, None
    try:
        if config is None:
            config, assumed = infer_streamed(name, _longest(job.rows.read().events))
    except InputError as error:
        return Refit(name, "left out", str(error))
    rows, end = job.rows.read(config), job.rows.window[1]
    own = _own_bars(job, config, rows)
    if own.events.size == 0:
        lacking = "finished bar" if rows.events.size else "rows"
        return Refit(name, "left out", f"the archive has no {lacking} of it in the window")
    rows = rows._replace(events=own.events, unusable=rows.unusable + own.rejected)
    first, last = own.events.ts[[0, -1]].tolist()
    symbol = _Symbol(job, config, own)
    try:
        refit = symbol.refitted()
    except FitError as error:
        refit = symbol.kept(str(error))
    details = refit.details.copy()
    details["quality"] = quality_section(config, rows, refit.market, end)
    if refit.market and refit.market.bars:
        details["var"] = symbol.served_var(refit.market)
    return replace(
        refit,
        span=(first, last),
        comparisons=symbol.comparisons,
        details=details,
        assumed=assumed,
    )


def _longest(events: Batch) -> Batch:
    """As in history files, the longest bars are the market's own. So are bars with no length."""
    length = np.where(events.kind == BAR, events.values[:, LENGTH], np.nan)
    is_longest = np.isnan(length) | (length == DAY_LENGTH)
    if is_longest.sum() < 2:
        is_longest = length == np.nan_to_num(length).max(initial=0)
    return events.take(is_longest)


def _own_bars(job: Job, config: MarketConfig, rows: Rows) -> OwnBars:
    events, end = rows.events, job.rows.window[1]
    if config.data == "bars":
        former = job.current.market.session if job.current else None
        ratio = former.price_ratio if former and config.is_daily else 1.0
        return follow(config, events, end, job.method, infers=True, price_ratio=ratio)
    if (is_live := is_live_price(config, events)).any():
        events = events.take(~is_live)
    # Silence up to the window's end is an observation, unless bars are what is missing.
    return OwnBars(events, (int(events.ts.min(initial=end)), end))


class _Symbol:
    """One symbol's events, and the comparisons made on them so far, for `refit_symbol`."""

    def __init__(self, job: Job, config: MarketConfig, own: OwnBars) -> None:
        self._job, self._config, self._own = job, config, own
        self._events, self._span = own.events, own.span
        self._name = job.rows.name
        self._current, self._rival = (
            earlier if earlier and earlier.market.config == config else None
            for earlier in (job.current, job.rival)
        )
        self.comparisons: list[Comparison] = []

    def refitted(self) -> Refit:
        job, current, trial = self._job, self._current, None
        market, activity = self._fitted(self._own)
        self._check(market)
        judge = Judge(only_ticks(self._events), market.scores.events, job.method, job.tolerance)
        if job.cut is not None:
            with suppress(FitError):
                trial = self._fitted(self._until(job.cut))[0]
            if trial and self._rival:
                self.comparisons += judge.on_unseen(trial, self._rival, job.cut)
        if current:
            self.comparisons += judge.on_earlier(market, current)
        if worse := [found.complaint for found in self.comparisons if found.is_worse]:
            raise FitError(worse[0])
        details: MarketDetails = {"activity": activity_section(activity)} if activity else {}
        return Refit(self._name, "refitted", market=market, trial=trial, details=details)

    def kept(self, why: str) -> Refit:
        job, market, trial = self._job, None, None
        if self._current and self._current.fits(self._config, job.method):
            with suppress(FitError):
                market = under_model(self._current.market, self._span, self._events, job.method)
                if job.cut is not None:
                    own = self._until(job.cut)
                    trial = under_model(self._current.market, own.span, own.events, job.method)
        return Refit(self._name, "kept" if market else "left out", why, market, trial)

    def served_var(self, market: ScoredMarket) -> list[VarRow]:
        """Backtest the VaR of the model that was in use, or the new model's if there was none."""
        if self._current is None:
            return var_section(market.scores, self._job.method)
        old, method, _ = self._current
        return var_section(
            run_scorer(old.config, old.bars, market.scores.events, method)[1], method
        )

    def _until(self, cut: int) -> OwnBars:
        span = (self._span[0], min(self._span[1], cut))
        return OwnBars(self._events.take(self._events.ts <= cut), span)

    def _fitted(self, own: OwnBars) -> tuple[ScoredMarket, ActivityFit | None]:
        method, current = self._job.method, self._current if self._job.is_warm else None
        var = current.market.bars.var if current and current.market.bars else None
        former = self._current.market.session if self._current else None
        market = score_market(self._name, self._config, own, method, var, former)
        if market.ticks is None:
            return market, None
        is_alike = current and current.method.activity == method.activity
        start = current.market.activity if current and is_alike else None
        try:
            fit = fit_activity(self._config, market.ticks, only_ticks(own.events), method, start)
        except FitError as error:
            why = f"its activity cannot be modelled: {error}"
            if self._current and self._current.market.activity:
                raise FitError(why) from error
            return replace(market, notes=[*market.notes, why]), None
        return replace(market.with_activity(fit.model), notes=market.notes + fit.notes), fit

    def _check(self, market: ScoredMarket) -> None:
        """Raise FitError for faults in the data that no comparison of models would show."""
        if np.mean(market.scores.returns.spacing == TOO_SOON) > _MOST_TOO_SOON:
            raise FitError(f"many of its bars in the archive are shorter than {self._config.bar}")
        current, new, is_forced = self._current, market.bars, np.isinf(self._job.tolerance)
        if current is None or (old := current.market.bars) is None or new is None or is_forced:
            return
        first, last = self._job.rows.window
        if (
            2 * new.returns_fitted < old.returns_fitted
            and 2 * (last - self._span[0]) < last - first
        ):
            raise FitError(
                f"the archive has {new.returns_fitted} of its returns, and the model was fitted to "
                f"{old.returns_fitted}; calibrate to give it the rest, or use --force"
            )
        sizes = [(m.fall_threshold or m.rise_threshold or 1.0) for m in (old, new)]
        is_by_gmm = current.method.calibration.method == "gmm"  # the old size is no quantile
        is_alike = current.method.jumps == self._job.method.jumps and not is_by_gmm
        if is_alike and max(sizes) > _LEAP * min(sizes):
            raise FitError(
                f"the move that is a jump would go from {sizes[0]:.2%} to {sizes[1]:.2%}; check "
                "its data, or use --force"
            )
