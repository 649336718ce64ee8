"""Tells when event times are really dates, or some other regular steps."""

import numpy as np

from core.arrays import Floats

_MOST_STEPS = 500_000
_LEAST_OCCUPIED = 0.002  # of the steps; on a finer grid the times pass for exact


def grid_step(times: Floats) -> float | None:
    """The step, if all times lie on a grid that is coarse enough to matter."""
    distinct = np.unique(times)
    if distinct.size < 5:
        return None
    gaps, span = np.diff(distinct), float(np.ptp(distinct))
    finest = span / min(_MOST_STEPS, distinct.size / _LEAST_OCCUPIED)
    step = float(gaps.min())
    while step >= finest:  # Euclid's algorithm, on all the gaps at once
        rest = np.abs(gaps - np.round(gaps / step) * step)
        if rest.max() < 1e-4 * step:
            return span / round(float(np.round(gaps / step).sum()))
        step = float(rest[rest >= 1e-4 * step].min())
    return None
