"""Trades and quotes drawn from an activity model, on a market's own calendar."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from core.arrays import Bools, Floats, Ints
from core.calendars.clock import Clocks
from core.calendars.sessions import Sessions, sessions, years_around
from core.config.markets import MarketConfig
from core.errors import InputError
from core.events import (
    ASK,
    BID,
    CLOSE,
    PRICE,
    QUOTE,
    SEQUENCE,
    SIZE,
    TRADE,
    WIDTH,
    Batch,
    concatenate,
)
from core.model import TickType
from core.stats.hawkes import HawkesModel
from core.storage.files import write_atomically
from core.storage.model_store import Published
from core.times import DAY, HOUR
from offline.hawkes.simulate import simulate_sessions
from offline.history.csv_text import as_text

_MAX_SESSIONS = 250


class Arrivals(NamedTuple):
    ts: Ints
    is_trade: Bools
    size: Floats
    move: Floats  # of the mid-quote, in half spreads


def next_sessions(market: MarketConfig, since: int, count: int) -> Sessions:
    if not 1 <= count <= _MAX_SESSIONS:
        raise InputError(f"the number of days must be from 1 to {_MAX_SESSIONS}, not {count}")
    table = sessions(market, years_around(since, since))
    return table.take(np.flatnonzero(table.date >= since)[:count])


def draw_arrivals(
    hawkes: HawkesModel,
    types: Sequence[TickType],
    market: MarketConfig,
    days: Sessions,
    rng: np.random.Generator,
) -> Arrivals:
    """Each mid-quote event is a step up or down. Without quotes, each trade is."""
    clocks = Clocks.of(market, int(days.open[0]), int(days.close[-1]))
    opens = clocks.shared(days.open)
    drawn = list(simulate_sessions(hawkes, (clocks.shared(days.close) - opens) / HOUR, rng))
    readings = [
        start + 1 + (day.time * HOUR).astype(np.int64)
        for start, day in zip(opens, drawn, strict=True)
    ]
    kind, size = (
        np.concatenate([getattr(day, name) for day in drawn]) for name in ("kind", "mark")
    )
    is_trade = np.array(types)[kind] == "trade"
    move = rng.choice([-1.0, 1.0], kind.size) * (~is_trade | ("quote" not in types))
    return Arrivals(clocks.time_of_shared(np.concatenate(readings)), is_trade, size, move)


def priced(
    arrivals: Arrivals, market: int, price: float, half_spread: float, rng: np.random.Generator
) -> Batch:
    """Quotes lie either side of the mid-quote, and trades at one of them."""
    order = np.argsort(arrivals.ts, kind="stable")
    ts, is_trade, size, move = Arrivals._make(column[order] for column in arrivals)
    floor = 2 * half_spread
    mid = floor + np.abs(price - floor + half_spread * np.cumsum(move))
    values = np.full((ts.size, WIDTH), np.nan)
    values[:, BID], values[:, ASK], values[:, SEQUENCE] = (
        mid - half_spread,
        mid + half_spread,
        range(ts.size),
    )
    values[is_trade] = np.nan
    values[is_trade, PRICE] = (mid + half_spread * rng.choice([-1, 1], ts.size))[is_trade]
    values[is_trade, SIZE] = size[is_trade]
    values[:, :SEQUENCE] = values[:, :SEQUENCE].round(8 - int(np.log10(price)))
    return Batch(ts, np.full(ts.size, market), np.where(is_trade, TRADE, QUOTE), values)


def simulate_ticks(published: Published, since: int | None, days: int, seed: int) -> Batch:
    """Draw each symbol's ticks by itself, from its last price.

    By default they fall in the days after the history.
    """
    rng, history, parts = np.random.default_rng(seed), published.history, []
    since = (int(history.ts[-1]) // DAY + 1) * DAY if since is None else since
    for m, market in enumerate(published.model.markets):
        if market.ticks is None or (activity := market.ticks.activity) is None:
            continue
        price = float(history.values[history.market == m, CLOSE][-1])
        ahead = next_sessions(market.config, since, days)
        arrivals = draw_arrivals(activity.hawkes, activity.types, market.config, ahead, rng)
        arrivals = arrivals._replace(size=arrivals.size * activity.typical_size)
        half_spread = market.ticks.quote_threshold or price * (market.ticks.bad_print or 1e-3) / 10
        parts.append(priced(arrivals, m, price, half_spread, rng))
    if not parts:
        raise InputError("the published model has no activity model; calibrate on ticks first")
    return concatenate(parts).in_time_order()


def write_ticks(path: Path, names: Sequence[str], ticks: Batch) -> None:
    trades, quotes = (
        np.where(ticks.kind[:, None] == k, ticks.values, np.nan) for k in (TRADE, QUOTE)
    )
    table = {
        "time": np.datetime_as_string(ticks.ts.astype("datetime64[ns]"), timezone="UTC"),
        "symbol": np.array([as_text(name) for name in names], object)[ticks.market],
        "price": trades[:, PRICE],
        "size": trades[:, SIZE],
        "bid": quotes[:, BID],
        "ask": quotes[:, ASK],
    }
    write_atomically(path, pd.DataFrame(table).to_csv(index=False).encode())
