"""A model's parameters by name, in the units that a reader thinks in."""

from collections.abc import Iterator, Set
from typing import NamedTuple

import numpy as np

from core.model import Model, VarianceFilter
from offline.hawkes.standard_errors import StandardErrors
from offline.report.schema import (
    Group,
)

_Z = 1.96


class Parameter(NamedTuple):
    """`low` and `high` bound a 95% interval, where the fit gives one."""

    name: str
    group: Group
    estimate: float
    low: float = float("nan")
    high: float = float("nan")


def parameters(
    model: Model, errors: StandardErrors | None = None, links: Set[tuple[str, str]] = frozenset()
) -> list[Parameter]:
    """`links`, as (source, target), are listed even if they are zero."""
    radius = Parameter("Branching ratio", "system", model.continuous_hawkes.spectral_radius)
    return [radius, *_half_lives(model, errors), *_rates(model, errors, links), *_of_markets(model)]


def link_name(source: str, target: str) -> str:
    return f"Jumps set off, {source} → {target}"


def _half_lives(model: Model, errors: StandardErrors | None) -> list[Parameter]:
    """Leaves out kernels that die out within one bar, since bars cannot show their half-life."""
    decay, names = model.hawkes.decay, [kind.name for kind in model.jump_types]
    is_shared, is_by_target = (bool(np.all(decay == d)) for d in (decay[:1, :1], decay[:, :1]))
    found = {}
    for i, j, k in np.argwhere(model.lasting_kernels):
        name = f"Half-life {k + 1}" if decay.shape[2] > 1 else "Half-life"
        if not is_shared:
            name += f" into {names[i]}" if is_by_target else f" {names[j]} → {names[i]}"
        name += ", days"
        value = np.log(2) / decay[i, j, k]
        spread = _Z * errors.decay[i, j, k] / decay[i, j, k] if errors else np.nan
        factor = np.exp(spread) if spread < 10 else np.nan
        found[name] = Parameter(
            name, "system" if is_shared else "detail", value, value / factor, value * factor
        )
    return list(found.values())


def _rates(
    model: Model, errors: StandardErrors | None, links: Set[tuple[str, str]]
) -> Iterator[Parameter]:
    hawkes, realised, names = (
        model.hawkes,
        model.continuous_hawkes,
        [k.name for k in model.jump_types],
    )
    shares = np.array([kind.realised_share for kind in model.jump_types])
    impacts = np.array([np.mean(marks**hawkes.mark_power) for marks in hawkes.marks])
    offspring = realised.mean_offspring
    listed = {(names.index(t), names.index(s)) for s, t in links if {s, t} <= set(names)}
    for i, j in sorted(listed | set(map(tuple, np.argwhere(offspring).tolist()))):
        error = errors.branching[i, j] * shares[i] * impacts[j] if errors else np.nan
        yield positive(link_name(names[j], names[i]), "link", offspring[i, j], error)
    for i in np.flatnonzero(hawkes.baseline).tolist():
        error = errors.baseline[i] * shares[i] if errors else np.nan
        yield positive(
            f"Baseline of {names[i]}, jumps a day", "baseline", realised.baseline[i], error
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
        yield Parameter(f"Alert level of stress in {name}", "threshold", market.stress.fire)


def positive(name: str, group: Group, value: float, error: float) -> Parameter:
    margin = _Z * error
    return Parameter(name, group, value, float(np.maximum(value - margin, 0)), value + margin)
