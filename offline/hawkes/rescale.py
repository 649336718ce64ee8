"""Rescales each type's time by its Hawkes intensity, for the diagnostics."""

import numpy as np

from core.arrays import Floats
from core.stats.hawkes import HawkesModel
from offline.diagnostics.rescaled import Rescaled
from offline.hawkes.discrete_times import grid_step
from offline.hawkes.likelihood import Sample, shape_of
from offline.hawkes.search.selection import Fitted
from offline.hawkes.standard_errors import event_gradients
from offline.hawkes.targets import BarTarget, ExactTarget, SessionTarget


def rescale_fit(fitted: Fitted, rng: np.random.Generator) -> list[Rescaled]:
    found = []
    for i, slopes in enumerate(event_gradients(fitted)):
        own = slopes.own[np.r_[slopes.is_positive, np.ones(slopes.own_slots.size, bool)]]
        rescaled = rescale(fitted.model, fitted.sample, i, rng)
        found.append(rescaled._replace(own_slopes=own, shared_slopes=slopes.shared))
    return found


def rescale(model: HawkesModel, sample: Sample, i: int, rng: np.random.Generator) -> Rescaled:
    target, shapes = sample.targets[i], shape_of(model)[i]
    kernels = [
        (weight, source.times, source.weights * source.marks**model.mark_power, shapes[j, k])
        for (j, k), weight in np.ndenumerate(model.component_branching[i])
        if weight > 0
        for source in [sample.sources[j]]
    ]
    if isinstance(target, BarTarget):
        hazards = model.baseline[i] * target.baseline_hazards
        for weight, *kernel in kernels:
            hazards = hazards + weight * target.excitation_hazards(*kernel)[0]
        return _of_bars(target, hazards, rng)

    def reached(times: Floats, _: bool = True) -> Floats:
        order = np.argsort(times, kind="stable")
        until, total = np.clip(times[order], target.start, target.end), np.empty(times.size)
        total[order] = model.baseline_at_knots[i] @ target.baseline_integrals(until)
        for weight, when, impacts, shape in kernels:
            total[order] += weight * target.excitation_integrals(when, impacts, shape, until)[0]
        return total

    times = _spread(target, rng)
    return Rescaled(times, reached(times), float(reached(np.array([target.end]))[0]), reached)


def _of_bars(target: BarTarget, hazards: Floats, rng: np.random.Generator) -> Rescaled:
    """A bar that jumped uses up its hazard only as far as the jump, whose place is drawn.

    The residuals are then exactly exponential, however large a bar's hazard is.
    """
    used, jumped = hazards.copy(), target.jumped
    used[jumped] = -np.log1p(rng.random(target.events) * np.expm1(-hazards[jumped]))
    so_far = np.r_[0, np.cumsum(used)]

    def reached(times: Floats, inclusive: bool) -> Floats:
        return np.asarray(
            so_far[np.searchsorted(target.ends, times, "right" if inclusive else "left")]
        )

    return Rescaled(target.times, so_far[1:][jumped], float(so_far[-1]), reached)


def _spread(target: ExactTarget, rng: np.random.Generator) -> Floats:
    """Place each event that is known only by its date at some time in that day.

    Only the diagnostics use these times.
    """
    step = None if isinstance(target, SessionTarget) else grid_step(target.times)
    if step is None:
        return target.times
    return np.sort(np.maximum(target.times - step * rng.random(target.events), target.start))
