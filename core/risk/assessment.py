"""Every risk figure for one state, under the model and the two that it is compared with."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, get_args

import numpy as np

from core.arrays import Bools, Floats
from core.config.risk import FEWEST_PATHS, RiskConfig
from core.engine.output import SimulationStart
from core.errors import FitError, InputError
from core.model import Model
from core.risk.bar_law import Parts
from core.risk.estimates import Estimates, at_least, share, tail
from core.risk.log_utility import log_utility_weights
from core.risk.open_sessions import is_live, open_sessions
from core.risk.paths import Totals, simulate
from core.risk.scenarios import Kind, Scenarios
from core.risk.timetable import Origin, Timetable, timetable
from core.stats.co_jumps import membership
from core.times import DAY, NEVER

KINDS: tuple[Kind, ...] = get_args(Kind)

_MOST_PAIRED, _MOST_WEIGHTED, _MOST_COUNTED = 20, 50, 10  # markets
_WORK, _CELLS = 100_000_000, 20_000_000  # bars drawn; numbers held at once
_LARGEST = 5.0  # log return over the horizon


class Figures(NamedTuple):
    """Under one kind of model. Losses are shares of value, and NaN is no figure."""

    var: Estimates  # [market, level]
    shortfall: Estimates
    portfolio_var: Estimates  # [portfolio, level]
    portfolio_shortfall: Estimates
    jump_probability: Estimates  # [market]
    jumping: Estimates  # [count]: that so many markets or more jump
    joint_tail: Estimates  # [count]: that so many or more lose `joint_loss`
    pair_tail: Estimates  # [market, market]: that both do


class Scope(NamedTuple):
    """What the figures are about."""

    ts: int
    horizon: str
    paths: int
    settings: RiskConfig
    names: list[str]
    levels: tuple[float, ...]
    waiting: list[str | None]  # why a market has no figures
    is_priced: Bools  # those with figures that have a price
    unvalued: dict[str, str]  # why a portfolio has none
    cautions: list[str]
    day_so_far: dict[str, float]  # the simple return of each daily market that has live prices

    @property
    def is_ready(self) -> Bools:
        return np.array([reason is None for reason in self.waiting])

    @property
    def jump_counts(self) -> list[int]:
        return _counts(int(self.is_ready.sum()))

    @property
    def tail_counts(self) -> list[int]:
        return _counts(int(self.is_priced.sum()))


class Assessment(NamedTuple):
    scope: Scope
    figures: dict[Kind, Figures]
    weights: dict[Kind, Floats]  # [market]
    unweighted: str | None  # why there are none


def assess(
    scenarios: Scenarios,
    start: SimulationStart,
    settings: RiskConfig,
    check: Callable[[], None] = lambda: None,
) -> Assessment:
    """`check` is called often, and may raise to end the work."""
    scope, table = plan(scenarios, start, settings)
    figures = {k: simulated_figures(scenarios, k, start, scope, table, check) for k in KINDS}
    try:
        weights = {kind: _weights(scenarios, kind, start, scope) for kind in KINDS}
    except FitError as error:
        return Assessment(scope, figures, {}, str(error))
    return Assessment(scope, figures, weights, None)


def simulated_figures(
    scenarios: Scenarios,
    kind: Kind,
    start: SimulationStart,
    scope: Scope,
    table: Timetable,
    check: Callable[[], None] = lambda: None,
) -> Figures:
    scenario = scenarios.of(kind, start, table)
    totals = Totals(table.wanted, scenario.sessions.remaining, scope.paths)
    for closes in simulate(scenario, table, scope.paths, scope.settings.seed, check):
        totals.add(closes)
    return figures_of(totals, scope)


def figures_of(totals: Totals, scope: Scope) -> Figures:
    losses, levels = -np.expm1(np.minimum(totals.returns, _LARGEST)), np.array(scope.levels)
    portfolios, paths = scope.settings.portfolios, losses.shape[1]
    held = np.array([[w.get(name, 0) for name in scope.names] for w in portfolios.values()])
    is_valued = np.array([name not in scope.unvalued for name in portfolios], bool)
    var, shortfall = (found.only(scope.is_priced) for found in tail(losses, levels))
    of_all = tail(held.reshape(len(portfolios), len(losses)) @ losses, levels)
    lost = losses >= scope.settings.joint_loss
    pairs = np.full((len(lost), len(lost)), np.nan)
    if len(lost) <= _MOST_PAIRED:
        known = np.outer(scope.is_priced, scope.is_priced)
        pairs[known] = (1.0 * lost @ lost.T / paths)[known]
    return Figures(
        var,
        shortfall,
        of_all[0].only(is_valued),
        of_all[1].only(is_valued),
        share(totals.jumped.mean(axis=1), paths).only(scope.is_ready),
        at_least(totals.jumped[scope.is_ready], scope.jump_counts),
        at_least(lost[scope.is_priced], scope.tail_counts),
        share(pairs, paths),
    )


def plan(
    scenarios: Scenarios, start: SimulationStart, settings: RiskConfig, repeats: int = 1
) -> tuple[Scope, Timetable]:
    model = scenarios.model
    if all(start.waiting):
        raise InputError(f"no market is ready; {model.names[0]} says: {start.waiting[0]}")
    horizon = settings.horizon or default_horizon(model)
    live, day = is_live(start), start.day
    origin = Origin(
        start.ts, start.bar_start, np.where(live, day.close, NEVER), ~np.isnan(day.value)
    )
    table = timetable(model, scenarios.scorer, origin, horizon, repeats)
    waiting = [
        reason or (None if bars else f"its bar is longer than {horizon}")
        for reason, bars in zip(start.waiting, table.wanted, strict=True)
    ]
    is_priced = scenarios.has_bars & [reason is None for reason in waiting]
    reasons = {
        name: reason or (None if has_bars else "it sends events, which have no price")
        for name, reason, has_bars in zip(model.names, waiting, scenarios.has_bars, strict=True)
    }
    affordable = min(
        _WORK // int(table.closed.sum()), _CELLS // (start.traces.size + 16 * len(waiting))
    )
    scope = Scope(
        ts=start.ts,
        horizon=horizon,
        paths=min(settings.paths, max(affordable, FEWEST_PATHS)),
        settings=settings,
        names=model.names,
        levels=model.method.var.levels,
        waiting=waiting,
        is_priced=is_priced,
        unvalued=_unvalued(settings.portfolios, reasons),
        cautions=list(_cautions(model, table.wanted // repeats * table.days * is_priced)),
        day_so_far={model.names[m]: float(np.expm1(day.value[m])) for m in np.flatnonzero(live)},
    )
    return scope, table


def default_horizon(model: Model) -> str:
    return "1d" if any(market.config.is_intraday for market in model.markets) else "10d"


def _unvalued(
    portfolios: Mapping[str, Mapping[str, float]], reasons: Mapping[str, str | None]
) -> dict[str, str]:
    """Leaving a holding out would understate the risk."""
    return {
        portfolio: f"{name}: {why}"
        for portfolio, weights in portfolios.items()
        for name, weight in weights.items()
        if weight and (why := reasons.get(name, "the model has no such market"))
    }


def _cautions(model: Model, days: Floats) -> Iterator[str]:
    """`days` are those that the horizon holds of each market; zero for one without figures."""
    yield from model.cautions
    if days.any() and days.max() > 1.05 * (least := days[days > 0].min()):
        yield (
            f"hours are trading time, so the horizon is {least:.2g} sessions of one market and "
            f"{days.max():.2g} of another; give it in days for one period"
        )


def _counts(markets: int) -> list[int]:
    return sorted({*range(1, min(markets, _MOST_COUNTED) + 1), markets} - {0})


def _weights(scenarios: Scenarios, kind: Kind, start: SimulationStart, scope: Scope) -> Floats:
    if not 1 <= (held := np.flatnonzero(scope.is_priced)).size <= _MOST_WEIGHTED:
        raise FitError(f"they take from 1 to {_MOST_WEIGHTED} markets with prices, not {held.size}")
    law, is_now = scenarios.law(kind), kind == "hawkes"
    rates = start.by_type if is_now else scenarios.mean_rates * (kind == "poisson")
    variance = law.variance(None)
    if is_now:
        variance = open_sessions(scenarios.scorer, law, start).expected(law.variance(start.var))
    parts = law.parts(scenarios.hazards(rates), variance)
    types = (membership(len(scope.names), scenarios.model.groups) * rates)[held]
    clocks, now = scenarios.scorer.clocks, np.full(held.size, start.ts)
    sessions = (clocks.own(held, now) - clocks.own(held, now - 365 * DAY)) / DAY
    weights = np.full(len(scope.names), np.nan)
    weights[held] = log_utility_weights(
        Parts._make(part[held] for part in parts),
        law.correlation[np.ix_(held, held)],
        scenarios.scorer.bar_days[held] / sessions,
        types / np.maximum(types.sum(axis=1, keepdims=True), 1e-300),
        scope.settings.interest_rate,
    )
    return weights
