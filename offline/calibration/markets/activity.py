"""Fits each symbol's activity model, and sets its burst thresholds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from core.calendars.sessions import year_before
from core.config.markets import MarketConfig
from core.config.method import Method
from core.errors import FitError
from core.events import Batch
from core.model import ActivityModel, Hysteresis, TickModel
from core.times import HOUR
from offline.calibration.markets.activity_sample import activity_sample
from offline.calibration.markets.day_shapes import is_continuous
from offline.calibration.markets.scored import ScoredMarket
from offline.calibration.markets.tick_rules import closing_of, only_ticks, run_ticks
from offline.hawkes.fit import fit_sample
from offline.hawkes.likelihood import Sample
from offline.hawkes.result import HawkesFit
from offline.hawkes.search.selection import Form
from offline.history.load import History

# Some days are twice as busy as others all day long, and that is no burst.
_LOWEST_FIRE, _LOWEST_RESOLVE = 3.0, 1.5


@dataclass(frozen=True)
class ActivityFit:
    model: ActivityModel
    fit: HawkesFit
    sample: Sample
    notes: list[str]


def fit_activities(
    markets: Sequence[ScoredMarket],
    history: History,
    method: Method,
    notes: list[str],
    progress: Callable[[str], None],
) -> dict[str, ActivityFit]:
    """A symbol whose fit fails keeps its bars and jumps, and `notes` says why."""
    fitted = {}
    for market in markets:
        if market.ticks is not None:
            progress(f"Fitting the activity of {market.name}")
            try:
                ticks = only_ticks(history.of(market.name))
                fitted[market.name] = fit_activity(market.config, market.ticks, ticks, method)
                notes += [f"{market.name}: {note}" for note in fitted[market.name].notes]
            except FitError as error:
                notes.append(f"{market.name} gets no activity gauges, because {error}")
    return fitted


def fit_activity(
    market: MarketConfig,
    rules: TickModel,
    ticks: Batch,
    method: Method,
    start: ActivityModel | None = None,
) -> ActivityFit:
    """Fit one symbol's activity model.

    The search starts from the earlier model `start`, if given.
    """
    settings, found = method.activity, activity_sample(market, rules, ticks, method)
    continuous = is_continuous(found.session_ns)
    has_sizes = any(np.ptp(source.marks) > 0 for source in found.sample.sources)
    form = Form(
        decay="pair",
        components=settings.components,
        mark_power=settings.size_power if has_sizes else 0.0,
        spillover="plain" if continuous else settings.spillover,
    )
    warm = start.hawkes if start and start.types == found.types else None
    fit = fit_sample(found.sample, form, found.types, start=warm)
    if not fit.converged or not fit.stationary:
        raise FitError("its fit " + ("is not stationary" if fit.converged else "did not converge"))

    year = year_before(market, found.since)
    model = ActivityModel(
        types=found.types,
        hawkes=fit.model,
        typical_size=found.typical_size,
        typical_move=found.typical_move,
        norms=found.norms,
        hours_a_year=year.date.size * found.session_ns / HOUR,
        is_continuous=continuous,
        burst=Hysteresis(fire=_LOWEST_FIRE, resolve=_LOWEST_RESOLVE),
    )
    stage, output = run_ticks(market, rules.model_copy(update={"activity": model}), ticks, method)
    percentiles = [method.alerts.burst_percentile, method.alerts.resolve_percentile]
    high, low = np.percentile(output.peaks[output.bars.ts > found.since], percentiles)
    fire = max(high, _LOWEST_FIRE)
    burst = Hysteresis(fire=fire, resolve=np.clip(low, _LOWEST_RESOLVE, 0.75 * fire))
    return ActivityFit(
        model.model_copy(update={"burst": burst, "closing": closing_of(stage, model)}),
        fit,
        found.sample,
        found.notes,
    )
