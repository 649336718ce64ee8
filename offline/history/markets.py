"""Works out a market's config from its name and its rows, and says what it assumed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from core.arrays import Ints
from core.config.markets import MarketConfig
from core.errors import InputError
from core.events import BAR, EVENT, LENGTH, OPEN, QUOTE, TRADE, Batch, empty_batch
from core.lengths import length_text
from core.times import DAY, HOUR, SECOND, duration_text
from offline.history.bar_ends import vote
from offline.history.hours import likeliest_exchange, likeliest_stamp, observed_hours
from offline.history.parsing.timestamps import Stamps
from offline.history.series import Series
from offline.history.symbols import exchange_of


def infer_market(parts: Sequence[Series], stamp: str | None = None) -> tuple[MarketConfig, str]:
    """`parts` are one symbol's series, from one file or several."""
    series = max(parts, key=lambda part: part.rows.size)
    if series.kind == EVENT:
        return MarketConfig(data="events"), f"{series.name}: events, at any hour of any day"
    has_ticks = series.kind in (TRADE, QUOTE) or series.length == 0
    bar = "1m" if has_ticks else bar_length(series)
    settings: dict[str, Any] = {"data": "ticks", "bar": bar} if has_ticks else {"bar": bar}
    what = "ticks, in 1m bars" if has_ticks else f"{'daily' if bar == '1d' else bar} bars"

    ts = np.concatenate([p.stamps.values for p in parts if p.stamps.style == series.stamps.style])
    ts = ts.astype(np.int64)
    if exchange := series.exchange or exchange_of(series.name):
        settings["exchange"] = exchange
        where = "trading 24/7" if exchange == "24/7" else f"trading on {exchange}"
    elif bar != "1d" and series.stamps.style == "utc" and (exchange := likeliest_exchange(ts)):
        settings["exchange"], where = exchange, f"trading the hours of {exchange}, as its times do"
    else:
        settings |= observed_hours(ts - (series.stamps.style != "date"), all_day=bar == "1d")
        hours = f"{settings['open']} to {settings['close']}" if "open" in settings else "all day"
        where = (
            f"on an unknown exchange, so taken to trade {hours} in UTC on "
            f"{', '.join(settings['weekdays'])}; name its exchange in the config, or it may seem "
            "to follow markets that it leads"
        )
        if series.stamps.style == "local":
            where += ". Unless its times are UTC, live data will be misplaced"
    if bar != "1d" and not has_ticks:
        hours_known = series.stamps.style == "utc" and "exchange" in settings
        market = MarketConfig(**settings) if hours_known else None
        settings["stamp"] = stamp or series.stamp or infer_stamp(series, ts, market)
        if stamp != "auto":
            what += f" stamped at their {settings['stamp']}"
    return MarketConfig(**settings), f"{series.name}: {what}, {where}"


def infer_stamp(series: Series, ts: Ints, market: MarketConfig | None) -> Literal["start", "end"]:
    """Most vendors stamp a candle with its start, and a lone price or return with its own time."""
    if market and series.kind == BAR and series.stamps.style == "utc":
        own = series.stamps.values.astype(np.int64)
        bars = Batch(own, np.zeros_like(own), np.full(own.size, BAR), series.values)
        if (votes := vote(bars, market.intraday_ns, market, empty_batch())).is_clear:
            return votes.winner(bars)
    has_range = series.kind == BAR and not np.isnan(series.values[:, OPEN]).all()
    return (market and likeliest_stamp(ts, market)) or ("start" if has_range else "end")


def infer_streamed(name: str, events: Batch) -> tuple[MarketConfig, str]:
    """Work out a market's config from its messages, which do not say how its files are stamped."""
    if events.size < 2:
        raise InputError("it has next to no rows")
    kind = int(np.bincount(events.kind).argmax())
    stamps, rows = Stamps("utc", events.ts), np.arange(events.size)
    values = events.values.copy()
    if np.unique(values[:, LENGTH]).size > 1:  # a series has one length, or none
        values[:, LENGTH] = np.nan
    series = Series(name, Path("the archive"), kind, stamps, values, rows, ())
    return infer_market([series], stamp="auto")


def bar_length(series: Series) -> str:
    if series.length:
        return length_text(series.length / SECOND)
    gaps = np.diff(np.unique(series.stamps.values))
    typical = int(np.sort(gaps)[(gaps.size - 1) // 2]) if gaps.size else DAY
    if typical > 4 * DAY:
        raise InputError(
            f"{series.path}: the rows of {series.name} are about {typical // DAY} days apart, "
            "but bars can be at most a day long"
        )
    return "1d" if typical > 20 * HOUR else duration_text(typical)
