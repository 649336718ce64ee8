"""Reads off events in whose time zone they keep their hours, and on which days they do not come."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy

from core.arrays import Bools, Floats, Ints
from core.calendars.sessions import nanoseconds, sessions, years_around
from core.config.markets import MarketConfig
from core.times import DAY, MINUTE
from offline.history.hours import EXCHANGES

# One for each common rule of daylight saving.
_ZONES = ("UTC", "America/New_York", "Europe/London", "Australia/Sydney")
_CLEARLY_BETTER = 10.0  # in log-likelihood
_MISSED = 6.0  # events to be expected, for none at all to mean a closure
_A_YEAR = 365
CLOSED = 7  # the kind of a holiday; a weekday's is its number from Monday


class Days(NamedTuple):
    bounds: Ints  # each day's start, and the end of the last
    kinds: Ints


def days_of(ts: Ints, span: tuple[int, int], has_hours: bool) -> Days:
    """`ts` holds the events of all streams. A day includes its end."""
    zone = _zone(ts) if has_hours else "UTC"
    local = (_local(ts, zone) - 1) // DAY
    dates = np.arange(span[0] // DAY - 3, span[1] // DAY + 3)
    bounds = nanoseconds(pd.DatetimeIndex(np.append(dates, dates[-1] + 1) * DAY).tz_localize(zone))
    counts, weekday = np.bincount(local - dates[0], minlength=dates.size), (dates + 3) % 7

    # Monthly figures are dated to one day of the month, and on the others nothing can come.
    if not has_hours and dates.size > _A_YEAR:
        for shift in (0, 1):  # the second finds the ends of months
            day = pd.DatetimeIndex((dates + shift) * DAY).day.to_numpy()
            if np.unique(day[counts > 0]).size == 1:
                return Days(bounds, np.where(day == day[counts.argmax()], 0, CLOSED))

    usual = (np.bincount(weekday, counts, 7) / np.maximum(np.bincount(weekday, None, 7), 1))[
        weekday
    ]
    closed = (counts == 0) & (usual >= _MISSED) | _holidays(dates, counts, usual)
    # Each weekday has a level of its own for dates, but hours are alike on all working days.
    kinds = np.maximum(weekday, 4) if has_hours else weekday
    return Days(bounds, np.where(closed, CLOSED, kinds))


def _local(ts: Ints, zone: str) -> Ints:
    return nanoseconds(pd.DatetimeIndex(ts, tz="UTC").tz_convert(zone).tz_localize(None))


def _zone(ts: Ints) -> str:
    """The time zone in which the events' times of day are most concentrated."""
    gains = {}
    for zone in _ZONES:
        counts = np.bincount(_local(ts, zone) % DAY // (30 * MINUTE))
        gains[zone] = xlogy(counts, counts).sum()
        if zone == "UTC":
            gains[zone] += _CLEARLY_BETTER
    return max(gains, key=lambda zone: gains[zone])


def _holidays(dates: Ints, counts: Ints, usual: Floats) -> Bools:
    """The holidays of an exchange, if the events pause on that exchange's holidays."""
    best, most, years = np.zeros(dates.size, bool), _MISSED, years_around(*dates[[0, -1]] * DAY)
    if usual[(dates + 3) % 7 >= 5].sum() > 0.05 * usual.sum():
        return best
    for exchange in EXCHANGES:
        table = sessions(MarketConfig(exchange=exchange), years)
        closed = ~np.isin(dates * DAY, table.date) & ((dates + 3) % 7 < 5)
        if (expected := usual[closed].sum()) > most and counts[closed].sum() < 0.2 * expected:
            best, most = closed, expected
    return best
