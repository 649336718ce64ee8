"""Kernels that tell live prices from bars, follow each session, and make bars when they are due.

A bar that is shorter than its market's bar is a live price. Without a length, a daily market's bar
is one if it ends inside the session. Live prices move the view of the session, and become the
market's own bar when the calendar says that it has ended. A daily bar that was made so is withdrawn
if the official bar or a late price comes, until the next session has closed.

Within a moment, live bars come first, then the markets' own bars, then the bars that are due, and
last the prices of that very instant, which belong to the bar that begins there.
"""

from typing import Any, NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, tight_kernel
from core.engine.scoring.returns import APPLIED, OUT_OF_ORDER, WRONG_TYPE
from core.engine.session.records import (
    CAME_BACK,
    CLOSED_BEYOND,
    CROSSED,
    NOT_DUE,
    REPLACEABLE,
    REPLACES,
    RESOLVE_SHARE,
    SESSION_ENDED,
    Records,
)
from core.events import BAR, CLOSE, HIGH, LENGTH, LOW, OPEN, RETURN, TIME_PASSES, VALUE, Batch
from core.times import DAY, HOUR, NEVER, SECOND

_LIVE_BAR, _OWN_BAR, _INSTANT, _NOTHING = range(4)  # a row's role, which is also its turn
_NEAR_CLOSE = 0.8  # of the session; a price from before then is not the feed's price at the close
_DAY_RANGE = 0.8  # of the session's range, which a bar must span to be the day's own
_NIGHT = 18 * HOUR
# A feed whose very first price is so many times the last close is in another unit, as an ETF is.
_OTHER_UNIT = 4.0
# An intraday market's daily variance: the weights of the long run, and of the last day's realised.
_LONG_RUN, _LAST_DAY = 0.05, 0.25


class Tracking(NamedTuple):
    """What the kernels work on. Arrays of records are by market, by row, or filled in turn."""

    rules: Records
    state: Records
    is_moving: Bools
    batch: Batch
    when: Records
    infers: bool  # whether a bar with no length can be a live price
    roles: Ints
    verdicts: Ints
    steps: Records
    values: Floats  # of the steps that are bars
    moves: Records
    counts: Ints  # of steps, moves and moments


@tight_kernel
def track_sessions(t: Tracking) -> None:
    first, size, soonest = 0, t.batch.ts.size, NEVER
    while first < size:
        ts, end, has_event = t.batch.ts[first], first, False
        while end < size and t.batch.ts[end] == ts:
            has_event, end = has_event or t.batch.kind[end] != TIME_PASSES, end + 1
        if soonest < ts:
            soonest = _settle(t, ts - 1, first, ts)
        t.counts[2] += 1
        for turn in range(_NOTHING):
            for n in range(first, end):
                if turn == _LIVE_BAR:
                    t.roles[n] = _role(t, n)
                if t.roles[n] == turn:
                    t.verdicts[n] = _own_bar(t, n) if turn == _OWN_BAR else _live_price(t, n)
                    s = t.state[t.batch.market[n]]
                    if t.verdicts[n] == APPLIED and s.bar_ns:
                        s.heard = max(s.heard, ts)
                    soonest = min(soonest, s.bar_due, s.final_due, s.move_due)
            if turn == _OWN_BAR and has_event and soonest <= ts:
                soonest = _settle(t, ts, end - 1, ts)
        first = end


@tight_kernel
def _role(t: Tracking, n: int) -> int:
    if t.batch.kind[n] == TIME_PASSES:
        return _NOTHING
    s, at, ts = t.state[t.batch.market[n]], t.when[n], t.batch.ts[n]
    length = t.batch.values[n, LENGTH] * SECOND
    if t.batch.kind[n] != BAR or not s.bar_ns:
        return _OWN_BAR
    if not np.isnan(length):
        return _INSTANT if length == 0 else _LIVE_BAR if length < s.bar_ns - 1 else _OWN_BAR
    if s.bar_ns < DAY or not t.infers or (ts <= s.last_ts and s.made != at.session):
        return _OWN_BAR
    if _is_early(ts, at):
        return _LIVE_BAR
    if s.unlabelled > 1 and s.session == at.session:  # a feed of short bars runs on past the close
        return _OWN_BAR if not at.is_inside and _range(t, n) >= _DAY_RANGE else _LIVE_BAR
    has_its_bar = s.last_session == at.session and s.made != at.session
    return _LIVE_BAR if has_its_bar and not at.is_inside and ts - s.last_ts < _NIGHT else _OWN_BAR


@tight_kernel
def _is_early(ts: int, at: Any) -> bool:
    """Vendors stamp a day's bar up to a second before its close."""
    return bool(at.is_inside and ts < at.session - SECOND)


@tight_kernel
def _range(t: Tracking, n: int) -> float:
    """A bar's range over that of the session's live prices. NaN if it has none."""
    s, values = t.state[t.batch.market[n]], t.batch.values
    return float(np.log(values[n, HIGH] / values[n, LOW]) / np.log(s.high / s.low))


@tight_kernel
def _live_price(t: Tracking, n: int) -> int:
    m, ts, at, values = t.batch.market[n], t.batch.ts[n], t.when[n], t.batch.values
    s, is_instant, is_unlabelled = t.state[m], values[n, LENGTH] == 0, np.isnan(values[n, LENGTH])
    is_repeat = is_unlabelled and ts == s.bar_ts and _is_early(ts, at)
    if is_repeat or (ts < s.bar_ts and not is_instant):
        return OUT_OF_ORDER
    if not at.is_inside:
        return APPLIED
    if at.session < s.session or (s.bar_ns == DAY and at.session < s.last_session):
        return OUT_OF_ORDER
    if not is_instant:
        s.spacing = ts - s.bar_ts if at.session == s.session and s.bar_ts > at.previous else 0
        s.bar_ts = ts
    if at.session > s.session:
        _begin_session(t, n, values[n, CLOSE])
    s.prices, s.unlabelled = s.prices + 1, s.unlabelled + is_unlabelled

    if s.bar_ns < DAY:
        if t.rules[m].makes_bars and not is_instant and not _has_its_bar(s, at):
            if s.bar_due != at.bar_end:
                s.open = s.high = s.low = np.nan
            s.bar_due = at.bar_end
            _widen_bar(t, n)
    elif s.last_session == at.session and s.made != at.session:  # its official bar has come
        if ts >= s.price_ts:
            s.price, s.price_ts, s.passed = values[n, CLOSE], ts, at.passed
        return APPLIED
    else:
        if s.made == at.session:
            t.counts[2] += is_instant  # the bar may have been made in this very moment
            _withdraw(t, m, ts, n)
        _add_to_day(t, n)
    _move_price(t, n, values[n, CLOSE], is_instant)
    _step(t, m, ts, n, True).is_given = True
    return APPLIED


@tight_kernel
def _has_its_bar(s: Any, at: Any) -> bool:
    """Official bars may lie across ours, as hours on the clock do in a session from 09:30."""
    lies_across = s.last_ts > at.opened and (s.last_ts - at.opened) % s.bar_ns != 0
    return bool(at.bar_end <= s.last_ts or (lies_across and at.bar_end < s.last_ts + s.bar_ns))


@tight_kernel
def _add_to_day(t: Tracking, n: int) -> None:
    """A bar with no length may be the day's own: if it stays alone, or if it ends at the close."""
    s, ts, at, values = t.state[t.batch.market[n]], t.batch.ts[n], t.when[n], t.batch.values
    is_early, is_alone = _is_early(ts, at), s.prices == 1
    may_be_own = is_alone if is_early else not _range(t, n) < _DAY_RANGE
    s.is_open, s.bar_due = True, at.session
    if np.isnan(values[n, LENGTH]) and may_be_own:
        s.given_ts, s.given_open, s.given_close = ts, values[n, OPEN], values[n, CLOSE]
        s.given_high, s.given_low = values[n, HIGH], values[n, LOW]
        if is_alone and s.is_early:  # the day before was the same, so it need not wait
            s.bar_due = ts
    elif s.given_ts < at.session - SECOND:
        s.given_ts = NEVER
    if values[n, LENGTH] != 0:
        _widen_bar(t, n)


@tight_kernel
def _widen_bar(t: Tracking, n: int) -> None:
    s, values = t.state[t.batch.market[n]], t.batch.values
    if np.isnan(s.open):
        s.open = values[n, CLOSE] if np.isnan(values[n, OPEN]) else values[n, OPEN]
    s.high = np.fmax(np.fmax(s.high, values[n, HIGH]), values[n, CLOSE])
    s.low = np.fmin(np.fmin(s.low, values[n, LOW]), values[n, CLOSE])


@tight_kernel
def _begin_session(t: Tracking, n: int, price: float) -> None:
    """Choose the price to measure from: the feed's own at the last close, if it had one."""
    m, at = t.batch.market[n], t.when[n]
    s, is_at_close = t.state[m], t.state[m].passed >= _NEAR_CLOSE
    if s.bar_ns < DAY:
        s.is_own_reference = s.price_ts >= at.oldest
        if s.since != NEVER:
            carried = (1 - _LONG_RUN - _LAST_DAY) * s.variance
            s.variance = _LONG_RUN * t.rules[m].variance + _LAST_DAY * s.realised + carried
    else:
        s.is_own_reference = s.session == at.previous and is_at_close
    official = s.last_close * s.ratio
    if s.session == NEVER and abs(np.log(price / official)) > np.log(_OTHER_UNIT):
        s.ratio, official = price / s.last_close, np.nan
    if s.is_own_reference:
        s.reference, s.since = s.price, s.session if is_at_close else s.price_ts
    elif s.bar_ns == DAY and s.last_ts >= at.oldest and not np.isnan(official):
        s.reference, s.since = official, s.last_session
    else:
        opening = t.batch.values[n, OPEN] if t.batch.kind[n] == BAR else s.price
        s.reference, s.since = price if np.isnan(opening) else opening, NEVER
    s.session, s.previous, s.following = at.session, at.previous, at.following
    s.prices = s.unlabelled = 0
    s.realised, s.realised_to, s.given_ts = 0.0, np.nan, NEVER
    if s.bar_ns == DAY:
        s.open = s.high = s.low = np.nan


@tight_kernel
def _move_price(t: Tracking, n: int, price: float, is_instant: bool) -> None:
    m, ts, at = t.batch.market[n], t.batch.ts[n], t.when[n]
    s, rule, value = t.state[m], t.rules[m], np.log(price / t.state[m].reference)
    if s.bar_ns < DAY and not is_instant:
        if np.isnan(s.realised_to):  # the bars' own returns leave out a move while it was closed
            opening = t.batch.values[n, OPEN] if t.batch.kind[n] == BAR else s.reference
            gap = value if np.isnan(opening) else np.log(opening / s.reference)
            gap *= at.opened > at.previous
            s.gap, s.realised_to = max(gap**2 - min(rule.fall, rule.rise) ** 2, 0.0), 0.0
        s.realised, s.realised_to = s.realised + (value - s.realised_to) ** 2, value
    if ts >= s.price_ts:
        s.price, s.price_ts, s.passed = price, ts, at.passed
        _judge(t, m, ts, n, s.session, value, CROSSED)


@tight_kernel
def _own_bar(t: Tracking, n: int) -> int:
    """A bar of the market's own length, a return, or an event. The scorer judges the events."""
    m, ts, kind, at = t.batch.market[n], t.batch.ts[n], t.batch.kind[n], t.when[n]
    s, values, standing, session = t.state[m], t.batch.values, 0, at.session
    is_priced = s.bar_ns > 0 and kind in (BAR, RETURN)
    if is_priced:
        if values[n, LENGTH] * SECOND > s.bar_ns + 1:
            return WRONG_TYPE
        if s.bar_ns == DAY:
            session = at.previous if at.is_inside and at.passed < 0.5 else at.session
            if s.made in (at.session, session):
                session = s.made
                _withdraw(t, m, ts, n)
            standing = REPLACES * (s.withdrawn == session)
        if ts <= s.last_ts:
            is_made_already = s.bar_ns < DAY and t.rules[m].makes_bars and s.prices > 0
            return APPLIED if is_made_already and ts == s.last_ts else OUT_OF_ORDER
        close = values[n, CLOSE] if kind == BAR else s.last_close * np.exp(values[n, VALUE])
        if s.bar_ns == DAY:
            value = values[n, VALUE] if kind == RETURN else np.log(close / s.last_close)
            is_known = kind == RETURN or s.last_ts >= at.oldest
            _end_day(t, m, ts, n, session, close, value if is_known else np.nan)
            s.is_early = kind == BAR and np.isnan(values[n, LENGTH]) and _is_early(ts, at)
            if t.is_moving[m] and s.move_session == session:
                s.move_due = at.following
        else:
            s.last_ts, s.last_close = ts, close
            s.bar_due = NOT_DUE if s.bar_due <= max(ts, at.bar_end) else s.bar_due
    is_price = is_priced and s.bar_ns < DAY and at.is_inside and at.session >= s.session
    if is_price:
        if kind == RETURN and np.isnan(s.price):
            s.price, s.has_price = 1.0, False
        price = values[n, CLOSE] if kind == BAR else s.price * np.exp(values[n, VALUE])
        if at.session > s.session:
            _begin_session(t, n, price)
        _move_price(t, n, price, False)
    step = _step(t, m, ts, n, is_price)
    step.is_bar, step.is_given, step.kind, step.standing = True, True, kind, standing
    for column in range(values.shape[1]):
        t.values[t.counts[0] - 1, column] = values[n, column]
    return APPLIED


@tight_kernel
def _end_day(
    t: Tracking, m: int, ts: int, row: int, session: int, close: float, value: float
) -> None:
    """A daily market's bar is about to be scored. `value` is its return, if that is known."""
    s = t.state[m]
    _learn_ratio(s)
    if t.is_moving[m] and s.last_session == session:  # as on what the calendar calls a holiday
        s.move_session -= 1
    s.before_ts, s.before_close, s.before_session = s.last_ts, s.last_close, s.last_session
    s.last_ts, s.last_close, s.last_session = ts, close, session
    s.made, s.withdrawn, s.final_due = NEVER, NEVER, NOT_DUE
    if session >= s.session:
        s.is_open, s.bar_due = False, NOT_DUE
        _judge(t, m, ts, row, session, value, CLOSED_BEYOND)
    elif not s.is_own_reference and not np.isnan(close):  # the next session began before it came
        s.reference, s.since = close * s.ratio, session


@tight_kernel
def _learn_ratio(s: Any) -> None:
    if s.is_own_reference and s.last_session == s.previous and not np.isnan(s.last_close):
        s.ratio = s.reference / s.last_close


@tight_kernel
def _withdraw(t: Tracking, m: int, ts: int, row: int) -> None:
    s = t.state[m]
    s.last_ts, s.last_close, s.last_session = s.before_ts, s.before_close, s.before_session
    s.withdrawn, s.made, s.final_due = s.made, NEVER, NOT_DUE
    _step(t, m, ts, row, False).withdraws = True


@tight_kernel
def _settle(t: Tracking, until: int, row: int, now: int) -> int:
    """Do what is due by `until`, in the order of time. Gives the time of what is due next."""
    while True:
        due = stamp = NOT_DUE
        for s in t.state:
            due = min(due, s.bar_due, s.final_due, s.move_due)
        if due > until:
            return due
        for s in t.state:
            stamp = min(stamp, _stamp(s)) if s.bar_due == due else stamp
        t.counts[2] += min(due, stamp) != now
        for m in range(t.state.size):
            s = t.state[m]
            if s.bar_due == due and _stamp(s) == stamp:
                _make_bar(t, m, stamp, row)
            if stamp == NOT_DUE and s.final_due == due:
                s.made, s.final_due = NEVER, NOT_DUE
            if stamp == NOT_DUE and s.move_due == due:
                _end_move(t, m, due, row, SESSION_ENDED)
        t.counts[2] += min(due, stamp) != now


@tight_kernel
def _stamp(s: Any) -> int:
    return int(s.bar_due if s.given_ts == NEVER else s.given_ts)


@tight_kernel
def _make_bar(t: Tracking, m: int, ts: int, row: int) -> None:
    s, values, kind, standing = t.state[m], t.values[t.counts[0]], BAR, 0
    _learn_ratio(s)
    values[LENGTH] = np.nan
    if s.given_ts != NEVER:
        values[OPEN], values[HIGH] = s.given_open, s.given_high
        values[LOW], values[CLOSE] = s.given_low, s.given_close
    else:
        values[OPEN], values[HIGH] = s.open / s.ratio, max(s.high, s.price) / s.ratio
        values[LOW], values[CLOSE] = min(s.low, s.price) / s.ratio, s.price / s.ratio
    if s.bar_ns < DAY:
        s.last_ts, s.last_close, s.bar_due = ts, values[CLOSE], NOT_DUE
    else:
        close, value = values[CLOSE], np.log(values[CLOSE] / s.last_close)
        if np.isnan(s.last_close) and s.is_own_reference:  # its history is of returns
            kind, value = RETURN, np.log(s.price / s.reference)
            values[VALUE], values[HIGH], values[LOW], values[CLOSE] = value, np.nan, np.nan, np.nan
        standing = REPLACEABLE + REPLACES * (s.withdrawn == s.session)
        _end_day(t, m, ts, row, s.session, close, np.nan if s.since == NEVER else value)
        s.made, s.final_due, s.is_early = s.session, s.following, ts < s.session - SECOND
    step = _step(t, m, ts, row, False)
    step.is_bar, step.kind, step.standing = True, kind, standing


@tight_kernel
def _judge(t: Tracking, m: int, ts: int, row: int, session: int, value: float, cause: int) -> None:
    """LargeMove. Each session has its own episode."""
    s, rule = t.state[m], t.rules[m]
    if t.is_moving[m] and s.move_session < session:
        _end_move(t, m, ts, row, SESSION_ENDED)
    if np.isnan(value):
        return
    s.move_value = value
    if t.is_moving[m]:
        if -RESOLVE_SHARE * rule.fall < value < RESOLVE_SHARE * rule.rise:
            _end_move(t, m, ts, row, CAME_BACK)
    elif not -rule.fall <= value <= rule.rise:
        t.is_moving[m], s.move_session, s.move_due = True, session, s.following
        _move(t, m, ts, row, cause)


@tight_kernel
def _end_move(t: Tracking, m: int, ts: int, row: int, cause: int) -> None:
    t.state[m].move_due = NOT_DUE
    if t.is_moving[m]:
        t.is_moving[m] = False
        _move(t, m, ts, row, cause)


@tight_kernel
def _move(t: Tracking, m: int, ts: int, row: int, cause: int) -> None:
    s, move = t.state[m], t.moves[t.counts[1]]
    move.ts, move.market, move.moment, move.row, move.cause = ts, m, t.counts[2], row, cause
    move.value, move.price = s.move_value, s.price if s.has_price else np.nan
    move.since = 0 if s.since == s.previous else s.since
    if cause == CLOSED_BEYOND:
        move.price, move.since = s.last_close, 0
    t.counts[1] += 1


@tight_kernel
def _step(t: Tracking, m: int, ts: int, row: int, is_price: bool) -> Any:
    s, step = t.state[m], t.steps[t.counts[0]]
    step.ts, step.market, step.moment, step.row = ts, m, t.counts[2], row
    step.is_price, step.is_instant = is_price, is_price and t.roles[row] == _INSTANT
    step.session, step.value, step.passed = s.session, np.log(s.price / s.reference), s.passed
    step.price = s.price if s.has_price else np.nan
    step.is_open, step.variance, step.gap = s.is_open, s.variance, s.gap
    t.counts[0] += 1
    return step
