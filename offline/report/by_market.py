"""The parts of the report that one market's data gives."""

from typing import Any

import numpy as np
from scipy import stats

from core.clock import Clocks
from core.config import Method
from core.engine.backtest import Windows, backtest, initial_backtest, update_backtest
from core.engine.returns import AFTER_GAP, AFTER_MISSING, OUTSIDE_HOURS
from core.engine.scoring import Scores
from core.engine.ticks.cleaning import ODDITIES
from core.market_config import MarketConfig
from core.times import DAY, rfc3339
from offline.calibration.activity import ActivityFit
from offline.calibration.scored import ScoredMarket
from offline.diagnostics.checks import ResidualChecks, check_residuals
from offline.hawkes.rescale import rescale
from offline.nightly.holdings import Rows

_QQ_POINTS, _RESIDUALS = 60, 20_000
_YELLOW, _RED = 0.95, 0.9999  # the Basel Committee's, on the chance of no more breaches than these


def var_section(scores: Scores, method: Method) -> list[dict[str, Any]]:
    """One row for each level, over the latest `var.backtest_bars`."""
    exceeded = scores.exceeded[~np.isnan(scores.exceeded).any(axis=1)][-method.var.backtest_bars :]
    if (bars := len(exceeded)) < 2:
        return []
    levels, windows = np.array(method.var.levels), Windows(bars, bars)
    state = initial_backtest(1, levels.size, windows)
    update_backtest(windows, state, np.zeros(bars, np.int64), np.ascontiguousarray(exceeded))
    tests, hits = backtest(windows, state, levels), state.hits[0]
    zones = np.digitize(stats.binom.cdf(hits, bars, levels), [_YELLOW, _RED]) * (hits > 0)
    return [
        {
            "level": level,
            "bars": bars,
            "breaches": int(hits[n]),
            "zone": ("green", "yellow", "red")[zones[n]],
            "kupiec_p_value": tests.kupiec[0, n],
            "christoffersen_p_value": tests.christoffersen[0, n],
        }
        for n, level in enumerate(method.var.levels)
    ]


def quality_section(
    config: MarketConfig, rows: Rows, market: ScoredMarket | None, end: int
) -> dict[str, Any]:
    first, last = int(rows.events.ts[0]), int(rows.events.ts[-1])
    silence = np.diff(
        Clocks.of(config, last, end).own(np.zeros(2, np.int64), np.array([last, end]))
    )
    section: dict[str, Any] = {
        "data": config.data,
        "rows": rows.events.size,
        "first": rfc3339(first),
        "last": rfc3339(last),
        "silent_days": float(silence[0] / DAY),
        "late": rows.late,
        "unusable": rows.unusable,
        "bad_bars": [rfc3339(ts) for ts in rows.bad_bars],
    }
    if market is None:
        return section
    section["jumps"] = int(np.nansum(market.scores.jumps.scored))
    if market.bars is None:
        return section
    if market.oddities is not None:
        section["odd_ticks"] = dict(zip(ODDITIES, market.oddities.tolist(), strict=True))
    returns = market.scores.returns
    sizes = np.abs(returns.value)
    largest = int(np.nanargmax(sizes)) if np.isfinite(sizes).any() else None
    return section | {
        "bars": returns.value.size,
        "gaps": int(np.isin(returns.spacing, (AFTER_MISSING, AFTER_GAP)).sum()),
        "outside_hours": int(np.sum(returns.spacing == OUTSIDE_HOURS)),
        "unchanged": int(np.sum(returns.value == 0)),
        "largest_return": None if largest is None else returns.value[largest],
        "largest_at": None if largest is None else rfc3339(market.scores.events.ts[largest]),
    }


def activity_section(fitted: ActivityFit) -> dict[str, Any]:
    """The tests are on the latest residuals, and do not allow for the fit, which rests on more."""
    hawkes, residuals = fitted.model.hawkes, []
    for i, name in enumerate(fitted.model.types):
        reached = rescale(hawkes, fitted.sample, i, np.random.default_rng(0)).at_events
        residuals.append(residual_section(name, check_residuals(np.diff(reached)[-_RESIDUALS:])))
    return {
        "components": hawkes.decay.shape[2],
        "branching_ratio": hawkes.spectral_radius,
        "residuals": residuals,
    }


def residual_section(name: str, checks: ResidualChecks) -> dict[str, Any]:
    expected, observed = checks.qq
    along = np.searchsorted(expected, np.linspace(0, expected.max(initial=0), _QQ_POINTS))
    kept = np.unique(along)[: expected.size]
    tests = ("portmanteau", "excess_dispersion", "kolmogorov_smirnov")
    return {
        "name": name,
        "count": checks.residuals.size,
        "mean": checks.mean,
        "p_values": {test: getattr(checks, test).p_value for test in tests},
        "expected": expected[kept].round(3),
        "observed": observed[kept].round(3),
    }
