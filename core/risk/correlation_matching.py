"""Makes simulated markets move together as much as the real ones did.

Their shocks must be more alike than their returns, because each market's variance wanders on its
own, and a later market's jumps follow only an earlier one's jumps.
"""

from collections.abc import Callable

import numpy as np

from core.arrays import Bools, Floats
from core.stats.correlation import valid_correlation

_ROUNDS, _MOST_STRETCH = 3, 2.0
_WORTH_MATCHING = 0.1  # a correlation


def matched_correlation(
    wanted: Floats, close_together: Bools, simulated: Callable[[Floats], Floats]
) -> Floats:
    """Of the shocks. `simulated` gives the correlation of returns under one of shocks.

    Fisher's z is stretched by one factor for the pairs that close together, and one for the rest.
    """
    pairs, z = np.triu(np.abs(wanted) > _WORTH_MATCHING, 1), _fisher(wanted)
    stretch, shocks = np.ones(wanted.shape), wanted
    for _ in range(_ROUNDS if pairs.any() else 0):
        found = _fisher(simulated(shocks))
        for kind in (close_together, ~close_together):
            if (own := pairs & kind).any():
                stretch[kind] *= np.sum(z[own] ** 2) / max(np.sum((z * found)[own]), 1e-9)
        stretch = np.clip(stretch, 1, _MOST_STRETCH)
        shocks = valid_correlation(np.where(np.eye(len(z), dtype=bool), 1, np.tanh(stretch * z)))
    return shocks


def _fisher(correlation: Floats) -> Floats:
    return np.asarray(np.arctanh(np.clip(correlation, -0.9999, 0.9999)))
