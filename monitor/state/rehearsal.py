"""Plays a made-up session on a copy of an engine, so that a real one finds its kernels compiled."""

import numpy as np

from core.calendars.clock import Clocks
from core.engine.engine import Engine
from core.events import BAR, CLOSE, TRADE, WIDTH, Batch
from core.times import DAY, MINUTE, SECOND, parse_utc

_PRICES = (100.0, 100.0, 80.0, 80.0, 80.0)  # a crash, so that the alert rules run too


def rehearse_session(engine: Engine) -> None:
    """History holds no live price, so warming up on it leaves their kernels untouched."""
    model = engine.model
    # One market of each kind, daily and intraday, is enough.
    chosen = {market.config.is_daily: m for m, market in enumerate(model.markets) if market.bars}
    if not chosen:
        return
    copy = Engine(model, engine.horizons)
    copy.restore(engine.save(), [])
    for m in chosen.values():
        now, only = copy.now or parse_utc(model.history_end), np.zeros(1, np.int64)
        clocks = Clocks.of(model.markets[m].config, now, now)
        following = (clocks.own(only, np.array([now])) // DAY + 1) * DAY
        first, close = (int(clocks.time_of_own(only, following + n)[0]) for n in (MINUTE, DAY))
        for n, price in enumerate(_PRICES):
            copy.process(_event(first + n * SECOND, m, TRADE, price), complete=True)
        copy.advance(first + 2 * MINUTE)
        copy.snapshot()
        copy.advance(close + SECOND)
        copy.process(_event(close, m, BAR, _PRICES[0]), complete=True)


def _event(ts: int, market: int, kind: int, price: float) -> Batch:
    values = np.full((1, WIDTH), np.nan)
    values[0, CLOSE if kind == BAR else 0] = price
    return Batch(np.array([ts]), np.array([market]), np.array([kind]), values)
