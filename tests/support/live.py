"""Markets that were calibrated on daily closes, and live prices for them."""

from datetime import UTC, datetime, timedelta
from math import nan

import numpy as np

from core.calendars.sessions import sessions
from core.config.markets import WEEKDAYS, MarketConfig
from core.config.method import Method
from core.events import BAR, TRADE, WIDTH, Batch, concatenate
from core.storage.model_store import Published
from core.times import DAY, MINUTE, SECOND
from offline.calibration.calibrate import calibrate
from offline.history.load import History
from tests.support.markets import batch


def trading(first, last):
    """A market that trades each day between these times of today, which are hours apart at most.

    Its zone is one in which that is about noon, so the hour at which a test runs does not matter.
    """
    opens, closes = (datetime.fromtimestamp(ts // SECOND, UTC) for ts in (first, last))
    ahead = 12 - opens.hour
    local = [(moment + timedelta(hours=ahead)).time() for moment in (opens, closes)]
    zone = f"Etc/GMT{-ahead:+d}"  # whose signs are the reverse of the usual
    return MarketConfig(timezone=zone, open=local[0], close=local[1], weekdays=WEEKDAYS)


def daily_model(markets, until):
    """From three years of made-up closes before a time. Each market's last close is 100."""
    rng, parts = np.random.default_rng(11), []
    year = int(np.datetime64(until, "ns").astype("datetime64[Y]").astype(int)) + 1970
    for m, config in enumerate(markets.values()):
        closes = sessions(config, (year - 4, year + 1)).close
        closes = closes[closes < until][-1100:]
        level = np.cumsum(0.007 * rng.standard_t(6, closes.size))
        values = np.full((closes.size, WIDTH), nan)
        values[:, 3] = 100 * np.exp(level - level[-1])
        parts.append(Batch(closes, np.full(closes.size, m), np.full(closes.size, BAR), values))
    spans = {name: (int(p.ts[0]), int(p.ts[-1])) for name, p in zip(markets, parts, strict=True)}
    history = History(markets, concatenate(parts).in_time_order(), spans, {}, [])
    result = calibrate(history, Method(), until=until + DAY)
    return Published(1, result.model, result.recent, "daily closes")


def trades(market, last, prices, spacing=SECOND):
    """Evenly spaced, and ending at the time `last`."""
    times = last - spacing * np.arange(len(prices))[::-1]
    return batch([(ts, market, TRADE, (p, 1.0)) for ts, p in zip(times, prices, strict=True)])


def minute_bars(market, last, prices, length=60):
    times = last - MINUTE * np.arange(len(prices))[::-1]
    rows = zip(times, prices, strict=True)
    return batch([(ts, market, BAR, (p, p, p, p, length)) for ts, p in rows])
