"""First and second moments of the numbers of jumps, for any number of markets.

With A the decays on a diagonal, B the excitation and K = A - B,

    mean intensity                L = inverse(K) A baseline
    covariance of the intensity   K C + C K' = B diag(L) B'
    covariance density, lag > 0   V(lag) = expm(-K lag) (C + B diag(L))

Arrays have a first axis of models, so that a fit can try many at once.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from core.arrays import Floats


class Rates(NamedTuple):
    baseline: Floats  # [model, target]
    decay: Floats  # [model, target]
    excitation: Floats  # [model, target, source]


class Counts(NamedTuple):
    """The moments of the number of jumps in intervals of one step."""

    mean: Floats  # [model, market]
    same: Floats  # [model, market, market]: the covariance, less the Poisson variance
    lagged: Floats  # [model, lag - 1, later market, earlier market]


def count_moments(rates: Rates, step: float, lags: int) -> Counts:
    """The interval forms of section 3.4: V integrated over both intervals."""
    reversion, mean, density = _stationary(rates)
    models, size = mean.shape
    # The top row of this exponential holds expm(-K step), its integral, and that one's integral.
    chain = np.tile(np.eye(3 * size, k=size), (models, 1, 1))
    chain[:, :size, :size] = -reversion
    fading, once, twice = np.split(linalg.expm(chain * step)[:, :size], 3, axis=2)
    return _counts(mean * step, twice @ density, once @ once @ density, fading, lags)


def leading_count_moments(rates: Rates, step: float, lags: int) -> Counts:
    """The same to order step^2, as in theorems 1, 2 and 4."""
    reversion, mean, density = _stationary(rates)
    fading, area = linalg.expm(-reversion * step), density * step**2
    return _counts(mean * step, area / 2, fading @ area, fading, lags)


def _stationary(rates: Rates) -> tuple[Floats, Floats, Floats]:
    """K, L and V(0)."""
    excitation, identity = rates.excitation, np.eye(rates.decay.shape[1])
    reversion = identity * rates.decay[:, None] - excitation
    mean = np.linalg.solve(reversion, (rates.decay * rates.baseline)[..., None])[..., 0]
    raised = excitation * mean[:, None]
    both = np.einsum("nik,jl->nijkl", reversion, identity)
    lyapunov = (both + both.transpose(0, 2, 1, 4, 3)).reshape(-1, identity.size, identity.size)
    covariance = np.linalg.solve(lyapunov, (raised @ excitation.mT).reshape(-1, identity.size, 1))
    return reversion, np.asarray(mean, float), covariance.reshape(raised.shape) + raised


def _counts(mean: Floats, within: Floats, first_lag: Floats, fading: Floats, lags: int) -> Counts:
    lagged = [first_lag]
    for _ in range(lags - 1):
        lagged.append(fading @ lagged[-1])
    return Counts(mean, within + within.mT, np.stack(lagged, axis=1))
