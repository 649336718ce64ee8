"""The bars to come, on the markets' shared clock. Times are trading days from the origin."""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.calendars.clock import trading_days
from core.engine.scoring.scorer import Scorer
from core.engine.stress.forecast import ROUNDING, next_close
from core.errors import InputError
from core.model import Model
from core.times import DAY, NEVER

_MOST_BARS = 30_000  # of one market


class Origin(NamedTuple):
    ts: int
    bar_start: Ints  # [market]: of its open bar
    live_close: Ints  # [market]: when that bar ends, if live prices have begun it; else NEVER
    has_opened: Bools  # [market]: a session is in progress, and has had a price


class Timetable(NamedTuple):
    """One market's bars after another's. The last of each is still open at `until`.

    A market of events is given bars of up to a day, to count its events in.
    """

    first: Ints  # [market]: its first bar, which is open at the origin
    wanted: Ints  # [market]: how many of its bars the horizon holds
    start: Floats
    end: Floats
    days: Floats  # [market]: a bar's length in its own trading days
    usual: Floats  # the volatility of a bar's time of day
    follows_night: Bools  # the market is closed before it, and has had no price since
    until: float

    @property
    def closed(self) -> Bools:
        return self.end <= self.until


def timetable(
    model: Model, scorer: Scorer, origin: Origin, horizon: str, repeats: int = 1
) -> Timetable:
    """For so many horizons on end. A live market gets one more bar, in which its horizon ends."""
    present, bar_start, live_close, has_opened = origin
    has_bars, clocks = scorer.bar_days > 0, scorer.clocks
    session = np.array([m.bars.session_ns if m.bars else model.day_ns for m in model.markets])
    length = trading_days(horizon, session)
    days = np.where(has_bars, scorer.bar_days, length / np.ceil(length))
    wanted = repeats * np.floor(length / days + ROUNDING).astype(np.int64)
    if not wanted.any():
        raise InputError(f"the horizon of {horizon} is shorter than a bar of any market")
    clocks.cover(int(bar_start.min()), present + int(2 * repeats * length.max()) * DAY)

    everyone, now = np.arange(days.size), np.full(days.size, present)
    zero, bar = clocks.shared(now[:1])[0], np.round(days * DAY).astype(np.int64)
    first, is_live = next_close(clocks, everyone, bar_start, now, days), live_close != NEVER
    first[is_live] = clocks.own(everyone[is_live], live_close[is_live])

    def ahead(ts: Ints) -> Floats:
        return np.asarray((clocks.shared(ts) - zero) / model.day_ns)

    lasts = ahead(clocks.time_of_own(everyone, first + (wanted - 1 + is_live) * bar))
    until = float(np.where(has_bars, lasts, wanted * days)[wanted > 0].max(initial=0))
    last_ts = clocks.time_of_shared(np.array([zero + round(until * model.day_ns)]))
    own = (clocks.own(everyone, np.full(days.size, last_ts[0])) - first) // bar
    counts = np.maximum(np.where(has_bars, own, until // days).astype(np.int64), 0) + 3
    if counts.max() > _MOST_BARS:
        raise InputError(
            f"{horizon} would take {counts.max():,} bars of {model.names[counts.argmax()]}, and at "
            f"most {_MOST_BARS:,} are simulated; shorten risk.horizon"
        )

    market, firsts = np.repeat(everyone, counts), np.cumsum(counts) - counts
    nth = np.arange(market.size) - firsts[market]
    ts = clocks.time_of_own(market, first[market] + nth * bar[market])
    end = np.where(has_bars[market], np.maximum(ahead(ts), 0), (nth + 1) * days[market])
    start = np.r_[0, end[:-1]]
    start[firsts] = ahead(bar_start) * has_bars
    place, began = clocks.place(market, ts - 1), np.r_[0, ts[:-1]]
    began[firsts] = bar_start
    before = clocks.place(market, began - 1)
    follows_night = (place.session > before.session) & (place.opened > before.opened)
    follows_night[firsts] &= ~has_opened
    usual = scorer.usual_size(market, place, np.ones(market.size))
    return Timetable(firsts, wanted, start, end, days, usual, follows_night, until)
