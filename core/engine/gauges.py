"""The table of gauges. /metrics, /api/v1/status and replay's gauges.csv are all made from it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from core.engine.output import Activity, Output, Snapshot
from core.model import Model

State = TypeVar("State")
Values = NDArray[Any]

TICK_TYPES = ("trade", "quote")


@dataclass(frozen=True)
class Gauge(Generic[State]):
    """One figure, and the name that each output gives it. NaN means that it has no honest value.

    An axis in braces within a name gives one metric, key or column for each of its labels.
    """

    name: str  # in /metrics, after "aftershock_"
    help: str
    axes: tuple[str, ...]  # the labels, one for each dimension; `axis_labels` has their values
    read: Callable[[State], Values | float]
    key: str | None = None  # in the status of its market, co-jump or system; a dot nests
    column: str | None = None  # in gauges.csv
    rows: Callable[[Output], Values] | None = None  # reads that column, for each row's own market


def axis_labels(model: Model, horizons: Sequence[str]) -> dict[str, Sequence[str]]:
    names, levels = model.names, [f"{level:g}" for level in model.method.var.levels]
    return {
        "market": names,
        "target": names,
        "source": names,
        "markets": [group.name for group in model.co_jumps],
        "horizon": horizons,
        "level": levels,
        "test": ("kupiec", "christoffersen", "conditional_coverage"),
        "type": TICK_TYPES,
    }


def label_combinations(
    axes: Sequence[str], labels: Mapping[str, Sequence[str]]
) -> Iterator[tuple[tuple[int, ...], dict[str, str]]]:
    """Each index into these axes, with the label that it has on each."""
    for at in np.ndindex(*(len(labels[axis]) for axis in axes)):
        yield at, {axis: labels[axis][n] for axis, n in zip(axes, at, strict=True)}


MARKET_GAUGES: tuple[Gauge[Snapshot], ...] = (
    Gauge(
        "jump_intensity",
        "Expected jumps per trading day",
        ("market",),
        lambda now: now.intensity,
        key="intensity",
        column="intensity",
        rows=lambda output: output.readings.intensity,
    ),
    Gauge(
        "stress_ratio",
        "Jump intensity over its long-run mean",
        ("market",),
        lambda now: now.stress,
        key="stress",
        column="stress",
        rows=lambda output: output.readings.stress,
    ),
    Gauge(
        "system_stress_ratio",
        "The same for all markets together",
        (),
        lambda now: now.system_stress,
        key="stress",
        column="system_stress",
        rows=lambda output: output.readings.system_stress,
    ),
    Gauge(
        "jump_probability",
        "Chance of at least one jump within the horizon",
        ("market", "horizon"),
        lambda now: now.probability,
        key="jump_probability.{horizon}",
        column="jump_probability_{horizon}",
        rows=lambda output: output.readings.probability,
    ),
    Gauge(
        "contagion_ratio",
        "Share of the target's intensity that the source's jumps account for",
        ("target", "source"),
        lambda now: now.shares,
    ),
    Gauge(
        "co_jump_intensity",
        "Expected jumps of these markets at one time, per trading day",
        ("markets",),
        lambda now: now.co_jump_intensity,
        key="intensity",
        column="co_jump_intensity",
        rows=lambda output: output.readings.co_jump_intensity,
    ),
    Gauge(
        "value_at_risk_ratio",
        "VaR of the next bar, as a loss",
        ("market", "level"),
        lambda now: now.var,
        key="var.{level}",
    ),
    Gauge(
        "expected_shortfall_ratio",
        "Mean loss beyond VaR",
        ("market", "level"),
        lambda now: now.shortfall,
        key="expected_shortfall.{level}",
    ),
    Gauge(
        "var_exceedance_ratio",
        "Share of bars that passed VaR in the backtest window",
        ("market", "level"),
        lambda now: now.backtest.exceedance_rate,
    ),
    Gauge(
        "var_backtest_p_value",
        "P-value of a VaR test over the backtest window",
        ("market", "level", "test"),
        lambda now: np.stack(
            [now.backtest.kupiec, now.backtest.christoffersen, now.backtest.conditional_coverage],
            axis=-1,
        ),
    ),
    Gauge(
        "session_return_ratio",
        "Log return since the previous close, while a session with live prices is in progress",
        ("market",),
        lambda now: now.session.value,
        key="session.return",
    ),
    Gauge(
        "session_price",
        "The live price that this return is to",
        ("market",),
        lambda now: now.session.price,
        key="session.price",
    ),
    Gauge(
        "session_value_at_risk_ratio",
        "VaR of the whole day, from the previous close, as a loss",
        ("market", "level"),
        lambda now: now.session.var,
        key="session.var.{level}",
    ),
    Gauge(
        "session_var_exceeded",
        "1 while the loss since the previous close is beyond the day's VaR",
        ("market", "level"),
        lambda now: now.session.exceeded,
        key="session.var_exceeded.{level}",
    ),
    Gauge(
        "session_jump_probability",
        "Chance that the session closes as a jump",
        ("market",),
        lambda now: now.session.probability,
        key="session.jump_probability",
    ),
    Gauge(
        "market_open",
        "1 in the market's trading hours",
        ("market",),
        lambda now: now.is_open,
        key="is_open",
    ),
)

# Those of the tick stage, which a worker serves too. Their keys are under a market's "activity".
ACTIVITY_GAUGES: tuple[Gauge[Activity], ...] = (
    Gauge(
        "{type}_intensity",
        "Expected {type} events a second; a quote event is a move of the mid-quote",
        ("market", "type"),
        lambda now: now.intensity,
        key="{type}.intensity",
        column="{type}_intensity",
        rows=lambda output: output.activity.intensity,
    ),
    Gauge(
        "activity_ratio",
        "Intensity over its time-of-day norm",
        ("market", "type"),
        lambda now: now.relative,
        key="{type}.relative",
        column="{type}_relative",
        rows=lambda output: output.activity.relative,
    ),
    Gauge(
        "self_excited_ratio",
        "Share of it due to its own type",
        ("market", "type"),
        lambda now: now.self_share,
        key="{type}.self_excited",
        column="{type}_self_excited",
        rows=lambda output: output.activity.self_share,
    ),
    Gauge(
        "cross_excited_ratio",
        "Share due to the other type",
        ("market", "type"),
        lambda now: now.cross_share,
        key="{type}.cross_excited",
        column="{type}_cross_excited",
        rows=lambda output: output.activity.cross_share,
    ),
    Gauge(
        "spot_volatility_ratio",
        "Annualised spot volatility",
        ("market",),
        lambda now: now.volatility,
        key="spot_volatility",
        column="spot_volatility",
        rows=lambda output: output.activity.volatility,
    ),
    Gauge(
        "burst_ratio",
        "Recent rate of events over its norm",
        ("market",),
        lambda now: now.burst,
        key="burst",
        column="burst",
        rows=lambda output: output.activity.burst,
    ),
)
