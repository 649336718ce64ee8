"""When a market is open: from its exchange's calendar, or from the hours in the config."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, time
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from core.arrays import Bools, Ints
from core.calendars.cache import remembered
from core.config.markets import WEEKDAYS, MarketConfig
from core.errors import InputError
from core.times import DAY, SECOND, rfc3339, year_of

_NOTICE = 90 * DAY  # before a calendar runs out
_NO_END = 2**63 - 1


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
    lunch: tuple[time, time] | None = None


_WITHOUT_HOLIDAYS = {
    "24/7": _Hours("UTC", time(), time(), " ".join(WEEKDAYS)),
    "FX": _Hours("America/New_York", time(17), time(17), " ".join(WEEKDAYS[:5])),
}


def nanoseconds(times: Any) -> Ints:
    """A pandas column or index of times as UTC timestamps, whatever its resolution."""
    return np.array(pd.DatetimeIndex(times).as_unit("ns").asi8)


def years_around(first: int, last: int) -> tuple[int, int]:
    """Years that cover two timestamps with room to spare, rounded so that calendars are reused."""
    return (year_of(first) - 2) // 20 * 20, (year_of(last) + 5) // 20 * 20 + 19


@lru_cache(maxsize=256)
def sessions(market: MarketConfig, years: tuple[int, int]) -> Sessions:
    """The market's sessions. In years that its calendar lacks, regular hours stand in."""
    if not _has_calendar(market):
        return _sessions(market, years)
    question = f"{market.model_dump_json()} {years}"
    return Sessions(*remembered(question, lambda: np.array(_sessions(market, years))))


def _sessions(market: MarketConfig, years: tuple[int, int]) -> Sessions:
    days = np.arange(f"{years[0]}-01-01", f"{years[1] + 1}-01-01", dtype="datetime64[D]")
    dates = days.astype(np.int64) * DAY
    if not _has_calendar(market):
        hours = _configured_hours(market)
        parts = [_regular(hours, _on_weekdays(hours, dates))]
    else:
        calendar = _calendar(market.exchange, years)
        first, last = _known_dates(calendar)
        early, hours = _exchange_hours(market, calendar, 0), _exchange_hours(market, calendar, -1)
        parts = [
            _regular(early, _on_weekdays(early, dates[dates < first])),
            _scheduled(market, calendar),
            _regular(hours, _on_weekdays(hours, dates[dates > last])),
        ]
    parts.append(_regular(hours, _dates(market.open_days)))
    table = Sessions(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    table = table.take(np.unique(table.date, return_index=True)[1])
    table = table.take(np.isin(table.date, dates) & ~np.isin(table.date, _dates(market.holidays)))
    return _with_overrides(table, market, hours.timezone)


def calendar_end(market: MarketConfig) -> int | None:
    """The last date for which the exchange's holidays are known, if there is such a limit."""
    return _calendar_end(market.exchange) if _has_calendar(market) else None


@lru_cache(maxsize=256)
def _calendar_end(exchange: str) -> int | None:
    last = remembered(
        f"{exchange} ends", lambda: np.array(_known_dates(_calendar(exchange, (2020, 2039))))
    )[1]
    return int(last) if last < _NO_END else None


def calendar_warnings(markets: Mapping[str, MarketConfig], now: int) -> Iterator[str]:
    for name, market in markets.items():
        if (end := calendar_end(market)) is not None and end - now < _NOTICE:
            yield (
                f"the {market.exchange} calendar of {name} knows no holidays after "
                f"{rfc3339(end)[:10]}; upgrade exchange_calendars, or list them under holidays"
            )


def closes_on(market: MarketConfig, dates: Ints) -> Ints:
    """When the market closed on these local dates, even one that its calendar calls a holiday."""
    years = years_around(dates.min(), dates.max())
    table = sessions(market, years)
    row = np.maximum(np.searchsorted(table.date, dates, side="right") - 1, 0)
    closes = table.close[row]
    if not (unlisted := table.date[row] != dates).any():
        return closes
    if not _has_calendar(market):
        hours = _configured_hours(market)
    else:
        hours = _exchange_hours(market, _calendar(market.exchange, years), 0)
    closes[unlisted] = _closing(hours, dates[unlisted])
    return closes


def year_before(market: MarketConfig, ts: int) -> Sessions:
    table = sessions(market, years_around(ts, ts))
    return table.take((table.date > ts - 365 * DAY) & (table.date <= ts))


def session_ns(market: MarketConfig, around: int) -> int:
    """The open time of a typical session in the year before `around`."""
    table = year_before(market, around)
    return int(np.median(table.close - table.open - (table.break_end - table.break_start)))


def timezone_of(market: MarketConfig) -> str:
    if not _has_calendar(market):
        return _configured_hours(market).timezone
    return str(_calendar(market.exchange, (2020, 2039)).tz)


@lru_cache(maxsize=64)
def _calendar(exchange: str, years: tuple[int, int]) -> Any:
    """The exchange's calendar over as many of these years as it knows, or else over a week."""
    import exchange_calendars  # which is slow, and a start with all remembered does without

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
    return first.value if first else -(2**63) + 1, last.value if last else _NO_END


def _scheduled(market: MarketConfig, calendar: Any) -> Sessions:
    dates, opens, starts, ends, closes = (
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
        opens = _opening(hours, dates)
    if market.close is not None:
        early = np.isin(calendar.sessions, calendar.early_closes)
        closes = np.where(early, np.minimum(closes, _closing(hours, dates)), _closing(hours, dates))
    if market.lunch is not None:
        starts, ends = (_in_utc(dates, at, hours.timezone) for at in market.lunch)
    return Sessions(dates, opens, starts, ends, closes)


def _with_overrides(table: Sessions, market: MarketConfig, timezone: str) -> Sessions:
    """Apply the early closes, and drop the breaks and sessions that no longer fit."""
    close = table.close.copy()
    for moment in market.early_closes:
        day = _dates([moment.date()])
        close[table.date == day] = _in_utc(day, moment.time(), timezone)
    start, end = table.break_start, table.break_end
    has_break = (table.open < start) & (start < end)
    close = np.where(has_break & (start < close) & (close <= end), start, close)
    start, end = (np.where(has_break & (end < close), edge, close) for edge in (start, end))
    return Sessions(table.date, table.open, start, end, close).take(table.open < close)


def _has_calendar(market: MarketConfig) -> bool:
    return market.exchange is not None and market.exchange not in _WITHOUT_HOLIDAYS


def _dates(days: Sequence[date]) -> Ints:
    return np.array(days, "datetime64[D]").astype(np.int64) * DAY


def _configured_hours(market: MarketConfig) -> _Hours:
    days = market.weekdays or (WEEKDAYS if market.data == "events" else WEEKDAYS[:5])
    usual = _Hours(market.timezone or "UTC", time(), time(), " ".join(days))
    usual = _WITHOUT_HOLIDAYS.get(market.exchange or "", usual)
    return usual._replace(
        open=market.open or usual.open, close=market.close or usual.close, lunch=market.lunch
    )


def _exchange_hours(market: MarketConfig, calendar: Any, era: int) -> _Hours:
    starts, ends = calendar.break_start_times, calendar.break_end_times
    lunch = (starts[era][1], ends[era][1]) if starts and starts[era][1] else None
    return _Hours(
        str(calendar.tz),
        market.open or calendar.open_times[era][1],
        market.close or calendar.close_times[era][1],
        calendar.weekmask,
        market.lunch or lunch,
    )


def _on_weekdays(hours: _Hours, dates: Ints) -> Ints:
    return dates[np.is_busday((dates // DAY).astype("datetime64[D]"), weekmask=hours.weekmask)]


def _regular(hours: _Hours, dates: Ints) -> Sessions:
    start = end = closes = _closing(hours, dates)
    if hours.lunch is not None:
        start, end = (_in_utc(dates, at, hours.timezone) for at in hours.lunch)
    return Sessions(dates, _opening(hours, dates), start, end, closes)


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
