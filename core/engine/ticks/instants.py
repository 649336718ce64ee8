"""Picks the ticks whose prices must not wait for the end of their bar, since they may be a crash.

A price is confirmed by the next one: what counts is the median of the last confirmed price and the
latest two, so a lone bad print never does. A price that nothing follows stands after ten seconds.
A confirmed price is passed on if it is a new extreme on a watched side. The extreme starts anew
whenever the price has come back by a quarter of the jump threshold, and that is passed on too.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, tight_kernel
from core.engine.ticks.bars import NO_BAR
from core.events import BAR, CLOSE, LENGTH, WIDTH, Batch
from core.times import MINUTE, NEVER, SECOND

STANDS_NS = 10 * SECOND


class InstantRules(NamedTuple):
    """By market. The two are ratios of prices, or NaN for a side that is not watched."""

    rebound_from_low: Floats
    rebound_from_high: Floats
    is_sampled: Bools  # its bars are longer than a minute, so it also passes on a price each minute


class InstantState(NamedTuple):
    times: Ints  # [market, (latest price, when it will stand, session, next sample)]
    prices: Floats  # [market, (latest, confirmed, low, high)]


_LATEST, _STANDS, _SESSION, _SAMPLE = range(4)
_CONFIRMED, _LOW, _HIGH = range(1, 4)


class TickPrices(NamedTuple):
    """One row for each tick."""

    row: Ints  # in the batch
    market: Ints
    price: Floats  # NaN if it has none
    session: Ints


class _Found(NamedTuple):
    size: Ints  # one entry
    position: Ints
    market: Ints
    ts: Ints
    price: Floats
    length: Floats


def initial_instants(markets: int) -> InstantState:
    times = np.tile([NEVER, NO_BAR, NEVER, NEVER], (markets, 1))
    return InstantState(times, np.full((markets, 4), np.nan))


def find_instants(
    rules: InstantRules, state: InstantState, now: Ints, ticks: TickPrices
) -> tuple[Batch, Ints]:
    """The prices as bars, and the row that each comes before. `now` has each row's time."""
    most = 2 * ticks.row.size + len(state.times)
    found = _Found(np.zeros(1, np.int64), *np.empty((3, most), np.int64), *np.empty((2, most)))
    _find(rules, state, now, ticks, found)
    size = found.size[0]
    values = np.full((size, WIDTH), np.nan)
    values[:, CLOSE], values[:, LENGTH] = found.price[:size], found.length[:size]
    rows = Batch(found.ts[:size], found.market[:size], np.full(size, BAR), values)
    return rows, found.position[:size]


@tight_kernel
def _find(
    rules: InstantRules, state: InstantState, now: Ints, ticks: TickPrices, found: _Found
) -> None:
    times, prices, soonest, k = state.times, state.prices, NEVER, 0
    for n in range(now.size):
        if now[n] >= soonest:
            soonest = NO_BAR
            for m in range(times.shape[0]):
                if times[m, _STANDS] <= now[n]:
                    _offer(rules, state, m, prices[m, _LATEST], times[m, _STANDS], n, found)
                    times[m, _STANDS] = NO_BAR
                soonest = min(soonest, times[m, _STANDS])
        if k == ticks.row.size or ticks.row[k] != n:
            continue
        m, price, session, k = ticks.market[k], ticks.price[k], ticks.session[k], k + 1
        if np.isnan(price):
            continue
        latest, confirmed = prices[m, _LATEST], prices[m, _CONFIRMED]
        if times[m, _LATEST] <= now[n] - STANDS_NS:
            confirmed = latest
        is_known = times[m, _SESSION] == session
        if not is_known:
            times[m, _SESSION], prices[m, _LOW], prices[m, _HIGH] = session, np.inf, 0.0
        elif np.isnan(confirmed):  # its first two prices ever confirm each other only if they agree
            step = np.fmax(rules.rebound_from_low[m], 1 / rules.rebound_from_high[m])
            confirmed, is_known = latest, max(price / latest, latest / price) < step
        if is_known:
            confirmed = max(min(confirmed, latest), min(max(confirmed, latest), price))
            _offer(rules, state, m, confirmed, now[n], n, found)
        prices[m, _LATEST], prices[m, _CONFIRMED], times[m, _LATEST] = price, confirmed, now[n]
        times[m, _STANDS] = now[n] + STANDS_NS if _is_news(rules, state, m, price) else NO_BAR
        soonest = min(soonest, times[m, _STANDS])


@tight_kernel
def _is_news(rules: InstantRules, state: InstantState, m: int, price: float) -> bool:
    low, high = state.prices[m, _LOW], state.prices[m, _HIGH]
    up, down = rules.rebound_from_low[m], rules.rebound_from_high[m]
    return bool(
        (up > 0 and not low <= price <= low * up) or (down > 0 and not high * down <= price <= high)
    )


@tight_kernel
def _offer(
    rules: InstantRules, state: InstantState, m: int, price: float, ts: int, row: int, found: _Found
) -> None:
    is_sample = rules.is_sampled[m] and ts >= state.times[m, _SAMPLE]
    if not (is_sample or _is_news(rules, state, m, price)):
        return
    low, high = state.prices[m, _LOW], state.prices[m, _HIGH]
    if not low <= price <= low * rules.rebound_from_low[m]:
        state.prices[m, _LOW] = price
    if not high * rules.rebound_from_high[m] <= price <= high:
        state.prices[m, _HIGH] = price
    if is_sample:
        state.times[m, _SAMPLE] = (ts // MINUTE + 1) * MINUTE
    n = found.size[0]
    found.position[n], found.market[n], found.ts[n], found.price[n] = row, m, ts, price
    found.length[n], found.size[0] = MINUTE / SECOND if is_sample else 0.0, n + 1
