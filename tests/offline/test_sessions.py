"""Bowsher's generalised model: the intraday baseline and the overnight spillover."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from offline import HawkesModel, fit_hawkes, simulate_hawkes
from offline.diagnostics.checks import check_residuals
from offline.hawkes import likelihood
from offline.hawkes.rescale import rescale
from offline.hawkes.sample import build_sample, in_sessions
from tests.studies.bowsher import recovery
from tests.support import naive
from tests.support.bowsher import END, TABLE_4

KNOTS = [0, 0.5, 2]
SMALL = HawkesModel(
    baseline=[[9, 3, 5], [4, 2, 1]],
    branching=[[0.3, 0.1], [0.2, 0.4]],
    decay=[[3, 20], [9, 2]],
    marks=[[0.5, 1, 2]] * 2,
    mark_power=0.6,
    knots=KNOTS,
    spillover=[[2, 0.5], [0.1, 1.5]],
    spillover_decay=[[1, 4], [2, 0.7]],
)


@cache
def uneven():
    """Observed from inside the first session, with a half day and one that runs long."""
    times, marks = simulate_hawkes(SMALL, 7.5, seed=1)
    opens = np.array([-0.3, 1.7, 2.7, 5.2, 7.2])
    return (
        times,
        marks,
        opens,
        in_sessions(build_sample(times, (0, 7.5), marks, None), KNOTS, opens, 0),
    )


@pytest.mark.parametrize("i", [0, 1])
def test_likelihood_and_residuals_equal_equation_17(i):
    times, marks, opens, sample = uneven()

    def intensity(t):
        return naive.session_intensity(SMALL, times, marks, opens, i, t)

    edges = np.unique(np.r_[0, *times, opens[1:], opens + 0.5, opens[:-1] + 2, 7.5].clip(0, 7.5))
    pieces = [
        integrate.fixed_quad(np.vectorize(intensity), a, b, n=8)[0] for a, b in pairwise(edges)
    ]
    design, weights = likelihood.design_of(SMALL, sample, i)
    expected = np.log([intensity(t) for t in times[i]]).sum() - sum(pieces)
    assert likelihood.log_likelihood(design.target, design.terms, weights) == pytest.approx(
        expected
    )
    rescaled = rescale(SMALL, sample, i, np.random.default_rng(0)).at_events
    np.testing.assert_allclose(rescaled, np.cumsum(pieces)[np.isin(edges[1:], times[i])], rtol=1e-6)


def test_derivatives_agree_with_finite_differences():
    sample = uneven()[3]
    design, weights = likelihood.design_of(SMALL, sample, 0)
    shape = np.stack([np.log(SMALL.decay), SMALL.spillover, np.log(SMALL.spillover_decay)], -1)[0]
    analytic = likelihood.score(design, weights, design.slopes) * design.by_shape(weights)

    def value(at, power=0.6):
        return likelihood.log_likelihood(design.target, design.move(at, power).terms, weights)

    steps = 1e-6 * np.eye(shape.size).reshape(-1, *shape.shape)
    by_power = likelihood.score(design, weights, design.by_mark_power(weights))[0]
    assert by_power == pytest.approx((value(shape, 0.6001) - value(shape, 0.5999)) / 2e-4, rel=1e-5)
    numeric = [(value(shape + h) - value(shape - h)) / 2e-6 for h in steps]
    np.testing.assert_allclose(analytic, numeric, rtol=1e-5, atol=1e-6)


def test_plain_spillover_is_the_hawkes_process():
    times, marks, _, sample = uneven()
    plain = HawkesModel([[2] * 3, [1] * 3], SMALL.branching, SMALL.decay, knots=KNOTS)
    terms = [likelihood.design_of(plain, sample, i) for i in (0, 1)]
    value = sum(likelihood.log_likelihood(d.target, d.terms, w) for d, w in terms)
    assert value == pytest.approx(naive.log_likelihood(plain, times, marks, 7.5))


@pytest.mark.slow
def test_the_forms_of_spillover_are_nested_and_bic_finds_a_strong_one():
    times, marks = simulate_hawkes(SMALL, 1500, seed=2)
    fit = fit_hawkes(
        times, 1500, marks, "pair", knots=KNOTS, spillover="bic", mark_power="estimate"
    )
    value = {c.spillover: c.log_likelihood for c in fit.compared}
    assert value["all"] >= max(value["own"], value["plain"])
    assert value["own"] >= value["none"]
    assert next(c.spillover for c in fit.compared if c.chosen) == "own"
    assert fit.model.mark_power == pytest.approx(0.6, abs=3 * fit.standard_errors.mark_power)
    assert "spillover type 0 -> type 0" in fit.summary()


def test_the_tests_pass_a_true_model_and_fail_a_wrong_one():
    times, marks = simulate_hawkes(SMALL, 1000, seed=3)
    sample = in_sessions(build_sample(times, (0, 1000), marks, None), KNOTS, None, 0)
    poisson = HawkesModel(SMALL.baseline_at_knots * 2, np.zeros((2, 2)), 1, knots=KNOTS)
    true, wrong = (
        check_residuals(np.diff(rescale(model, sample, 0, np.random.default_rng(0)).at_events))
        for model in (SMALL, poisson)
    )
    for test in ("ljung_box", "ljung_box_squares", "excess_dispersion", "kolmogorov_smirnov"):
        assert getattr(true, test).p_value > 0.01 > getattr(wrong, test).p_value


@pytest.mark.slow
def test_table_4_gives_the_counts_of_an_independent_simulation():
    counts = [[t.size for t in simulate_hawkes(TABLE_4, END, seed=s)[0]] for s in range(40)]
    spread = np.array([199, 797])
    assert np.all(np.abs(np.mean(counts, axis=0) - [5015, 33_128]) < 3 * spread / np.sqrt(40))
    np.testing.assert_allclose(np.std(counts, axis=0), spread, rtol=0.3)


@pytest.mark.slow
def test_fitting_the_simulation_recovers_table_4():
    runs = [recovery(seed) for seed in range(10)]
    assert all(run.likelihood_ratio_p > 0.01 for run in runs)
    errors = np.concatenate([run.identified for run in runs])
    assert errors.size >= 300
    assert 0.88 <= np.mean(errors < stats.norm.isf(0.025)) <= 0.99
