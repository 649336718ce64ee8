"""Simulation of the Hawkes model through its branching structure."""

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.hawkes import HawkesModel

_MAX_EVENTS = 200_000_000


def simulate_hawkes(
    model: HawkesModel, end: float, *, seed: int
) -> tuple[list[Floats], list[Floats]]:
    """Draw sorted times and their marks for each type, from 0 to `end`, with no earlier events.

    Immigrants arrive at the baseline rates. Every event then has a Poisson number of children in
    each target and component, after exponential delays, until a generation is empty. Marks are
    drawn independently from the model's samples.
    """
    _check(model, end)
    rng = np.random.default_rng(seed)
    types, _, components = model.decay.shape
    times: list[list[Floats]] = [[np.empty(0)] for _ in range(types)]
    marks: list[list[Floats]] = [[np.empty(0)] for _ in range(types)]

    kind = np.repeat(np.arange(types), rng.poisson(model.baseline * end))
    born = rng.uniform(0, end, kind.size)
    while kind.size:
        child_kinds, child_times = [kind[:0]], [born[:0]]
        for source in np.unique(kind):
            parents = born[kind == source]
            sizes = rng.choice(model.marks[source], parents.size)
            times[source].append(parents)
            marks[source].append(sizes)
            weights = model.component_branching[:, source].ravel()
            if (total := weights.sum()) > 0:
                origin = np.repeat(parents, rng.poisson(total * sizes**model.mark_power))
                route = rng.choice(weights.size, origin.size, p=weights / total)
                delay = rng.exponential(size=origin.size) / model.decay[:, source].ravel()[route]
                child_kinds.append(route // components)
                child_times.append(origin + delay)
        kind, born = np.concatenate(child_kinds), np.concatenate(child_times)
        kind, born = kind[born <= end], born[born <= end]

    all_times = [np.concatenate(parts) for parts in times]
    orders = [np.argsort(t) for t in all_times]
    return (
        [t[order] for t, order in zip(all_times, orders, strict=True)],
        [np.concatenate(parts)[order] for parts, order in zip(marks, orders, strict=True)],
    )


def _check(model: HawkesModel, end: float) -> None:
    if not 0 < end < np.inf:
        raise InputError(f"end must be a positive time, not {end}")
    if model.spectral_radius >= 1:
        raise InputError(
            f"the model is not stationary (spectral radius {model.spectral_radius:.3f}), so its "
            "events would multiply without limit; lower the branching"
        )
    if (expected := model.mean_intensity.sum() * end) > _MAX_EVENTS:
        raise InputError(f"this would make about {expected:.2g} events; choose an earlier end")
