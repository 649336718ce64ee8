"""Whether a market's VaR holds in the history that it was fitted to."""

from dataclasses import dataclass

import numpy as np

from core.config.method import Method
from core.model import CaviarFilter
from offline.calibration.markets.scored import ScoredMarket
from offline.quantile.caviar import examine_caviar
from offline.quantile.dynamic_quantile import DynamicQuantile, dynamic_quantile_test


@dataclass(frozen=True)
class VarCheck:
    market: str
    level: float
    bars: int
    hits: int
    dq: DynamicQuantile
    caviar: dict[str, float] | None = None
    caviar_standard_errors: dict[str, float] | None = None


def check_var(market: ScoredMarket, method: Method, level: float, seed: int = 0) -> VarCheck:
    scores, column = market.scores, method.var.levels.index(level)
    hits = scores.exceeded[:, column]
    counts = (market.name, level, int(np.sum(~np.isnan(hits))), int(np.nansum(hits)))
    if market.bars is None or not isinstance(var := market.bars.var, CaviarFilter):
        return VarCheck(
            *counts, dynamic_quantile_test(hits, level, scores.var[:, column], seed=seed)
        )
    returns = (scores.returns.value / scores.usual)[~np.isnan(scores.returns.value)]
    fit = examine_caviar(returns, var.tails[column], level, seed)
    return VarCheck(*counts, fit.dq, fit.parameters, fit.standard_errors)
