"""Reads a table's dates or times. The whole column decides how, and nothing is guessed."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from core.arrays import Floats, Ints
from core.calendars.sessions import nanoseconds
from core.errors import InputError
from core.times import DAY, EARLIEST, EPOCH_UNITS, LATEST, SECOND, SMALLEST_EPOCH
from offline.history.columns import normalised
from offline.history.parsing.dates import NOT_A_TIME, iso_clocks, iso_dates
from offline.history.table import Table

_OFFSET = r"(?:[zZ]| ?UTC| ?[+-]\d\d(?::?\d\d)?)"
_CLOCK = r"\d:\d\d(?::\d\d(?:\.\d+)?)?"
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:[\d:.]+(?:Z|[+-][\d:]+)?)?"
_COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_EXCEL_EPOCH = 25_569  # the serial number of 1970-01-01


class Stamps(NamedTuple):
    """A "date" or a "local" time waits for its market's hours. "plain" numbers are no dates."""

    style: Literal["date", "local", "utc", "plain"]
    values: Ints | Floats


def read_stamps(table: Table) -> Stamps:
    stamps = _as_written(table)
    if stamps.style == "local" and (zone := table.timezone or table.hints.timezone):
        index, ts = table.cells.index, stamps.values.astype(np.int64)
        return Stamps(
            "utc", from_local(ts, zone, lambda n: f"{table.path}, {table.unit} {index[n]}")
        )
    return stamps


def from_local(ts: Ints, timezone: str, place: Callable[[int], str]) -> Ints:
    zoned = pd.DatetimeIndex(ts).tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    if zoned.hasnans:
        raise InputError(
            f"{place(int(zoned.isna().argmax()))}: the clocks changed at this time in {timezone}; "
            "write times with their UTC offset, or name their zone with --timezone"
        )
    return nanoseconds(zoned)


def _as_written(table: Table) -> Stamps:
    column = table.cells[table.role["time"]]
    if column.dtype.kind == "M":
        return Stamps("local", nanoseconds(column))
    column = _text(column)
    if (column == "").any():
        raise table.error(
            column.eq("").idxmax(), f"{table.role['time']} is empty; fill it in, or remove the row"
        )
    if "time_of_day" in table.role:
        clock = _text(table.cells[table.role["time_of_day"]])
        if 0 < (is_empty := clock == "").sum() < len(clock):
            raise table.error(
                is_empty.idxmax(), "the time of day is empty; fill it in, or remove the row"
            )
        # The time column may be whole by itself, with the date beside it only for convenience.
        if not clock.str.match(r"\d{4}-|\d+/\d+/|1\d{9}(?:\d{3}){0,3}(?:\.|$)").all():
            return _joined(table, _split(column)[0], clock)
        column = clock
    if column.str.fullmatch(_ISO).all():
        return _from_iso(table, column, column)
    if column.str.fullmatch(r"\d\d?:\d\d[\d:.,]*(?: ?[AaPp][Mm])?").all():
        return _joined(table, pd.Series(_trade_date(table), column.index), column)
    if column.str.fullmatch(rf"{_COMPACT}(?:[T ]?[0-2]\d[0-5]\d(?:[0-5]\d)?)?").all():
        clock = column.str[8:].str.lstrip("T ").str.pad(6, "right", "0")
        return _joined(table, column.str[:8], clock)

    # A comma that does not always have three digits after it marks decimals.
    if column.str.fullmatch(r"\d+(?:,\d+)?").all() and (
        table.hints.decimal == "comma" or column.str.fullmatch(r"\d+,(?:\d\d?|\d{4,})").any()
    ):
        column = column.str.replace(",", ".")
    is_number = column.str.fullmatch(r"-?[0-9]+\.?[0-9]*(?:[eE][+-]?[0-9]+)?")
    if is_number.all():
        return _from_numbers(table, column)
    if is_number.mean() > 0.5:
        row = is_number.idxmin()
        raise table.error(row, f"the time {column[row]!r} is not a number, as the others are")
    return _joined(table, *_split(column))


def _text(column: pd.Series) -> pd.Series:
    if column.dtype.kind != "f":
        return column
    text = pa.array(column).cast(pa.string()).fill_null("").to_pandas().set_axis(column.index)
    is_whole = (column % 1 == 0) & (column.abs() < 2.0**63)
    return text.mask(is_whole, column[is_whole].astype(np.int64).astype(str))


def _split(column: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The date, and the time of day or nothing."""
    dates = column.str.replace(r"(?:T|,? +)\d\d?:\d\d.*$", "", regex=True)
    clocks = column.str.replace(r"^.*?[T ](\d\d?:\d\d)", r"\1", regex=True)
    return dates, clocks.where(dates != column, "")


def _joined(table: Table, dates: pd.Series, clocks: pd.Series) -> Stamps:
    text = (iso_dates(table, dates) + " " + iso_clocks(table, clocks)).str.rstrip()
    text = text.str.replace(r" ?(?:UTC|GMT)$|z$", "Z", regex=True)
    text = text.str.replace(r" ?(?:UTC|GMT)?([+-]\d\d:?\d\d)$", r"\1", regex=True)
    return _from_iso(table, text, (dates + " " + clocks).str.strip())


def _trade_date(table: Table) -> str:
    if table.hints.trade_date is None:
        raise InputError(
            f"{table.path} has times of day but no dates; add a date column, "
            "or pass --trade-date, such as --trade-date 2013-10-07"
        )
    return table.hints.trade_date.isoformat()


def _from_iso(table: Table, column: pd.Series, spelt: pd.Series) -> Stamps:
    has_offset = column.str.contains(f"{_CLOCK}{_OFFSET}$")
    ts = _parsed(table, column, spelt, "UTC" if has_offset.any() else None)
    if not has_offset.any():
        return Stamps("local" if np.any(ts % DAY) else "date", ts)
    if not has_offset.all():
        row = has_offset.idxmin()
        raise table.error(row, f"{spelt[row]!r} has no UTC offset, though other rows have one")
    # Daily rows are often written as local midnight, which is a date and not a moment.
    if column.str.fullmatch(rf".{{10}}[T ]00:00(?::00(?:\.0+)?)?{_OFFSET}").all():
        return Stamps("date", _parsed(table, column.str[:10], spelt, None))
    return Stamps("utc", ts)


def _parsed(table: Table, column: pd.Series, spelt: pd.Series, zone: str | None) -> Ints:
    try:  # Arrow is far quicker, but does not say which row it could not read
        parsed = pa.array(column).cast(pa.timestamp("ns", zone)).cast(pa.timestamp("ns", "UTC"))
        times = parsed.to_pandas().set_axis(column.index)
    except pa.ArrowInvalid:
        times = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
    valid = times.between(pd.Timestamp(EARLIEST, tz="UTC"), pd.Timestamp(LATEST, tz="UTC"))
    if not valid.all():
        raise table.error(valid.idxmin(), f"{spelt[valid.idxmin()]!r} {NOT_A_TIME}")
    return nanoseconds(times)


def _from_numbers(table: Table, column: pd.Series) -> Stamps:
    numbers = np.array(pa.array(column).cast(pa.float64()))
    is_dated = "date" in normalised(table.role["time"])
    if is_dated and np.all((numbers > 1e4) & (numbers < 8e4)):
        table.note("took its dates, which are numbers, as Excel's count of days from 1900")
        ts = np.round((numbers - _EXCEL_EPOCH) * (DAY / SECOND)).astype(np.int64) * SECOND
        return Stamps("local" if np.any(ts % DAY) else "date", ts)
    if np.median(numbers) < SMALLEST_EPOCH:
        return Stamps("plain", numbers)
    if (is_rounded := column.str.fullmatch(r"\d\.\d{1,5}E\+\d\d")).mean() > 0.5:
        raise table.error(
            is_rounded.idxmax(),
            f"a spreadsheet has rounded the time to {column[is_rounded.idxmax()]}; "
            "use the file as it was downloaded",
        )
    limits, units = (np.array(part) for part in zip(*EPOCH_UNITS, strict=True))
    unit = units[
        np.minimum(np.searchsorted(limits.astype(float), numbers, "right"), units.size - 1)
    ]
    if (bad := (numbers < SMALLEST_EPOCH) | (numbers * unit >= LATEST)).any():
        raise table.error(
            column.index[bad.argmax()], f"{column.iloc[bad.argmax()]} is no epoch time"
        )
    if column.str.isdigit().all():
        ts = np.array(pa.array(column).cast(pa.int64())) * unit
    else:  # a float holds today's epoch to a quarter of a microsecond
        ts = np.round(numbers * (unit / 1000)).astype(np.int64) * 1000
    # Taken as moments, midnights would make a day's return known before that day's trading.
    return Stamps("utc" if np.any(ts % DAY) else "date", ts)
