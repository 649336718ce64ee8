"""Diebold and Yilmaz's connectedness table, from the generalised variance decomposition."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from core.arrays import Floats
from core.errors import InputError

_ROWS_A_PARAMETER = 5


@dataclass(frozen=True)
class Connectedness:
    """Shares of forecast-error variance. They count moves in the same bar, so they show no lead."""

    names: tuple[str, ...]
    shares: Floats  # [target, source]; each row sums to 1
    rows: int
    lags: int
    horizon: int

    @property
    def from_others(self) -> Floats:
        return np.asarray(1 - np.diag(self.shares))

    @property
    def to_others(self) -> Floats:
        return np.asarray(self.shares.sum(axis=0) - np.diag(self.shares))

    @property
    def net(self) -> Floats:
        return self.to_others - self.from_others

    @property
    def total(self) -> float:
        return float(self.from_others.mean())


def connectedness(
    series: ArrayLike | pd.DataFrame, lags: int = 2, horizon: int = 10
) -> Connectedness:
    """Fit a VAR to one column for each market, such as returns or log volatilities.

    Rows with a missing value are left out. The order of the columns does not matter.
    """
    from statsmodels.tsa.api import VAR  # slow to import, and seldom needed

    try:
        table = pd.DataFrame(series).astype(float).dropna()
    except (TypeError, ValueError) as error:
        raise InputError("series must be a table of numbers, one column a market") from error
    values, (rows, markets) = table.to_numpy(), table.shape
    if markets < 2 or min(lags, horizon) < 1 or not np.all(np.isfinite(values)):
        raise InputError("connectedness needs two columns of finite numbers, a lag and a horizon")
    if rows < (needed := _ROWS_A_PARAMETER * (markets * lags + 1)):
        raise InputError(f"the markets share {rows} rows, but a VAR of them needs {needed}")
    if np.ptp(values[lags:-lags], axis=0).min() == 0:
        raise InputError("one of the series is constant")
    fit = VAR(values / values.std(axis=0)).fit(lags)
    if not fit.is_stable():
        raise InputError("the series are not stationary; pass returns, not prices")
    parts = ((fit.ma_rep(horizon - 1) @ fit.sigma_u) ** 2).sum(axis=0) / np.diag(fit.sigma_u)
    shares = parts / parts.sum(axis=1, keepdims=True)
    return Connectedness(tuple(map(str, table.columns)), shares, rows, lags, horizon)
