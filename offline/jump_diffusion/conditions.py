"""The moment conditions of section 5.3: what the data has, and what a model says it should have.

In order: the means; the covariances; each market's third and fourth moments, of its falls and for
two-sided jumps also of its rises; then the covariances of falls at each lag. A fall is a return
below the market's cutoff, and counts as zero otherwise. Without cutoffs every return counts.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from offline.jump_diffusion.counts import Rates, count_moments
from offline.jump_diffusion.cut_moments import BarLaws, moments_below
from offline.jump_diffusion.generator import jump_sum_moments
from offline.jump_diffusion.model import size_moments
from offline.jump_diffusion.parameters import Parameters


class Conditions(NamedTuple):
    lags: int
    cutoff: Floats | None  # [market], positive
    is_two_sided: bool
    # [target, source]: how many bars after the source's the target's bar reacts to it: 0, 1, or
    # 0.5 for the mean of both (section 5.2).
    delay: Floats


def observed(returns: Floats, conditions: Conditions) -> Floats:
    """[bar, condition]: the series whose means are the sample moments. NaN where there is none."""
    falls = rises = returns
    if conditions.cutoff is not None:
        falls = returns * (returns < -conditions.cutoff)
        rises = returns * (returns > conditions.cutoff)
    columns = [returns, covariance_terms(returns, conditions.delay), falls**3, falls**4]
    if conditions.is_two_sided:
        columns += [rises**3, rises**4]
    centred = falls - np.nanmean(falls, axis=0)
    i, j = np.indices(conditions.delay.shape).reshape(2, -1)
    for lag in range(1, conditions.lags + 1):
        columns.append(_later(centred[:, i], lag + conditions.delay[i, j]) * centred[:, j])
    return np.hstack(columns)


def covariance_terms(returns: Floats, delay: Floats) -> Floats:
    """[bar, pair], for the upper triangle."""
    centred, (i, j) = returns - np.nanmean(returns, axis=0), np.triu_indices(len(delay))
    return _later(centred[:, i], delay[i, j]) * _later(centred[:, j], delay[j, i])


def expected(models: Parameters, conditions: Conditions) -> Floats:
    """[model, condition], for parameters that are per bar."""
    rates = Rates(models.baseline, models.decay, models.branching * models.decay[..., None])
    counts, unit = count_moments(rates, 1.0, conditions.lags), np.eye(len(conditions.delay))
    sizes = size_moments(models.mean_fall, models.mean_rise, models.fall_probability)
    spread = np.diagonal(counts.same, axis1=1, axis2=2)
    covariance = models.correlation * _outer(models.volatility)
    covariance += (
        counts.same * _outer(sizes[..., 1]) + unit * (counts.mean * sizes[..., 2])[:, None]
    )

    def below(sign: int, edge: Floats) -> Floats:
        """Of the returns times `sign`."""
        down, up = (models.mean_fall, models.mean_rise)[::sign]
        chance = models.fall_probability if sign > 0 else 1 - models.fall_probability
        parts = (sign * models.drift, models.volatility, down, up, chance, counts.mean, spread)
        laws = BarLaws._make([*(part.flatten() for part in parts), np.tile(edge, len(spread))])
        signs = sign ** np.array([1, 1, 2, 3, 4])
        return np.asarray(moments_below(laws).reshape(sizes.shape) * signs)

    if conditions.is_two_sided:
        assert conditions.cutoff is not None
        tails = [below(1, -conditions.cutoff), below(-1, -conditions.cutoff)]
    else:
        # What lies above the cutoff is small and has few jumps, so their law matters little there.
        tails = [_uncut(models, jump_sum_moments(rates, unit[..., None] * sizes[:, None], 1.0))]
        tails[0][..., 0] = sizes[..., 1] * (counts.mean + spread)
        if conditions.cutoff is not None:
            tails[0] -= below(-1, conditions.cutoff)
    # Falls are all but linear in the number of jumps, and without a cutoff exactly so.
    slope = tails[0][..., 0] / (counts.mean + spread)
    return np.hstack(
        [
            models.drift + counts.mean * sizes[..., 1],
            covariance[:, *np.triu_indices(len(unit))],
            *(tail[..., k] for tail in tails for k in (3, 4)),
            (counts.lagged * _outer(slope)[:, None]).reshape(len(slope), -1),
        ]
    )


def newey_west(terms: Floats, lags: int) -> Floats:
    """Equation 3.9, about the sample means: the covariance of those means, times the bars.

    Bartlett's weights make it the mean square of moving sums, which takes one pass.
    """
    is_known = ~np.isnan(terms)
    centred = np.nan_to_num(terms - np.nanmean(terms, axis=0)) / is_known.mean(axis=0)
    totals = np.cumsum(np.pad(centred, ((lags + 1, lags), (0, 0))), axis=0)
    sums = totals[lags + 1 :] - totals[: -lags - 1]
    return np.asarray(sums.T @ sums / (len(terms) * (lags + 1)))


def _uncut(models: Parameters, jumps: Floats) -> Floats:
    """[model, market, k]: raw moments of the normal part and the jumps together."""
    normal = [np.ones_like(models.drift), models.drift]
    for k in range(2, 5):
        normal.append(models.drift * normal[-1] + (k - 1) * models.volatility**2 * normal[-2])
    return np.stack(
        [sum(comb(k, r) * jumps[..., r] * normal[k - r] for r in range(k + 1)) for k in range(5)],
        axis=-1,
    )


def _outer(values: Floats) -> Floats:
    return values[:, :, None] * values[:, None, :]


def _later(columns: Floats, bars: Floats) -> Floats:
    """Each column shifted by its number of bars. A shift between two bars takes their mean."""
    padded = np.pad(columns, ((0, int(bars.max()) + 1), (0, 0)), constant_values=np.nan)
    return np.column_stack(
        [
            (
                column[int(np.floor(by)) :][: len(columns)]
                + column[int(np.ceil(by)) :][: len(columns)]
            )
            / 2
            for column, by in zip(padded.T, bars, strict=True)
        ]
    )
