"""The returns of a model that was fitted by likelihood.

That model says how likely a bar is to pass its threshold, and the VaR filter says what returns look
like. So a bar is drawn from the filter's law, with the weight of the tail beyond the threshold
changed to the Hawkes model's. Two things are kept from following that change:

- The mean. The calm returns make up for the hazard that prices already held, as in a compensated
  jump process. Else any gap between the two models would be a drift, and add up bar after bar.
- The variance, which moves on by the shock as it was before. The filter's persistence was fitted to
  returns that had their contagion in them, and with that counted twice stress never dies down.
"""

from copy import copy

import numpy as np
from scipy import special

from core.arrays import Floats, Ints
from core.engine.scoring.var import VarState
from core.engine.stress.tail_hazard import FREEDOM
from core.model import Model, VarianceFilter
from core.risk.bar_law import EVERYONE, NODE_WEIGHTS, NODES, Chances, Drawn, Parts
from core.risk.common_moves import Moves
from core.risk.diffusion_law import DiffusionLaw
from core.risk.return_statistics import ReturnStatistics, is_literal
from core.risk.shock_law import ShockLaw

_SIDES = (-1, 1)
_RAREST = 1e-12
_LARGEST = 1.0  # log return of a bar; a t law's exponential has no mean
_MOST_MADE_UP = 0.5  # a chance; past it there are too few calm returns to do that


class FilterLaw:
    """A filter that has no variance gets t shocks, scaled to its VaR, and that scale then holds."""

    def __init__(self, model: Model, statistics: ReturnStatistics, edges: Floats) -> None:
        self.correlation = statistics.co_jumping
        self._statistics, self._edges, self._is_literal = statistics, edges, is_literal(model)
        self._mean, self._long_run = statistics.mean.copy(), statistics.variance.copy()
        self._has_variance, everyone = np.zeros(self._mean.size, bool), np.arange(self._mean.size)
        self._garch, shape = (
            _standing(everyone.size),
            np.outer([FREEDOM, 0], np.ones(everyone.size)),
        )
        for m, market in enumerate(model.markets):
            if market.bars and isinstance(f := market.bars.var, VarianceFilter):
                self._mean[m], self._long_run[m] = f.mean, f.start_variance
                self._garch[:, m], self._has_variance[m] = (f.omega, f.alpha, f.gamma, f.beta), True
                if f.shock_law:
                    shape[:, m] = f.shock_law["degrees_of_freedom"], f.shock_law["skew"]
        self._shocks = ShockLaw(*shape)
        level = np.full(everyone.size, model.method.var.levels[0])
        self._var_in_deviations = -self._shocks.quantile(everyone, level)

    def held(self) -> "FilterLaw":
        """This law with a variance that never moves."""
        law = copy(self)
        law._garch = _standing(self._mean.size)
        return law

    def variance(self, state: VarState | None, markets: Ints | slice = EVERYONE) -> Floats:
        if state is None:
            return self._long_run[markets]
        implied = ((state.var[:, 0] + self._mean[markets]) / self._var_in_deviations[markets]) ** 2
        found = np.where(self._has_variance[markets], state.variance, implied)
        return np.where(found > 0, found, self._long_run[markets])

    def draw(
        self, markets: Ints, chances: Chances, moves: Moves, variance: Floats, usual: Floats
    ) -> Drawn:
        """The surprise says which part the bar is in, and its place there says how large it is."""
        deviation, closing = np.sqrt(variance), self._statistics.closing_share[markets, None]
        edges = self._edges[:, markets, None] / (usual if self._is_literal else 1)
        tails, rank = self._tails(markets, edges, deviation), special.ndtr(moves.surprise)
        jumps = chances.actual * tails / tails.sum(axis=0)
        falls, rises = rank < jumps[0] * closing, rank > 1 - jumps[1] * closing

        def part(shares: Floats) -> tuple[Floats, Floats]:
            """Where each bar's begins, and how wide it is."""
            low = np.where(falls, 0, np.where(rises, 1 - shares[1], shares[0]))
            return low, np.where(falls, shares[0], np.where(rises, shares[1], 1 - shares.sum(0)))

        (low, width), (filter_low, filter_width) = part(jumps * closing), part(tails)
        place = np.clip((rank - low) / np.maximum(width, _RAREST), _RAREST, 1 - _RAREST)
        if moves.foretold.any():
            place = special.ndtr(moves.foretold + moves.scale * special.ndtri(place))
            rank_in_all = special.ndtr(moves.whole)
        else:
            rank_in_all = rank
        shock = self._shocks.quantile(markets, filter_low + place * filter_width)
        shock += ~(falls | rises) * self._compensation(markets, tails, chances.priced * closing)
        value = np.clip(self._mean[markets, None] + deviation * shock, -_LARGEST, _LARGEST)
        value = np.where(falls, np.fmin(value, edges[0]), value)
        value = np.where(rises, np.fmax(value, edges[1]), value)

        depth = np.maximum(1 - np.array([rank, 1 - rank]) / np.maximum(jumps, _RAREST), 0)
        own, (omega, alpha, gamma, beta) = (
            self._shocks.quantile(markets, rank_in_all),
            self._garch[:, markets, None],
        )
        variance = omega + variance * (beta + (alpha + gamma * (own < 0)) * own**2)
        return Drawn(value, np.max(depth * (jumps > 0), axis=0), variance)

    def rest(self, markets: Ints, normals: Floats, variance: Floats, share: Floats) -> Floats:
        shock = self._shocks.quantile(markets, special.ndtr(normals))
        value = self._mean[markets, None] * share + np.sqrt(variance * share) * shock
        return np.asarray(np.clip(value, -_LARGEST, _LARGEST))

    def sizes(self, markets: Ints, uniforms: Floats) -> Floats:
        return np.zeros(markets.size)  # only events are counted, and they have no price

    def parts(self, hazard: Floats, variance: Floats) -> Parts:
        everyone, deviation = np.arange(hazard.size), np.sqrt(variance)[:, None]
        fall, rise = self._tails(everyone, self._edges[..., None], deviation)

        def returns(ranks: Floats) -> Floats:
            found = self._mean[:, None] + deviation * self._shocks.quantile(everyone, ranks)
            return np.asarray(np.clip(found, -_LARGEST, _LARGEST))

        calm, jumps = returns(fall + NODES * (1 - fall - rise)), -np.expm1(-hazard)
        jumps *= self._statistics.closing_share
        spread = (calm - (calm @ NODE_WEIGHTS)[:, None]) ** 2 @ NODE_WEIGHTS
        sizes = np.hstack(
            [returns(fall * NODES) * (fall > 0), returns(1 - rise * NODES) * (rise > 0)]
        )
        chances = np.hstack([fall * NODE_WEIGHTS, rise * NODE_WEIGHTS]) / (fall + rise)
        mean = self._mean - jumps * np.sum(sizes * chances, axis=1)
        return Parts(mean, (1 - jumps) * spread, jumps, sizes, chances)

    def without_jumps(self, hazard: Floats) -> DiffusionLaw:
        parts = self.parts(hazard, self._long_run)
        square = parts.variance + parts.mean**2 / (1 - parts.jumps) + parts.moment(2)
        deviation = np.sqrt(square - self._mean**2)
        return DiffusionLaw(
            self._mean, self._statistics.correlation * np.outer(deviation, deviation)
        )

    def _tails(self, markets: Ints, edges: Floats, deviation: Floats) -> Floats:
        """[side, market, ...]: the filter's own chance of a return beyond each edge."""
        tails = np.zeros((2, *deviation.shape))
        for n, (side, edge) in enumerate(zip(_SIDES, edges, strict=True)):
            if not np.isinf(edge).all():
                shocks = np.nan_to_num((edge - self._mean[markets, None]) / deviation)
                chance = self._shocks.chance_beyond(side, markets, shocks)
                chance = np.where(np.isnan(edge), self._statistics.beyond[n, markets, None], chance)
                tails[n] = np.clip(chance, _RAREST, 0.499) * ~np.isinf(edge)
        return tails

    def _compensation(self, markets: Ints, tails: Floats, chance: Floats) -> Floats:
        """What a calm shock must gain for the mean to stay zero, if the tails have that chance."""
        sides = [(side, own) for side, own in zip(_SIDES, tails, strict=True) if own.any()]
        total, chance = tails.sum(axis=0), np.minimum(chance, _MOST_MADE_UP)
        mean = sum(own * self._shocks.tail_mean(side, markets, own) for side, own in sides) / total
        return np.asarray(mean * (total - chance) / (1 - total) / (1 - chance))


def _standing(markets: int) -> Floats:
    """[(omega, alpha, gamma, beta), market]"""
    return np.outer([0.0, 0.0, 0.0, 1.0], np.ones(markets))
