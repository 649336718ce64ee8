"""Timestamps and durations, which are int64 nanoseconds everywhere."""

import re
from datetime import date
from functools import lru_cache

import numpy as np

from core.errors import InputError

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
TRADING_DAYS_A_YEAR = 252

NEVER = int(np.iinfo(np.int64).min)
EARLIEST = int(np.datetime64("1900-01-01", "ns").astype(np.int64))
LATEST = int(np.datetime64("2200-01-01", "ns").astype(np.int64))

# The size of an epoch number gives its unit. Below this (March 1973, in seconds) it is more
# likely a date such as 20080929, or a placeholder such as 0.
SMALLEST_EPOCH = 10**8
EPOCH_UNITS = ((10**11, SECOND), (10**14, 1_000_000), (10**17, 1_000), (10**19, 1))

_UNITS = {"ms": 1_000_000, "s": SECOND, "m": MINUTE, "h": HOUR, "d": DAY}


@lru_cache(maxsize=256)
def duration_ns(text: str) -> int:
    """Read a duration such as "250ms", "30m" or "1d"."""
    match = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]+)?)(ms|s|m|h|d)", text)
    if match is None:
        raise InputError(f'{text!r} is not a duration such as "500ms", "5s", "30m", "1h" or "1d"')
    return round(float(match[1]) * _UNITS[match[2]])


def duration_text(ns: int) -> str:
    """Write a duration in the largest unit that divides it."""
    unit = next((unit for unit in reversed(_UNITS) if ns % _UNITS[unit] == 0), "ms")
    return f"{ns / _UNITS[unit]:g}{unit}"


def rfc3339(ts: int) -> str:
    """Write a timestamp in UTC, with no more decimals than it has."""
    return str(np.datetime64(int(ts), "ns")).rstrip("0").rstrip(".") + "Z"


def rfc3339_seconds(ts: int) -> str:
    """The same without the fraction of a second, for a reading of the wall clock."""
    return rfc3339(ts // SECOND * SECOND)


def parse_utc(text: str) -> int:
    """Read back what `rfc3339` wrote."""
    return int(np.datetime64(text.removesuffix("Z"), "ns").astype(np.int64))


def midnight(day: date) -> int:
    """The start of a day in UTC."""
    return (day - date(1970, 1, 1)).days * DAY


def year_of(ts: int) -> int:
    return int(np.datetime64(int(ts), "ns").astype("datetime64[Y]").astype(int)) + 1970
