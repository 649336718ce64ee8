"""What the engine gives back. NaN always means that there is no honest number to give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.alerts import Alert
from core.arrays import Floats, Ints
from core.engine.backtest import Backtest


class Readings(NamedTuple):
    """One row for each event applied.

    VaR and shortfall, as [row, level], were forecast before the return. The intensity and what
    follows from it include every event up to and at the row's time.
    """

    ts: Ints
    market: Ints
    kind: Ints
    spacing: Ints
    value: Floats
    var: Floats
    shortfall: Floats
    exceeded: Floats
    jump: Floats
    mark: Floats
    intensity: Floats
    stress: Floats
    system_stress: Floats
    probability: Floats  # [row, horizon]


@dataclass(frozen=True)
class Output:
    readings: Readings
    alerts: list[Alert]
    verdicts: Ints  # of every event that was taken up, applied or not
    moments: Ints  # the engine's time after each distinct timestamp
    stress: Floats  # [moment, market], with a last column for all markets together


def join_outputs(outputs: Sequence[Output]) -> Output:
    columns = zip(*(output.readings for output in outputs), strict=True)
    return Output(
        Readings._make(np.concatenate(column) for column in columns),
        [alert for output in outputs for alert in output.alerts],
        np.concatenate([output.verdicts for output in outputs]),
        np.concatenate([output.moments for output in outputs]),
        np.concatenate([output.stress for output in outputs]),
    )


@dataclass(frozen=True)
class Snapshot:
    """Every gauge at one time, as arrays over markets."""

    time: int | None
    waiting: list[str | None]  # why a market has no gauges yet
    intensity: Floats
    stress: Floats
    system_stress: float
    probability: Floats  # [market, horizon]
    shares: Floats  # [target, source]
    var: Floats  # [market, level]
    shortfall: Floats
    backtest: Backtest
    firing: list[Alert]
