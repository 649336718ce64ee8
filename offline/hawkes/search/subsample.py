"""Rules out decays on a thinned sample, so that only the contenders are tried on all of it.

Every k-th event of a target, with all events still exciting, follows the same model with the
weights divided by k. So its likelihood peaks at the same decays, only less sharply.
"""

from dataclasses import replace

import numpy as np

from core.arrays import Bools, Floats
from offline.hawkes.likelihood import Sample
from offline.hawkes.targets import BarTarget

ROUGHLY = 2.0  # the gain in log-likelihood below which one more step ends a thinned fit

_KEPT_OF_ALL, _KEPT_FOR_A_WEIGHT, _LEAST_STRIDE = 3000, 10, 4
# A shortfall D in log-likelihood has a standard error near sqrt(2 D). This one is six of them.
_BEYOND_CHANCE = 72.0


def stride(events: int, types: int) -> int:
    """How many events each one in the subsample stands for.

    It is 1 where a subsample would not save time.
    """
    every = events // max(_KEPT_OF_ALL // types, _KEPT_FOR_A_WEIGHT * types)
    return every if every >= _LEAST_STRIDE else 1


def thinned(sample: Sample) -> Sample | None:
    targets = [
        target
        if isinstance(target, BarTarget)
        or (every := stride(target.events, len(sample.targets))) == 1
        else replace(target, times=target.times[::every].copy())
        for target in sample.targets
    ]
    is_smaller = 2 * sum(t.events for t in targets) < sum(t.events for t in sample.targets)
    return replace(sample, targets=tuple(targets)) if is_smaller else None


def contenders(values: Floats, weights: int) -> Bools:
    """Overfitting adds about a quarter for each weight, and may favour one decay."""
    return np.asarray(values > values.max() - _BEYOND_CHANCE - weights / 4)
