"""What a law of returns gives the paths and the portfolio weights."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from core.arrays import Floats, Ints
from core.engine.scoring.var import VarState
from core.risk.common_moves import Moves

EVERYONE = slice(None)
# Means over a law are sums over these of its quantiles, which crowd into both tails.
NODES = special.expit(np.linspace(-14, 14, 141))
NODE_WEIGHTS = NODES * (1 - NODES) / np.sum(NODES * (1 - NODES))


class Chances(NamedTuple):
    """[market, path]: of a jump that is found in the bar."""

    actual: Floats
    priced: Floats  # what the price held of it when the bar began


class Drawn(NamedTuple):
    """[market, path]: bars that close together."""

    value: Floats  # the log return of an average time of day, without any jumps that are counted
    severity: Floats  # of a jump that was found in the bar, as a quantile; zero for none
    variance: Floats  # for the next bar


class Parts(NamedTuple):
    """Of one bar of each market, in log returns."""

    mean: Floats  # of all but the jumps
    variance: Floats
    jumps: Floats  # how many are expected
    sizes: Floats  # [market, node]: of a jump
    chances: Floats  # [market, node]

    def moment(self, power: int) -> Floats:
        return np.asarray(self.jumps * np.sum(self.chances * self.sizes**power, axis=1))


class BarLaw(Protocol):
    correlation: Floats

    def variance(self, state: VarState | None, markets: Ints | slice = EVERYONE) -> Floats:
        """Of the next bar of the state's markets; without a state, in the long run."""

    def draw(
        self, markets: Ints, chances: Chances, moves: Moves, variance: Floats, usual: Floats
    ) -> Drawn: ...

    def rest(self, markets: Ints, normals: Floats, variance: Floats, share: Floats) -> Floats:
        """The log return over this share of a bar, without any jumps that are counted."""

    def sizes(self, markets: Ints, uniforms: Floats) -> Floats:
        """Of jumps that are counted."""

    def parts(self, hazard: Floats, variance: Floats) -> Parts: ...

    def without_jumps(self, hazard: Floats) -> "BarLaw":
        """Normal returns, with the mean and covariance that these have at that hazard."""
