"""Which parameters a GMM fit leaves free, and the coordinates in which it searches for them.

Here time is in bars, and each market's returns are in its own standard deviations.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints


class Parameters(NamedTuple):
    """Arrays over [model, market] or [model, market, market]."""

    decay: Floats
    branching: Floats
    baseline: Floats
    mean_fall: Floats
    mean_rise: Floats
    fall_probability: Floats
    drift: Floats
    volatility: Floats
    correlation: Floats


# In the search's coordinates. Jumps much smaller than the diffusion cannot be told from it.
_RANGES = {
    "decay": (0.002, 3.0),
    "branching": (0.0, 200.0),
    "baseline": (1e-4, 2.0),
    "mean_fall": (0.4, 50.0),
    "mean_rise": (0.4, 50.0),
    "fall_probability": (0.01, 0.99),
    "drift": (-10.0, 10.0),
    "volatility": (0.02, 1.5),
    "correlation": (-0.999, 0.999),
}
_LOGGED = ("decay", "baseline", "mean_fall", "mean_rise", "volatility")


@dataclass(frozen=True)
class Layout:
    """A vector holds the free parameters. Markets that share one have the same slot in it."""

    links: Bools  # [target, source]: where branching may be positive
    is_two_sided: bool
    shared: frozenset[str]
    fixed: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def slots(self) -> dict[str, Ints]:
        """Shaped like each parameter. -1 where it is not free."""
        markets, slots, used = len(self.links), {}, 0
        for name in Parameters._fields:
            slot = np.zeros(markets, np.int64) if name in self.shared else np.arange(markets)
            if name == "branching":
                slot = np.where(self.links, self.links.cumsum().reshape(self.links.shape) - 1, -1)
            elif name == "correlation":
                upper = np.triu(np.ones((markets, markets), np.int64), 1)
                upper *= upper.cumsum().reshape(upper.shape)
                slot = upper + upper.T - 1
            elif name in self._constants:
                slot = np.full(markets, -1)
            slots[name], used = np.where(slot < 0, -1, slot + used), used + slot.max() + 1
        return slots

    @cached_property
    def kinds(self) -> np.ndarray[tuple[int], np.dtype[np.str_]]:
        """The name of each slot's parameter."""
        return np.array([n for n, s in self.slots.items() for _ in np.unique(s[s >= 0])])

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        ranges = np.array([_RANGES[kind] for kind in self.kinds])
        ranges[self._is_logged] = np.log(ranges[self._is_logged])
        return ranges[:, 0], ranges[:, 1]

    def unpack(self, vectors: Floats) -> Parameters:
        others = {"correlation": np.ones(1)} | self._constants
        return Parameters._make(
            np.where(slot < 0, others.get(name, 0.0), vectors[:, slot])
            for name, slot in self.slots.items()
        )

    def pack(self, models: Parameters) -> Floats:
        """Where markets share a parameter, the last one's value is taken."""
        vectors = np.zeros((len(models.decay), self.kinds.size))
        for slot, values in zip(self.slots.values(), models, strict=True):
            vectors[:, slot[slot >= 0]] = values[:, slot >= 0]
        return vectors

    def from_search(self, points: Floats) -> Floats:
        """Every point within the bounds is a stationary model.

        The search moves the mean rate of jumps rather than the baseline, since near a spectral
        radius of 1 the data fixes that rate, and the valley would be a narrow curve.
        """
        vectors = points.copy()
        vectors[:, self._is_logged] = np.exp(points[:, self._is_logged])
        vectors[:, self.kinds == "branching"] /= 1 + self._radius(vectors)
        vectors[:, self.kinds == "baseline"] /= self._gain(vectors)
        return vectors

    def to_search(self, vectors: Floats) -> Floats:
        points = vectors.copy()
        points[:, self.kinds == "baseline"] *= self._gain(vectors)
        points[:, self.kinds == "branching"] /= 1 - self._radius(vectors)
        points[:, self._is_logged] = np.log(points[:, self._is_logged])
        return np.clip(points, *self.bounds)

    @cached_property
    def _constants(self) -> dict[str, Floats]:
        falls_only = {"mean_rise": np.zeros(1), "fall_probability": np.ones(1)}
        return self.fixed | ({} if self.is_two_sided else falls_only)

    @cached_property
    def _is_logged(self) -> Bools:
        return np.isin(self.kinds, _LOGGED)

    def _branching(self, vectors: Floats) -> Floats:
        return np.asarray(vectors[:, self.slots["branching"]] * self.links)

    def _radius(self, vectors: Floats) -> Floats:
        return np.asarray(np.abs(np.linalg.eigvals(self._branching(vectors))).max(1, keepdims=True))

    def _gain(self, vectors: Floats) -> Floats:
        """The mean size of a cluster."""
        sizes = np.linalg.inv(np.eye(len(self.links)) - self._branching(vectors)).sum(axis=1)
        return np.asarray(sizes.mean(axis=1, keepdims=True))
