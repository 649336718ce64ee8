"""Parameters of the Hawkes jump-diffusion."""

from dataclasses import dataclass
from math import factorial

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Floats
from core.errors import InputError
from core.stats.hawkes import HawkesModel


@dataclass(frozen=True)
class Heston:
    """Equation 2.6. Each field is a number, or one for each market.

        dV = reversion * (volatility^2 - V) dt + variance_volatility * sqrt(V) dW

    `leverage` is the correlation of W with the market's own Brownian motion.
    """

    reversion: ArrayLike
    variance_volatility: ArrayLike
    leverage: ArrayLike = 0.0


class JumpDiffusion:
    """Equations 2.4, 2.9 and 2.13. Each market's log price follows

        dX = drift dt + volatility dW + size dN

    N is the Hawkes process `arrivals`, with one decay for each target. The paper's beta is its
    branching times that decay. With `fall_probability` a jump is an exponential fall of mean
    `mean_fall`, and otherwise an exponential rise of mean `mean_rise`. All rates share one unit of
    time. A number stands for the same value in every market, or for `correlation` in every pair.

    >>> arrivals = HawkesModel(baseline=[0.4], branching=[[17.1 / 20.3]], decay=20.3)
    >>> JumpDiffusion(arrivals, volatility=0.14, mean_fall=0.03).excitation
    array([[17.1]])
    """

    def __init__(
        self,
        arrivals: HawkesModel,
        *,
        volatility: ArrayLike,
        mean_fall: ArrayLike,
        drift: ArrayLike = 0.0,
        correlation: ArrayLike = 0.0,
        mean_rise: ArrayLike = 0.0,
        fall_probability: ArrayLike = 1.0,
        heston: Heston | None = None,
    ) -> None:
        markets = arrivals.baseline.size
        self.arrivals = _checked_arrivals(arrivals)
        self.drift = _by_market("drift", drift, markets, low=-np.inf)
        self.volatility = _by_market("volatility", volatility, markets)
        self.mean_fall = _by_market("mean_fall", mean_fall, markets)
        self.mean_rise = _by_market("mean_rise", mean_rise, markets)
        self.fall_probability = _by_market("fall_probability", fall_probability, markets, high=1)
        self.correlation = _checked_correlation(correlation, markets)
        self.heston = heston and Heston(
            _by_market("reversion", heston.reversion, markets),
            _by_market("variance_volatility", heston.variance_volatility, markets),
            _by_market("leverage", heston.leverage, markets, low=-1, high=1),
        )
        if self.heston and not np.all(self.heston.reversion):
            raise InputError("the variance's reversion must be positive")

    @property
    def decay(self) -> Floats:
        """[target]: the paper's alpha."""
        return self.arrivals.decay[:, 0, 0]

    @property
    def excitation(self) -> Floats:
        """[target, source]: the paper's beta, by which a jump raises an intensity."""
        return self.arrivals.branching * self.decay[:, None]

    def __repr__(self) -> str:
        markets, radius = self.drift.size, self.arrivals.spectral_radius
        return f"JumpDiffusion({markets=}, spectral_radius={radius:.3f})"


def size_moments(mean_fall: Floats, mean_rise: Floats, fall_probability: Floats) -> Floats:
    """[..., k]: equation 2.15, for k from 0 to 4."""
    k = np.arange(5)
    falls, rises = (-mean_fall[..., None]) ** k, mean_rise[..., None] ** k
    return np.asarray(
        (rises + fall_probability[..., None] * (falls - rises)) * [factorial(n) for n in k]
    )


def _checked_arrivals(arrivals: HawkesModel) -> HawkesModel:
    decay = arrivals.decay
    if decay.shape[2] > 1 or np.any(decay != decay[:, :1]) or arrivals.knots is not None:
        raise InputError("arrivals must have one component, one decay for each target and no knots")
    if arrivals.mark_power and any(np.any(marks != 1) for marks in arrivals.marks):
        raise InputError("in this model a jump's size does not excite, so arrivals take no marks")
    if (radius := arrivals.spectral_radius) >= 1:
        raise InputError(
            f"arrivals are not stationary (spectral radius {radius:.3f}); lower the branching"
        )
    return arrivals


def _by_market(
    name: str, values: ArrayLike, markets: int, low: float = 0, high: float = np.inf
) -> Floats:
    try:
        array = np.broadcast_to(np.array(values, float), markets)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number, or {markets} of them") from error
    if not np.all(np.isfinite(array) & (array >= low) & (array <= high)):
        raise InputError(f"{name} must be finite and from {low:g} to {high:g}, not {array}")
    return array


def _checked_correlation(values: ArrayLike, markets: int) -> Floats:
    problem = (
        f"correlation must be a number or a {markets} by {markets} matrix, symmetric, with ones "
        "on its diagonal and no negative eigenvalue"
    )
    try:
        matrix = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    if matrix.ndim == 0:
        matrix = np.where(np.eye(markets, dtype=bool), 1, matrix)
    if (
        matrix.shape != (markets, markets)
        or not np.allclose(matrix, matrix.T)
        or not np.allclose(np.diag(matrix), 1)
        or not np.linalg.eigvalsh(matrix)[0] > -1e-9
    ):
        raise InputError(problem)
    matrix.flags.writeable = False
    return matrix
