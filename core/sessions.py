"""When a market is open: from its exchange's calendar, or from the hours in the config."""

from datetime import time
from functools import lru_cache
from typing import Any, NamedTuple

import exchange_calendars
import numpy as np
import pandas as pd

from core.arrays import Bools, Ints
from core.config import WEEKDAYS, MarketConfig
from core.errors import InputError
from core.times import DAY, SECOND, year_of


class Sessions(NamedTuple):
    """One row a trading day, in UTC. Without a lunch break, both its ends equal the close."""

    date: Ints  # the local date, as its midnight in UTC
    open: Ints
    break_start: Ints
    break_end: Ints
    close: Ints

    def take(self, rows: Ints | Bools) -> "Sessions":
        return Sessions(*(column[rows] for column in self))


class _Hours(NamedTuple):
    timezone: str
    open: time
    close: time
    weekmask: str


def nanoseconds(times: Any) -> Ints:
    """A pandas column or index of times as UTC timestamps, whatever its resolution."""
    return np.array(pd.DatetimeIndex(times).as_unit("ns").asi8)


def years_around(first: int, last: int) -> tuple[int, int]:
    """Years that cover two timestamps with room to spare, rounded so that calendars are reused."""
    return (year_of(first) - 2) // 20 * 20, (year_of(last) + 5) // 20 * 20 + 19


@lru_cache(maxsize=256)
def sessions(market: MarketConfig, years: tuple[int, int]) -> Sessions:
    """The market's sessions. In years that its calendar lacks, regular hours stand in."""
    days = np.arange(f"{years[0]}-01-01", f"{years[1] + 1}-01-01", dtype="datetime64[D]")
    dates = days.astype(np.int64) * DAY
    if market.exchange is None:
        parts = [_regular(_configured_hours(market), dates)]
    else:
        calendar = _calendar(market.exchange, years)
        first, last = _known_dates(calendar)
        listed = _scheduled(market, calendar)
        parts = [
            _regular(_exchange_hours(market, calendar, 0), dates[dates < first]),
            listed.take((listed.date >= dates[0]) & (listed.date <= dates[-1])),
            _regular(_exchange_hours(market, calendar, -1), dates[dates > last]),
        ]
    table = Sessions(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    holidays = np.array(market.holidays, "datetime64[D]").astype(np.int64) * DAY
    return table.take(~np.isin(table.date, holidays) & (table.open < table.close))


def closes_on(market: MarketConfig, dates: Ints) -> Ints:
    """When the market closed on these local dates, even one that its calendar calls a holiday."""
    table = sessions(market, years_around(dates.min(), dates.max()))
    row = np.maximum(np.searchsorted(table.date, dates, side="right") - 1, 0)
    closes = table.close[row]
    unlisted = table.date[row] != dates
    if market.exchange is None:
        hours = _configured_hours(market)
    else:
        calendar = _calendar(market.exchange, years_around(dates.min(), dates.max()))
        hours = _exchange_hours(market, calendar, 0)
    closes[unlisted] = _closing(hours, dates[unlisted])
    return closes


def session_ns(market: MarketConfig, around: int) -> int:
    """The open time of a typical session in the year before `around`."""
    table = sessions(market, years_around(around, around))
    table = table.take((table.date > around - 365 * DAY) & (table.date <= around))
    return int(np.median(table.close - table.open - (table.break_end - table.break_start)))


def timezone_of(market: MarketConfig) -> str:
    if market.exchange is None:
        return market.timezone or "UTC"
    return str(_calendar(market.exchange, (2020, 2039)).tz)


@lru_cache(maxsize=64)
def _calendar(exchange: str, years: tuple[int, int]) -> Any:
    """The exchange's calendar over as many of these years as it knows, or else over a week."""
    first, last = pd.Timestamp(years[0], 1, 1), pd.Timestamp(years[1], 12, 31)
    try:
        return exchange_calendars.get_calendar(exchange, first, last)
    except exchange_calendars.errors.InvalidCalendarName:
        raise InputError(
            f"{exchange!r} is not an exchange that exchange_calendars knows; use a code such as "
            '"XNYS" or "XLON", or give timezone, open and close instead'
        ) from None
    except ValueError:  # the years reach past its bounds, which only an instance can tell us
        week = exchange_calendars.get_calendar(exchange, "2022-01-03", "2022-01-10")
    known = [pd.Timestamp(bound) for bound in _known_dates(week)]
    first, last = max(first, known[0]), min(last, known[1])
    return exchange_calendars.get_calendar(exchange, first, last) if first < last else week


def _known_dates(calendar: Any) -> tuple[int, int]:
    first, last = calendar.bound_min(), calendar.bound_max()
    return first.value if first else -(2**63) + 1, last.value if last else 2**63 - 1


def _scheduled(market: MarketConfig, calendar: Any) -> Sessions:
    date, opens, starts, ends, closes = (
        nanoseconds(column)
        for column in (
            calendar.sessions,
            calendar.opens,
            calendar.break_starts,
            calendar.break_ends,
            calendar.closes,
        )
    )
    hours = _exchange_hours(market, calendar, -1)
    if market.open is not None:
        opens = _opening(hours, date)
    if market.close is not None:
        early = np.isin(calendar.sessions, calendar.early_closes)
        closes = np.where(early, np.minimum(closes, _closing(hours, date)), _closing(hours, date))
    has_break = (opens < starts) & (starts < ends) & (ends < closes)
    return Sessions(
        date, opens, np.where(has_break, starts, closes), np.where(has_break, ends, closes), closes
    )


def _configured_hours(market: MarketConfig) -> _Hours:
    days = market.weekdays or (WEEKDAYS if market.data == "events" else WEEKDAYS[:5])
    return _Hours(
        market.timezone or "UTC", market.open or time(), market.close or time(), " ".join(days)
    )


def _exchange_hours(market: MarketConfig, calendar: Any, era: int) -> _Hours:
    return _Hours(
        str(calendar.tz),
        market.open or calendar.open_times[era][1],
        market.close or calendar.close_times[era][1],
        calendar.weekmask,
    )


def _regular(hours: _Hours, dates: Ints) -> Sessions:
    dates = dates[np.is_busday((dates // DAY).astype("datetime64[D]"), weekmask=hours.weekmask)]
    closes = _closing(hours, dates)
    return Sessions(dates, _opening(hours, dates), closes, closes, closes)


def _opening(hours: _Hours, dates: Ints) -> Ints:
    """A session that opens at or after its closing time opens on the evening before."""
    overnight = hours.close != time() and hours.open >= hours.close
    return _in_utc(dates - overnight * DAY, hours.open, hours.timezone)


def _closing(hours: _Hours, dates: Ints) -> Ints:
    """A close at midnight is the end of its date."""
    return _in_utc(dates + (hours.close == time()) * DAY, hours.close, hours.timezone)


def _in_utc(dates: Ints, at: time, timezone: str) -> Ints:
    local = pd.DatetimeIndex(dates + (at.hour * 3600 + at.minute * 60 + at.second) * SECOND)
    standard_time = np.zeros(dates.size, bool)
    zoned = local.tz_localize(timezone, ambiguous=standard_time, nonexistent="shift_forward")
    return nanoseconds(zoned)
