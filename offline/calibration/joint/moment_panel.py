"""Lays the markets' returns side by side, lined up as section 5.2 of Ait-Sahalia et al. has it."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from core.arrays import Floats
from core.errors import FitError
from core.events import BAR, CLOSE, OPEN
from core.times import DAY, HOUR, MINUTE, duration_ns
from offline.calibration.markets.scored import ScoredMarket

_TOGETHER, _SLACK = 2 * HOUR, 15 * MINUTE
_OPENS_NEEDED = 0.8  # of the bars


class Panel(NamedTuple):
    returns: pd.DataFrame  # with the time of day's volatility taken out; NaN for a holiday
    delay: Floats  # [target, source], in bars


def moment_panel(
    markets: Sequence[ScoredMarket], sequencing: Literal["closes", "opens", "none"]
) -> Panel:
    if len({duration_ns(market.config.bar) for market in markets}) > 1:
        lengths = ", ".join(f"{market.name} {market.config.bar}" for market in markets)
        raise FitError(f"GMM needs bars of one length, not {lengths}; choose with gmm.markets")
    columns = {m.name: _by_row(m, m.scores.returns.value / m.scores.usual) for m in markets}
    delay = np.zeros((len(markets), len(markets)))
    if markets[0].config.is_daily and sequencing != "none":
        delay = _delays(markets)
    if sequencing == "opens":
        # Section 5.4: Tokyo's next open, unlike its close, has seen New York's day.
        last = int(delay.sum(axis=0).argmax())
        for m in np.flatnonzero(delay[:, last] == 1).tolist():
            columns[markets[m].name] = _open_to_open(markets[m])
            delay[m], delay[:, m] = 0, delay[:, last] * (delay[:, last] < 1)
    return Panel(pd.DataFrame(columns).sort_index().dropna(how="all"), delay)


def _by_row(market: ScoredMarket, values: Floats) -> pd.Series:
    """A row is a date in UTC, or an intraday bar's end."""
    length = DAY if market.config.is_daily else 1
    return pd.Series(values).groupby((market.scores.events.ts - 1) // length).sum(min_count=1)


def _delays(markets: Sequence[ScoredMarket]) -> Floats:
    """The delay of each link, in bars.

    It is 1 if the target has closed when the source opens, and a half if it closes while the source
    is open.
    """
    closes = np.array([np.median((market.scores.events.ts - 1) % DAY) for market in markets])
    sessions = np.array([market.bars.session_ns if market.bars else 0 for market in markets])
    earlier = closes - closes[:, None]
    return np.asarray(np.where(earlier >= sessions - _SLACK, 1, 0.5) * (earlier > _TOGETHER))


def _open_to_open(market: ScoredMarket) -> pd.Series:
    events = market.scores.events
    opens = np.log(np.where(events.kind == BAR, events.values[:, OPEN], np.nan))
    is_whole = ~np.isnan(market.scores.returns.value[1:])
    returns = np.r_[np.where(is_whole, np.diff(opens), np.nan), np.nan]
    is_copied = events.values[1:, OPEN] == events.values[:-1, CLOSE]  # as some vendors fill it in
    if np.mean(~np.isnan(returns[:-1]) & ~is_copied) < _OPENS_NEEDED:
        raise FitError(
            f'{market.name} lacks true opening prices, so gmm.sequencing cannot be "opens"'
        )
    return _by_row(market, returns)
