"""The portfolio of an investor with log utility (Ait-Sahalia et al., section 6.3).

With R the expected excess returns of the continuous part, S their covariance and Z a jump as a
simple return, the weights w make the most of the growth rate

    w'R - w'Sw / 2 + sum over types of intensity * E log(1 + w'Z)

Without jumps that is Merton's inverse(S) R. A fall can be of any size, so no more than all of the
wealth is held in markets that jump together; and a rise can too, so such a market is not shorted.
"""

import numpy as np
import scipy  # which loads its optimisers, a second's work, only when they are used

from core.arrays import Floats
from core.errors import FitError
from core.risk.bar_law import Parts

_TOO_ALIKE = 1e-3  # the correlation's least eigenvalue


def log_utility_weights(
    parts: Parts, correlation: Floats, bar_years: Floats, types: Floats, interest: float
) -> Floats:
    """`types` is [market, type]: the share of a market's jumps that is of each. Rates are a year's.

    The members of a co-jump fall by the same quantile of their laws.
    """
    if np.linalg.eigvalsh(correlation)[0] < _TOO_ALIKE:
        raise FitError("some markets move as one, so there is no limit to the spread between them")
    deviation = np.sqrt(parts.variance / bar_years)
    returns = (parts.mean + parts.variance / 2) / bar_years - interest
    covariance = correlation * np.outer(deviation, deviation)
    rates = (parts.jumps / bar_years)[:, None] * types
    rates = rates[:, rates.any(axis=0)]
    if not rates.size:
        return np.asarray(np.linalg.solve(covariance, returns), float)

    member, unit = rates > 0, np.mean(deviation**2)
    sizes = np.expm1(parts.sizes)
    flow = rates.T @ parts.chances / member.sum(axis=0)[:, None]  # [type, node]

    def loss(weights: Floats) -> tuple[float, Floats]:
        wealth = np.maximum(1 + (member.T * weights) @ sizes, 1e-12)
        growth = weights @ (returns - covariance @ weights / 2) + np.sum(flow * np.log(wealth))
        slope = returns - covariance @ weights + np.sum(member @ (flow / wealth) * sizes, axis=1)
        return -growth / unit, -slope / unit

    jumps, rises = member.any(axis=1), np.any((sizes > 0) & (parts.chances > 0), axis=1)
    groups = member.T[member.sum(axis=0) > 1].astype(float)
    found = scipy.optimize.minimize(
        loss,
        np.zeros(returns.size),
        jac=True,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(
            np.where(jumps & rises, 0, -np.inf), np.where(jumps, 1, np.inf)
        ),
        constraints=[scipy.optimize.LinearConstraint(groups, ub=1)] if groups.size else [],
        options={"ftol": 1e-12, "maxiter": 500},
    )
    if not found.success:
        raise FitError(f"the search for them failed ({found.message})")
    return np.asarray(found.x)
