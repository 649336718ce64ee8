"""A market's intensity through the calibration history, as the engine would read it."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.stats.co_jumps import membership
from core.stats.hawkes import SPREAD_ABOVE, HawkesModel
from offline.calibration.joint.jump_sample import JumpSample
from offline.hawkes.targets import BarTarget
from offline.hawkes.traces import decayed_trace

_LONGEST_BAR = 8  # usual bars; a longer gap is a stretch that was not fitted


class StressPath(NamedTuple):
    intensity: Floats
    lasting: Floats  # without what the next close will take away
    mean: float


def stress_path(model: HawkesModel, jumps: JumpSample, market: int, grid: Floats) -> StressPath:
    """A market's intensity through the history, on an even grid of times."""
    lasting, spread, missed = np.zeros(grid.size), np.zeros(grid.size), 0.0
    for kind in np.flatnonzero(membership(len(jumps.spans), jumps.groups)[market]).tolist():
        target, span = jumps.sample.targets[kind], bar_span(jumps, kind)
        lasting += model.baseline[kind]
        if isinstance(target, BarTarget):
            lasting += model.baseline[kind] * _relative_excess(target, grid)
            opened = _bar_starts(target, span, grid)
        for j, k in np.argwhere(model.component_branching[kind]):
            source, decay = jumps.sample.sources[j], model.decay[kind, j, k]
            impacts = model.component_branching[kind, j, k] * source.weights
            impacts = impacts * source.marks**model.mark_power
            now = decayed_trace(source.times, impacts, decay, grid)
            if decay * span > SPREAD_ABOVE:
                then = decayed_trace(source.times, impacts, decay, opened)
                spread += (then.decayed + now.impact - then.impact) / np.maximum(
                    grid - opened, span
                )
            else:
                lasting += decay * now.decayed
                # A kernel can be too fast for the grid to measure its mean.
                integral = np.diff((now.impact - now.decayed)[[0, -1]])[0]
                missed += integral / np.ptp(grid) - decay * now.decayed.mean()
    return StressPath(lasting + spread, lasting, float(np.mean(lasting + spread) + missed))


def bar_span(jumps: JumpSample, kind: int) -> float:
    """The length of a type's bar. A co-jump takes that of its first member."""
    markets = len(jumps.spans)
    target = jumps.sample.targets[kind if kind < markets else min(jumps.groups[kind - markets])]
    return target.span if isinstance(target, BarTarget) else 0.0


def _relative_excess(bars: BarTarget, times: Floats) -> Floats:
    """How far the baseline is above its mean, relatively.

    In a stretch that was not fitted it stays at the mean.
    """
    bar = np.minimum(np.searchsorted(bars.ends, times), bars.ends.size - 1)
    is_known = np.abs(times - bars.ends[bar]) <= 3 * (bars.ends - bars.starts)[bar]
    return np.where(is_known, bars.baseline_hazards[bar] / bars.exposure[bar] - 1, 0)


def _bar_starts(bars: BarTarget, span: float, times: Floats) -> Floats:
    opened = np.r_[-np.inf, bars.ends][np.searchsorted(bars.ends, times)]
    return np.maximum.accumulate(
        np.where(times - opened > _LONGEST_BAR * span, times - span, opened)
    )
