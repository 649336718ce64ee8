"""Fits each market's VaR filter and jump threshold, and finds its jumps with the engine."""

from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Ints
from core.calendars.sessions import session_ns
from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.scoring.scorer import Scorer, Scores
from core.errors import FitError, InputError
from core.events import Batch, concatenate, is_tick, time_passes
from core.model import (
    ActivityModel,
    BarModel,
    HistoricalFilter,
    MarketModel,
    ParetoTail,
    SessionModel,
    TickModel,
    VarFilter,
)
from offline.calibration.markets.day_shapes import volatility_pattern
from offline.calibration.markets.own_bars import OwnBars, merged, own_bars
from offline.calibration.markets.pareto import fit_pareto
from offline.calibration.markets.session import fit_session
from offline.calibration.markets.tick_rules import closing_of, fit_tick_rules, only_ticks, run_ticks
from offline.calibration.markets.var import fit_var
from offline.history.load import History


@dataclass(frozen=True)
class ScoredMarket:
    """One market's fitted VaR filter and jump rule, with the scores that they give its history.

    `score_market` makes it. The joint fit, the causality tests and the nightly gate read it.
    """

    name: str
    config: MarketConfig
    span: tuple[int, int]
    bars: BarModel | None
    ticks: TickModel | None
    bar_days: float
    scores: Scores
    notes: list[str]
    oddities: Ints | None = None  # counts among its ticks
    session: SessionModel | None = None

    @property
    def jump_tail(self) -> ParetoTail | None:
        excess = self.scores.jumps.excess
        return fit_pareto(excess[~np.isnan(excess)])

    def with_activity(self, activity: ActivityModel | None) -> "ScoredMarket":
        assert self.ticks is not None
        return replace(self, ticks=self.ticks.model_copy(update={"activity": activity}))


def score_markets(history: History, method: Method) -> tuple[list[ScoredMarket], dict[str, str]]:
    """Like `try_markets`, but it is an error if no market can be modelled."""
    scored, left_out = try_markets(history, method)
    if not scored:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in left_out.items())
        raise InputError(f"no market can be modelled. {reasons}")
    return scored, left_out


def try_markets(history: History, method: Method) -> tuple[list[ScoredMarket], dict[str, str]]:
    """The markets that can be modelled, and the reason for each that cannot."""
    scored, left_out = [], {}
    for name, config in history.markets.items():
        own = own_bars(config, history.of(name), history.spans[name], method)
        try:
            scored.append(score_market(name, config, own, method))
        except FitError as error:
            left_out[name] = str(error)
    return scored, left_out


def score_market(
    name: str,
    config: MarketConfig,
    own: OwnBars,
    method: Method,
    start: VarFilter | None = None,
    former: SessionModel | None = None,
) -> ScoredMarket:
    """Fit one market, and score its history.

    The VaR fit starts from the earlier filter `start`, if given. The profile of the `former`
    model stays if it rests on more sessions.
    """
    events, span = own.events, own.span
    if events.size == 0:
        raise FitError("it has no rows in the period being fitted")
    bars = ticks = oddities = None
    notes: list[str] = []
    if config.data == "ticks":
        ticks, made = fit_tick_rules(config, _ticks_until(events, span[1]), method)
        events = merged(config, events.take(~is_tick(events.kind)), made.bars)
        oddities = made.cleaned.oddities[0]
        span = (int(events.ts[0]), int(events.ts[-1]))
    if config.data != "events":
        bars = _fit_bars(config, events, method, notes, start)
    bar_days, scores = run_scorer(config, bars, events, method)
    if (jumps := int(np.nansum(scores.jumps.scored))) < method.calibration.min_jumps:
        raise FitError(
            f"it has {jumps} jumps, and calibration.min_jumps is {method.calibration.min_jumps}"
        )
    session = fit_session(config, bars, scores, own, method, former) if bars else None
    return ScoredMarket(name, config, span, bars, ticks, bar_days, scores, notes, oddities, session)


def under_model(
    model: MarketModel, span: tuple[int, int], events: Batch, method: Method
) -> ScoredMarket:
    """Score a market's history with the parameters that it already has. Nothing is fitted."""
    if (rules := model.ticks) and events.size:
        stage, output = run_ticks(model.config, rules, _ticks_until(events, span[1]), method)
        events = merged(model.config, events.take(~is_tick(events.kind)), output.bars)
        if rules.activity:
            activity = rules.activity.model_copy(
                update={"closing": closing_of(stage, rules.activity)}
            )
            rules = rules.model_copy(update={"activity": activity})
    if events.size < 2:
        raise FitError("it has next to no rows in the period being fitted")
    span = (int(events.ts[0]), int(events.ts[-1])) if model.ticks else span
    bar_days, scores = run_scorer(model.config, model.bars, events, method)
    if not np.nansum(scores.jumps.scored):
        raise FitError("it has no jumps in the period being fitted")
    return ScoredMarket(
        model.name,
        model.config,
        span,
        model.bars,
        rules,
        bar_days,
        scores,
        [],
        session=model.session,
    )


def run_scorer(
    config: MarketConfig, bars: BarModel | None, events: Batch, method: Method
) -> tuple[float, Scores]:
    scorer = Scorer([config], [bars], method)
    scorer.clocks.cover(int(events.ts[0]), int(events.ts[-1]))
    return float(scorer.bar_days[0]), scorer.score(events)[0]


def _ticks_until(events: Batch, end: int) -> Batch:
    return concatenate([only_ticks(events), time_passes(end)])


def _fit_bars(
    config: MarketConfig, events: Batch, method: Method, notes: list[str], start: VarFilter | None
) -> BarModel:
    settings = method.jumps
    within_bar = config.is_intraday if settings.within_bar is None else settings.within_bar
    model = BarModel(
        session_ns=session_ns(config, int(events.ts[-1])),
        var=HistoricalFilter(),
        within_bar=within_bar and settings.detector in ("quantile", "fixed"),
    )
    scores = run_scorer(config, model, events, method)[1]
    known = ~np.isnan(scores.returns.value)
    returns = scores.returns.value[known]
    if returns.size > 1 and np.ptp(returns) < 1e-12:
        what = "price" if abs(returns[0]) < 1e-12 else "return"
        raise FitError(f"its {what} is constant, so it has no risk to model")
    if returns.size < (needed := method.calibration.min_bars):
        raise FitError(f"it has {returns.size} returns, and calibration.min_bars is {needed}")
    if config.is_intraday:
        pattern = volatility_pattern(config, model.session_ns, scores)
        model = model.model_copy(update={"volatility": pattern})
        returns = returns / run_scorer(config, model, events, method)[1].usual[known]

    fall, rise = (
        _threshold(config, model, events, method, side) if settings.side in (side, "both") else None
        for side in ("down", "up")
    )
    try:
        var = fit_var(returns, method, start)
    except FitError as error:
        notes.append(f"{error}, so its VaR is by EWMA, which understates a fat tail")
        ewma = method.var.model_copy(update={"model": "ewma"})
        var = fit_var(returns, method.model_copy(update={"var": ewma}))
    fitted = {"var": var, "fall_threshold": fall, "rise_threshold": rise}
    return model.model_copy(
        update=fitted | {"returns_fitted": returns.size, "fitted_until": int(events.ts[-1])}
    )


def _threshold(
    config: MarketConfig, model: BarModel, events: Batch, method: Method, side: str
) -> float | None:
    """The size of move that is a jump. None for the detectors whose threshold changes over time."""
    settings = method.jumps
    if settings.detector != "quantile":
        return settings.size if settings.detector in ("fixed", "open_to_low") else None
    # With a threshold of zero, every move to that side is a jump and shows its size.
    any_move = model.model_copy(update={"fall_threshold": 0.0, "rise_threshold": 0.0})
    one_side = method.model_copy(update={"jumps": settings.model_copy(update={"side": side})})
    moves = run_scorer(config, any_move, events, one_side)[1].jumps
    sizes = np.nan_to_num(moves.mark[~np.isnan(moves.scored)])
    if (threshold := float(np.quantile(sizes, 1 - settings.level))) <= 0:
        raise FitError("its price so rarely moves that any move would be a jump")
    return threshold
