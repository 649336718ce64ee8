"""The kernels of Hawkes simulation, against the same steps in numpy."""

import numpy as np
import pytest

from offline.hawkes.simulate import Routes, by_kind, children

RNG = np.random.default_rng(0)
TIMES, KIND = RNG.uniform(0, 1000, 600), RNG.integers(3, size=600)
MEANS = RNG.lognormal(0, 2, 600) * (KIND > 0)  # some are 0, and some too large for Knuth's method


def test_events_are_grouped_in_order_and_late_ones_dropped():
    grouped, edges = by_kind(KIND, TIMES, 4, 940.0)
    for kind, own in enumerate(np.split(grouped, edges[1:-1])):
        np.testing.assert_array_equal(own, TIMES[(kind == KIND) & (TIMES < 940)])


@pytest.mark.parametrize("routes", [1, 3, 40])
@pytest.mark.parametrize("means", [np.full(TIMES.size, 0.7), MEANS, 0 * MEANS])
def test_children_are_those_that_numpy_draws_from_the_same_seed(means, routes):
    rng, twin = np.random.default_rng(1), np.random.default_rng(1)
    limits, targets = np.linspace(0, 1, routes + 1)[1:-1] ** 2, np.arange(routes) // 2
    decays = 1.0 + np.arange(routes)
    kind, born = children(TIMES, means, Routes(limits, targets, decays), rng)

    origin = np.repeat(TIMES, twin.poisson(means))
    route = limits.searchsorted(twin.random(origin.size), side="right")
    np.testing.assert_array_equal(kind, targets[route])
    np.testing.assert_array_equal(
        born, origin + twin.standard_exponential(born.size) / decays[route]
    )
    assert rng.random() == twin.random()
