"""The tests of section 3.7.

Under each null the tested weights are on their bound, and with no excitation at all the decay means
nothing. So the statistic is far from chi-square, and its p-value is found by simulation.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import stats

from core.arrays import Bools, Floats
from core.errors import FitError, InputError
from offline.causality.resampling import resampled_p_value
from offline.jump_diffusion.estimator import Estimator, Fitted
from offline.jump_diffusion.simulate import simulate_jump_diffusion

Null = Literal["no_excitation", "no_self_excitation", "no_cross_excitation"]

_ENOUGH = 10  # draws that reach the statistic, after which the p-value is plainly not small


@dataclass(frozen=True)
class WaldTest:
    statistic: float
    degrees_of_freedom: int
    p_value: float
    asymptotic_p_value: float


def tested_links(null: Null, links: Bools) -> Bools:
    own = np.eye(len(links), dtype=bool)
    masks = {"no_excitation": own | ~own, "no_self_excitation": own, "no_cross_excitation": ~own}
    if null not in masks:
        raise InputError(f"the null must be one of {', '.join(masks)}, not {null!r}")
    return np.asarray(masks[null] & links)


def wald_test(
    estimator: Estimator, fitted: Fitted, returns: Floats, null: Null, draws: tuple[int, int]
) -> WaldTest:
    """`draws` is the most resamples, and their seed."""
    (resamples, seed), tested = draws, tested_links(null, estimator.links)
    if not (count := int(tested.sum())):
        raise InputError(f"this fit has no link that the test of {null} is about")
    statistic = _statistic(fitted, tested)
    p_value = nominal = float(stats.chi2.sf(statistic, count))
    if resamples > 0:
        model, rng = estimator.without(tested).fit(returns).model, np.random.default_rng(seed)
        # Simulated markets close together, so they need no sequencing.
        again = replace(estimator, delay=np.zeros_like(estimator.delay))

        def resampled() -> float:
            drawn = simulate_jump_diffusion(
                model, len(returns), step=estimator.step, seed=int(rng.integers(2**63))
            ).returns
            try:
                return _statistic(again.fit(np.where(np.isnan(returns), np.nan, drawn)), tested)
            except FitError:
                return np.inf  # so that it cannot count as evidence

        def draw(count: int) -> Floats:
            return np.array([resampled() for _ in range(count)])

        # Each draw is a fit, so they are asked for one at a time.
        p_value = resampled_p_value(statistic, draw, 2**62, resamples, _ENOUGH)
    return WaldTest(statistic, count, p_value, nominal)


def _statistic(fitted: Fitted, tested: Bools) -> float:
    slots = fitted.layout.slots["branching"][tested]
    values = fitted.estimate.vector[slots]
    return float(values @ np.linalg.solve(fitted.covariance[np.ix_(slots, slots)], values))
