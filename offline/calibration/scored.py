"""Fits each market's VaR filter and jump threshold, and finds its jumps with the engine."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.config import MarketConfig, Method
from core.engine.scoring import Scorer, Scores
from core.errors import FitError, InputError
from core.events import Batch
from core.model import BarModel, HistoricalFilter, ParetoTail, signs
from core.sessions import session_ns
from offline.calibration.pareto import fit_pareto
from offline.calibration.var import fit_var
from offline.history.load import History


@dataclass(frozen=True)
class ScoredMarket:
    name: str
    config: MarketConfig
    span: tuple[int, int]
    bars: BarModel | None
    bar_days: float
    scores: Scores

    @property
    def jump_tail(self) -> ParetoTail | None:
        excess = self.scores.jumps.excess
        return fit_pareto(excess[~np.isnan(excess)])


def score_markets(history: History, method: Method) -> tuple[list[ScoredMarket], dict[str, str]]:
    """The markets that can be modelled, and the reason for each that cannot."""
    scored, left_out = [], {}
    for index, (name, config) in enumerate(history.markets.items()):
        events = history.events.take(history.events.market == index)
        try:
            scored.append(_score_market(name, config, history.spans[name], events, method))
        except FitError as error:
            left_out[name] = str(error)
    if not scored:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in left_out.items())
        raise InputError(f"no market can be modelled. {reasons}")
    return scored, left_out


def _score_market(
    name: str, config: MarketConfig, span: tuple[int, int], events: Batch, method: Method
) -> ScoredMarket:
    if events.size == 0:
        raise FitError("it has no rows in the period being fitted")
    events = events._replace(market=np.zeros(events.size, np.int64))
    bars = None
    if config.data == "bars":
        unfitted = BarModel(session_ns=session_ns(config, span[1]), var=HistoricalFilter())
        returns = _run(config, unfitted, events, method)[1].returns.value
        bars = _fit_bars(unfitted.session_ns, returns[~np.isnan(returns)], method)
    bar_days, scores = _run(config, bars, events, method)
    if (jumps := int(np.nansum(scores.jumps.scored))) < method.calibration.min_jumps:
        raise FitError(
            f"it has {jumps} jumps, and calibration.min_jumps is {method.calibration.min_jumps}"
        )
    return ScoredMarket(name, config, span, bars, bar_days, scores)


def _run(
    config: MarketConfig, bars: BarModel | None, events: Batch, method: Method
) -> tuple[float, Scores]:
    scorer = Scorer([config], [bars], method)
    scorer.clocks.cover(int(events.ts[0]), int(events.ts[-1]))
    return float(scorer.bar_days[0]), scorer.score(events)[0]


def _fit_bars(session: int, returns: Floats, method: Method) -> BarModel:
    if returns.size > 1 and np.ptp(returns) < 1e-12:
        what = "price" if abs(returns[0]) < 1e-12 else "return"
        raise FitError(f"its {what} is constant, so it has no risk to model")
    if returns.size < (needed := method.calibration.min_bars):
        raise FitError(f"it has {returns.size} returns, and calibration.min_bars is {needed}")

    thresholds = {}
    for sign in signs(method):
        if method.jumps.detector == "quantile":
            thresholds[sign] = float(np.quantile(sign * returns, 1 - method.jumps.level))
            if thresholds[sign] <= 0:
                raise FitError("its price so rarely moves that any move would be a jump")
        elif method.jumps.detector in ("fixed", "open_to_low"):
            thresholds[sign] = method.jumps.size
    return BarModel(
        session_ns=session,
        var=fit_var(returns, method),
        fall_threshold=thresholds.get(-1),
        rise_threshold=thresholds.get(1),
    )
