"""Fits the VaR filters."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from arch import arch_model
from arch.univariate import SkewStudent

from core.arrays import Floats
from core.config.method import Method
from core.errors import FitError
from core.model import (
    CaviarFilter,
    HistoricalFilter,
    Tail,
    VarFilter,
    VarianceFilter,
    ewma_filter,
    tails,
)
from offline.quantile.caviar import caviar_tail


def fit_var(returns: Floats, method: Method, start: VarFilter | None = None) -> VarFilter:
    tracked = tails(method)
    if method.var.model == "gjr_garch":
        if isinstance(start, VarianceFilter) and start.shock_law:
            with suppress(FitError):
                return _fit_gjr_garch(returns, tracked, start)
        return _fit_gjr_garch(returns, tracked, None)
    if method.var.model == "ewma":
        return ewma_filter(method, float(np.mean(returns**2)))
    if method.var.model == "caviar":
        return CaviarFilter(tails=tuple(caviar_tail(returns, tail) for tail in tracked))
    return HistoricalFilter()


def _fit_gjr_garch(
    returns: Floats, tracked: list[Tail], start: VarianceFilter | None
) -> VarianceFilter:
    """Fit GJR-GARCH with Hansen's skewed Student t shocks, since losses have the fatter tail."""
    scale = float(returns.std())  # the optimiser wants a variance near 1
    model = arch_model(returns / scale, p=1, o=1, q=1, dist="skewt", rescale=False)
    first = start and np.array(
        [
            start.mean / scale,
            start.omega / scale**2,
            start.alpha,
            start.gamma,
            start.beta,
            start.shock_law["degrees_of_freedom"],
            start.shock_law["skew"],
        ]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the flag below says what these would
        fit = model.fit(
            starting_values=first, disp="off", show_warning=False, options={"maxiter": 500}
        )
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
