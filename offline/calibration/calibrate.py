"""Calibration from end to end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from core.config.method import Method
from core.errors import FitError, InputError
from core.events import Batch, concatenate
from core.model import CoJump, MarketModel, Model
from core.stats.co_jumps import membership
from core.times import DAY, EARLIEST, LATEST, rfc3339
from offline.calibration.joint.by_moments import fit_moments
from offline.calibration.joint.filtered import Filtered, filtered
from offline.calibration.joint.jump_form import (
    fit_jumps,
    with_few_sources,
    with_volatility_shares,
    without_co_jumps,
)
from offline.calibration.joint.jump_sample import JumpSample, jump_sample, trading_clock
from offline.calibration.joint.stress_path import bar_span
from offline.calibration.joint.thresholds import breach_limits, established_links, stress_norms
from offline.calibration.markets.activity import ActivityFit, fit_activities
from offline.calibration.markets.scored import ScoredMarket, score_markets
from offline.hawkes.fit import realised_shares
from offline.hawkes.result import HawkesFit
from offline.hawkes.targets import BarTarget, Target
from offline.history.load import History

_WARM_UP_EVENTS, _WARM_UP_EVENTS_A_MARKET = 100_000, 1_000
_LIVE_AFTER_CLOSE = 7 * DAY


@dataclass(frozen=True)
class Calibration:
    """A model that is ready to publish, with the fits that it came from."""

    model: Model
    fit: HawkesFit | Filtered
    recent: Batch  # what the engine warms up on
    notes: list[str]
    activities: dict[str, ActivityFit] = field(default_factory=dict)


def calibrate(
    history: History,
    method: Method,
    until: int = LATEST,
    progress: Callable[[str], None] = lambda _: None,
) -> Calibration:
    """Fit a model to the history. Nothing after `until` has any effect on the result."""
    history = window(history, method.calibration.max_years, until)
    markets, left_out = score_markets(history, method)
    notes: list[str] = []
    activities = fit_activities(markets, history, method, notes, progress)
    markets = [
        m.with_activity(activities[m.name].model) if m.name in activities else m for m in markets
    ]
    # Live prices after a market's last bar are not in the model, so its history ends before them.
    ticked = [m.name for m in markets if m.ticks]
    ticks = history.events.renamed(list(history.markets), ticked).ts
    times = np.concatenate([ticks, *(market.scores.events.ts for market in markets)])
    result = join_markets(markets, left_out, method, (int(times.min()), int(times.max())))
    return replace(result, activities=activities, notes=result.notes + notes)


def join_markets(
    markets: Sequence[ScoredMarket],
    left_out: dict[str, str],
    method: Method,
    span: tuple[int, int],
    start: Model | None = None,
) -> Calibration:
    """The cross-market half of a calibration. The search sets out from `start` if it can."""
    notes = [f"{market.name}: {note}" for market in markets for note in market.notes]
    fit: HawkesFit | Filtered
    if method.calibration.method == "gmm":
        fit = filtered(moments := fit_moments(markets, method), method)
        markets, jumps, left_out = fit.markets, fit.jumps, left_out | moments.left_out
        shares, diffusion = np.ones(len(markets)), moments.diffusion  # it is in continuous time
    else:
        jumps, fit = _by_likelihood(markets, method, start, notes)
        shares, diffusion = realised_shares(jumps.sample, fit.model), None
    names, (days, day_ns) = [market.name for market in markets], trading_clock(markets)
    observed = np.array([min(m.span[0] for m in markets), max(m.span[1] for m in markets)])
    days_a_year = float(np.ptp(days(observed)) / np.ptp(observed) * 365.25 * DAY)
    norms = stress_norms(fit.model, jumps, [m.config for m in markets], method.alerts, days_a_year)

    moving = fit.model.branching.sum(axis=1) + fit.model.volatility_share
    notes += [
        f"{name} showed no clustering, so its stress will stay at 1 and raise no JumpCluster"
        for name, moves in zip(names, membership(len(names), jumps.groups) @ moving, strict=True)
        if not moves
    ]
    links = established_links(fit, method.alerts)
    events = scored_events(markets)
    model = Model(
        history_start=rfc3339(span[0]),
        history_end=rfc3339(max(span[1], events.ts[-1])),
        day_ns=day_ns,
        method=method,
        markets=tuple(
            MarketModel(
                name=market.name,
                config=market.config,
                bars=market.bars,
                ticks=market.ticks,
                session=market.session,
                realised_share=shares[i],
                usual_tail_hazard=_usual_tail_hazard(jumps.sample.targets[i]),
                bar_span=bar_span(jumps, i),
                jump_tail=market.jump_tail,
                mean_intensity=norms.mean_intensity[i],
                open_share=jumps.sample.targets[i].open_share,
                sources=tuple(compress(names, links[i])),
                stress=norms.stress[i],
                breaches=breach_limits(market.scores, method.alerts) if market.bars else None,
            )
            for i, market in enumerate(markets)
        ),
        co_jumps=tuple(
            CoJump(
                markets=tuple(names[m] for m in group),
                open_share=jumps.sample.targets[i].open_share,
                realised_share=shares[i],
                usual_tail_hazard=_usual_tail_hazard(jumps.sample.targets[i]),
            )
            for i, group in enumerate(jumps.groups, len(names))
        ),
        left_out=left_out,
        system_stress=norms.system_stress,
        hawkes=fit.model,
        diffusion=diffusion,
        cautions=fit.cautions if isinstance(fit, Filtered) else (),
    )
    kept = min(events.size, max(_WARM_UP_EVENTS, _WARM_UP_EVENTS_A_MARKET * len(markets)))
    return Calibration(model, fit, events.take(events.ts >= events.ts[-kept]), notes)


def _by_likelihood(
    markets: Sequence[ScoredMarket], method: Method, start: Model | None, notes: list[str]
) -> tuple[JumpSample, HawkesFit]:
    names, days = [market.name for market in markets], trading_clock(markets)[0]

    def fitted(chosen: Method) -> tuple[JumpSample, HawkesFit]:
        jumps = with_volatility_shares(with_few_sources(jump_sample(markets, days, chosen)))
        is_alike = start and (start.names, start.groups) == (names, jumps.groups)
        return jumps, fit_jumps(
            markets, jumps, chosen, start.hawkes if start and is_alike else None
        )

    jumps, fit = fitted(method)
    if jumps.groups and method.hawkes.co_jumps == "auto" and not (fit.converged and fit.stationary):
        notes.append("the model has no co-jump types, because with them its fit was not sound")
        jumps, fit = fitted(without_co_jumps(method))
    _check(fit)
    return jumps, fit


def scored_events(markets: Sequence[ScoredMarket]) -> Batch:
    """The bars and events of all these markets, in time order."""
    own = [market.scores.events for market in markets]
    return concatenate([e._replace(market=e.market + i) for i, e in enumerate(own)]).in_time_order()


def _usual_tail_hazard(target: Target) -> float:
    hazard = target.tail_hazard if isinstance(target, BarTarget) else None
    return 1.0 if hazard is None else float(hazard.mean())


def window(history: History, max_years: float, until: int) -> History:
    """The part of the history that a calibration uses."""
    is_known = history.events.ts <= until
    if not is_known.any():
        raise InputError(
            f"the history starts at {rfc3339(history.events.ts[0])}, after the date to fit until"
        )
    # A live feed runs on after the last close, which must not move the start.
    times = history.events.ts - _LIVE_AFTER_CLOSE * history.is_live_price()
    last = int(times[is_known].max())
    return history.between(max(last - round(max_years * 365.25 * DAY), EARLIEST), until)


def _check(fit: HawkesFit) -> None:
    remedy = "give a longer history, or lower hawkes.components or hawkes.mark_power"
    if not fit.converged:
        raise FitError(f"the jump model did not converge, so nothing was published; {remedy}")
    if not fit.stationary:
        radius = fit.model.spectral_radius
        raise FitError(
            f"the jump model is not stationary (spectral radius {radius:.3f}), so it has no normal "
            f"level to measure stress against, and nothing was published; {remedy}"
        )
