"""One way of fitting, which a bootstrap can repeat on other returns, and its change of units."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats
from core.errors import FitError
from core.stats.correlation import valid_correlation
from core.stats.hawkes import HawkesModel
from offline.jump_diffusion.conditions import Conditions
from offline.jump_diffusion.model import JumpDiffusion
from offline.jump_diffusion.parameters import Layout, Parameters
from offline.jump_diffusion.search import Estimate, Problem

_TAIL = 0.025  # of the returns, beyond an automatic cutoff
_FEWEST_FALLS = 5


class Fitted(NamedTuple):
    """One GMM estimate and the problem that it solves, which give its model and covariance."""

    problem: Problem
    layout: Layout
    estimate: Estimate
    units: Parameters  # what turns each parameter into the user's units

    @property
    def covariance(self) -> Floats:
        return self.problem.covariance(self.layout, self.estimate.vector)

    def parameters(self, vector: Floats) -> Parameters:
        """In the user's units, without an axis of models."""
        found = self.layout.unpack(vector[None])
        return Parameters._make(part[0] * u for part, u in zip(found, self.units, strict=True))

    @property
    def model(self) -> JumpDiffusion:
        found = self.parameters(self.estimate.vector)
        decay = np.broadcast_to(found.decay[:, None], found.branching.shape)
        return JumpDiffusion(
            HawkesModel(found.baseline, found.branching, decay, mark_power=0),
            volatility=found.volatility,
            mean_fall=found.mean_fall,
            drift=found.drift,
            correlation=valid_correlation(found.correlation),
            mean_rise=found.mean_rise,
            fall_probability=found.fall_probability,
        )


@dataclass(frozen=True)
class Estimator:
    """The settings of one GMM fit, in the user's units.

    The bootstrap repeats it on other returns.
    """

    step: float
    lags: int
    cutoff: Floats | None  # NaN for an automatic one
    delay: Floats
    weight_lags: int
    starts: int
    is_efficient: bool
    links: Bools
    is_two_sided: bool
    shared: frozenset[str]
    fixed: dict[str, Floats]

    def fit(self, returns: Floats) -> Fitted:
        scale, rate, one = np.nanstd(returns, axis=0), np.full(1, 1 / self.step), np.ones(1)
        units = Parameters(
            rate, one, rate, scale, scale, one, scale * rate, scale * np.sqrt(rate), one
        )
        cutoff = self._cutoff(returns)
        conditions = Conditions(
            self.lags, None if cutoff is None else cutoff / scale, self.is_two_sided, self.delay
        )
        problem = Problem(
            returns / scale, conditions, self.weight_lags, self.starts, self.is_efficient
        )
        fixed = {name: values / getattr(units, name) for name, values in self.fixed.items()}
        layout = Layout(self.links, self.is_two_sided, self.shared, fixed)
        return Fitted(problem, layout, problem.estimate(layout), units)

    def without(self, links: Bools) -> "Estimator":
        return replace(self, links=self.links & ~links)

    def _cutoff(self, returns: Floats) -> Floats | None:
        if self.cutoff is None:
            return None
        usual = -np.nanquantile(returns, _TAIL, axis=0)
        cutoff = np.where(np.isnan(self.cutoff), usual, self.cutoff)
        for sign in (-1, 1)[: 1 + self.is_two_sided]:
            counts = np.sum(sign * returns > cutoff, axis=0)
            if counts.min() < _FEWEST_FALLS or cutoff.min() <= 0:
                raise FitError(
                    f"a market has {counts.min()} {'falls' if sign < 0 else 'rises'} beyond its "
                    f"cutoff of {cutoff[counts.argmin()]:.3g}; set a smaller one, above zero"
                )
        return cutoff
