"""Engle and Manganelli's asymmetric-slope CAViaR, as in section 7 of Hong, Liu and Wang."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, signal, stats

from core.arrays import Bools, Floats
from core.errors import FitError, InputError
from core.model import CaviarTail, Tail
from offline.quantile.dynamic_quantile import DynamicQuantile, check_level, in_sample_test

_NAMES = ("constant", "persistence", "rise", "fall")
_MIN_HITS = 5


@dataclass(frozen=True)
class CaviarFit:
    """next VaR = constant + persistence * VaR + rise * max(return, 0) + fall * max(-return, 0)"""

    level: float
    parameters: dict[str, float]
    standard_errors: dict[str, float]  # NaN if the data cannot tell the parameters apart
    var: Floats  # each return's, as a positive loss
    hits: Bools
    dq: DynamicQuantile


def fit_caviar(returns: ArrayLike, level: float = 0.01, *, seed: int = 0) -> CaviarFit:
    """Fit the VaR of these returns at one level, with standard errors and the DQ test."""
    check_level(level)
    values = np.asarray(returns, float)
    if values.ndim != 1 or not np.all(np.isfinite(values)):
        raise InputError("returns must be one row of numbers, with no NaN or infinity")
    if values.size * level < _MIN_HITS or np.ptp(values) == 0:
        needed = int(np.ceil(_MIN_HITS / level))
        raise InputError(f"CAViaR at {level:g} needs {needed} returns that are not all alike")
    try:
        return examine_caviar(values, caviar_tail(values, Tail(level, -1)), level, seed)
    except FitError as error:
        raise InputError(f"the returns cannot be fitted: {error}") from error


def examine_caviar(returns: Floats, tail: CaviarTail, level: float, seed: int = 0) -> CaviarFit:
    """The sandwich of Engle and Manganelli's theorem 3, for the returns behind `tail`."""

    def carried(series: Floats) -> Floats:
        return np.asarray(signal.lfilter([0, 1], [1, -tail.persistence], series, axis=0))

    rises, falls = np.maximum(returns, 0), np.maximum(-returns, 0)
    var = carried(tail.constant + tail.rise * rises + tail.fall * falls)
    var += tail.start * tail.persistence ** np.arange(returns.size)
    slopes = carried(np.column_stack([np.ones(var.size), var, rises, falls]))
    unit = np.maximum(np.linalg.norm(slopes, axis=0), np.finfo(float).tiny)
    slopes /= unit

    # The density at VaR, from the returns nearest to it; Hall and Sheather say how many.
    z, margin = stats.norm.isf(level), -returns - var
    share = (1.5 * 1.96**2 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1) / var.size) ** (1 / 3)
    width = np.sort(np.abs(margin))[min(int(2 * share * var.size) + len(_NAMES), var.size - 1)]
    weighted = slopes * (np.abs(margin) <= width)[:, None] / max(2 * width, 1e-12)
    curvature = weighted.T @ slopes
    influence = slopes @ np.linalg.pinv(curvature, hermitian=True)
    errors = np.sqrt(level * (1 - level) * (influence**2).sum(axis=0)) / unit
    if np.linalg.matrix_rank(curvature, rtol=1e-10) < len(_NAMES):
        errors[:] = np.nan

    hits = margin > 1e-7 * returns.std()
    return CaviarFit(
        level=level,
        parameters={name: getattr(tail, name) for name in _NAMES},
        standard_errors=dict(zip(_NAMES, errors.tolist(), strict=True)),
        var=var,
        hits=hits,
        dq=in_sample_test(hits.astype(float), level, weighted, influence, seed),
    )


def caviar_tail(returns: Floats, tail: Tail) -> CaviarTail:
    """Minimise the quantile loss, with no coefficient negative so that VaR stays positive.

    Given the persistence, VaR is linear in the other three coefficients. That is a quantile
    regression, which a linear program solves exactly, and leaves a search in one dimension.
    """
    scale = float(returns.std())
    moves = returns / scale
    sizes = tail.sign * moves
    start = float(np.quantile(sizes, 1 - tail.level))
    news = np.column_stack([np.ones(moves.size), np.maximum(moves, 0), np.maximum(-moves, 0)])

    def regress(persistence: float) -> tuple[float, Floats, Floats]:
        terms = signal.lfilter([0, 1], [1, -persistence], news, axis=0)
        inherited = start * persistence ** np.arange(moves.size)
        dual = optimize.linprog(
            inherited - sizes, A_ub=terms.T, b_ub=np.zeros(3), bounds=(-tail.level, 1 - tail.level)
        )
        if not dual.success:
            raise FitError(f"its CAViaR fit failed: {dual.message}")
        coefficients = np.maximum(-dual.ineqlin.marginals, 0)
        return -dual.fun, coefficients, inherited + terms @ coefficients

    grid = 1 - np.geomspace(1, 0.002, 14)
    best = int(np.argmin([regress(persistence)[0] for persistence in grid]))
    persistence = optimize.minimize_scalar(
        lambda p: regress(p)[0],
        bounds=(grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]),
        options={"xatol": 1e-4},
    ).x
    _, (constant, rise, fall), var = regress(persistence)
    # The regression passes through a few returns exactly; those are not exceedances.
    exceeded = sizes > var + 1e-7
    if not exceeded.any() or var[exceeded].sum() <= 0:
        raise FitError(f"it has too few large moves for CAViaR at the {tail.level:g} level")
    return CaviarTail(
        constant=constant * scale,
        persistence=persistence,
        rise=rise,
        fall=fall,
        start=start * scale,
        shortfall_ratio=sizes[exceeded].sum() / var[exceeded].sum(),
    )
