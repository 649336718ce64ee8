"""Fits the intraday profile, and the daily scale of a market whose bars do not give it."""

import numpy as np
import pandas as pd

from core.arrays import Floats
from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.scoring.scorer import Scores
from core.engine.session.scale import default_profile, session_model, t_quantile
from core.model import PROFILE_POINTS, BarModel, SessionModel, signs
from offline.calibration.markets.own_bars import NEAR_CLOSE, OwnBars, SessionPaths, follow

# What each default weighs beside the data, in sessions. The threshold's is in days beyond it.
_PROFILE_PRIOR, _VARIANCE_PRIOR, _THRESHOLD_PRIOR = 10, 20, 5
_NEIGHBOURS, _WILDEST = 21, 5.0  # a session counts for at most so many of its neighbours' median
_LATEST_START = 0.5  # of the session, for its first price
_MOST_DEVIATIONS = 6.0  # of a day's return in the variance, so that a split does not set it


def fit_session(
    config: MarketConfig,
    bars: BarModel,
    scores: Scores,
    own: OwnBars,
    method: Method,
    former: SessionModel | None = None,
) -> SessionModel | None:
    """None if the history adds nothing to the default.

    The profile of the `former` model stays if it rests on more sessions than there are here.
    """
    default, paths = session_model(config, bars, method), own.paths
    if paths is None and config.is_intraday:
        paths = follow(config, scores.events, int(scores.events.ts[-1]), method).paths
    remaining, count = fit_profile(paths, bars.session_ns) if paths else (default.remaining, 0)
    if former and former.sessions_fitted > count:
        remaining, count = former.remaining, former.sessions_fitted
    fitted = default.model_copy(
        update={"remaining": remaining, "sessions_fitted": count, "price_ratio": own.price_ratio}
    )
    if paths and config.is_intraday:
        whole = _whole_sessions(paths)
        fitted = _with_scale(fitted, whole.value[whole.is_last], method)
    elif not (bars.fall_threshold or bars.rise_threshold):  # the threshold moves from day to day
        returns = scores.returns.value
        fitted = _with_scale(fitted, returns[~np.isnan(returns)], method)
    return None if fitted == default else fitted


def with_thresholds_of(
    session: SessionModel | None, config: MarketConfig, bars: BarModel, method: Method
) -> SessionModel | None:
    """For a market whose bars have been given other thresholds, which a daily market's follow."""
    if session is None or config.is_intraday:
        return session
    sizes = session_model(config, bars, method).model_dump(
        include={"fall_threshold", "rise_threshold"}
    )
    return session.model_copy(update=sizes)


def fit_profile(paths: SessionPaths, session_ns: int) -> tuple[tuple[float, ...], int]:
    """The share of the variance that is still to come at each point, and the sessions that count.

    Between prices, variance is taken to accrue as in the default. That also divides a first move
    between the night and the morning, and moves the variance after the feed's last price out of
    the next night.
    """
    default, grid = default_profile(session_ns), np.linspace(0, 1, PROFILE_POINTS)
    whole = _whole_sessions(paths)
    ends, totals, shares = np.flatnonzero(whole.is_last)[:-1] + 1, [], []
    gone = 1 - np.interp(whole.passed, grid, default)
    for at, value in zip(np.split(gone, ends), np.split(whole.value, ends), strict=True):
        accrued = np.cumsum(np.diff(value, prepend=0) ** 2)
        if at.size > 1 and at[0] <= 1 - np.interp(_LATEST_START, grid, default) and accrued[-1] > 0:
            left = 1 - accrued / accrued[-1] + (1 - at[-1])
            shares.append(np.interp(1 - default, np.r_[0, at], np.r_[1, left]))
            shares[-1] = np.where(1 - default >= at[-1], default, shares[-1])
            totals.append(accrued[-1])
    if not (count := len(totals)):
        return tuple(default.tolist()), 0
    usual = pd.Series(totals).rolling(_NEIGHBOURS, center=True, min_periods=1).median().to_numpy()
    found = np.average(shares, axis=0, weights=np.minimum(totals / usual, _WILDEST))
    remaining = (count * found + _PROFILE_PRIOR * default) / (count + _PROFILE_PRIOR)
    return tuple(np.minimum.accumulate(np.minimum(remaining, 1)).tolist()), count


def _whole_sessions(paths: SessionPaths) -> SessionPaths:
    """Those that were followed from the previous close to their own."""
    closed = paths.session[paths.is_last & (paths.passed >= NEAR_CLOSE)]
    return paths.take(np.isin(paths.session, np.intersect1d(closed, closed + 1)))


def _with_scale(session: SessionModel, returns: Floats, method: Method) -> SessionModel:
    """Move the variance and the thresholds from their defaults toward these daily returns'."""
    if not (days := returns.size):
        return session
    prior, level = session.variance or float(np.mean(returns**2)), method.jumps.level
    squares = np.minimum(returns**2, _MOST_DEVIATIONS**2 * prior)
    variance = float((squares.sum() + _VARIANCE_PRIOR * prior) / (days + _VARIANCE_PRIOR))
    weight = days * level / (days * level + _THRESHOLD_PRIOR)
    fitted = {"variance": variance}
    for sign in signs(method):
        seen = max(float(np.quantile(sign * returns, 1 - level)), 0.0)
        size = weight * seen + (1 - weight) * t_quantile(level) * variance**0.5
        fitted["fall_threshold" if sign < 0 else "rise_threshold"] = size
    return session.model_copy(update=fitted)
