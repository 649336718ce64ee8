"""Fits the Hawkes model to files, without making a model to publish."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from core.config.method import Method
from core.model import ParetoTail
from offline.analysis.numeric_times import PlainEvents
from offline.analysis.var_checks import VarCheck, check_var
from offline.calibration.activity import ActivityFit, fit_activities
from offline.calibration.jump_form import fit_jumps, with_volatility_shares, without_co_jumps
from offline.calibration.jump_sample import date_clock, jump_sample, trading_clock
from offline.calibration.scored import ScoredMarket, score_markets
from offline.hawkes.fit import fit_hawkes
from offline.hawkes.result import HawkesFit
from offline.history.load import History


@dataclass(frozen=True)
class FileFit:
    hawkes: HawkesFit
    time_unit: str
    tails: dict[str, ParetoTail | None] = field(default_factory=dict)
    var_checks: list[VarCheck] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    activities: dict[str, ActivityFit] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def fit_files(
    data: History | PlainEvents, method: Method, by_date: bool, progress: Callable[[str], None]
) -> FileFit:
    if isinstance(data, PlainEvents):
        return FileFit(fit_plain_events(data, method), data.unit)
    markets, left_out = score_markets(data, method)
    notes = [f"{market.name}: {note}" for market in markets for note in market.notes]
    if method.hawkes.likelihood == "exact" and not by_date and any(m.bars for m in markets):
        notes.append("closes are taken as exact times, so the residual tests are not valid")
    return FileFit(
        hawkes=fit_markets(markets, method, by_date),
        time_unit="trading day",
        tails={market.name: market.jump_tail for market in markets},
        var_checks=[
            check_var(market, method, level)
            for market in markets
            for level in method.var.levels
            if market.bars
        ],
        left_out=left_out,
        activities=fit_activities(markets, data, method, notes, progress),
        notes=notes,
    )


def fit_markets(markets: Sequence[ScoredMarket], method: Method, by_date: bool) -> HawkesFit:
    """Tokyo and New York share dates but no hours, so by date only named co-jumps count."""
    if by_date and method.hawkes.co_jumps == "auto":
        method = without_co_jumps(method)
    days = date_clock(markets) if by_date else trading_clock(markets)[0]
    return fit_jumps(markets, with_volatility_shares(jump_sample(markets, days, method)), method)


def fit_plain_events(events: PlainEvents, method: Method) -> HawkesFit:
    settings = method.hawkes
    return fit_hawkes(
        list(events.times.values()),
        events.end,
        list(events.marks.values()),
        settings.decay or "shared",
        start=events.start,
        components=settings.components,
        mark_power=settings.mark_power,
        co_jumps=settings.co_jumps,
        names=list(events.times),
    )
