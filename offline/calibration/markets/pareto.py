"""The generalised Pareto tail of jump sizes (Kunitomo, Kurisu and Awaya, equation 10)."""

from functools import partial

import numpy as np
from scipy import optimize, stats

from core.arrays import Floats
from core.model import ParetoTail

_MIN_EVENTS = 10


def fit_pareto(excess: Floats) -> ParetoTail | None:
    """Maximum likelihood. None if the sizes are too few or too alike for it to have a maximum."""
    if np.unique(excess).size < _MIN_EVENTS:
        return None
    unit = float(excess.mean())
    tight = partial(optimize.fmin, xtol=1e-8, ftol=1e-10, maxfun=5000)
    shape, _, scale = stats.genpareto.fit(excess / unit, 0.1, floc=0, scale=1.0, optimizer=tight)
    if shape <= -1:
        return None
    scale *= unit
    regular = shape > -0.5  # below this the estimates are not asymptotically normal
    return ParetoTail(
        events=excess.size,
        scale=scale,
        shape=shape,
        scale_error=scale * np.sqrt(2 * (1 + shape) / excess.size) if regular else None,
        shape_error=(1 + shape) / np.sqrt(excess.size) if regular else None,
        log_likelihood=stats.genpareto.logpdf(excess, shape, scale=scale).sum(),
    )
