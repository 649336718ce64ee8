"""Event-time bars. A bar holds its start but not its end, and one with no price is never made."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Index, Ints, tight_kernel
from core.calendars.clock import Place
from core.events import BAR, CLOSE, HIGH, LENGTH, LOW, OPEN, WIDTH, Batch

NO_BAR = int(np.iinfo(np.int64).max)
_PRICES = CLOSE + 1  # the columns of a bar that hold prices

# What can fall due for a market: its bar ends; a doubted price has stood unanswered; or it has
# been silent since its last bar.
_END, _DOUBT, _SILENCE = range(3)


class BarState(NamedTuple):
    due: Ints  # [market, (end, doubt, silence)], or NO_BAR
    prices: Floats  # [market, (open, high, low, close)]
    doubted: Floats


class Prices(NamedTuple):
    """One row for each event of any kind, since any event shows that time has passed."""

    now: Ints
    market: Ints
    bar_end: Ints  # NO_BAR while the market is closed
    prices: Floats  # [row, (two let through, one doubted)], mostly NaN
    doubt_until: Ints  # the end of the bar that takes the doubted price if no other comes


class _Made(NamedTuple):
    size: Ints  # one entry
    position: Ints
    market: Ints
    end: Ints
    prices: Floats


def initial_bars(markets: int) -> BarState:
    nothing = np.full((markets, _PRICES), np.nan)
    return BarState(np.full((markets, 3), NO_BAR), nothing, np.full(markets, np.nan))


def bar_ends(now: Ints, place: Place, intraday_ns: Ints) -> Ints:
    """Bars count from the open, and from the end of lunch. The last one is cut short."""
    ends = np.empty(now.size, np.int64)
    _find_ends(now, place, intraday_ns, ends)
    return ends


def make_bars(state: BarState, rows: Prices, silence_ns: int) -> tuple[Batch, Ints]:
    """The bars that have ended, in order, and the row that each comes before.

    A bar of NaN marks the time at which a market has been silent for `silence_ns` since its last.
    """
    most = 3 * (rows.now.size + state.doubted.size)
    position, market, end = np.empty((3, most), np.int64)
    made = _Made(np.zeros(1, np.int64), position, market, end, np.empty((most, WIDTH)))
    _update(state, rows, silence_ns, made)
    order = np.lexsort((market[: made.size[0]], end[: made.size[0]]))
    bars = Batch(end[order], market[order], np.full(order.size, BAR), made.prices[order])
    return bars, position[order]


@tight_kernel
def _find_ends(now: Ints, place: Place, intraday_ns: Ints, ends: Ints) -> None:
    origin = length = end = 0
    for n in range(now.size):
        if not place.is_open[n] or intraday_ns[n] <= 0:
            ends[n] = place.session_close[n] if place.is_open[n] else NO_BAR
            continue
        # Division is slow, and most ticks are in the same bar as the one before.
        is_alike = origin == place.stretch_start[n] and length == intraday_ns[n]
        if not (is_alike and end - length <= now[n] < end):
            origin, length = place.stretch_start[n], intraday_ns[n]
            end = now[n] + length - (now[n] - origin) % length
        ends[n] = min(end, place.stretch_end[n])


@tight_kernel
def _update(state: BarState, rows: Prices, silence_ns: int, made: _Made) -> None:
    soonest = -NO_BAR
    for n in range(rows.now.size):
        if rows.now[n] >= soonest:
            soonest = NO_BAR
            for m in range(state.doubted.size):
                _settle(state, m, rows.now[n], silence_ns, n, made)
                soonest = min(soonest, _next_due(state, m))
        m, prices = Index(rows.market[n]), rows.prices[n]
        is_empty = np.isnan(prices[0]) and np.isnan(prices[1]) and np.isnan(prices[2])
        if rows.bar_end[n] == NO_BAR or is_empty:
            continue
        for k in range(2):
            if not np.isnan(prices[k]):
                _add(state, m, prices[k], rows.bar_end[n])
        state.doubted[m] = rows.prices[n, 2]
        state.due[m, _DOUBT] = NO_BAR if np.isnan(state.doubted[m]) else rows.doubt_until[n]
        soonest = min(soonest, _next_due(state, m))


@tight_kernel
def _settle(state: BarState, m: int, now: int, silence_ns: int, row: int, made: _Made) -> None:
    while _next_due(state, m) <= now:
        end = _next_due(state, m)
        if state.due[m, _DOUBT] == end:
            _add(state, m, state.doubted[m], end)
        n, is_bar = made.size[0], state.due[m, _END] == end
        made.position[n], made.market[n], made.end[n] = row, m, end
        for k in range(_PRICES):
            made.prices[n, k], state.prices[m, k] = state.prices[m, k], np.nan
        made.prices[n, LENGTH] = np.nan
        made.size[0], state.due[m, _END] = n + 1, NO_BAR
        state.due[m, _SILENCE] = end + silence_ns if is_bar else NO_BAR
        if state.due[m, _DOUBT] == end:
            state.due[m, _DOUBT] = NO_BAR


@tight_kernel
def _next_due(state: BarState, m: int) -> int:
    return int(min(state.due[m, _END], state.due[m, _DOUBT], state.due[m, _SILENCE]))


@tight_kernel
def _add(state: BarState, m: int, price: float, end: int) -> None:
    if state.due[m, _END] == NO_BAR:
        state.due[m, _END], state.due[m, _SILENCE] = end, NO_BAR
        state.prices[m, OPEN] = state.prices[m, HIGH] = state.prices[m, LOW] = price
    state.prices[m, HIGH] = max(state.prices[m, HIGH], price)
    state.prices[m, LOW] = min(state.prices[m, LOW], price)
    state.prices[m, CLOSE] = price
