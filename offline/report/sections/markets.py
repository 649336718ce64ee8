"""The parts of the report that one market's data gives."""

import numpy as np
from scipy import stats

from core.config.method import Method
from core.engine.scoring.scorer import Scores
from core.engine.scoring.var_backtest import Windows, backtest, initial_backtest, update_backtest
from offline.calibration.markets.activity import ActivityFit
from offline.diagnostics.checks import ResidualChecks, check_residuals
from offline.hawkes.rescale import rescale
from offline.report.schema import (
    ActivitySection,
    Residuals,
    VarRow,
)

_QQ_POINTS, _RESIDUALS = 60, 20_000
_YELLOW, _RED = 0.95, 0.9999  # the Basel Committee's, on the chance of no more breaches than these


def var_section(scores: Scores, method: Method) -> list[VarRow]:
    """One row for each level, over the latest `var.backtest_bars`."""
    exceeded = scores.exceeded[~np.isnan(scores.exceeded).any(axis=1)][-method.var.backtest_bars :]
    if (bars := len(exceeded)) < 2:
        return []
    levels, windows = np.array(method.var.levels), Windows(bars, bars)
    state = initial_backtest(1, levels.size, windows)
    update_backtest(windows, state, np.zeros(bars, np.int64), np.ascontiguousarray(exceeded))
    tests, hits = backtest(windows, state, levels), state.hits[0]
    zones = np.digitize(stats.binom.cdf(hits, bars, levels), [_YELLOW, _RED])
    return [
        {
            "level": level,
            "bars": bars,
            "breaches": int(hits[n]),
            "zone": ("green", "yellow", "red")[zones[n]] if hits[n] else "green",
            "kupiec_p_value": tests.kupiec[0, n],
            "christoffersen_p_value": tests.christoffersen[0, n],
        }
        for n, level in enumerate(method.var.levels)
    ]


def activity_section(fitted: ActivityFit) -> ActivitySection:
    """Tests the latest residuals only, and so makes no allowance for estimated parameters."""
    hawkes, residuals = fitted.model.hawkes, []
    for i, name in enumerate(fitted.model.types):
        reached = rescale(hawkes, fitted.sample, i, np.random.default_rng(0)).at_events
        residuals.append(residual_section(name, check_residuals(np.diff(reached)[-_RESIDUALS:])))
    return {
        "components": hawkes.decay.shape[2],
        "branching_ratio": hawkes.spectral_radius,
        "residuals": residuals,
    }


def residual_section(name: str, checks: ResidualChecks) -> Residuals:
    expected, observed = checks.qq
    along = np.searchsorted(expected, np.linspace(0, expected.max(initial=0), _QQ_POINTS))
    kept = np.unique(along)[: expected.size]
    tests = ("portmanteau", "excess_dispersion", "kolmogorov_smirnov")
    return {
        "name": name,
        "count": checks.residuals.size,
        "mean": checks.mean,
        "p_values": {test: getattr(checks, test).p_value for test in tests},
        "expected": expected[kept].round(3).tolist(),
        "observed": observed[kept].round(3).tolist(),
    }
