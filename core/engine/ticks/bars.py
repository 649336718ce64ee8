"""Event-time bars. A bar holds its start but not its end, and one with no price is never made."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, kernel
from core.clock import Place
from core.events import BAR, CLOSE, HIGH, LOW, OPEN, WIDTH, Batch

NO_BAR = int(np.iinfo(np.int64).max)


class BarState(NamedTuple):
    end: Ints  # of each market's open bar, or NO_BAR
    prices: Floats  # [market, (open, high, low, close)]


class Prices(NamedTuple):
    """One row for each event of any kind, since any event shows that time has passed."""

    now: Ints
    market: Ints
    bar_end: Ints  # NO_BAR while the market is closed
    prices: Floats  # [row, 2], mostly NaN


def initial_bars(markets: int) -> BarState:
    return BarState(np.full(markets, NO_BAR), np.full((markets, WIDTH), np.nan))


def bar_ends(now: Ints, place: Place, intraday_ns: Ints) -> Ints:
    """Bars count from the open, and from the end of lunch. The last one is cut short."""
    length = np.maximum(intraday_ns, 1)
    end = np.minimum(now + length - (now - place.stretch_start) % length, place.stretch_end)
    return np.where(place.is_open, np.where(intraday_ns > 0, end, place.session_close), NO_BAR)


def make_bars(state: BarState, rows: Prices) -> tuple[Batch, Ints]:
    """The bars that have ended, in order, and the row that each comes before."""
    position, market, end, prices = _update(state, rows)
    order = np.lexsort((market, end))
    return Batch(end, market, np.full(end.size, BAR), prices).take(order), position[order]


@kernel
def _update(state: BarState, rows: Prices) -> tuple[Ints, Ints, Ints, Floats]:
    most = rows.now.size + state.end.size
    position, market, end = np.empty((3, most), np.int64)
    prices, made, due = np.empty((most, WIDTH)), 0, state.end.min()
    for n in range(rows.now.size):
        if rows.now[n] >= due:
            for m in np.flatnonzero(state.end <= rows.now[n]):
                position[made], market[made], end[made] = n, m, state.end[m]
                prices[made], state.end[m] = state.prices[m], NO_BAR
                made += 1
            due = state.end.min()
        m = rows.market[n]
        for price in rows.prices[n]:
            if np.isnan(price) or rows.bar_end[n] == NO_BAR:
                continue
            if state.end[m] == NO_BAR:
                state.end[m], state.prices[m, OPEN:CLOSE] = rows.bar_end[n], price
                due = min(due, rows.bar_end[n])
            state.prices[m, HIGH] = max(state.prices[m, HIGH], price)
            state.prices[m, LOW] = min(state.prices[m, LOW], price)
            state.prices[m, CLOSE] = price
    return position[:made], market[:made], end[:made], prices[:made]
