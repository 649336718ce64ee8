"""Fits the VaR filters."""

import warnings
from typing import Any

import numpy as np
from arch import arch_model
from arch.univariate import SkewStudent
from scipy import optimize, signal, stats

from core.arrays import Floats
from core.config import Method
from core.errors import FitError
from core.model import (
    CaviarFilter,
    CaviarTail,
    HistoricalFilter,
    Tail,
    VarFilter,
    VarianceFilter,
    tails,
)


def fit_var(returns: Floats, method: Method) -> VarFilter:
    tracked = tails(method)
    if method.var.model == "gjr_garch":
        return _fit_gjr_garch(returns, tracked)
    if method.var.model == "ewma":
        return _ewma(returns, tracked, method.var.ewma_persistence)
    if method.var.model == "caviar":
        return CaviarFilter(tails=tuple(_fit_caviar(returns, tail) for tail in tracked))
    return HistoricalFilter()


def _fit_gjr_garch(returns: Floats, tracked: list[Tail]) -> VarianceFilter:
    """With Hansen's skewed Student t shocks, since losses have the fatter tail."""
    scale = float(returns.std())  # the optimiser wants a variance near 1
    model = arch_model(returns / scale, p=1, o=1, q=1, dist="skewt", rescale=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the flag below says what these would
        fit = model.fit(disp="off", show_warning=False, options={"maxiter": 500})
    if fit.convergence_flag != 0:
        raise FitError("its GJR-GARCH fit did not converge")
    mean, omega, alpha, gamma, beta, freedom, skew = (float(p) for p in fit.params)
    law: Any = SkewStudent()
    edges = [
        float(law.ppf(t.level if t.sign < 0 else 1 - t.level, [freedom, skew])) for t in tracked
    ]
    # The shocks have mean zero, so the mass above an edge is minus the mass below it.
    beyond = [-law.partial_moment(1, edge, [freedom, skew]) for edge in edges]
    return VarianceFilter(
        mean=mean * scale,
        omega=omega * scale**2,
        alpha=max(alpha, 0.0),
        gamma=max(gamma, -max(alpha, 0.0)),
        beta=beta,
        start_variance=scale**2,
        quantiles=tuple(t.sign * edge for t, edge in zip(tracked, edges, strict=True)),
        shortfalls=tuple(mass / t.level for t, mass in zip(tracked, beyond, strict=True)),
        shock_law={"degrees_of_freedom": freedom, "skew": skew},
    )


def _ewma(returns: Floats, tracked: list[Tail], persistence: float) -> VarianceFilter:
    """RiskMetrics: no mean, and normal shocks."""
    levels = np.array([tail.level for tail in tracked])
    quantiles = stats.norm.isf(levels)
    return VarianceFilter(
        mean=0.0,
        omega=0.0,
        alpha=1 - persistence,
        gamma=0.0,
        beta=persistence,
        start_variance=float(np.mean(returns**2)),
        quantiles=tuple(quantiles),
        shortfalls=tuple(stats.norm.pdf(quantiles) / levels),
    )


def _fit_caviar(returns: Floats, tail: Tail) -> CaviarTail:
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
