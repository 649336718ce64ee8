"""What is normal, and what is alarming, by the calibration history."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from core.arrays import Bools, Floats
from core.co_jumps import membership
from core.config import AlertsConfig
from core.engine.scoring import Scores
from core.hawkes import HawkesModel
from core.model import Hysteresis
from offline.calibration.jump_sample import JumpSample
from offline.hawkes.likelihood import design_of
from offline.hawkes.result import HawkesFit
from offline.hawkes.targets import BarTarget, ExactTarget

_GRID_POINTS = 40_000
_SHARES_ON = np.geomspace(0.01, 15, 80)  # percent of the time above the threshold, under a budget
_RESOLVE_TIMES = 3
# A market that hardly excites stays near 1, and its percentiles would alert on nothing at all.
# No market's stress can stay above 1 without jumps, so every episode can end.
_LOWEST_FIRE, _LOWEST_RESOLVE = 1.5, 1.1


class Norms(NamedTuple):
    mean_intensity: Floats
    stress: list[Hysteresis]
    system_stress: Hysteresis


def stress_norms(
    model: HawkesModel, jumps: JumpSample, settings: AlertsConfig, days_a_year: float
) -> Norms:
    """Means and percentiles over trading time, each over the span its market was observed."""
    first, last = min(s[0] for s in jumps.spans), max(s[1] for s in jumps.spans)
    grid = np.linspace(first, last, _GRID_POINTS)
    means, limits, total = np.zeros(len(jumps.spans)), [], np.zeros(grid.size)
    for i, (start, end) in enumerate(jumps.spans):
        path, _ = _intensity(model, jumps, i, ExactTarget(grid, first, last))
        own_grid = ExactTarget(np.linspace(start, end, _GRID_POINTS), start, end)
        own_path, integral = _intensity(model, jumps, i, own_grid)
        means[i] = integral / (end - start)
        limits.append(_stress_limits(own_path / means[i], settings, (end - start) / days_a_year))
        total += path
    return Norms(
        means, limits, _stress_limits(total / means.sum(), settings, (last - first) / days_a_year)
    )


def established_links(fit: HawkesFit, settings: AlertsConfig) -> Bools:
    """[target, source]: the links between markets that are unlikely to be noise in the fit."""
    member = membership(len(fit.names) - len(fit.co_jumps), fit.co_jumps)
    # A type can pass stress on only to a market that is not in it.
    tested, firm = member.T @ (1 - member) > 0, np.zeros(fit.model.branching.shape, bool)
    if tested.any():
        scores = (fit.model.branching / fit.standard_errors.branching)[tested]
        q_values = stats.false_discovery_control(np.nan_to_num(stats.norm.sf(scores), nan=1))
        firm[tested] = q_values <= settings.contagion_false_discovery
    return np.asarray((member @ firm * (1 - member)) @ member.T > 0)


def breach_limits(scores: Scores, settings: AlertsConfig) -> Hysteresis:
    """One breach alone never fires, and the count must fall by two to resolve."""
    percentiles = [settings.fire_percentile, settings.resolve_percentile]
    high, low = np.percentile(scores.breaches, percentiles, method="lower")
    fire = max(float(high), 1.0)
    return Hysteresis(fire=fire, resolve=min(float(low) + 1, fire))


def _intensity(
    model: HawkesModel, jumps: JumpSample, i: int, grid: ExactTarget
) -> tuple[Floats, float]:
    """Market i's intensity on a grid, and its integral over the grid's window."""
    sample = replace(jumps.sample, targets=(grid,) * len(jumps.sample.targets))
    path, integral = np.zeros(grid.events), 0.0
    for kind in np.flatnonzero(membership(len(jumps.spans), jumps.groups)[i]):
        design, weights = design_of(model, sample, int(kind))
        path += weights @ design.terms.at_events
        integral += float(weights @ design.terms.total)
        if (
            isinstance(bars := jumps.sample.targets[kind], BarTarget)
            and bars.tail_hazard is not None
        ):
            bar = np.minimum(np.searchsorted(bars.ends, grid.times), bars.ends.size - 1)
            # In a stretch that was not fitted, it is at its mean.
            is_known = np.abs(grid.times - bars.ends[bar]) <= 3 * (bars.ends - bars.starts)[bar]
            excess = np.where(is_known, bars.tail_hazard[bar] / bars.tail_hazard.mean() - 1, 0)
            excess *= model.baseline[kind] * model.volatility_share[kind]
            path += excess
            integral += float(excess.mean()) * (grid.end - grid.start)
    return path, integral


def _stress_limits(stress: Floats, settings: AlertsConfig, years: float) -> Hysteresis:
    if settings.episodes_a_year is None:
        return _at_percentiles(stress, settings.fire_percentile, settings.resolve_percentile)
    # From the top down, since at a very low threshold episodes merge and are few again.
    limits = _at_percentiles(stress, 100, 100 - _RESOLVE_TIMES * _SHARES_ON[0])
    for share in _SHARES_ON:
        lower = _at_percentiles(stress, 100 - share, 100 - _RESOLVE_TIMES * share)
        if _episodes(stress, lower) > settings.episodes_a_year * years:
            break
        limits = lower
    return limits


def _at_percentiles(stress: Floats, fire: float, resolve: float) -> Hysteresis:
    high, low = np.percentile(stress, [fire, resolve])
    return Hysteresis(fire=max(high, _LOWEST_FIRE), resolve=max(low, _LOWEST_RESOLVE))


def _episodes(stress: Floats, limits: Hysteresis) -> int:
    is_high = (stress > limits.fire)[(stress > limits.fire) | (stress < limits.resolve)]
    return int(np.sum(np.diff(is_high.astype(int), prepend=0) == 1))
