"""Reads a market's trading hours off the times of its rows."""

from datetime import time
from typing import Any, Literal

import numpy as np
from scipy.special import xlogy

from core.arrays import Ints
from core.calendars.clock import Clocks
from core.config.markets import WEEKDAYS, MarketConfig
from core.times import DAY, HOUR, MINUTE

EXCHANGES = ("XNYS", "XLON", "XETR", "XTKS", "XHKG", "XASX", "XBOM", "FX")
_MOST_ROWS = 50_000


def likeliest_exchange(ts: Ints) -> str | None:
    """The hours that best explain when the rows came, at one rate inside and another outside."""
    first, last = int(ts.min()) // DAY * DAY, (int(ts.max()) // DAY + 1) * DAY
    ts = ts[:: max(1, ts.size // _MOST_ROWS)]
    gains = {}
    for exchange in EXCHANGES:
        clocks = Clocks.of(MarketConfig(exchange=exchange), first, last)
        inside = clocks.place(np.zeros_like(ts), ts).is_open.mean()
        open_share = np.diff(clocks.shared(np.array([first, last])))[0] / (last - first)
        if inside > max(0.8, open_share) and 0 < open_share < 1:
            outside = xlogy(1 - inside, (1 - inside) / (1 - open_share))
            gains[exchange] = xlogy(inside, inside / open_share) + outside
    if gains and max(gains.values()) > 0.05:
        best = max(gains, key=lambda exchange: gains[exchange])
        return best if best != "FX" or _fills_the_day(ts) else None
    return "24/7" if _fills_the_day(ts) else None


def likeliest_stamp(ts: Ints, market: MarketConfig) -> Literal["start", "end"] | None:
    """Bars stamped at their start have a row at the open, and none at the close."""
    clocks = Clocks.of(market, int(ts.min()), int(ts.max()))
    starts, ends = (clocks.place(np.zeros_like(ts), at).is_open.sum() for at in (ts, ts - 1))
    return None if starts == ends else "start" if starts > ends else "end"


def observed_hours(ts: Ints, all_day: bool) -> dict[str, Any]:
    """Settings for the weekdays, and the half hours of the day in UTC, that hold the rows."""
    counts = np.bincount((ts // DAY + 3) % 7, minlength=7)
    weekdays = [day for day, n in zip(WEEKDAYS, counts, strict=True) if n > 0.05 * counts.max()]
    if np.ptp(ts) < 14 * DAY:  # too short to show that a working day is a closed one
        weekdays = [day for day in WEEKDAYS if day in weekdays or day in WEEKDAYS[:5]]
    settings: dict[str, Any] = {"timezone": "UTC", "weekdays": tuple(weekdays)}
    if not all_day and not _fills_the_day(ts):
        first, last = np.quantile(ts % DAY // (30 * MINUTE), [0.005, 0.995]).astype(int)
        for key, slot in (("open", first), ("close", last + 1)):
            settings[key] = time(slot // 2 % 24, slot % 2 * 30)
    return settings


def _fills_the_day(ts: Ints) -> bool:
    return bool(np.unique(ts % DAY // (4 * HOUR)).size == 6)
