"""Fits the Hawkes model to files, without making a model to publish."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from core.config.method import CausalityConfig, Method
from core.model import ParetoTail
from offline.analysis.likelihood_ratios import ratio_network
from offline.analysis.numeric_times import PlainEvents
from offline.analysis.var_checks import VarCheck, check_var
from offline.calibration.joint.by_moments import MomentFit, fit_moments
from offline.calibration.joint.jump_form import fit_jumps, with_volatility_shares, without_co_jumps
from offline.calibration.joint.jump_sample import date_clock, jump_sample, trading_clock
from offline.calibration.markets.activity import ActivityFit, fit_activities
from offline.calibration.markets.scored import ScoredMarket, score_markets
from offline.causality.network import Network, network_document
from offline.diagnostics.diagnose import diagnostics_document
from offline.hawkes.fit import fit_hawkes
from offline.hawkes.result import HawkesFit, fit_document
from offline.hawkes.spectrum import Spectrum, spectrum_document
from offline.history.load import History

MOST_TYPES = 8  # for results that have a row for each pair of types


@dataclass(frozen=True)
class FileFit:
    """The Hawkes fit of some files, with the other fits that were made on the way."""

    hawkes: HawkesFit
    time_unit: str
    tails: dict[str, ParetoTail | None] = field(default_factory=dict)
    var_checks: list[VarCheck] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    activities: dict[str, ActivityFit] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def spectrum(self) -> Spectrum | None:
        fit = self.hawkes
        return fit.spectrum() if fit.stationary and len(fit.names) <= MOST_TYPES else None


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


def link_tests(
    result: FileFit, data: History | PlainEvents, settings: CausalityConfig
) -> Network | None:
    """Refit without each link in turn. None if the fit failed, or has one type or too many."""
    fit = result.hawkes
    if fit.converged and 1 < len(fit.names) <= MOST_TYPES:
        return ratio_network(fit, data, settings, {})
    return None


def file_fit_document(result: FileFit, ratios: Network | None, seed: int) -> dict[str, Any]:
    """The fit and its tests as the JSON that `fit` prints."""
    fit, spectrum = result.hawkes, result.spectrum()
    activity = {
        name: fit_document(a.fit) | {"diagnostics": diagnostics_document(a.fit.diagnostics(seed))}
        for name, a in result.activities.items()
    }
    return fit_document(fit) | {
        "time_unit": result.time_unit,
        "likelihood_ratios": ratios and network_document(ratios)["links"],
        "spectrum": spectrum and spectrum_document(spectrum),
        "diagnostics": diagnostics_document(fit.diagnostics(seed)),
        "tails": {name: tail and dict(tail) for name, tail in result.tails.items()},
        "var_checks": result.var_checks,
        "left_out": result.left_out,
        "activity": activity,
    }


def fit_files_gmm(history: History, method: Method) -> tuple[MomentFit, dict[str, str]]:
    """Fit the jump-diffusion by moments. Also returns the reason for each market left out."""
    markets, left_out = score_markets(history, method)
    found = fit_moments(markets, method)
    return found, left_out | found.left_out


def fit_markets(markets: Sequence[ScoredMarket], method: Method, by_date: bool) -> HawkesFit:
    """Fit the Hawkes model to the markets' jumps.

    On the clock of dates, only co-jumps that the user names count, because Tokyo and New York share
    dates but no hours.
    """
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
