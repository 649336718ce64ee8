"""The returns of the jump-diffusion: a normal move, and jumps of double-exponential size."""

import numpy as np

from core.arrays import Floats, Ints
from core.engine.scoring.var import VarState
from core.model import Diffusion
from core.risk.bar_law import EVERYONE, NODE_WEIGHTS, NODES, Chances, Drawn, Parts
from core.risk.common_moves import Moves

_TINY = 1e-300


class DiffusionLaw:
    """Its volatility is constant, and its jumps are counted."""

    def __init__(self, drift: Floats, covariance: Floats, jumps: Floats | None = None) -> None:
        """`jumps` is [(mean fall, mean rise, probability of a fall), market]."""
        self._drift, self._variance = drift, np.diag(covariance)
        self._covariance = covariance
        self.correlation = covariance / np.sqrt(np.outer(self._variance, self._variance))
        self._jumps = np.zeros((3, drift.size)) if jumps is None else jumps

    @classmethod
    def of(cls, d: Diffusion) -> "DiffusionLaw":
        covariance = np.outer(d.volatility, d.volatility) * d.correlation
        jumps = np.array([d.mean_fall, d.mean_rise, d.fall_probability])
        return cls(np.array(d.drift), covariance, jumps)

    def variance(self, state: VarState | None, markets: Ints | slice = EVERYONE) -> Floats:
        return self._variance[markets]

    def draw(
        self, markets: Ints, chances: Chances, moves: Moves, variance: Floats, usual: Floats
    ) -> Drawn:
        value = self._drift[markets, None] + np.sqrt(variance) * moves.whole
        return Drawn(value, np.zeros_like(value), variance)

    def rest(self, markets: Ints, normals: Floats, variance: Floats, share: Floats) -> Floats:
        return np.asarray(self._drift[markets, None] * share + np.sqrt(variance * share) * normals)

    def sizes(self, markets: Ints, uniforms: Floats) -> Floats:
        fall, rise, chance = self._jumps[:, markets]
        is_fall = uniforms < chance
        within = np.where(is_fall, uniforms, 1 - uniforms) / np.where(is_fall, chance, 1 - chance)
        return np.asarray(np.where(is_fall, fall, -rise) * np.log(np.maximum(within, _TINY)))

    def parts(self, hazard: Floats, variance: Floats) -> Parts:
        fall, rise, chance = self._jumps[..., None]
        sizes = np.hstack([fall * np.log(NODES), -rise * np.log(NODES)])
        chances = np.hstack([chance * NODE_WEIGHTS, (1 - chance) * NODE_WEIGHTS])
        return Parts(self._drift, variance, hazard, sizes, chances)

    def without_jumps(self, hazard: Floats) -> "DiffusionLaw":
        parts = self.parts(hazard, self._variance)
        covariance = self._covariance + np.diag(parts.moment(2))
        return DiffusionLaw(parts.mean + parts.moment(1), covariance)
