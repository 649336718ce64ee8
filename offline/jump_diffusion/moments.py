"""The moments of a jump-diffusion's returns, in closed form."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg

from core.arrays import Floats
from core.errors import InputError
from offline.jump_diffusion.counts import Counts, Rates, count_moments, leading_count_moments
from offline.jump_diffusion.generator import jump_sum_moments
from offline.jump_diffusion.model import JumpDiffusion, size_moments

_MOST_EXACT = 10  # markets; the monomials grow with the fourth power of their number


@dataclass(frozen=True)
class ReturnMoments:
    """All but the mean are central. NaN where there is no closed form."""

    mean: Floats
    covariance: Floats
    third: Floats  # [i, j]: of i squared times j
    fourth: Floats
    autocovariance: Floats  # [lag - 1, later market, earlier market]


def jump_diffusion_moments(
    model: JumpDiffusion, step: float = 1.0, lags: int = 3, *, exact: bool = True
) -> ReturnMoments:
    """Of returns over intervals of length `step`.

    These are the interval forms, exact for any step. With `exact=False` they are those of theorems
    1 to 4, to order step^2. Past ten markets, the exact third and fourth moments are NaN.
    """
    if not (0 < step < np.inf and lags >= 1):
        raise InputError(f"step must be positive and lags at least 1, not {step} and {lags}")
    rates = Rates(model.arrivals.baseline[None], model.decay[None], model.excitation[None])
    found = (count_moments if exact else leading_count_moments)(rates, step, lags)
    counts = Counts._make(part[0] for part in found)
    sizes = size_moments(model.mean_fall, model.mean_rise, model.fall_probability)
    squared = np.outer(sizes[:, 1], sizes[:, 1])

    steady = np.outer(model.volatility, model.volatility) * model.correlation * step
    steady += np.diag(counts.mean * sizes[:, 2])
    covariance = steady + counts.same * squared
    third, cumulant = _exact(rates, sizes, step) if exact else _leading(counts, sizes)
    if heston := model.heston:
        own = _exact_heston(model, step) if exact else _leading_heston(model, step)
        third, cumulant = third + np.diag(own[0]), cumulant + own[1]
        # Between correlated markets these hold the mean of a product of roots of variances.
        moves = np.asarray(heston.variance_volatility) > 0
        unknown = (model.correlation != 0) & (moves | moves[:, None])
        np.fill_diagonal(unknown, False)
        covariance, third = (np.where(unknown, np.nan, part) for part in (covariance, third))
    return ReturnMoments(
        mean=model.drift * step + counts.mean * sizes[:, 1],
        covariance=covariance,
        third=third,
        fourth=cumulant + 3 * np.diag(covariance if exact else steady) ** 2,
        autocovariance=counts.lagged * squared,
    )


def _leading(counts: Counts, sizes: Floats) -> tuple[Floats, Floats]:
    """The jumps' third moments and fourth cumulants, as in theorem 3."""
    _, first, second, third, fourth = sizes.T
    own = np.diag(counts.same)
    return (
        counts.same * np.outer(second, first)
        + np.diag(counts.mean * third + 2 * own * first * second),
        counts.mean * fourth + own * (3 * second**2 + 4 * first * third),
    )


def _exact(rates: Rates, sizes: Floats, step: float) -> tuple[Floats, Floats]:
    """The mixed moments of two markets follow from those of their sum and their difference."""
    markets = len(sizes)
    if markets > _MOST_EXACT:
        return np.full((markets, markets), np.nan), np.full(markets, np.nan)
    unit = np.eye(markets)
    i, j = np.array(list(combinations(range(markets), 2)), np.int64).reshape(-1, 2).T
    weights = np.vstack([unit, unit[i] + unit[j], unit[i] - unit[j]])
    raw = jump_sum_moments(rates, (weights[..., None] ** np.arange(5) * sizes)[None], step)[0]
    cubed, cumulant = _cumulants(raw)
    own, sums, differences = np.split(cubed, [markets, markets + i.size])
    third = np.diag(own)
    third[i, j] = (sums - differences - 2 * own[j]) / 6
    third[j, i] = (sums + differences - 2 * own[i]) / 6
    return third, cumulant[:markets]


def _cumulants(raw: Floats) -> tuple[Floats, Floats]:
    """The third and the fourth cumulant."""
    _, m1, m2, m3, m4 = raw.T
    return m3 - 3 * m2 * m1 + 2 * m1**3, m4 - 4 * m3 * m1 - 3 * m2**2 + 12 * m2 * m1**2 - 6 * m1**4


def _heston_rules(model: JumpDiffusion) -> Floats:
    h = model.heston
    assert h is not None
    return np.array([model.volatility**2, h.reversion, h.variance_volatility, h.leverage])


def _leading_heston(model: JumpDiffusion, step: float) -> tuple[Floats, Floats]:
    mean, reversion, volatility, leverage = _heston_rules(model)
    return (
        1.5 * volatility * mean * leverage * step**2,
        1.5 * mean * volatility**2 / reversion * step**2,
    )


def _exact_heston(model: JumpDiffusion, step: float) -> tuple[Floats, Floats]:
    """From the generator on return^a variance^b, and the variance's gamma law."""
    terms = [(a, b) for a in range(5) for b in range(5) if a + b <= 4]
    raw = []
    for mean, reversion, volatility, leverage in _heston_rules(model).T:
        generator = np.zeros((len(terms), len(terms)))
        for row, (a, b) in enumerate(terms):
            for term, weight in (
                ((a - 2, b + 1), a * (a - 1) / 2),
                ((a - 1, b), a * b * leverage * volatility),
                ((a, b - 1), b * (reversion * mean + (b - 1) * volatility**2 / 2)),
                ((a, b), -b * reversion),
            ):
                if weight:
                    generator[row, terms.index(term)] += weight
        scale = volatility**2 / (2 * reversion)
        start = [np.prod(mean + scale * np.arange(b)) if a == 0 else 0.0 for a, b in terms]
        end = linalg.expm(generator * step) @ start
        raw.append([end[terms.index((a, 0))] for a in range(5)])
    return _cumulants(np.array(raw))
