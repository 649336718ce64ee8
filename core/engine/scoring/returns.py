"""Decides which events apply, and turns bars into log returns."""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, kernel
from core.calendars.clock import Place
from core.events import BAR, CLOSE, EVENT, OPEN, RETURN, VALUE, Batch
from core.times import DAY, NEVER

# Why an event was not applied, by `Returns.verdict`.
VERDICTS = ("applied", "out_of_order", "wrong_type")
APPLIED, OUT_OF_ORDER, WRONG_TYPE = range(len(VERDICTS))

# How a bar's time fits the one before, by `Returns.spacing`.
SPACINGS = ("regular", "too_soon", "after_missing_bars", "after_gap", "outside_hours")
REGULAR, TOO_SOON, AFTER_MISSING, AFTER_GAP, OUTSIDE_HOURS = range(len(SPACINGS))


class ReturnRules(NamedTuple):
    bar: Ints  # each market's bar on its own clock; 0 if it sends events
    intraday_ns: Ints  # the same in open time; 0 unless it is shorter than a session
    max_missed: int  # on the own clock


class ReturnState(NamedTuple):
    last_ts: Ints
    last_close: Floats
    run: Ints  # returns since the start, or since the last gap


class Times(NamedTuple):
    """Each event's time on its market's clocks, and each market's `last_ts` likewise."""

    own: Ints
    last_own: Ints
    place: Place  # of the bar's last instant
    last_reading: Ints


class Returns(NamedTuple):
    verdict: Ints
    spacing: Ints
    value: Floats  # NaN for an event, and for a bar with no price to start from
    start: Floats  # that price
    bars: Floats  # how many bars' time an intraday return covers; 1 for any other
    run: Ints  # before this return
    is_bar: Bools


def initial_returns(markets: int) -> ReturnState:
    return ReturnState(
        np.full(markets, NEVER), np.full(markets, np.nan), np.zeros(markets, np.int64)
    )


@kernel
def update_returns(rules: ReturnRules, state: ReturnState, batch: Batch, times: Times) -> Returns:
    size = batch.ts.size
    out = Returns(
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.full(size, np.nan),
        np.full(size, np.nan),
        np.ones(size),
        np.zeros(size, np.int64),
        (batch.kind == BAR) | (batch.kind == RETURN),
    )
    for n in range(size):
        m, ts = batch.market[n], batch.ts[n]
        if not (out.is_bar[n] if rules.bar[m] > 0 else batch.kind[n] == EVENT):
            out.verdict[n] = WRONG_TYPE
            continue
        # Two defaults can share a date, but a second bar for one period is a repeat.
        if ts < state.last_ts[m] or (ts == state.last_ts[m] and out.is_bar[n]):
            out.verdict[n] = OUT_OF_ORDER
            continue
        if out.is_bar[n]:
            out.spacing[n] = _spacing(rules, state, times, batch, n)
            if out.spacing[n] == AFTER_GAP:
                # The move across a long gap is no single bar's, and would pass for a jump.
                state.last_close[m] = np.nan
                state.run[m] = 0
            out.start[n], out.run[n] = state.last_close[m], state.run[m]
            if rules.intraday_ns[m] > 0:
                _within_hours(rules, state, times, batch, n, out)
            if batch.kind[n] == BAR:
                out.value[n] = np.log(batch.values[n, CLOSE]) - np.log(out.start[n])
                state.last_close[m] = batch.values[n, CLOSE]
            else:
                out.value[n] = batch.values[n, VALUE]
                state.last_close[m] *= np.exp(out.value[n])
            if out.spacing[n] == OUTSIDE_HOURS:
                out.value[n] = np.nan
            state.run[m] += not np.isnan(out.value[n])
        state.last_ts[m] = ts
        times.last_own[m], times.last_reading[m] = times.own[n], times.place.reading[n]
    return out


@kernel
def _spacing(rules: ReturnRules, state: ReturnState, times: Times, batch: Batch, n: int) -> int:
    m, ts = batch.market[n], batch.ts[n]
    intraday, days = rules.intraday_ns[m], times.own[n] - times.last_own[m]
    if state.last_ts[m] != NEVER and days > rules.max_missed + 1.5 * rules.bar[m]:
        return AFTER_GAP
    if intraday and not times.place.is_open[n]:
        return OUTSIDE_HOURS
    if state.last_ts[m] == NEVER:
        return REGULAR
    bars = (times.place.reading[n] - times.last_reading[m]) / intraday if intraday else days / DAY
    if bars > 1.5:
        return AFTER_MISSING
    # A session's last bar may be short, and a daily bar on a day that the calendar calls a holiday
    # takes no open time at all.
    is_excused = ts == times.place.stretch_end[n] if intraday else ts - state.last_ts[m] > DAY / 2
    return TOO_SOON if bars < 0.25 and not is_excused else REGULAR


@kernel
def _within_hours(
    rules: ReturnRules, state: ReturnState, times: Times, batch: Batch, n: int, out: Returns
) -> None:
    """A move while the market was closed is no intraday return: start from the bar's own open."""
    m, opened = batch.market[n], times.place.opened[n]
    if batch.kind[n] == BAR and state.last_ts[m] > opened and not np.isnan(out.start[n]):
        covered = batch.ts[n] - state.last_ts[m]
    else:
        covered = min(rules.intraday_ns[m], batch.ts[n] - opened)
        out.start[n] = batch.values[n, OPEN] if batch.kind[n] == BAR else np.nan
    out.bars[n] = max(covered / rules.intraday_ns[m], 0.1)
