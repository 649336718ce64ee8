"""Sets how a symbol's ticks become mid-quote events and bars."""

import numpy as np

from core.calendars.clock import Clocks
from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.ticks.activity import type_indices
from core.engine.ticks.cleaning import TRADE_EVENT
from core.engine.ticks.stage import TickOutput, TickStage
from core.errors import FitError
from core.events import CLOSE, Batch, is_tick
from core.model import ActivityModel, Closing, TickModel

_TICKS_IN_A_BAD_PRINT = 5


def fit_tick_rules(
    market: MarketConfig, ticks: Batch, method: Method
) -> tuple[TickModel, TickOutput]:
    """Fit the rules for a symbol's ticks. Returns the rules, and the result of applying them."""
    rules = TickModel(price=market.price or "trade", quote_threshold=None, bad_print=None)
    raw = run_ticks(market, rules, ticks, method)[1]
    if market.price is None and not np.any(raw.cleaned.event == TRADE_EVENT):
        rules = rules.model_copy(update={"price": "mid"})
        raw = run_ticks(market, rules, ticks, method)[1]
    if raw.bars.size < 2:
        kind = "trades" if rules.price == "trade" else "two-sided quotes"
        raise FitError(f"it has next to no {kind} in its trading hours; check its exchange")

    spreads = raw.cleaned.spread[raw.cleaned.spread > 0]
    half_spread = float(np.median(spreads)) / 2 if spreads.size else None
    prices = raw.cleaned.prices[:, 1]
    steps = np.abs(np.diff(np.log(prices[~np.isnan(prices)])))
    moves = np.abs(np.diff(np.log(raw.bars.values[:, CLOSE])))
    # About one bar's standard deviation is well short of a jump, so no print that could raise one
    # goes unchecked. In a thin market that would be an ordinary tick, and the limit is wider.
    limit = 1.5 * float(np.median(moves))
    if steps.any():
        limit = max(limit, _TICKS_IN_A_BAD_PRINT * float(np.median(steps[steps > 0])))
    rules = TickModel(
        price=rules.price,
        quote_threshold=market.quote_threshold or half_spread,
        bad_print=limit or None,
    )
    return rules, run_ticks(market, rules, ticks, method)[1]


def only_ticks(events: Batch) -> Batch:
    """A market of ticks may also have bars."""
    are_ticks = is_tick(events.kind)
    return events if are_ticks.all() else events.take(are_ticks)


def run_ticks(
    market: MarketConfig, rules: TickModel, ticks: Batch, method: Method
) -> tuple[TickStage, TickOutput]:
    clocks = Clocks.of(market, int(ticks.ts[0]), int(ticks.ts[-1]))
    stage = TickStage(clocks, [market], [rules], method)
    return stage, stage.process(ticks, None)


def closing_of(stage: TickStage, model: ActivityModel) -> Closing:
    mine = np.ix_(type_indices(model), type_indices(model))
    return Closing(
        ts=int(stage.activity.ts[0]),
        level=stage.activity.level[0][mine].tolist(),
        spill=stage.activity.spill[0][mine].tolist(),
    )
