"""The latest risk figures as Prometheus metrics."""

from collections.abc import Iterator

import numpy as np

from core.risk.assessment import KINDS, Assessment
from core.times import SECOND
from monitor.metrics.exposition import Metric, gauge

_MARKET, _PORTFOLIO, _COUNT = ("market", "level"), ("portfolio", "level"), ("at_least",)
# The name, its meaning, its field in `Figures`, and that field's labels.
_GAUGES = (
    ("horizon_value_at_risk_ratio", "VaR over the horizon, as a share of value", "var", _MARKET),
    ("horizon_expected_shortfall_ratio", "Mean loss beyond it", "shortfall", _MARKET),
    ("portfolio_value_at_risk_ratio", "A portfolio's VaR over it", "portfolio_var", _PORTFOLIO),
    (
        "portfolio_expected_shortfall_ratio",
        "Mean loss beyond it",
        "portfolio_shortfall",
        _PORTFOLIO,
    ),
    ("joint_tail_probability", "That so many markets lose risk.joint_loss", "joint_tail", _COUNT),
    ("joint_jump_probability", "That so many markets jump within the horizon", "jumping", _COUNT),
)


def risk_metrics(found: Assessment | None) -> Iterator[Metric]:
    for name, meaning, field, keys in _GAUGES:
        if found is None:
            yield gauge(name, meaning, np.array(np.nan))
            continue
        scope = found.scope
        counts = scope.jump_counts if field == "jumping" else scope.tail_counts
        axes = {
            "market": scope.names,
            "portfolio": list(scope.settings.portfolios),
            "level": [f"{level:g}" for level in scope.levels],
            "at_least": [str(count) for count in counts],
        }
        values = np.array([[getattr(found.figures[kind], field).value for kind in KINDS]])
        labels = {key: axes[key] for key in keys}
        yield gauge(name, meaning, values, horizon=[scope.horizon], model=KINDS, **labels)
    when = np.array(found.scope.ts / SECOND if found else np.nan)
    yield gauge("risk_timestamp_seconds", "The time of the state that these figures are for", when)
