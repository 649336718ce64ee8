"""From raw trades and quotes to trade events, mid-quote events and prices that can be trusted.

A symbol's ticks of one type at one timestamp are one event, reported at the last of them.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Index, Ints, tight_kernel
from core.calendars.clock import Place
from core.engine.scoring.returns import OUT_OF_ORDER, WRONG_TYPE
from core.events import ASK, BID, PRICE, QUOTE, SIZE, TRADE, Batch
from core.times import HOUR, MINUTE, NEVER

ODDITIES = (
    *("outside_hours", "tied", "non_positive_price", "bad_print"),
    *("one_sided_quote", "locked_quote", "crossed_quote", "stub_quote"),
)
OUTSIDE, TIED, NON_POSITIVE, BAD_PRINT, ONE_SIDED, LOCKED, CROSSED, STUB = range(len(ODDITIES))

NO_EVENT, TRADE_EVENT, QUOTE_EVENT = -1, 0, 1
_BOOK_LIFE = HOUR  # a side that is older, as after a night, is no longer taken to stand
_STUB_THRESHOLDS, _STUB_SHARE = 100, 0.05  # a spread past both, of the mid, is no real market


class CleaningRules(NamedTuple):
    takes_ticks: Bools
    from_mid: Bools
    from_either: Bools  # from trades while they come, and else from the mid-quote
    quote_threshold: Floats
    bad_print: Floats


class CleaningState(NamedTuple):
    last_ts: Ints
    quote_ts: Ints
    trade_ts: Ints
    book: Floats  # [market, (bid, ask)]
    reference: Floats  # the mid-quote at the last mid-quote event
    trusted: Floats  # the last price let through
    doubted: Floats  # a price that waits for the next to confirm it
    doubt_until: Ints  # when it stands even unconfirmed; the bars see to that
    is_first: Bools  # `trusted` is the first since the open, and has not been let through


class Doubt(NamedTuple):
    """For each tick: the time that the stream has reached, and how long a doubt would last."""

    now: Ints
    until: Ints


class Cleaned(NamedTuple):
    """One row for each tick."""

    verdict: Ints
    event: Ints
    size: Floats  # of a trade event
    spread: Floats  # where a mid-quote was read
    mid: Floats
    price: Floats  # before the filter; NaN unless bars are made of this type of tick
    prices: Floats  # [tick, 3]: one that this tick confirmed, its own, or its own in doubt
    oddities: Ints  # [market, oddity]


def initial_cleaning(markets: int) -> CleaningState:
    return CleaningState(
        np.full(markets, NEVER),
        np.full(markets, NEVER),
        np.full(markets, NEVER),
        np.full((markets, 2), np.nan),
        reference=np.full(markets, np.nan),
        trusted=np.full(markets, np.nan),
        doubted=np.full(markets, np.nan),
        doubt_until=np.full(markets, NEVER),
        is_first=np.zeros(markets, bool),
    )


def clean_ticks(
    rules: CleaningRules, state: CleaningState, ticks: Batch, place: Place, doubt: Doubt
) -> Cleaned:
    """Ticks that share a time, market and type must be next to each other."""
    size = ticks.ts.size
    out = Cleaned(
        np.zeros(size, np.int64),
        np.full(size, NO_EVENT),
        np.full(size, np.nan),
        np.full(size, np.nan),
        np.full(size, np.nan),
        np.full(size, np.nan),
        np.full((size, 3), np.nan),
        np.zeros((state.last_ts.size, len(ODDITIES)), np.int64),
    )
    _clean(rules, state, ticks, place, doubt, out, np.empty(size))
    return out


@tight_kernel
def _clean(
    rules: CleaningRules,
    state: CleaningState,
    ticks: Batch,
    place: Place,
    doubt: Doubt,
    out: Cleaned,
    room: Floats,
) -> None:
    first, size = 0, ticks.ts.size
    for n in range(size):
        m, ts, kind = Index(ticks.market[n]), ticks.ts[n], ticks.kind[n]
        k = n + 1
        if k < size and ticks.ts[k] == ts and ticks.market[k] == m and ticks.kind[k] == kind:
            continue
        start, first = first, n + 1
        if not rules.takes_ticks[m] or ts < state.last_ts[m]:
            for tied in range(start, first):
                out.verdict[tied] = OUT_OF_ORDER if rules.takes_ticks[m] else WRONG_TYPE
            continue
        if place.is_open[n] and state.last_ts[m] < place.opened[n]:
            state.reference[m] = state.trusted[m] = state.doubted[m] = np.nan
        state.last_ts[m] = ts
        values, counts = ticks.values[start:first], out.oddities[m]
        if kind == QUOTE:
            _update_book(state, m, ts, values, counts, place.is_open[n])
        if not place.is_open[n]:
            counts[OUTSIDE] += first - start
            continue
        counts[TIED] += n - start
        price = (
            _trade(values, n, out, counts, room)
            if kind == TRADE
            else _quote(rules, state, m, n, out)
        )
        state.trade_ts[m] = ts if kind == TRADE else state.trade_ts[m]
        from_mid = rules.from_mid[m] or (rules.from_either[m] and state.trade_ts[m] < ts - MINUTE)
        if from_mid == (kind == QUOTE) and not np.isnan(price):
            out.price[n] = price
            if doubt.now[n] >= state.doubt_until[m] and not np.isnan(state.doubted[m]):
                state.trusted[m], state.doubted[m], state.is_first[m] = (
                    state.doubted[m],
                    np.nan,
                    False,
                )
            counts[BAD_PRINT] += _filter(state, m, price, rules.bad_print[m], out.prices[n])
            out.prices[n, 2], state.doubt_until[m] = state.doubted[m], doubt.until[n]


@tight_kernel
def _trade(values: Floats, n: int, out: Cleaned, counts: Ints, room: Floats) -> float:
    """The sizes add up, and the price is the median, so that the order of ties does not matter."""
    out.event[n], price, tied = TRADE_EVENT, values[0, PRICE], values.shape[0]
    if tied == 1 and price > 0:
        out.size[n] = values[0, SIZE]
        return float(price)
    out.size[n], sound = 0.0, 0
    for k in range(tied):
        room[k] = values[k, SIZE]
    _sort(room, tied)
    for k in range(tied):
        out.size[n] += room[k]
    for k in range(tied):
        if values[k, PRICE] > 0:
            room[sound], sound = values[k, PRICE], sound + 1
    _sort(room, sound)
    counts[NON_POSITIVE] += tied - sound
    return float(room[(sound - 1) // 2]) if sound else np.nan


@tight_kernel
def _sort(values: Floats, size: int) -> None:
    """Shell's, since numba's own needs memory."""
    gap = 1
    while gap < size // 3:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, size):
            at = k
            while at >= gap and values[at - gap] > values[at]:
                values[at - gap], values[at], at = values[at], values[at - gap], at - gap
        gap //= 3


@tight_kernel
def _update_book(
    state: CleaningState, m: int, ts: int, values: Floats, counts: Ints, is_open: bool
) -> None:
    """An absent side stays as it was. One at zero or below is withdrawn."""
    if state.quote_ts[m] < ts - _BOOK_LIFE:
        state.book[m, BID] = state.book[m, ASK] = np.nan
    state.quote_ts[m] = ts
    for k in range(values.shape[0]):
        bid, ask = values[k, BID], values[k, ASK]
        counts[ONE_SIDED] += is_open and (np.isnan(bid) or np.isnan(ask))
        counts[NON_POSITIVE] += is_open and (bid <= 0 or ask <= 0)
        for side in range(2):
            if not np.isnan(values[k, side]):
                state.book[m, side] = values[k, side] if values[k, side] > 0 else np.nan


@tight_kernel
def _quote(rules: CleaningRules, state: CleaningState, m: int, n: int, out: Cleaned) -> float:
    """Bowsher's section 5.2: an event is a move of the threshold since the last such event."""
    bid, ask = state.book[m, BID], state.book[m, ASK]
    out.oddities[m, LOCKED] += bid == ask
    out.oddities[m, CROSSED] += bid > ask
    if not bid <= ask:
        return np.nan
    mid, usual = (bid + ask) / 2, 0.0 if rules.from_either[m] else rules.quote_threshold[m]
    if ask - bid > max(_STUB_THRESHOLDS * usual, _STUB_SHARE * mid):
        out.oddities[m, STUB] += 1
        return np.nan
    out.mid[n], out.spread[n] = mid, ask - bid
    if np.isnan(state.reference[m]):
        state.reference[m] = mid
    elif abs(mid - state.reference[m]) >= rules.quote_threshold[m] * (1 - 1e-6):  # for rounding
        state.reference[m], out.event[n] = mid, QUOTE_EVENT
    return float(mid)


@tight_kernel
def _filter(state: CleaningState, m: int, price: float, limit: float, passed: Floats) -> int:
    """Hold a large move back for one tick, and drop it if that tick undoes half of it.

    Puts the prices let through in `passed`, and returns the number of bad prints found.
    """
    bad = 0
    if np.isnan(state.trusted[m]):
        state.trusted[m], state.is_first[m] = price, not np.isinf(limit)
        passed[1] = price if np.isinf(limit) else np.nan
        return bad
    doubted = state.doubted[m]
    if not np.isnan(doubted):
        state.doubted[m] = np.nan
        if np.log(price / state.trusted[m]) / np.log(doubted / state.trusted[m]) < 0.5:
            bad = 1
        else:
            # If prices settle away from the first since the open, that one was the bad print.
            bad = 1 if state.is_first[m] and abs(np.log(price / doubted)) <= limit else 0
            passed[0], state.trusted[m] = doubted, doubted
            state.is_first[m] = False
    is_near = abs(price - state.trusted[m]) < limit / 2 * min(price, state.trusted[m])  # no log
    if not is_near and abs(np.log(price / state.trusted[m])) > limit:
        state.doubted[m] = price
    else:
        if state.is_first[m]:
            passed[0], state.is_first[m] = state.trusted[m], False
        passed[1], state.trusted[m] = price, price
    return bad
