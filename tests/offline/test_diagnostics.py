from itertools import pairwise

import numpy as np
import pytest
from statsmodels.sandbox.stats.runs import Runs
from statsmodels.stats.diagnostic import acorr_ljungbox

from offline import HawkesModel, fit_hawkes, simulate_hawkes
from offline.diagnostics.checks import check_residuals
from offline.diagnostics.diagnose import _runs
from tests.studies import causality_size as study
from tests.support import naive

SIZES = [np.random.default_rng(0).lognormal(0, 0.5, 200)] * 2
TRUTH = HawkesModel([0.2, 0.1], [[0.3, 0.2], [0.1, 0.4]], 0.8, marks=SIZES)


def test_residuals_equal_the_naive_integrals():
    times, marks = simulate_hawkes(TRUTH, 400, seed=0)
    fit = fit_hawkes(times, 400, marks, names=["a", "b"])
    found = fit.diagnostics()

    def integral(i, until):
        return np.array([naive.compensator(fit.model, times, marks, i, t) for t in until])

    rescaled, pooled = [integral(i, times[i]) for i in (0, 1)], np.sort(np.concatenate(times))
    np.testing.assert_allclose(found.by_type["b"].residuals, np.diff(rescaled[1], prepend=0))
    summed = integral(0, pooled) + integral(1, pooled)
    np.testing.assert_allclose(found.pooled.residuals, np.diff(summed, prepend=0), atol=1e-9)
    laid_over = np.sort(np.concatenate(rescaled))
    laid_over = laid_over[laid_over <= min(integral(i, [400])[0] for i in (0, 1))]
    np.testing.assert_allclose(
        found.three_steps.durations.residuals, 2 * np.diff(laid_over, prepend=0), atol=1e-9
    )

    expected, observed = found.pooled.qq
    assert observed[-1] == found.pooled.residuals.max()
    assert np.abs(observed - expected)[expected < 2].max() < 0.3


def test_the_runs_test_equals_the_library_for_two_types():
    marks = (np.random.default_rng(0).random(300) < 0.4).astype(int)
    ours = _runs(marks, np.bincount(marks))
    assert (ours.statistic, ours.p_value) == pytest.approx(Runs(marks).runs_test(correction=False))


@pytest.mark.slow
@pytest.mark.parametrize("in_bars", [False, True])
def test_a_true_model_is_rejected_about_as_often_as_stated(in_bars):
    found = study.rates(study.diagnostics_run(in_bars, 80), 80, (0.05, 0.3))
    for name, (at_5, at_30) in found.items():
        assert at_5 <= 0.15, name
        assert 0.1 <= at_30 <= 0.5, name  # uncorrected, three of them would all but never reject
    # So few runs cannot tell one test's 5% from none, but they can for all the tests together.
    assert 0.025 <= np.mean([at_5 for at_5, _ in found.values()]) <= 0.08


def test_a_missing_slow_component_fails_the_tests():
    truth = HawkesModel([0.05, 0.05], np.eye(2)[..., None] * [0.4, 0.5], [20, 0.02])
    times = simulate_hawkes(truth, 6000, seed=0)[0]
    wrong, right = (fit_hawkes(times, 6000, components=n).diagnostics().pooled for n in (1, 2))
    for test in ("ljung_box", "portmanteau", "excess_dispersion", "kolmogorov_smirnov"):
        assert getattr(wrong, test).p_value < 0.01 < getattr(right, test).p_value


def test_the_three_steps_see_types_that_take_turns():
    pooled = np.cumsum(np.random.default_rng(0).exponential(size=600))
    steps = (
        fit_hawkes([pooled[::2], pooled[1::2]], pooled[-1] + 1, decay=50.0)
        .diagnostics()
        .three_steps
    )
    assert steps.independent_marks.p_value < 1e-6


def test_the_three_steps_see_a_type_that_came_early():
    rng = np.random.default_rng(0)
    times = [rng.uniform(0, 1000, 200), 1000 * rng.random(600) ** 0.5]
    assert (
        fit_hawkes(times, 1000, decay=50.0).diagnostics().three_steps.uniform_marks.p_value < 1e-6
    )


def test_residuals_of_bars_are_exponential_where_plain_integrals_are_not():
    jumps = 1.0 + np.flatnonzero(np.random.default_rng(0).random(4000) < 0.3)
    fit = fit_hawkes([jumps], 4000, bars=1.0, decay=0.5)
    assert fit.diagnostics().pooled.kolmogorov_smirnov.p_value > 0.01
    plain = [fit.model.baseline[0] * (b - a) for a, b in pairwise(jumps)]
    assert min(plain) > 0.3  # where a quarter of exponentials lie below
    first, again, other = (fit.diagnostics(seed).pooled.residuals for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


def test_a_type_with_few_events_gets_no_p_values():
    times = simulate_hawkes(TRUTH, 400, seed=0)[0]
    found = fit_hawkes([times[0], times[1][:3], []], 400).diagnostics()
    assert np.isnan(found.by_type["type 1"].ljung_box.p_value)
    assert found.three_steps is None
    assert found.summary().count("not enough data") == 2


def test_ljung_box_equals_that_of_statsmodels():
    residuals = np.random.default_rng(0).exponential(size=400)
    ours, theirs = check_residuals(residuals).ljung_box, acorr_ljungbox(residuals, [15]).iloc[0]
    np.testing.assert_allclose([ours.statistic, ours.p_value], theirs)
