"""Made-up live prices that lead from one of the made-up daily closes to the next."""

from dataclasses import replace
from functools import cache

import numpy as np

from core.calendars.sessions import sessions
from core.events import BAR, CLOSE, LENGTH, TRADE, WIDTH, Batch, concatenate
from core.times import MINUTE, SECOND
from tests.support.markets import history

SPX = history().markets["SPX"]
NIGHT = 0.5  # of the variance; the rest is even over the session


@cache
def closes():
    return history().of("SPX")


def live_bars(first, last, length=30 * MINUTE, ratio=1.0, days=None):
    """For the sessions of SPX that close in this period. Each is a Brownian bridge."""
    days, table, parts = days or closes(), sessions(SPX, (2000, 2019)), []
    for n in np.flatnonzero((days.ts > first) & (days.ts <= last)):
        rng, close = np.random.default_rng(n), days.ts[n]
        ts = np.arange(table.open[np.searchsorted(table.close, close)] + length, close + 1, length)
        shares = np.full(ts.size, (1 - NIGHT) / ts.size)
        shares[0] += NIGHT
        before, after = np.log(days.values[n - 1 : n + 1, CLOSE])
        steps = 0.011 * np.sqrt(shares) * rng.normal(size=ts.size)
        price = ratio * np.exp(before + np.cumsum(steps + shares * (after - before - steps.sum())))
        parts.append(bars_of(ts, price, length))
    return concatenate(parts)


def bars_of(ts, price, length):
    values = np.column_stack([price] * 4 + [np.full(ts.size, length / SECOND)])
    return Batch(ts, np.zeros_like(ts), np.full(ts.size, BAR), values)


def as_trades(bars):
    """Two in the last seconds of each bar."""
    values = np.full((2 * bars.size, WIDTH), np.nan)
    values[:, 0], values[:, 1] = bars.values[:, CLOSE].repeat(2), 1
    ts = (bars.ts[:, None] - [30 * SECOND, 20 * SECOND]).ravel()
    return Batch(ts, np.zeros_like(ts), np.full(ts.size, TRADE), values)


def unlabelled(bars):
    values = bars.values.copy()
    values[:, LENGTH] = np.nan
    return bars._replace(values=values)


def with_spx(*parts):
    """The made-up history, with these rows in place of those of SPX."""
    whole, m = history(), list(history().markets).index("SPX")
    rows = concatenate(parts)
    events = concatenate(
        [rows._replace(market=rows.market + m), whole.events.take(whole.events.market != m)]
    )
    spans = whole.spans | {"SPX": (int(rows.ts.min()), int(rows.ts.max()))}
    return replace(whole, events=events.in_time_order(), spans=spans)
