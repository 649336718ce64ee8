"""Simulation of the Hawkes model through its branching structure.

`simulate_hawkes` draws the immigrants, and `_descendants` draws their offspring one generation at
a time. The kernels at the end do the work for each event of a generation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, kernel
from core.errors import InputError
from core.stats.hawkes import HawkesModel

_MAX_EVENTS = 200_000_000
_FEW_CHILDREN = 10.0  # the mean below which numpy, too, draws by Knuth's method
_FEW_ROUTES = 16  # up to which counting the limits passed is quicker than a search


class Routes(NamedTuple):
    """The targets and components to which one source gives weight."""

    limits: Floats  # the chance of each or an earlier one, without the last
    targets: Ints
    decays: Floats


class Events(NamedTuple):
    kind: Ints
    time: Floats
    mark: Floats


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
    if model.knots is None:
        kind = np.repeat(np.arange(model.baseline.size), rng.poisson(model.baseline * end))
        found = _descendants(model, kind, rng.uniform(0, end, kind.size), end, rng)
        times, marks = map(list, zip(*map(_in_order, found, model.marks), strict=True))
        return times, marks
    opens = np.arange(0, end, model.knots[-1])
    sessions = simulate_sessions(model, np.diff(opens, append=end), rng)
    shifted = [s._replace(time=s.time + start) for s, start in zip(sessions, opens, strict=True)]
    events = Events._make(map(np.concatenate, zip(*shifted, strict=True)))
    rows = [events.kind == kind for kind in range(model.baseline.size)]
    return [events.time[r] for r in rows], [events.mark[r] for r in rows]


def simulate_sessions(
    model: HawkesModel, lengths: Floats, rng: np.random.Generator
) -> Iterator[Events]:
    """Draw one session after another, each timed from its open.

    Excitation that spills over brings immigrants to the next.
    """
    assert model.knots is not None
    types, rate = model.baseline.size, model.spillover_decay
    spill = np.zeros(model.decay.shape)
    for length in lengths:
        peak = model.baseline_at_knots.max(axis=1)
        kind = np.repeat(np.arange(types), rng.poisson(peak * length))
        born = rng.uniform(0, length, kind.size)
        levels = np.array([np.interp(born, model.knots, row) for row in model.baseline_at_knots])
        kept = rng.uniform(0, peak[kind]) < levels[kind, np.arange(kind.size)]

        route = np.repeat(np.arange(spill.size), rng.poisson(spill / rate).ravel())
        kind = np.r_[kind[kept], route // spill[0].size]
        born = np.r_[born[kept], rng.exponential(size=route.size) / rate.ravel()[route]]
        events = cascade(model, kind, born, length, rng)

        closing = spill * np.exp(-rate * length)
        for (i, j, k), decay in np.ndenumerate(model.decay):
            mine = events.kind == j
            left = events.mark[mine] ** model.mark_power @ np.exp(
                -decay * (length - events.time[mine])
            )
            closing[i, j, k] += model.component_branching[i, j, k] * decay * left
        spill = model.spillover * closing
        yield events


def cascade(
    model: HawkesModel, kind: Ints, born: Floats, end: float, rng: np.random.Generator
) -> Events:
    """These immigrants and all their descendants up to `end`, in time order."""
    found = _descendants(model, kind, born, end, rng)
    time, mark = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(time)
    kind = np.repeat(np.arange(len(found)), [own.size for own, _ in found])
    return Events(kind[order], time[order], mark[order])


def _descendants(
    model: HawkesModel, kind: Ints, born: Floats, end: float, rng: np.random.Generator
) -> list[tuple[Floats, Floats]]:
    """Each type's times and marks, in no order."""
    types = model.baseline.size
    times, marks = ([[born[:0]] for _ in range(types)] for _ in range(2))
    breeding = [_breeding(model, source) for source in range(types)]
    while born.size:
        born, edges = by_kind(kind, born, types, float(end))
        generation = [(kind[:0], born[:0])]
        for source in np.flatnonzero(np.diff(edges)):
            parents, sample = born[edges[source] : edges[source + 1]], model.marks[source]
            means, routes = breeding[source]
            if sample.size == 1:
                sizes, means = np.full(parents.size, sample[0]), np.full(parents.size, means[0])
            else:
                picks = rng.integers(sample.size, size=parents.size)
                sizes, means = sample[picks], means[picks]
            times[source].append(parents)
            marks[source].append(sizes)
            generation.append(children(parents, means, routes, rng))
        kind, born = map(np.concatenate, zip(*generation, strict=True))
    return [(np.concatenate(t), np.concatenate(m)) for t, m in zip(times, marks, strict=True)]


def _breeding(model: HawkesModel, source: int) -> tuple[Floats, Routes]:
    """The mean number of children for each of the source's marks, and where they go."""
    weights = model.component_branching[:, source]
    total, used = weights.ravel().sum(), np.nonzero(weights)
    limits = np.cumsum(weights[used] / total)
    routes = Routes(limits[:-1] / limits[-1:], used[0].copy(), model.decay[:, source][used])
    return total * model.marks[source] ** model.mark_power, routes


def _in_order(events: tuple[Floats, Floats], sample: Floats) -> tuple[Floats, Floats]:
    times, marks = events
    if sample.size == 1:
        times.sort()
        return times, marks
    order = np.argsort(times)
    return times[order], marks[order]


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


@kernel
def by_kind(kind: Ints, born: Floats, types: int, end: float) -> tuple[Floats, Ints]:
    """The times before `end`, one type after another, and the edges between the types."""
    edges = np.zeros(types + 1, np.int64)
    for n in range(born.size):
        edges[kind[n] + 1] += born[n] < end
    for source in range(types):
        edges[source + 1] += edges[source]
    grouped, place = np.empty(edges[types]), edges.copy()
    for n in range(born.size):
        if born[n] < end:
            grouped[place[kind[n]]] = born[n]
            place[kind[n]] += 1
    return grouped, edges


@kernel
def children(
    parents: Floats, means: Floats, routes: Routes, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """The types and times of a Poisson number for each parent.

    How many a parent has cannot be predicted, so no loop or branch depends on that.
    """
    before = _running_poisson(means, rng)
    kind, born = np.empty(before[-1], np.int64), np.empty(before[-1])
    parent = np.zeros(born.size + 1, np.int64)
    for n in range(parents.size):
        parent[before[n]] = n  # at its first child; the childless are overwritten
    for child in range(born.size):
        uniform, route = rng.random(), 0
        if routes.limits.size > _FEW_ROUTES:
            route = int(np.searchsorted(routes.limits, uniform, side="right"))
        else:
            for limit in routes.limits:
                route += uniform >= limit
        kind[child] = route
    n = 0
    for child in range(born.size):
        n, route = max(n, parent[child]), kind[child]
        kind[child] = routes.targets[route]
        born[child] = parents[n] + rng.standard_exponential() / routes.decays[route]
    return kind, born


@kernel
def _running_poisson(means: Floats, rng: np.random.Generator) -> Ints:
    """The running sum, from 0, of what `rng.poisson` would draw, without an exp for each."""
    before = np.zeros(means.size + 1, np.int64)
    total, mean, limit = 0, 0.0, 1.0
    for n in range(means.size):
        if means[n] != mean:
            mean, limit = means[n], np.exp(-means[n])
        if 0 < mean < _FEW_CHILDREN:
            product = rng.random()
            while product > limit:
                total, product = total + 1, product * rng.random()
        else:
            total += rng.poisson(mean)
        before[n + 1] = total
    return before
