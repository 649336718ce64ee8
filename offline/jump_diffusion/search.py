"""The stages of section 5.3: the diffusion from truncated data, then the jumps, then everything."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from core.arrays import Bools, Floats
from core.errors import FitError
from offline.jump_diffusion.conditions import (
    Conditions,
    covariance_terms,
    expected,
    newey_west,
    observed,
)
from offline.jump_diffusion.parameters import Layout, Parameters

_TRUNCATED_AT = 3.0  # deviations of the diffusion
_DIFFUSION = ("drift", "volatility", "correlation")
_START_DECAYS = (0.02, 1.0)  # a bar
_START_SHAPES = ((0.05, 0.05), (0.5, 0.05), (0.4, 0.4), (0.8, 0.1), (0.1, 0.6))  # own, others'
_START_RATES, _START_SIZES = (0.005, 0.02, 0.08), (0.8, 1.5, 3.0)
_STEP, _ROUNDS, _SETTLED = 1e-6, 6, 0.01
_ON_BOUND = 1e-4
_FEWEST_PAIRS = 50


class Estimate(NamedTuple):
    vector: Floats
    criterion: float  # under the efficient weights, Hansen's J
    converged: bool
    on_bound: Bools
    rivals: list[tuple[float, Floats]]  # the criterion and vector that each start led to


@dataclass(frozen=True)
class Problem:
    """Returns in their own standard deviations, and how to match their moments."""

    returns: Floats
    conditions: Conditions
    weight_lags: int
    starts: int
    is_efficient: bool  # else each moment is weighted by its own variance alone

    def estimate(self, layout: Layout) -> Estimate:
        everything = np.ones(layout.kinds.size, bool)
        jumps, scales = ~np.isin(layout.kinds, _DIFFUSION), np.diag(1 / self._errors)
        ends = [
            self._descend(layout, self._descend(layout, start, jumps, scales)[1], everything)
            for start in self._starts(layout, scales)
        ]
        criterion, point = min(ends, key=lambda end: end[0])
        for _ in range(_ROUNDS):  # as in the paper, until the estimates are their own start
            before, (criterion, point) = criterion, self._descend(layout, point, everything)
            if converged := before - criterion < _SETTLED:
                break
        low, high = layout.bounds
        point = np.where((layout.kinds == "branching") & (point < _ON_BOUND), 0, point)
        return Estimate(
            layout.from_search(point[None])[0],
            criterion,
            converged,
            (point - low < _ON_BOUND) | (high - point < _ON_BOUND * (high - low)),
            [(value, layout.from_search(end[None])[0]) for value, end in ends],
        )

    def covariance(self, layout: Layout, vector: Floats) -> Floats:
        """Equation 3.11. What the moments cannot tell gets a vast variance, never a small one."""
        units = np.where(np.isin(layout.kinds, ("branching", *_DIFFUSION)), 1, vector)
        moments = expected(layout.unpack(_around(vector, _STEP * units)), self.conditions)
        slopes = (moments[1:] - moments[0]) / _STEP @ self._weights
        ridge, noise = 1e-8 * np.eye(vector.size), self._weights.T @ self._noise @ self._weights
        inverse = np.linalg.inv(slopes @ slopes.T + ridge)
        response = inverse @ slopes
        sandwich = response @ noise @ response.T + inverse @ ridge @ inverse
        return np.asarray(sandwich * np.outer(units, units))

    @cached_property
    def sample_moments(self) -> Floats:
        return np.asarray(np.nanmean(self._terms, axis=0))

    @cached_property
    def _terms(self) -> Floats:
        terms = observed(self.returns, self.conditions)
        if np.min(np.sum(~np.isnan(terms), axis=0)) < _FEWEST_PAIRS:
            raise FitError("some markets have next to no bars in common, so leave one of them out")
        return terms

    @cached_property
    def _noise(self) -> Floats:
        return newey_west(self._terms, self.weight_lags) / len(self.returns)

    @cached_property
    def _errors(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self._noise), np.finfo(float).tiny))

    @cached_property
    def _weights(self) -> Floats:
        """W, with W W' the inverse of the sample moments' covariance, or of its diagonal."""
        if not self.is_efficient:
            # A lag that by chance saw no pair of large falls would seem both low and sure, and
            # pull the excitation down. So a pair of markets has one variance for all its lags.
            variances, pairs = self._errors**2, self.conditions.delay.size
            lagged = variances[-self.conditions.lags * pairs :].reshape(-1, pairs)
            lagged[:] = lagged.mean(axis=0)
            return np.diag(variances**-0.5)
        values, vectors = np.linalg.eigh(self._noise / np.outer(self._errors, self._errors))
        if not values[0] > 1e-12:
            raise FitError(
                "some moments repeat others, so they cannot be weighted; give a longer history or "
                "a lower cutoff, and leave out any market that copies another"
            )
        return np.asarray(vectors / np.sqrt(values) / self._errors[:, None])

    def _misses(self, layout: Layout, points: Floats, weights: Floats) -> Floats:
        moments = expected(layout.unpack(layout.from_search(points)), self.conditions)
        return (moments - self.sample_moments) @ weights

    def _descend(
        self, layout: Layout, start: Floats, is_free: Bools, weights: Floats | None = None
    ) -> tuple[float, Floats]:
        """Minimise the criterion, by default under the final weights.

        Other weights only prepare a start, so the search stops early.
        """
        used, tried = self._weights if weights is None else weights, {}

        def misses(free: Floats) -> Floats:
            points = np.tile(start, (free.size + 1, 1))
            points[:, is_free] = _around(free, np.full(free.size, _STEP))
            found = self._misses(layout, points, used)
            tried["slopes"] = (found[1:] - found[0]).T / _STEP  # always asked for at this point
            return np.asarray(found[0])

        low, high = layout.bounds
        result = optimize.least_squares(
            misses,
            start[is_free],
            lambda _: tried["slopes"],
            (low[is_free], high[is_free]),
            ftol=1e-6 if weights is None else 1e-2,
            max_nfev=100 if weights is None else 15,
        )
        end = start.copy()
        end[is_free] = result.x
        return 2 * result.cost, end

    def _starts(self, layout: Layout, weights: Floats) -> list[Floats]:
        """For each of some decays, the best of a grid of jump laws over the truncated diffusion."""
        markets = len(layout.links)
        grid = list(product(_START_SHAPES, _START_RATES, _START_SIZES))
        (own, others), rate, size = (np.transpose(column) for column in zip(*grid, strict=True))
        unit, each = np.eye(markets), np.ones((len(grid), markets))
        branching = np.multiply.outer(own, unit)
        branching += np.multiply.outer(others, (1 - unit) / max(markets - 1, 1))
        branching *= layout.links
        drift, volatility, correlation = self._diffusion()
        models = Parameters(
            decay=each,
            branching=branching,
            baseline=rate[:, None] * (1 - branching.sum(axis=2)),
            mean_fall=size[:, None] * each,
            mean_rise=size[:, None] * each,
            fall_probability=0.6 * each,
            drift=drift * each,
            volatility=volatility * each,
            correlation=correlation * each[..., None],
        )
        starts = []
        for decay in np.geomspace(*_START_DECAYS, 2 * self.starts + 1)[1::2]:
            points = layout.to_search(layout.pack(models._replace(decay=decay * each)))
            starts.append(points[np.square(self._misses(layout, points, weights)).sum(1).argmin()])
        return starts

    def _diffusion(self) -> tuple[Floats, Floats, Floats]:
        """The first stage, in which a plain diffusion's moments give its parameters directly."""
        distance = np.abs(self.returns - np.nanmedian(self.returns, axis=0))
        typical = np.nanquantile(distance, 0.75, axis=0) / stats.norm.ppf(0.875)
        kept = np.where(
            (distance <= _TRUNCATED_AT * typical) | (typical == 0), self.returns, np.nan
        )
        covariance = np.zeros(self.conditions.delay.shape)
        terms = covariance_terms(kept, self.conditions.delay)
        covariance[np.triu_indices(len(covariance))] = np.nanmean(terms, axis=0)
        volatility = np.sqrt(np.diag(covariance))
        correlation = (covariance + covariance.T) / np.outer(volatility, volatility)
        return np.nanmean(kept, axis=0), volatility, correlation


def _around(vector: Floats, steps: Floats) -> Floats:
    """The vector, and then one step from it along each axis."""
    return np.vstack([vector, vector + np.diag(steps)])
