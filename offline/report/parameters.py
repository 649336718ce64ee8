"""A model's parameters by name, in the units that a reader thinks in."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from core.model import Model, VarianceFilter
from offline.hawkes.information import StandardErrors

_Z = 1.96


class Parameter(NamedTuple):
    """`low` and `high` bound a 95% interval, where the fit gives one."""

    name: str
    group: Literal["system", "link", "baseline", "threshold", "detail"]
    estimate: float
    low: float = float("nan")
    high: float = float("nan")


def parameters(model: Model, errors: StandardErrors | None = None) -> list[Parameter]:
    return [*_of_jumps(model, errors), *_of_markets(model)]


def _of_jumps(model: Model, errors: StandardErrors | None) -> Iterator[Parameter]:
    hawkes, realised = model.hawkes, model.continuous_hawkes
    names = [kind.name for kind in model.jump_types]
    unknown = np.full(hawkes.decay.shape, np.nan)
    yield Parameter("Branching ratio", "system", realised.spectral_radius)

    is_shared = bool(np.all(hawkes.decay == hawkes.decay[:1, :1]))
    is_by_target = bool(np.all(hawkes.decay == hawkes.decay[:, :1]))
    found = set()
    for i, j, k in np.argwhere(hawkes.component_branching):
        whose = (
            ""
            if is_shared
            else f" into {names[i]}"
            if is_by_target
            else f" {names[j]} → {names[i]}"
        )
        which = f" {k + 1}" * (hawkes.decay.shape[2] > 1)
        if (name := f"Half-life{which}{whose}, days") not in found:
            found.add(name)
            value = np.log(2) / hawkes.decay[i, j, k]
            spread = _Z * (errors.decay if errors else unknown)[i, j, k] / hawkes.decay[i, j, k]
            factor = np.exp(spread) if spread < 10 else np.nan
            yield Parameter(
                name, "system" if is_shared else "detail", value, value / factor, value * factor
            )

    offspring = realised.mean_offspring
    for i, j in np.argwhere(offspring):
        share = (errors.branching if errors else unknown[..., 0])[i, j] / hawkes.branching[i, j]
        yield _positive(f"Jumps set off, {names[j]} → {names[i]}", "link", offspring[i, j], share)
    for i in np.flatnonzero(hawkes.baseline):
        share = (errors.baseline if errors else unknown[:, 0, 0])[i] / hawkes.baseline[i]
        yield _positive(
            f"Baseline of {names[i]}, jumps a day", "baseline", realised.baseline[i], share
        )


def _of_markets(model: Model) -> Iterator[Parameter]:
    for market in model.markets:
        name, bars = market.name, market.bars
        for side, size in (
            ("Fall", bars and bars.fall_threshold),
            ("Rise", bars and bars.rise_threshold),
        ):
            if isinstance(size, float):
                yield Parameter(f"{side} that is a jump in {name}", "threshold", size)
        if bars and isinstance(f := bars.var, VarianceFilter) and f.shock_law:
            yield Parameter(
                f"Variance persistence of {name}", "detail", f.alpha + f.gamma / 2 + f.beta
            )
        if tail := market.jump_tail:
            margin = _Z * (tail.shape_error or np.nan)
            yield Parameter(
                f"Pareto shape of {name}",
                "detail",
                tail.shape,
                tail.shape - margin,
                tail.shape + margin,
            )
        if market.activity:
            yield Parameter(
                f"Activity branching ratio of {name}",
                "detail",
                market.activity.hawkes.spectral_radius,
            )
        yield Parameter(f"Stress that fires in {name}", "threshold", market.stress.fire)


def _positive(
    name: str, group: Literal["link", "baseline"], value: float, error_share: float
) -> Parameter:
    margin = _Z * value * error_share
    return Parameter(name, group, value, float(np.maximum(value - margin, 0)), value + margin)
