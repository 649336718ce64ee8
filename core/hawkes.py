"""Parameters of the multivariate marked Hawkes process."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Floats
from core.errors import InputError


class HawkesModel:
    """A Hawkes process with exponential components. The intensity of type i is

        baseline[i] + sum over sources j, components k and earlier events l of type j of
            component_branching[i, j, k] * decay[i, j, k] * mark_l ** mark_power
            * exp(-decay[i, j, k] * (t - t_l))

    `branching` is given as [target, source] or [target, source, component]. `decay` is a number,
    one number for each component, or a full array. `marks` holds a sample of marks for each type,
    which stands for their distribution; without it every mark is 1.

    >>> HawkesModel(baseline=[0.5], branching=[[0.5]], decay=2.0).mean_intensity
    array([1.])
    """

    def __init__(
        self,
        baseline: ArrayLike,
        branching: ArrayLike,
        decay: ArrayLike,
        *,
        marks: Sequence[ArrayLike] | None = None,
        mark_power: float = 1.0,
    ) -> None:
        self.baseline = _frozen("baseline", baseline)
        types = self.baseline.size
        weights = _frozen("branching", branching)
        if self.baseline.ndim != 1 or weights.shape[:2] != (types, types) or weights.ndim > 3:
            raise InputError(
                f"baseline has shape {self.baseline.shape} and branching {weights.shape}: give one "
                "baseline for each type, and branching as [target, source] or "
                "[target, source, component]"
            )
        self.component_branching = weights.reshape(types, types, -1)
        self.decay = _full_decay(_frozen("decay", decay), self.component_branching.shape)
        self.mark_power = float(_frozen("mark_power", mark_power))
        samples = [[1.0]] * types if marks is None else marks
        self.marks = tuple(_frozen("marks", sample).ravel() for sample in samples)
        if len(self.marks) != types or any(m.size == 0 or m.min() == 0 for m in self.marks):
            raise InputError(f"marks must hold a sample of positive numbers for all {types} types")

    @property
    def branching(self) -> Floats:
        """Direct offspring per unit of mark impact, as [target, source], over all components."""
        return np.asarray(self.component_branching.sum(axis=2))

    @property
    def mean_offspring(self) -> Floats:
        """Direct offspring of an average event, as [target, source]."""
        impact: Floats = np.array([np.mean(m**self.mark_power) for m in self.marks])
        return self.branching * impact

    @property
    def spectral_radius(self) -> float:
        """The process is stationary when this is below 1."""
        return float(np.abs(np.linalg.eigvals(self.mean_offspring)).max())

    @property
    def mean_intensity(self) -> Floats:
        """The stationary rate of each type; infinite if the process is not stationary."""
        if self.spectral_radius >= 1:
            return np.full(self.baseline.size, np.inf)
        identity = np.eye(self.baseline.size)
        return np.asarray(np.linalg.solve(identity - self.mean_offspring, self.baseline), float)

    def __repr__(self) -> str:
        types, _, components = self.decay.shape
        return f"HawkesModel({types=}, {components=}, spectral_radius={self.spectral_radius:.3f})"


def equal_bins(sample: Floats, bins: int) -> Floats:
    """Stand in for a sample by the means of its `bins` equally likely slices, keeping its mean."""
    cumulative = np.concatenate([[0.0], np.cumsum(np.sort(sample))])
    edges = np.linspace(0, sample.size, bins + 1)
    sums = np.diff(np.interp(edges, np.arange(sample.size + 1), cumulative))
    return np.asarray(sums * bins / sample.size)


def _frozen(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers in rows of equal length") from error
    if not np.all(np.isfinite(array) & (array >= 0)):
        raise InputError(f"{name} must be finite and not negative")
    array.flags.writeable = False
    return array


def _full_decay(decay: Floats, shape: tuple[int, ...]) -> Floats:
    if np.any(decay == 0):
        raise InputError("decay must be positive")
    try:
        return np.broadcast_to(decay[:, :, None] if decay.ndim == 2 else decay, shape)
    except ValueError as error:
        raise InputError(
            f"decay has shape {decay.shape}, which does not fit branching of shape {shape}"
        ) from error
