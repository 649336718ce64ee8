"""Market clocks: time with the closed hours cut out.

All markets of a model share one clock, which runs while any of them is open. Excitation decays on
it. Each market also has its own clock, on which every one of its sessions is one day long.

Readings are integers, so the difference of two does not depend on which years were tabulated.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from core.arrays import Bools, Floats, Index, Ints, kernel, tight_kernel
from core.calendars.sessions import Sessions, sessions, years_around
from core.config.markets import MarketConfig
from core.times import DAY, duration_ns


class _Table(NamedTuple):
    """Open intervals in time order, for one clock after another."""

    first: Ints  # each clock's first interval, and one past the last
    start: Ints
    end: Ints
    reading_at_start: Ints
    reading_at_end: Ints


class Place(NamedTuple):
    """Where times fall in their markets' hours. A closed hour reads as the close before it."""

    is_open: Bools
    opened: Ints  # when the market last opened after having been closed
    stretch_start: Ints  # of this session, or of its morning or afternoon
    stretch_end: Ints
    session: Ints  # only differences have a meaning, as for `reading`
    session_close: Ints
    offset: Ints  # open time since the session began
    length: Ints  # the session's open time
    reading: Ints  # open time

    def take(self, rows: Ints | Bools) -> "Place":
        return Place._make(column[rows] for column in self)


class Clocks:
    """The shared clock reads open nanoseconds; a market's own reads DAY for each session."""

    def __init__(self, markets: Sequence[MarketConfig]) -> None:
        numbers: dict[MarketConfig, int] = {}
        self._calendar_of = np.array([numbers.setdefault(m, len(numbers)) for m in markets], int)
        self._calendars = list(numbers)
        self._covered: tuple[int, int] | None = None

    @classmethod
    def of(cls, market: MarketConfig, first: int, last: int) -> Self:
        """One market's clocks, readable from `first` to `last`."""
        clocks = cls([market])
        clocks.cover(first, last)
        return clocks

    def cover(self, first: int, last: int) -> None:
        """Make these times readable. Readings from before this call no longer compare."""
        if self._covered is not None:
            if self._covered[0] <= first and last <= self._covered[1]:
                return
            first, last = min(first, self._covered[0]), max(last, self._covered[1])
        years = years_around(first, last)
        self._covered = (first - 365 * DAY, last + 365 * DAY)
        self._sessions = [sessions(calendar, years) for calendar in self._calendars]
        self._shared = _stack([_union(self._sessions)])
        self._own = _stack([_by_session(table) for table in self._sessions])
        columns = zip(*map(_places_at_start, self._sessions), strict=True)
        self._places = Place._make(map(np.concatenate, columns))

    def shared(self, ts: Ints) -> Ints:
        return _read(self._shared, np.zeros(ts.size, np.int64), ts.ravel()).reshape(ts.shape)

    def own(self, market: Ints, ts: Ints) -> Ints:
        return _read(self._own, self._calendar_of[market], ts)

    def place(self, market: Ints, ts: Ints) -> Place:
        found = Place(
            np.empty(ts.size, bool), *np.empty((len(Place._fields) - 1, ts.size), np.int64)
        )
        _place(self._own, self._places, self._calendar_of[market], np.ascontiguousarray(ts), found)
        return found

    def time_of_shared(self, reading: Ints) -> Ints:
        """The first time at which the shared clock shows each reading."""
        return _first_time(self._shared, np.zeros(reading.size, np.int64), reading)

    def time_of_own(self, market: Ints, reading: Ints) -> Ints:
        return _first_time(self._own, self._calendar_of[market], reading)

    def mean_day_ns(self, first: int, last: int) -> int:
        """How long the shared clock runs on an average day on which some market trades."""
        self.cover(first, last)
        # A few more weeks keep a short history from being one half day.
        window = [
            table.take((table.date >= first - 14 * DAY) & (table.date <= last + 14 * DAY))
            for table in self._sessions
        ]
        dates = np.unique(np.concatenate([table.date for table in window]))
        return int(_union(window)[3][-1] // dates.size)


def trading_days(period: str, session_ns: Ints) -> Floats:
    """A period in trading days: "5d" is five sessions, and "1h" an hour's share of one."""
    length = duration_ns(period)
    return np.asarray(length / np.where(length % DAY == 0, DAY, session_ns), float)


_Intervals = tuple[Ints, Ints, Ints, Ints]


def _open_intervals(table: Sessions) -> tuple[Ints, Ints]:
    """Each session's morning and afternoon, side by side."""
    return (
        np.column_stack([table.open, table.break_end]),
        np.column_stack([table.break_start, table.close]),
    )


def _union(tables: Sequence[Sessions]) -> _Intervals:
    starts, ends = (
        np.concatenate(column).ravel() for column in zip(*map(_open_intervals, tables), strict=True)
    )
    order = np.argsort(starts, kind="stable")
    starts, ends = starts[order], np.maximum.accumulate(ends[order])
    starts[1:] = np.maximum(starts[1:], ends[:-1])
    starts, ends = starts[starts < ends], ends[starts < ends]
    readings = np.cumsum(ends - starts)
    return starts, ends, readings - (ends - starts), readings


def _by_session(table: Sessions) -> _Intervals:
    starts, ends = _open_intervals(table)
    lengths = ends - starts
    day = np.arange(table.date.size) * DAY
    noon = day + np.round(lengths[:, 0] / lengths.sum(axis=1) * DAY).astype(np.int64)
    used = lengths > 0
    first, last = np.column_stack([day, noon]), np.column_stack([noon, day + DAY])
    return starts[used], ends[used], first[used], last[used]


def _places_at_start(table: Sessions) -> Place:
    """One for each interval of `_by_session`."""
    starts, ends = _open_intervals(table)
    lengths = ends - starts
    session, half = np.nonzero(lengths > 0)
    starts, ends = starts[session, half], ends[session, half]
    return Place(
        is_open=np.ones(starts.size, bool),
        opened=np.maximum.accumulate(np.where(starts == np.r_[0, ends[:-1]], starts[0], starts)),
        stretch_start=starts,
        stretch_end=ends,
        session=session,
        session_close=table.close[session],
        offset=half * lengths[session, 0],
        length=lengths.sum(axis=1)[session],
        reading=np.cumsum(ends - starts) - (ends - starts),
    )


def _stack(clocks: Sequence[_Intervals]) -> _Table:
    first = np.cumsum([0] + [clock[0].size for clock in clocks])
    return _Table(first, *(np.concatenate(column) for column in zip(*clocks, strict=True)))


@tight_kernel
def _interval(table: _Table, clock: int, ts: int, guess: int) -> int:
    """The last interval to have started, or else the first. It is mostly the last one found."""
    low, high = table.first[clock], table.first[clock + 1]
    if low <= guess < high - 1 and table.start[guess] <= ts < table.start[guess + 1]:
        return guess
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table.start[middle] <= ts else (low, middle)
    return int(low)


@tight_kernel
def _place(table: _Table, starts: Place, clock: Ints, ts: Ints, out: Place) -> None:
    i = Index(0)
    for n in range(ts.size):
        i = Index(_interval(table, Index(clock[n]), ts[n], i))
        start, end = starts.stretch_start[i], starts.stretch_end[i]
        passed = min(max(ts[n], start), end) - start
        out.is_open[n], out.opened[n] = start <= ts[n] < end, starts.opened[i]
        out.stretch_start[n], out.stretch_end[n] = start, end
        out.session[n], out.session_close[n] = starts.session[i], starts.session_close[i]
        out.offset[n], out.length[n] = starts.offset[i] + passed, starts.length[i]
        out.reading[n] = starts.reading[i] + passed


@kernel
def _read(table: _Table, clock: Ints, ts: Ints) -> Ints:
    readings, i = np.zeros(ts.size, np.int64), 0
    for n in range(ts.size):
        i = _interval(table, clock[n], ts[n], i)
        if ts[n] < table.start[i]:
            continue
        if ts[n] >= table.end[i]:
            readings[n] = table.reading_at_end[i]
        else:
            rate = (table.reading_at_end[i] - table.reading_at_start[i]) / (
                table.end[i] - table.start[i]
            )
            readings[n] = table.reading_at_start[i] + round((ts[n] - table.start[i]) * rate)
    return readings


@kernel
def _first_time(table: _Table, clock: Ints, readings: Ints) -> Ints:
    ts = np.empty(readings.size, np.int64)
    for n in range(readings.size):
        low, high = table.first[clock[n]], table.first[clock[n] + 1]
        i = min(low + np.searchsorted(table.reading_at_end[low:high], readings[n]), high - 1)
        rate = (table.end[i] - table.start[i]) / (
            table.reading_at_end[i] - table.reading_at_start[i]
        )
        ts[n] = table.start[i] + round((readings[n] - table.reading_at_start[i]) * rate)
    return ts
