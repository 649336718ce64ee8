"""What the engine gives back. NaN always means that there is no honest number to give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.alerts import Alert
from core.arrays import Bools, Floats, Ints
from core.engine.scoring.jumps import JumpState
from core.engine.scoring.var import VarState
from core.engine.scoring.var_backtest import Backtest
from core.engine.session.records import REPLACES
from core.engine.stress.attribution import Singles
from core.events import Batch


class Activity(NamedTuple):
    """Rates are per second. Arrays are [row] or [row, type], with trades first and then quotes."""

    intensity: Floats
    relative: Floats  # to the usual rate at this time of day
    self_share: Floats
    cross_share: Floats
    volatility: Floats  # a year's, at the present rate of mid-quote events
    burst: Floats  # the recent rate over its usual one

    def spread(self, rows: Ints, size: int) -> "Activity":
        """These rows placed among NaN."""
        full = no_activity(size)
        for wide, narrow in zip(full, self, strict=True):
            wide[rows] = narrow
        return full


def no_activity(size: int) -> Activity:
    return Activity._make(np.full((size, *shape), np.nan) for shape in [(2,)] * 4 + [()] * 2)


class Readings(NamedTuple):
    """One row for each bar, return or event applied, the bars made from ticks included.

    VaR and shortfall, as [row, level], were forecast before the return. The intensity and what
    follows from it include every finished bar up to and at the row's time, and no live price.
    """

    ts: Ints
    market: Ints
    standing: (
        Ints  # the bits REPLACEABLE and REPLACES, for a day's bar that was made of live prices
    )
    spacing: Ints
    value: Floats
    var: Floats
    shortfall: Floats
    exceeded: Floats
    jump: Floats
    mark: Floats
    intensity: Floats
    co_jump_intensity: Floats  # the part of it that is shared with other markets
    stress: Floats
    system_stress: Floats
    probability: Floats  # [row, horizon]


class SessionRows(NamedTuple):
    """One row for each live bar, or minute of ticks, within its market's hours."""

    ts: Ints
    market: Ints
    value: Floats  # the log return since the previous close
    exceeded: Floats  # [row, level]: whether that loss is beyond the day's VaR
    probability: Floats  # that the session closes as a jump
    stress: Floats  # with the day so far of every market


class SessionGauges(NamedTuple):
    """The day so far, by market. NaN unless a session that has live prices is in progress."""

    value: Floats
    price: Floats
    var: Floats  # [market, level]: of the whole day
    exceeded: Floats
    probability: Floats


class DaySoFar(NamedTuple):
    """What a simulation needs of the open sessions, by market."""

    value: Floats  # the log return so far; NaN unless a session is in progress
    close: Ints  # of that session, if it is yet to be scored as a daily bar; else NEVER
    remaining: Floats  # the share of the day's variance that is still to come; else 1
    variance: Floats  # of the whole day, from close to close
    jump_chance: Floats  # NaN unless the close decides whether a daily bar is a jump
    jump_impact: Floats


@dataclass(frozen=True)
class Output:
    readings: Readings
    activity: Activity  # as each row's bar ended
    events: Batch  # behind each row
    session: SessionRows
    settled: Batch  # the bars and events, of now or before, that nothing can change any more
    made: Batch  # the live bars that were made of ticks, for markets of bars
    alerts: list[Alert]
    verdicts: Ints  # of every event that was taken up, applied or not
    oddities: Ints  # [market, oddity] among the ticks
    moments: Ints  # the time after each distinct timestamp of the rows
    stress: Floats  # [moment, market], with a last column for all markets together
    split: Singles  # [moment, market, part] of the intensity


def join_outputs(outputs: Sequence[Output]) -> Output:
    if len(outputs) == 1:
        return outputs[0]

    def joined(part: str) -> Iterator[NDArray[Any]]:
        return map(np.concatenate, zip(*(getattr(o, part) for o in outputs), strict=True))

    return Output(
        Readings._make(joined("readings")),
        Activity._make(joined("activity")),
        Batch._make(joined("events")),
        SessionRows._make(joined("session")),
        Batch._make(joined("settled")),
        Batch._make(joined("made")),
        [alert for output in outputs for alert in output.alerts],
        np.concatenate([output.verdicts for output in outputs]),
        np.sum([output.oddities for output in outputs], axis=0),
        np.concatenate([output.moments for output in outputs]),
        np.concatenate([output.stress for output in outputs]),
        np.concatenate([output.split for output in outputs]),
    )


@dataclass(frozen=True)
class Snapshot:
    """Every gauge at one time, as arrays over markets."""

    time: int | None
    waiting: list[str | None]  # why a market has no gauges yet
    intensity: Floats
    co_jump_intensity: Floats  # [group]
    stress: Floats
    system_stress: float
    probability: Floats  # [market, horizon]
    shares: Floats  # [target, source]
    var: Floats  # [market, level]
    shortfall: Floats
    backtest: Backtest
    activity: Activity
    session: SessionGauges
    is_open: Bools
    firing: list[Alert]


class SimulationStart(NamedTuple):
    """Only `by_type`, `lasting` and `day` know of live prices."""

    ts: int
    waiting: list[str | None]  # why a market's state cannot be trusted yet
    bar_start: Ints  # [market]
    accrued: Floats  # [market]: its intensity, integrated since then
    traces: Floats
    by_type: Floats  # the intensities
    lasting: Floats  # [market]: without the kernels that its next close takes away
    var: VarState
    jumps: JumpState
    day: DaySoFar


def is_replaced(market: Ints, standing: Ints) -> Bools:
    """The rows whose place a later one of the same market has taken."""
    replaced = np.zeros(market.size, bool)
    for row in np.flatnonzero(standing & REPLACES):
        replaced[np.flatnonzero(market[:row] == market[row])[-1:]] = True
    return replaced
