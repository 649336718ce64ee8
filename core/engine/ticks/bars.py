"""Event-time bars. A bar holds its start but not its end, and one with no price is never made."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, kernel
from core.clock import Place
from core.events import BAR, CLOSE, HIGH, LOW, OPEN, WIDTH, Batch

NO_BAR = int(np.iinfo(np.int64).max)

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
    nothing = np.full((markets, WIDTH), np.nan)
    return BarState(np.full((markets, 3), NO_BAR), nothing, np.full(markets, np.nan))


def bar_ends(now: Ints, place: Place, intraday_ns: Ints) -> Ints:
    """Bars count from the open, and from the end of lunch. The last one is cut short."""
    length = np.maximum(intraday_ns, 1)
    end = np.minimum(now + length - (now - place.stretch_start) % length, place.stretch_end)
    return np.where(place.is_open, np.where(intraday_ns > 0, end, place.session_close), NO_BAR)


def make_bars(state: BarState, rows: Prices, silence_ns: int) -> tuple[Batch, Ints]:
    """The bars that have ended, in order, and the row that each comes before.

    A bar of NaN marks the time at which a market has been silent for `silence_ns` since its last.
    """
    most = 3 * (int(np.sum(rows.bar_end != NO_BAR)) + state.doubted.size)
    position, market, end = np.empty((3, most), np.int64)
    made = _Made(np.zeros(1, np.int64), position, market, end, np.empty((most, WIDTH)))
    _update(state, rows, silence_ns, made)
    order = np.lexsort((market[: made.size[0]], end[: made.size[0]]))
    return Batch(end, market, np.full(most, BAR), made.prices).take(order), position[order]


@kernel
def _update(state: BarState, rows: Prices, silence_ns: int, made: _Made) -> None:
    soonest = state.due.min()
    for n in range(rows.now.size):
        if rows.now[n] >= soonest:
            for m in range(state.doubted.size):
                _settle(state, m, rows.now[n], silence_ns, n, made)
            soonest = state.due.min()
        m = rows.market[n]
        if rows.bar_end[n] == NO_BAR or np.isnan(rows.prices[n]).all():
            continue
        for price in rows.prices[n, :2]:
            if not np.isnan(price):
                _add(state, m, price, rows.bar_end[n])
        state.doubted[m] = rows.prices[n, 2]
        state.due[m, _DOUBT] = NO_BAR if np.isnan(state.doubted[m]) else rows.doubt_until[n]
        soonest = min(soonest, state.due[m].min())


@kernel
def _settle(state: BarState, m: int, now: int, silence_ns: int, row: int, made: _Made) -> None:
    while state.due[m].min() <= now:
        end = state.due[m].min()
        if state.due[m, _DOUBT] == end:
            _add(state, m, state.doubted[m], end)
        n, is_bar = made.size[0], state.due[m, _END] == end
        made.position[n], made.market[n], made.end[n] = row, m, end
        made.prices[n] = state.prices[m]
        made.size[0] += 1
        state.prices[m], state.due[m, _END] = np.nan, NO_BAR
        state.due[m, _SILENCE] = end + silence_ns if is_bar else NO_BAR
        if state.due[m, _DOUBT] == end:
            state.due[m, _DOUBT] = NO_BAR


@kernel
def _add(state: BarState, m: int, price: float, end: int) -> None:
    if state.due[m, _END] == NO_BAR:
        state.due[m, _END], state.due[m, _SILENCE] = end, NO_BAR
        state.prices[m, OPEN:CLOSE] = price
    state.prices[m, HIGH] = max(state.prices[m, HIGH], price)
    state.prices[m, LOW] = min(state.prices[m, LOW], price)
    state.prices[m, CLOSE] = price
