"""Splits each market's intensity by where it comes from, in a bounded number of parts."""

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats, Ints
from core.model import Model

Singles = NDArray[np.float32]

# The parts. Between OWN and OTHERS come the market's named sources.
BASELINE, OWN, FIRST_SOURCE, OTHERS = 0, 1, 2, -1

_MOST_NAMED = 5


def named_sources(model: Model) -> Ints:
    """[market, rank]: the other markets that add most to its intensity in the long run."""
    count = len(model.markets)
    belongs = np.eye(count, len(model.jump_types))
    for kind, group in enumerate(model.groups, count):
        belongs[list(group), kind] = 1
    weight = belongs @ model.hawkes.branching @ (belongs / belongs.sum(axis=0)).T
    weight *= [market.mean_intensity for market in model.markets]
    np.fill_diagonal(weight, -1)
    return np.argsort(-weight, axis=1, kind="stable")[:, : min(count - 1, _MOST_NAMED)]


def split_intensity(intensity: Floats, parts: Floats, sources: Ints) -> Singles:
    """[moment, market, part], from what each source adds as [moment, target, source]."""
    everyone = np.arange(sources.shape[0])[:, None]
    named, excited = parts[:, everyone, np.c_[everyone, sources]], parts.sum(axis=2)
    columns = [(intensity - excited)[..., None], named, (excited - named.sum(axis=2))[..., None]]
    return np.maximum(np.concatenate(columns, axis=2, dtype=np.float32), 0)
