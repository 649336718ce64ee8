"""Made-up live prices that end each session at a given daily close."""

import numpy as np

from core.calendars.sessions import sessions
from core.events import BAR, CLOSE, LENGTH, TRADE, WIDTH, Batch
from core.times import MINUTE, SECOND


def live_bars(daily, market, config, minutes=30, *, labelled=True, seed=0):
    """Bars on a Brownian bridge from each close to the next. The last bar ends at the close."""
    rng, own = np.random.default_rng(seed), daily.take(daily.market == market)
    hours = sessions(config, (2000, 2030))
    times, prices = [], []
    for before, close, ts in zip(
        own.values[:-1, CLOSE], own.values[1:, CLOSE], own.ts[1:], strict=True
    ):
        opens = hours.open[np.searchsorted(hours.close, ts)]
        ends = np.arange(ts, opens, -minutes * MINUTE)[::-1]
        passed = np.linspace(0.3, 1, ends.size)
        noise = np.cumsum(rng.normal(0, 0.008 * np.sqrt(np.diff(passed, prepend=0))))
        path = before * np.exp(passed * np.log(close / before) + noise - passed * noise[-1])
        times.append(ends)
        prices.append(np.r_[path[:-1], close])
    ts, values = np.concatenate(times), np.full((sum(map(len, times)), WIDTH), np.nan)
    values[:, CLOSE] = np.concatenate(prices)
    values[:, LENGTH] = minutes * MINUTE / SECOND if labelled else np.nan
    return Batch(ts, np.full(ts.size, market), np.full(ts.size, BAR), values)


def as_trades(bars):
    """Three trades at each bar's close, in its last seconds."""
    ts = (bars.ts[:, None] - np.array([3, 2, 1]) * SECOND).ravel()
    values = np.full((ts.size, WIDTH), np.nan)
    values[:, 0], values[:, 1] = np.repeat(bars.values[:, CLOSE], 3), 1.0
    return Batch(ts, np.repeat(bars.market, 3), np.full(ts.size, TRADE), values)
