"""The weights that Hong, Liu and Wang (2009) give to lags, and the scale of their statistic."""

from typing import Literal

import numpy as np

from core.arrays import Floats

LagKernel = Literal["daniell", "bartlett", "parzen", "quadratic_spectral", "truncated"]


def lag_weights(kernel: LagKernel, lags: int, count: int) -> Floats:
    """k(j / lags) squared, for j from 1 to `count`."""
    z = np.arange(1, count + 1) / lags
    if kernel == "daniell":
        value = np.sinc(z)
    elif kernel == "bartlett":
        value = np.maximum(1 - z, 0)
    elif kernel == "parzen":
        value = np.where(z <= 0.5, 1 - 6 * z**2 + 6 * z**3, 2 * np.maximum(1 - z, 0) ** 3)
    elif kernel == "quadratic_spectral":
        angle = 6 * np.pi * z / 5
        value = 3 / angle**2 * (np.sin(angle) / angle - np.cos(angle))
    else:
        value = np.where(z <= 1, 1.0, 0.0)
    return np.asarray(value**2)


def lags_that_count(kernel: LagKernel, lags: int) -> int:
    """Two kernels never reach zero, but later lags hold under 1e-4 of the statistic's variance."""
    return 5 * lags if kernel in ("daniell", "quadratic_spectral") else lags


def null_moments(weights: Floats, bars: Floats | int) -> tuple[Floats, Floats]:
    """Equation 3.7's C and D: the mean and variance of the weighted sum when nothing leads."""
    j = np.arange(1, weights.size + 1)
    size = np.asarray(bars, float)
    mean = weights.sum() - weights @ j / size
    # The sum of w^2 (1 - j / T) (1 - (j + 1) / T), opened up so that T may be an array.
    squares = weights**2
    variance = squares.sum() - squares @ (2 * j + 1) / size + squares @ (j * (j + 1.0)) / size**2
    return np.asarray(mean), np.asarray(2 * variance)
