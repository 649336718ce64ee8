"""The concave inner problem: one target's baseline and branching, given its decays."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from offline.hawkes.likelihood import likelihood_at
from offline.hawkes.search.quadratic import event_sums, newton_point
from offline.hawkes.targets import Target, Terms

_MAX_STEPS = 200
TOLERANCE = 1e-8  # on the gain in log-likelihood that the next step promises


class Weights(NamedTuple):
    values: Floats
    counts: Floats  # the events that each weight accounts for; a start for nearby decays
    log_likelihood: float
    converged: bool


def best_weights(
    target: Target, terms: Terms, start: Floats | None = None, tolerance: float = TOLERANCE
) -> Weights:
    """Maximise over weights >= 0 by Newton steps, each one a non-negative least-squares problem."""
    values, counts = np.zeros(terms.total.size), np.zeros(terms.total.size)
    if target.events == 0:
        return Weights(values, counts, 0.0, True)

    # A row that is zero at every event can only cost likelihood. Scaling the others to counts
    # of events makes the steps independent of the units of time and marks.
    sums = terms.at_events.sum(axis=1)
    used = sums > 0
    scale = np.where(terms.total > 0, terms.total, sums)[used]
    rows = np.ascontiguousarray(terms.at_events if used.all() else terms.at_events[used])
    point = np.full(scale.size, target.events / scale.size) if start is None else start[used]
    # Some baseline everywhere keeps the start clear of log(0).
    baselines = slice(int(used[: target.baseline_terms.total.size].sum()))
    point[baselines] = np.maximum(point[baselines], 1e-3 * target.events / baselines.stop)

    point, value, converged = _climb(
        target, Terms(rows, terms.total[used]), scale, point, tolerance
    )
    values[used], counts[used] = point / scale, point
    # With a jump in every bar, the likelihood rises for ever.
    return Weights(values, counts, value, converged and bool(terms.total.any()))


def _climb(
    target: Target, terms: Terms, scale: Floats, point: Floats, tolerance: float
) -> tuple[Floats, float, bool]:
    """`point` is the weights times `scale`."""
    value, at_events = likelihood_at(target, terms, point / scale)
    for _ in range(_MAX_STEPS):
        gradient, information = event_sums(terms.at_events, scale, target.link_slopes(at_events))
        gradient -= terms.total / scale
        step = newton_point(information, gradient, point) - point
        promise = float(gradient @ step)
        trial, at_events = likelihood_at(target, terms, (point + step) / scale)
        if promise < tolerance + 1e-13 * abs(value):
            return (point + step, trial, True) if trial > value - 1e-6 else (point, value, True)
        length = 1.0
        while trial < value + 0.1 * length * promise:
            length /= 2
            if length < 1e-12:
                return point, value, False
            trial, at_events = likelihood_at(target, terms, (point + length * step) / scale)
        point, value = point + length * step, trial
    return point, value, False
