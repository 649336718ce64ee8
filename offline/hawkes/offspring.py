"""Kernels that draw one generation of a Hawkes process from the one before."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, kernel

_FEW_CHILDREN = 10.0  # the mean below which numpy, too, draws by Knuth's method
_FEW_ROUTES = 16  # up to which counting the limits passed is quicker than a search


class Routes(NamedTuple):
    """The targets and components to which one source gives weight."""

    limits: Floats  # the chance of each or an earlier one, without the last
    targets: Ints
    decays: Floats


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
