"""Tells which of a symbol's files hold its market's own bars, and which hold live prices."""

from collections.abc import Sequence

import numpy as np

from core.config.markets import MarketConfig
from core.errors import InputError
from core.events import BAR, EVENT, QUOTE, RETURN, TRADE
from core.lengths import length_text
from core.times import DAY, HOUR, SECOND, duration_ns
from offline.history.markets import bar_length
from offline.history.series import Series

_FEW_ROWS = 20  # so few may be any distance apart
# The market's bar over the usual gap between rows, at which the rows are still its own bars.
_SPARSEST, _DENSEST = 0.4, 1.4


def longest(parts: Sequence[Series]) -> list[Series]:
    """The parts that a market with no config takes its config from."""
    bars = [part for part in parts if part.kind in (BAR, RETURN) and length_of(part)]
    most = max((length_of(part) for part in bars if _shows_length(part)), default=0)
    # Rows that are too few to show their length are still no daily bars if they share a day.
    kept = [p for p in bars if length_of(p) >= most or not (_shows_length(p) or most == DAY)]
    return kept or list(parts)


def holds_live_prices(series: Series, market: MarketConfig) -> bool:
    """Raises InputError if the market can take the series neither so nor as its own rows."""
    data = {EVENT: "events", TRADE: "ticks", QUOTE: "ticks"}.get(series.kind, "bars")
    is_mismatch = (data == "events") != (market.data == "events")
    if is_mismatch or (series.kind == RETURN and market.data == "ticks"):
        what = "returns" if series.kind == RETURN else data
        raise InputError(f"{series.path} holds {what}, but {series.name} is set to {market.data}")
    if data != "bars":
        return data != market.data

    bar = duration_ns(market.bar)
    if series.stamps.style == "date":
        if series.length not in (None, DAY):
            raise InputError(f"{series.path} has bars shorter than a day, but no times of day")
        if bar < DAY:
            raise InputError(f"{series.path} is daily, but {series.name} has {market.bar} bars")
        return False
    if series.length is not None:
        found, is_shorter = length_text(series.length / SECOND), series.length < bar
        is_longer = series.length > bar
    elif series.rows.size > _FEW_ROWS:
        ratio = bar / duration_ns(found := bar_length(series))
        is_shorter, is_longer = ratio >= _DENSEST, ratio <= _SPARSEST
    else:
        is_known = series.kind == BAR and (market.is_daily or _shows_length(series))
        return is_known and bar >= _DENSEST * length_of(series)
    if is_longer or (is_shorter and series.kind == RETURN):
        remedy = "" if is_longer else "; returns cannot be live prices, so give the prices"
        raise InputError(
            f"{series.path} has {found} bars, but {series.name} has {market.bar}{remedy}"
        )
    return is_shorter


def length_of(series: Series) -> int:
    """Of one row, in nanoseconds: 0 for a tick.

    It is the commonest gap between rows, since a feed may leave out the bars with no trade.
    """
    if series.kind not in (BAR, RETURN):
        return 0
    if series.length is not None:
        return series.length
    gap = _commonest_gap(series)[0]
    return DAY if series.stamps.style == "date" or gap > 20 * HOUR else gap


def in_words(length: int) -> str:
    """What to call rows of this length."""
    return "daily bars" if length == DAY else f"{length_text(length / SECOND)} bars"


def _shows_length(series: Series) -> bool:
    if series.length is not None or series.stamps.style == "date":
        return True
    return series.rows.size > _FEW_ROWS or (
        series.rows.size > 3 and _commonest_gap(series)[1] > 0.5
    )


def _commonest_gap(series: Series) -> tuple[int, float]:
    """With its share of all gaps. It is never above the median, whatever the nights."""
    gaps = np.sort(np.diff(np.unique(series.stamps.values)))
    if not gaps.size:
        return DAY, 0.0
    found, counts = np.unique(gaps[gaps <= gaps[(gaps.size - 1) // 2]], return_counts=True)
    return int(found[counts.argmax()]), counts.max() / gaps.size
