"""Finds when each bar of a live feed ended, though the feed may trade round the clock.

Whether its times are the bars' starts or their ends is put to a vote. Each kind of evidence gives
a vote whenever the two readings differ: above 0 for "end", below for "start".
"""

from typing import Literal, NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.calendars.clock import Clocks, Place
from core.calendars.sessions import sessions, years_around
from core.config.markets import MarketConfig
from core.events import BAR, CLOSE, HIGH, LOW, OPEN, Batch
from core.times import HOUR, MINUTE

Stamp = Literal["start", "end"]

_STRAY = 0.02  # the share of bars outside the market's hours, in a feed that keeps them
_SURE = 3.0  # standard deviations of a count of tossed coins


class Votes(NamedTuple):
    start: int
    end: int

    @property
    def is_clear(self) -> bool:
        return (self.end - self.start) ** 2 > _SURE**2 * (self.end + self.start)

    def winner(self, bars: Batch) -> Stamp:
        """In a tie, a candle is stamped with its start and a lone price with its own time."""
        if self.start == self.end:
            is_candle = (bars.kind == BAR) & ~np.isnan(bars.values[:, OPEN])
            return "start" if is_candle.any() else "end"
        return "end" if self.end > self.start else "start"


def vote(bars: Batch, length: int, market: MarketConfig, official: Batch) -> Votes:
    """`bars` have the times of their file. `official` are the market's own bars, if any."""
    bars = bars.take(np.unique(bars.ts, return_index=True)[1])
    votes = [_round_breaks(bars.ts, length)]
    if has_hours := bool(market.exchange or market.close):
        hours = _counted(_inside_hours(bars.ts, length, market))
        if max(hours) > 2 * min(hours):  # the rest is chance beside this
            return hours
        votes.append(_step_at_open(bars, length, market))
    if has_hours or market.is_intraday:  # or the time of a close is only a guess
        votes.append(_agreement(bars, length, official))
    return _counted(np.concatenate(votes))


def live_ends(ts: Ints, length: int, stamp: Stamp, market: MarketConfig) -> Ints:
    """A bar that runs past the close ends there only if the feed stops with the market."""
    ends = ts + length if stamp == "start" else ts
    if not length or _is_outside(ends, length, market).mean() > _STRAY:
        return ends
    close = _place(ends - 1, market).stretch_end
    return np.where((ends - length < close) & (close < ends), close, ends)


def _counted(cast: Floats) -> Votes:
    return Votes(int(np.sum(cast < 0)), int(np.sum(cast > 0)))


def _round_breaks(ts: Ints, length: int) -> Floats:
    """A feed stops and starts at round times, such as 17:00 and 18:00."""
    round_time = 15 * MINUTE if length <= 5 * MINUTE else HOUR
    if 2 * length >= round_time:
        return np.empty(0)
    breaks = np.flatnonzero(np.diff(ts) > length + 10 * MINUTE)
    # What would be round if the times were ends: the last before a break, and the next one's start.
    edges = np.r_[ts[breaks], ts[breaks + 1] - length]
    return np.asarray(1.0 * (edges % round_time == 0) - ((edges + length) % round_time == 0))


def _inside_hours(ts: Ints, length: int, market: MarketConfig) -> Floats:
    """A feed that keeps the market's hours has no bar wholly outside them."""
    as_ends, as_starts = (_is_outside(ends, length, market) for ends in (ts, ts + length))
    if min(as_ends.mean(), as_starts.mean()) > _STRAY:
        return np.empty(0)
    return np.asarray(1.0 * as_starts - as_ends)


def _step_at_open(bars: Batch, length: int, market: MarketConfig) -> Floats:
    """The range steps up most into the bar in which the exchange opens."""
    table = sessions(market, years_around(int(bars.ts[0]), int(bars.ts[-1])))
    opens = table.open[1:][table.open[1:] > table.close[:-1]]
    row = np.searchsorted(bars.ts, opens, "right")  # that bar, if the times are ends
    opens, row = (column[(row >= 2) & (row < bars.size)] for column in (opens, row))
    is_early = 2 * (bars.ts[row] - opens) >= length  # a late open shows more in the next bar
    row = row[is_early & (bars.ts[row] - bars.ts[row - 1] == length)]
    size = np.log(bars.values[:, HIGH] / bars.values[:, LOW])
    move = np.abs(np.diff(np.log(bars.values[:, CLOSE]), prepend=np.nan))
    size = np.fmax(size, np.where(np.diff(bars.ts, prepend=0) == length, move, np.nan))
    has_earlier = bars.ts[row - 1] - bars.ts[row - 2] == length
    step_before = np.where(has_earlier, size[row - 1] - size[row - 2], 0)
    return np.asarray(size[row] - size[row - 1] - step_before)


def _agreement(bars: Batch, length: int, official: Batch) -> Floats:
    """The feed's moves from one official close to the next match theirs, whatever its level."""
    closes, own = np.log(official.values[:, CLOSE]), np.log(bars.values[:, CLOSE])
    errors = []
    for ends in (bars.ts + length, bars.ts):
        row = np.maximum(np.searchsorted(ends, official.ts, "right") - 1, 0)
        after, age = np.minimum(row + 1, ends.size - 1), official.ts - ends[row]
        # A close in the middle of a bar is as far from either end of it.
        share = np.where(ends[after] - ends[row] == length, age / length, 0)
        price = own[row] + share * (own[after] - own[row])
        gap = np.where((age >= 0) & (age <= length), price - closes, np.nan)
        errors.append(np.abs(np.diff(gap)))
    return np.asarray(errors[0] - errors[1])


def _is_outside(ends: Ints, length: int, market: MarketConfig) -> Bools:
    """Whether the market was closed throughout each bar."""
    reading = _place(np.r_[ends - length, ends], market).reading
    return np.asarray(reading[: ends.size] == reading[ends.size :])


def _place(ts: Ints, market: MarketConfig) -> Place:
    return Clocks.of(market, int(ts.min()), int(ts.max())).place(np.zeros_like(ts), ts)
