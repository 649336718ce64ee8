"""The daily scale of a market, and how its variance is spread over the day."""

import numpy as np
from scipy import special

from core.arrays import Floats
from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.stress.tail_hazard import FREEDOM
from core.model import PROFILE_POINTS, BarModel, Model, SessionModel, VarianceFilter, signs
from core.times import HOUR

_ROUND_THE_CLOCK = 20 * HOUR  # a session so long has no night to speak of
# By the share of the session that has passed. Stock indices have about a third of their variance
# overnight, and another tenth in the first half hour.
_PASSED, _REMAINING = (0.0, 0.08, 0.92, 1.0), (0.65, 0.56, 0.07, 0.0)


def default_profile(session_ns: int) -> Floats:
    passed = np.linspace(0, 1, PROFILE_POINTS)
    return 1 - passed if session_ns >= _ROUND_THE_CLOCK else np.interp(passed, _PASSED, _REMAINING)


def session_models(model: Model) -> list[SessionModel | None]:
    """For each market: the fitted one, or else the default. None for a market of events."""
    return [
        market.session or session_model(market.config, market.bars, model.method)
        if market.bars
        else None
        for market in model.markets
    ]


def session_model(config: MarketConfig, bars: BarModel, method: Method) -> SessionModel:
    """The default: what follows from the model of the bars alone."""
    remaining, tail = default_profile(bars.session_ns), t_quantile(method.jumps.level)
    sizes = (bars.fall_threshold, bars.rise_threshold)
    if isinstance(bars.var, VarianceFilter):
        variance = bars.var.start_variance
    else:
        variance = ((sizes[0] or sizes[1] or 0.0) / tail) ** 2
    if config.is_intraday:
        variance *= bars.session_ns / config.intraday_ns / remaining[0]
    if config.is_intraday or not any(sizes):
        fall = rise = tail * float(np.sqrt(variance))
    elif method.jumps.detector == "quantile" or method.calibration.method == "gmm":
        fall, rise = (size or 0.0 for size in sizes)
    else:  # a fixed size is a simple return
        fall, rise = -float(np.log1p(-(sizes[0] or 0))), float(np.log1p(sizes[1] or 0))
    return SessionModel(
        remaining=tuple(remaining),
        fall_threshold=fall if fall and -1 in signs(method) else None,
        rise_threshold=rise if rise and 1 in signs(method) else None,
        variance=variance,
    )


def t_quantile(level: float) -> float:
    """The loss that a day passes with this chance, in standard deviations, if no law was fitted."""
    return float(-special.stdtrit(FREEDOM, level) * np.sqrt(1 - 2 / FREEDOM))
