"""Engle and Manganelli's DQ test: can anything known beforehand predict a VaR's hits?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from core.arrays import Floats
from core.errors import InputError
from offline.causality.hits import hit_values
from offline.causality.resampling import resampled_p_value

_LAGS, _RESAMPLES = 4, 1_999
_MIN_EXPECTED_HITS = 2


@dataclass(frozen=True)
class DynamicQuantile:
    """`p_value` is by simulating independent hits; the chi-square one is poor for rare hits."""

    statistic: float
    degrees_of_freedom: int
    p_value: float
    asymptotic_p_value: float


def dynamic_quantile_test(
    hits: ArrayLike, level: float, var: ArrayLike | None = None, *, seed: int = 0
) -> DynamicQuantile:
    """Regress the hits on a constant, their last four values and, if given, the VaR itself.

    Bars whose hit is NaN are left out. The numbers are NaN if under two hits are to be expected.
    """
    check_level(level)
    hit = hit_values("hits", hits)
    known = ~np.isnan(hit)
    others = [np.ones(hit.size)] + ([] if var is None else [np.asarray(var, float)])
    if others[-1].shape != hit.shape or not np.all(np.isfinite(others[-1][known])):
        raise InputError("var must hold a number for each bar that has a hit or none")
    hit, fixed = hit[known], np.array(others)[:, known][:, _LAGS:]
    if fixed.shape[1] * level < _MIN_EXPECTED_HITS:
        return DynamicQuantile(np.nan, len(others) + _LAGS, np.nan, np.nan)
    fixed /= np.maximum(np.abs(fixed).max(axis=1, keepdims=True), np.finfo(float).tiny)
    return _judged(_statistics(hit[None], level, fixed)[0], level, fixed, seed)


def in_sample_test(
    hit: Floats, level: float, weighted: Floats, influence: Floats, seed: int
) -> DynamicQuantile:
    """Their theorem 4, for a fitted CAViaR, with the four lagged hits as in Hong et al.'s table 5.

    `weighted` is the slope of each VaR in the parameters, times the density there, and `influence`
    what each hit does to the estimates.
    """
    lagged = _lagged(hit - level)
    left = lagged - lagged @ weighted[_LAGS:] @ influence[_LAGS:].T
    sums = lagged @ (hit[_LAGS:] - level)
    statistic = sums @ np.linalg.pinv(left @ left.T) @ sums / (level * (1 - level))
    return _judged(float(statistic), level, np.empty((0, lagged.shape[1])), seed)


def check_level(level: float) -> None:
    if not 0 < level < 0.5:
        raise InputError(f"level must be a tail probability such as 0.01, not {level!r}")


def _judged(statistic: float, level: float, fixed: Floats, seed: int) -> DynamicQuantile:
    rng, bars, freedom = np.random.default_rng(seed), fixed.shape[1] + _LAGS, len(fixed) + _LAGS

    def draw(count: int) -> Floats:
        return _statistics((rng.random((count, bars)) < level).astype(float), level, fixed)

    p_value = resampled_p_value(statistic, draw, bars * freedom, _RESAMPLES)
    return DynamicQuantile(
        float(statistic), freedom, p_value, float(stats.chi2.sf(statistic, freedom))
    )


def _lagged(series: Floats) -> Floats:
    """[..., lag, bar]"""
    return np.stack([series[..., _LAGS - j : -j] for j in range(1, _LAGS + 1)], axis=-2)


def _statistics(hits: Floats, level: float, fixed: Floats) -> Floats:
    """For each row of `hits`."""
    surprise = hits - level
    known = np.concatenate([_lagged(surprise), np.tile(fixed, (len(hits), 1, 1))], axis=1)
    sums = known @ surprise[:, _LAGS:, None]
    solved = np.linalg.pinv(known @ known.transpose(0, 2, 1), 1e-10, hermitian=True) @ sums
    return np.asarray((sums * solved).sum(axis=(1, 2)) / (level * (1 - level)))
