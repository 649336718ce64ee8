"""How likely a market's variance filter makes a jump in its next bar."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from core.arrays import Floats, Ints
from core.model import BarModel, VarianceFilter

FREEDOM = 6.0  # for EWMA, whose normal tail would call a jump out of a calm impossible
_LEAST, _MOST = 1e-9, 0.99


class TailRules(NamedTuple):
    """Arrays over markets. NaN for one that has no variance filter or no fixed threshold."""

    mean: Floats
    freedom: Floats
    skew: Floats
    fall: Floats  # infinite if that side holds no jumps
    rise: Floats
    persistence: Floats  # of the variance, from one bar to the next


def tail_rules(bars: Sequence[BarModel | None]) -> TailRules:
    rows = np.full((len(bars), len(TailRules._fields)), np.nan)
    for row, model in zip(rows, bars, strict=True):
        if model and isinstance(f := model.var, VarianceFilter):
            sizes = (model.fall_threshold, model.rise_threshold)
            law = (f.shock_law.get("degrees_of_freedom", FREEDOM), f.shock_law.get("skew", 0.0))
            if any(sizes):
                row[:] = f.mean, *law, *(s or np.inf for s in sizes), f.alpha + f.gamma / 2 + f.beta
    return TailRules._make(rows.T.copy())


def tail_hazard(rules: TailRules, market: Ints, variance: Floats) -> Floats:
    """-log of the chance that the return stays within its thresholds."""
    mean, freedom, skew, fall, rise, _ = (column[market] for column in rules)
    deviation = np.sqrt(np.maximum(variance, np.finfo(float).tiny))
    chance = skewed_t_cdf((-fall - mean) / deviation, freedom, skew)
    chance += skewed_t_cdf((mean - rise) / deviation, freedom, -skew)
    return np.asarray(-np.log1p(-np.clip(chance, _LEAST, _MOST)))


def skewed_t_cdf(x: Floats, freedom: Floats, skew: Floats) -> Floats:
    """Hansen's (1994) law, with mean 0 and variance 1."""
    peak = np.exp(special.gammaln((freedom + 1) / 2) - special.gammaln(freedom / 2))
    shift = 4 * skew * peak / np.sqrt(np.pi * (freedom - 2)) * (freedom - 2) / (freedom - 1)
    centred = np.sqrt(1 + 3 * skew**2 - shift**2) * x + shift
    side = np.where(centred < 0, 1 - skew, 1 + skew)
    tail = side * special.stdtr(freedom, -np.abs(centred) / side / np.sqrt(1 - 2 / freedom))
    return np.asarray(np.where(centred < 0, tail, 1 - tail))
