"""Reads a column of dates or times. The whole column decides how, and nothing is guessed."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from core.arrays import Floats, Ints
from core.sessions import nanoseconds
from core.times import DAY, EARLIEST, EPOCH_UNITS, LATEST, SMALLEST_EPOCH
from offline.history.table import Table

_OFFSET = r"(?:[zZ]| ?UTC| ?[+-]\d\d(?::?\d\d)?)"
_CLOCK = r"\d:\d\d(?::\d\d(?:\.\d+)?)?"
_DATES = (
    *("%Y/%m/%d", "%Y.%m.%d", "%b %d, %Y", "%B %d, %Y", "%d %b %Y", "%d %B %Y"),
    *("%d-%b-%Y", "%d-%b-%y", "%d.%m.%Y", "%d.%m.%y"),
    *("%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y", "%m-%d-%Y", "%d-%m-%Y"),
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


class Stamps(NamedTuple):
    """A "date" or a "local" time waits for its market's hours. "plain" numbers are no dates."""

    style: Literal["date", "local", "utc", "plain"]
    values: Ints | Floats


def read_stamps(table: Table, column: pd.Series) -> Stamps:
    if column.dtype.kind == "f":
        column = column.map(lambda value: np.format_float_positional(value, trim="-"))
    if column.str.fullmatch(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d").all():
        return Stamps("date", _checked(table, column, _parse(column, "%Y%m%d")))
    # A comma that does not always have three digits after it marks decimals.
    if (
        column.str.fullmatch(r"\d+(?:,\d+)?").all()
        and column.str.fullmatch(r"\d+,(?!\d{3}$)\d+").any()
    ):
        column = column.str.replace(",", ".")
    is_number = column.str.fullmatch(r"-?[0-9]+\.?[0-9]*(?:[eE][+-]?[0-9]+)?")
    if is_number.all():
        return _from_numbers(table, column)
    if is_number.mean() > 0.5:
        row = is_number.idxmin()
        raise table.error(row, f"the time {column[row]!r} is not a number, as the others are")
    if not column.str.match(r"\d{4}-\d\d-\d\d").any():
        return _naive(_checked(table, column, _parse_any(table, column)))

    column = column.str.replace(r" ?UTC$|z$", "Z", regex=True)
    has_offset = column.str.contains(f"{_CLOCK}{_OFFSET}$")
    ts = _checked(table, column, _parse(column, "ISO8601"))
    if not has_offset.any():
        return _naive(ts)
    if not has_offset.all():
        row = has_offset.idxmin()
        raise table.error(row, f"{column[row]!r} has no UTC offset, though other rows have one")
    # Daily rows are often written as local midnight, which is a date and not a moment.
    if column.str.fullmatch(rf".{{10}}[T ]00:00(?::00(?:\.0+)?)?{_OFFSET}").all():
        return Stamps("date", _checked(table, column, _parse(column.str[:10], "ISO8601")))
    return Stamps("utc", ts)


def _naive(ts: Ints) -> Stamps:
    return Stamps("local" if np.any(ts % DAY) else "date", ts)


def _from_numbers(table: Table, column: pd.Series) -> Stamps:
    numbers = column.to_numpy(object).astype(float)
    if np.median(numbers) < SMALLEST_EPOCH:
        return Stamps("plain", numbers)
    limits, units = (np.array(part) for part in zip(*EPOCH_UNITS, strict=True))
    unit = units[
        np.minimum(np.searchsorted(limits.astype(float), numbers, "right"), units.size - 1)
    ]
    if (bad := (numbers < SMALLEST_EPOCH) | (numbers * unit >= LATEST)).any():
        raise table.error(
            column.index[bad.argmax()], f"{column.iloc[bad.argmax()]} is no epoch time"
        )
    if column.str.isdigit().all():
        ts = column.astype("int64").to_numpy() * unit
    else:  # a float holds today's epoch to a quarter of a microsecond
        ts = np.round(numbers * (unit / 1000)).astype(np.int64) * 1000
    # Taken as moments, midnights would make a day's return known before that day's trading.
    return Stamps("utc" if np.any(ts % DAY) else "date", ts)


def _parse(column: pd.Series, layout: str) -> pd.Series:
    return pd.to_datetime(column, format=layout, utc=True, errors="coerce")


def _parse_any(table: Table, column: pd.Series) -> pd.Series:
    layouts = [date + clock for date in _DATES for clock in _CLOCKS]
    fitting = [layout for layout in layouts if _parse(column.head(1), layout).notna().all()]
    readings = [_parse(column, layout) for layout in fitting or layouts[:1]]
    complete = [reading for reading in readings if reading.notna().all()]
    if len(complete) > 1 and (differs := complete[0] != complete[-1]).any():
        row = differs.idxmax()
        raise table.error(
            row, f"{column[row]!r} could be day first or month first; write dates as YYYY-MM-DD"
        )
    return max(readings, key=lambda reading: reading.notna().sum())


def _checked(table: Table, column: pd.Series, parsed: pd.Series) -> Ints:
    valid = parsed.between(pd.Timestamp(EARLIEST, tz="UTC"), pd.Timestamp(LATEST, tz="UTC"))
    if not valid.all():
        row = valid.idxmin()
        raise table.error(
            row, f"{column[row]!r} is not a date or time such as 2008-09-29 or 2008-09-29T20:00:00Z"
        )
    return nanoseconds(parsed)
