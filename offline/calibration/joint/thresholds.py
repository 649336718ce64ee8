"""What is normal, and what is alarming, by the calibration history."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from core.arrays import Bools, Floats
from core.config.markets import MarketConfig
from core.config.method import AlertsConfig
from core.engine.scoring.scorer import Scores
from core.engine.stress.system import system_weights
from core.model import Hysteresis
from core.stats.co_jumps import membership
from core.stats.hawkes import HawkesModel
from offline.calibration.joint.filtered import Filtered
from offline.calibration.joint.jump_sample import JumpSample
from offline.calibration.joint.stress_path import StressPath, stress_path
from offline.hawkes.result import HawkesFit

_GRID_POINTS = 40_000
_OBSERVED_SHARE = 0.7  # of the system's intensity, from when its percentiles are taken
_LEAST_HYSTERESIS = 1.2  # the firing threshold over the resolving one, under a budget
# A market that hardly excites stays near 1, and its percentiles would alert on nothing at all.
# No market's stress can stay above 1 without jumps, so every episode can end.
_LOWEST_FIRE, _LOWEST_RESOLVE = 1.5, 1.1


class Norms(NamedTuple):
    mean_intensity: Floats
    stress: list[Hysteresis]
    system_stress: Hysteresis


def stress_norms(
    model: HawkesModel,
    jumps: JumpSample,
    markets: Sequence[MarketConfig],
    settings: AlertsConfig,
    days_a_year: float,
) -> Norms:
    """Means and percentiles over trading time, each over the span its market was observed."""
    paths = (
        stress_path(model, jumps, i, np.linspace(*span, _GRID_POINTS))
        for i, span in enumerate(jumps.spans)
    )
    means, limits = np.zeros(len(jumps.spans)), []
    for i, (own, (start, end)) in enumerate(zip(paths, jumps.spans, strict=True)):
        means[i] = own.mean
        limits.append(_stress_limits(own, settings, (end - start) / days_a_year))

    # Before a market is observed it stands at its mean, which would pass for a calm system.
    starts, ends = np.transpose(jumps.spans)
    weights = system_weights(markets, means)
    first = float(
        np.quantile(starts, _OBSERVED_SHARE, weights=weights * means, method="inverted_cdf")
    )
    grid, totals = np.linspace(first, ends.max(), _GRID_POINTS), np.zeros((2, _GRID_POINTS))
    for i in range(means.size):
        totals += weights[i] * np.array(stress_path(model, jumps, i, grid)[:2])
    system = StressPath(totals[0], totals[1], float(np.sum(weights * means)))
    return Norms(means, limits, _stress_limits(system, settings, float(np.ptp(grid)) / days_a_year))


def established_links(fit: HawkesFit | Filtered, settings: AlertsConfig) -> Bools:
    """[target, source]: the links between markets that are unlikely to be noise in the fit."""
    member = membership(len(fit.names) - len(fit.co_jumps), fit.co_jumps)
    # A type can pass stress on only to a market that is not in it.
    tested, firm = member.T @ (1 - member) > 0, np.zeros(fit.model.branching.shape, bool)
    if tested.any():
        # By component, since an unsure slow one would hide a sure fast one in their sum.
        scores = (fit.model.component_branching / fit.standard_errors.component_branching)[tested]
        p_values = np.nan_to_num(stats.norm.sf(scores), nan=1).min(axis=1) * scores.shape[1]
        q_values = stats.false_discovery_control(np.minimum(p_values, 1))
        firm[tested] = q_values <= settings.contagion_false_discovery
    return np.asarray((member @ firm * (1 - member)) @ member.T > 0)


def breach_limits(scores: Scores, settings: AlertsConfig) -> Hysteresis:
    """The limits of VarBreachCluster.

    One breach never fires it, and the count must fall by two to resolve it.
    """
    percentiles = [settings.fire_percentile, settings.resolve_percentile]
    high, low = np.percentile(scores.breaches, percentiles, method="lower")
    fire = max(float(high), 1.0)
    return Hysteresis(fire=fire, resolve=min(float(low) + 1, fire))


def _stress_limits(path: StressPath, settings: AlertsConfig, years: float) -> Hysteresis:
    stress, lasting = path.intensity / path.mean, path.lasting / path.mean
    if settings.episodes_a_year is None:
        high, low = np.percentile(stress, [settings.fire_percentile, settings.resolve_percentile])
        return Hysteresis(fire=max(high, _LOWEST_FIRE), resolve=max(low, _LOWEST_RESOLVE))
    # The resolving threshold comes down only as far as it must for the budget to be spent.
    allowed, options = int(settings.episodes_a_year * years), []
    for low in np.percentile(stress, np.linspace(settings.resolve_percentile, 50, 18)):
        resolve = max(low, _LOWEST_RESOLVE)
        peaks = _peaks(stress, lasting, resolve)
        fire = max(_LEAST_HYSTERESIS * resolve, _LOWEST_FIRE, peaks[allowed:].max(initial=0))
        options.append((int(np.sum(peaks > fire)), Hysteresis(fire=fire, resolve=resolve)))
    return max(options, key=lambda option: option[0])[1]


def _peaks(stress: Floats, lasting: Floats, resolve: float) -> Floats:
    """A stretch above `resolve` is an episode if its peak passes the firing threshold."""
    starts = np.flatnonzero(np.diff(stress >= resolve, prepend=False) & (stress >= resolve))
    can_fire = np.where(lasting >= resolve, stress, 0)
    return np.sort(np.maximum.reduceat(can_fire, np.r_[0, starts]))[::-1]
