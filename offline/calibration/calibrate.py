"""Calibration from end to end."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from core.co_jumps import membership
from core.config import Method
from core.errors import FitError, InputError
from core.events import Batch, concatenate
from core.model import CoJump, MarketModel, Model, TickModel
from core.times import DAY, EARLIEST, LATEST, rfc3339
from offline.calibration.activity import ActivityFit, fit_activities
from offline.calibration.jump_sample import fit_jumps, jump_sample, trading_clock
from offline.calibration.scored import score_markets
from offline.calibration.thresholds import breach_limits, established_links, stress_norms
from offline.hawkes.fit import realised_shares
from offline.hawkes.result import HawkesFit
from offline.hawkes.targets import BarTarget, Target
from offline.history.load import History

_WARM_UP_EVENTS, _WARM_UP_EVENTS_A_MARKET = 100_000, 1_000


@dataclass(frozen=True)
class Calibration:
    model: Model
    fit: HawkesFit
    recent: Batch  # what the engine warms up on
    activities: dict[str, ActivityFit]
    notes: list[str]


def calibrate(
    history: History,
    method: Method,
    until: int = LATEST,
    progress: Callable[[str], None] = lambda _: None,
) -> Calibration:
    """Nothing after `until` has any effect on the result."""
    history = _window(history, method.calibration.max_years, until)
    markets, left_out = score_markets(history, method)
    days, day_ns = trading_clock(markets)
    jumps = jump_sample(markets, days, method)
    fit = fit_jumps(markets, jumps, method)
    notes = [f"{market.name}: {note}" for market in markets for note in market.notes]
    if jumps.groups and method.hawkes.co_jumps == "auto" and not (fit.converged and fit.stationary):
        notes.append("the model has no co-jump types, because with them its fit was not sound")
        plain = method.model_copy(
            update={"hawkes": method.hawkes.model_copy(update={"co_jumps": ()})}
        )
        jumps = jump_sample(markets, days, plain)
        fit = fit_jumps(markets, jumps, plain)
    _check(fit)
    span = np.array([min(m.span[0] for m in markets), max(m.span[1] for m in markets)])
    days_a_year = float(np.ptp(days(span)) / np.ptp(span) * 365.25 * DAY)
    norms = stress_norms(fit.model, jumps, method.alerts, days_a_year)

    names = [market.name for market in markets]
    notes += [
        f"{name} showed no clustering, so its stress will stay at 1 and raise no JumpCluster"
        for name, row in zip(
            names, membership(len(names), jumps.groups) @ fit.model.branching, strict=True
        )
        if not row.any()
    ]
    activities = fit_activities(markets, history, method, notes, progress)
    shares = realised_shares(jumps.sample, fit.model)
    links = established_links(fit, method.alerts)
    given = history.events.renamed(list(history.markets), names)
    scored = [
        m.scores.events._replace(market=m.scores.events.market + i) for i, m in enumerate(markets)
    ]
    events = concatenate(scored).in_time_order()
    model = Model(
        history_start=rfc3339(given.ts[0]),
        history_end=rfc3339(max(given.ts[-1], events.ts[-1])),
        day_ns=day_ns,
        method=method,
        markets=tuple(
            MarketModel(
                name=market.name,
                config=market.config,
                bars=market.bars,
                ticks=_with_activity(market.ticks, activities.get(market.name)),
                realised_share=shares[i],
                usual_tail_hazard=_usual_tail_hazard(jumps.sample.targets[i]),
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
    )
    kept = min(events.size, max(_WARM_UP_EVENTS, _WARM_UP_EVENTS_A_MARKET * len(markets)))
    return Calibration(model, fit, events.take(events.ts >= events.ts[-kept]), activities, notes)


def _usual_tail_hazard(target: Target) -> float:
    hazard = target.tail_hazard if isinstance(target, BarTarget) else None
    return 1.0 if hazard is None else float(hazard.mean())


def _with_activity(ticks: TickModel | None, fitted: ActivityFit | None) -> TickModel | None:
    return ticks.model_copy(update={"activity": fitted.model}) if ticks and fitted else ticks


def _window(history: History, max_years: float, until: int) -> History:
    times = history.events.ts[history.events.ts <= until]
    if times.size == 0:
        raise InputError(
            f"the history starts at {rfc3339(history.events.ts[0])}, after the date to fit until"
        )
    return history.between(max(int(times[-1]) - round(max_years * 365.25 * DAY), EARLIEST), until)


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
