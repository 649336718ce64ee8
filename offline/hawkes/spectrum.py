"""The Bartlett spectrum of a Hawkes model (Kunitomo, Kurisu and Awaya, section 3.2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from core.arrays import Floats
from core.errors import InputError
from core.stats.co_jumps import Groups, membership
from core.stats.hawkes import HawkesModel

_POINTS = 60


@dataclass(frozen=True)
class Spectrum:
    """The spectrum of each market's jumps, co-jumps included.

    A market's two kinds of share sum to 1.
    """

    frequencies: Floats  # in radians per unit of time
    density: NDArray[np.complex128]  # [frequency, market, market]
    relative_power: Floats  # [frequency, target, source]: equation 23, over the target's power
    instantaneous_power: Floats  # [frequency, target, co-jump type]: equation 24

    @property
    def power(self) -> Floats:
        """[frequency, market]"""
        return np.asarray(np.einsum("fii->fi", self.density).real)


def bartlett_spectrum(
    model: HawkesModel, groups: Groups, frequencies: ArrayLike | None
) -> Spectrum:
    """The model's spectrum.

    Unlike the paper, it counts varying marks, as further noise that only offspring feel.
    """
    if model.spectral_radius >= 1:
        raise InputError("a model that is not stationary has no spectrum")
    if frequencies is None:
        frequencies = np.r_[
            0, np.geomspace(model.decay.min() / 100, model.decay.max() * 30, _POINTS)
        ]
    omega = np.atleast_1d(np.asarray(frequencies, float))
    if omega.ndim != 1 or not np.all(np.isfinite(omega)):
        raise InputError("frequencies must be one row of numbers")

    impacts = [marks**model.mark_power for marks in model.marks]
    mean, variance = np.array([(i.mean(), i.var()) for i in impacts]).T
    fading = model.decay / (model.decay + 1j * omega[:, None, None, None])
    transfer = (model.component_branching * fading).sum(axis=3)
    markets, rates = mean.size - len(groups), model.mean_intensity / (2 * np.pi)
    response = membership(markets, groups) @ np.linalg.inv(np.eye(mean.size) - transfer * mean)
    noises = [response * np.sqrt(rates), response @ transfer * np.sqrt(rates * variance)]

    parts = np.abs(noises[0]) ** 2 + np.abs(noises[1]) ** 2
    total = parts.sum(axis=2, keepdims=True)
    shares = np.divide(parts, total, out=np.full(parts.shape, np.nan), where=total > 0)
    density = np.sum([noise @ noise.conj().transpose(0, 2, 1) for noise in noises], axis=0)
    return Spectrum(omega, density, shares[..., :markets], shares[..., markets:])


def spectrum_document(spectrum: Spectrum) -> dict[str, Any]:
    """The spectrum as JSON."""
    names = ("frequencies", "power", "relative_power", "instantaneous_power")
    return {name: getattr(spectrum, name) for name in names}
