"""The kernels of Hawkes fits, each against its formula."""

import numpy as np
import pytest
from scipy import linalg, optimize

from offline.hawkes.likelihood import Design, Sample, Source
from offline.hawkes.search.pooled import Pooled, fill_terms, sums_at
from offline.hawkes.search.quadratic import event_sums, newton_point
from offline.hawkes.targets import ExactTarget
from offline.hawkes.traces import Lags, faded

RNG = np.random.default_rng(0)
# Many events tie, some lie on the window's ends, and a long calm lets every trace die out.
TIMES = np.sort(np.r_[0, RNG.uniform(0, 40, 300), RNG.uniform(900, 940, 300), 940, 940].round(1))
KIND, IMPACT = RNG.integers(3, size=TIMES.size), RNG.lognormal(0, 2, TIMES.size)
POOLED = Pooled(np.diff(TIMES, prepend=0, append=940), KIND, IMPACT)
DECAYS = [1e-3, 2.5, 90.0, 1e5]


def moments(queries, decay):
    """[power, query, source]: the sum of impact * age ** power * exp(-decay * age)."""
    age = np.maximum(queries[:, None] - TIMES, 0)
    left = (age > 0) * IMPACT * np.exp(-decay * age)
    return np.array([left * age**power @ np.eye(3)[KIND] for power in range(3)])


def assert_close(found, expected):
    np.testing.assert_allclose(
        found, expected, rtol=1e-9, atol=1e-11 * np.abs(expected).max() + 1e-60
    )


@pytest.mark.parametrize("decay", DECAYS)
@pytest.mark.parametrize("queries", [TIMES, TIMES[100:500:37].copy(), np.array([-2.0, -1.0])])
def test_lagged_terms_equal_the_sums_over_all_earlier_events(queries, decay):
    decayed, aged, _ = moments(queries, decay).sum(axis=2)
    rows, total = Lags(TIMES, queries).terms(IMPACT, decay)
    assert_close(rows, decay * np.array([decayed, decayed - decay * aged]))
    integrals = np.array([(queries[:, None] > TIMES) @ IMPACT - decayed, decay * aged])
    assert_close(total, integrals[:, -1] - integrals[:, 0])
    np.testing.assert_array_equal(Lags(TIMES, queries).terms(-IMPACT, decay)[0], -rows)


@pytest.mark.parametrize("decay", DECAYS)
def test_pooled_terms_equal_the_sums_over_all_earlier_events(decay):
    queries = np.unique(TIMES[::7])
    seen, terms = TIMES.searchsorted(queries), np.ones((queries.size, 4))
    lags = np.array([queries[queries > t][0] - t for t in TIMES[: seen[-1]]])
    fades = faded(lags, decay), faded(np.diff(queries, prepend=0), decay)
    left, expected = fill_terms(POOLED, seen, fades, decay, terms), moments(queries, decay)[0]
    assert_close(terms, np.c_[np.ones(queries.size), decay * expected])
    assert_close(left, expected[-1])


@pytest.mark.parametrize("decay", DECAYS)
def test_one_pass_gives_each_targets_sums(decay):
    weights = np.array([[0.3, 0.2, 0, 0.1], [0.1, 0, 0, 0], [2.0, 0.1, 0.4, 0.3]])
    sums = sums_at(POOLED, faded(POOLED.gap, decay), decay, weights, np.ones(3, bool))
    left = IMPACT * np.exp(-decay * (940 - TIMES))
    assert_close(sums.ending, [np.bincount(KIND, left * (940 - TIMES) ** p) for p in range(3)])
    for i, (baseline, *branching) in enumerate(weights):
        decayed, aged, squared = decay * moments(TIMES[i == KIND], decay)
        intensity, slopes = baseline + decayed @ branching, decayed - decay * aged
        rows = np.c_[np.ones(intensity.size), decayed, slopes @ branching, intensity].T / intensity
        bends = (decayed - 3 * decay * aged + decay**2 * squared) @ branching
        assert_close(sums.intensity[i == KIND], intensity)
        assert_close(sums.products[i], rows @ rows.T)
        assert_close(sums.cross[i], 1 / intensity @ slopes)
        assert_close(sums.bend[i], 1 / intensity @ bends)


@pytest.mark.parametrize("events", [1, 256, 700])
def test_sums_in_blocks_equal_the_whole_products(events):
    rng = np.random.default_rng(events)
    rows, scale, (slope, curvature) = (
        rng.random((4, events)),
        rng.random(4),
        rng.random((2, events)),
    )
    gradient, information = event_sums(rows, scale, (slope, curvature))
    terms = rows / scale[:, None]
    assert_close(gradient, terms @ slope)
    assert_close(information, terms * curvature @ terms.T)


@pytest.mark.parametrize("events", [2, 200])
@pytest.mark.parametrize("size", [1, 3, 12, 60])
def test_the_newton_point_is_as_good_as_non_negative_least_squares(size, events):
    rng = np.random.default_rng(size)
    for _ in range(30):
        rows = rng.lognormal(size=(size, events)) * rng.lognormal(0, 2, (size, 1))
        rows[-1] = rows[size // 2]  # two that cannot be told apart
        information, point = rows @ rows.T, rng.random(size) * rng.integers(2, size=size)
        gradient = rows @ rng.normal(0, 10, events) - rng.random(size)
        curvature = information + 1e-10 * np.diag(np.diag(information) + information[0, 0])
        factor = linalg.cholesky(curvature)
        right = factor @ point + linalg.solve_triangular(factor, gradient, "T")
        best = optimize.nnls(factor, right, maxiter=50 * size)[0]
        found = newton_point(information, gradient, point)
        gains = [gradient @ s - s @ curvature @ s / 2 for s in (found - point, best - point)]
        assert found.min() >= 0
        assert gains[0] == pytest.approx(gains[1], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("decay", DECAYS)
def test_a_design_holds_the_targets_own_terms(decay):
    source = Source(TIMES, IMPACT, np.ones(TIMES.size))
    target, shape = ExactTarget(TIMES[50:400:3].copy(), 3.0, 930.0), np.log([decay])
    design = Design(Sample((source,), (target,)), 0, 1).move(shape[None, None], 1.0)
    for part, expected in enumerate(target.excitation_terms(TIMES, IMPACT, shape)):
        assert_close([design.terms[part][1], design.slopes[part][0]], expected)
