"""Decides which events apply, and turns bars into log returns."""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, kernel
from core.events import BAR, CLOSE, EVENT, VALUE, Batch
from core.times import DAY, NEVER

# Why an event was not applied, by `Returns.verdict`.
VERDICTS = ("applied", "out_of_order", "wrong_type")
APPLIED, OUT_OF_ORDER, WRONG_TYPE = range(len(VERDICTS))

# How a bar's time fits the one before, by `Returns.spacing`.
SPACINGS = ("regular", "too_soon", "after_missing_bars", "after_gap")
REGULAR, TOO_SOON, AFTER_MISSING, AFTER_GAP = range(len(SPACINGS))


class ReturnRules(NamedTuple):
    bar: Ints  # each market's bar on its own clock; 0 if it sends events
    max_missed: int  # on the own clock


class ReturnState(NamedTuple):
    last_ts: Ints
    last_close: Floats
    run: Ints  # returns since the start, or since the last gap


class Returns(NamedTuple):
    verdict: Ints
    spacing: Ints
    value: Floats  # NaN for an event, and for a bar with no close to start from
    previous_close: Floats
    run: Ints  # before this return
    is_bar: Bools


def initial_returns(markets: int) -> ReturnState:
    return ReturnState(
        np.full(markets, NEVER), np.full(markets, np.nan), np.zeros(markets, np.int64)
    )


@kernel
def update_returns(
    rules: ReturnRules, state: ReturnState, batch: Batch, clock: Ints, last_clock: Ints
) -> Returns:
    """`clock` is each event's reading on its own clock, `last_clock` that of each `last_ts`."""
    size = batch.ts.size
    out = Returns(
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.full(size, np.nan),
        np.full(size, np.nan),
        np.zeros(size, np.int64),
        batch.kind != EVENT,
    )
    for n in range(size):
        m, ts = batch.market[n], batch.ts[n]
        if out.is_bar[n] != (rules.bar[m] > 0):
            out.verdict[n] = WRONG_TYPE
            continue
        # Two defaults can share a date, but a second bar for one period is a repeat.
        if ts < state.last_ts[m] or (ts == state.last_ts[m] and out.is_bar[n]):
            out.verdict[n] = OUT_OF_ORDER
            continue
        if out.is_bar[n]:
            if state.last_ts[m] != NEVER:
                out.spacing[n] = _spacing(rules, m, clock[n] - last_clock[m], ts - state.last_ts[m])
            if out.spacing[n] == AFTER_GAP:
                # The move across a long gap is no single bar's, and would pass for a jump.
                state.last_close[m] = np.nan
                state.run[m] = 0
            out.previous_close[n], out.run[n] = state.last_close[m], state.run[m]
            if batch.kind[n] == BAR:
                out.value[n] = np.log(batch.values[n, CLOSE]) - np.log(state.last_close[m])
                state.last_close[m] = batch.values[n, CLOSE]
            else:
                out.value[n] = batch.values[n, VALUE]
                state.last_close[m] *= np.exp(out.value[n])
            state.run[m] += not np.isnan(out.value[n])
        state.last_ts[m], last_clock[m] = ts, clock[n]
    return out


@kernel
def _spacing(rules: ReturnRules, market: int, open_time: int, wall_time: int) -> int:
    bar = rules.bar[market]
    if open_time > rules.max_missed + 1.5 * bar:
        return AFTER_GAP
    if open_time > 1.5 * bar:
        return AFTER_MISSING
    # A daily bar on a day that the calendar calls a holiday takes no open time, yet is regular.
    if open_time < 0.25 * bar and wall_time < 0.5 * DAY:
        return TOO_SOON
    return REGULAR
