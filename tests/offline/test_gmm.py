import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

from core.errors import FitError, InputError
from offline import fit_jump_diffusion, simulate_jump_diffusion
from offline.jump_diffusion.conditions import Conditions, expected, newey_west, observed
from offline.jump_diffusion.parameters import Parameters
from tests.studies.gmm import accuracy, fitted, rejections
from tests.support.sahalia import BARS, DAY, ONE, POISSON, TWO, jump_diffusion

# It reverts within days, so a short sample sees many clusters.
QUICK = {"volatility": [0.12, 0.15], "mean_fall": [0.03, 0.025], "correlation": 0.4}
LEADER = jump_diffusion([4.0, 4.0], [[30.0, 0.0], [35.0, 10.0]], 60.0, **QUICK)
TWO_SIDED = jump_diffusion(
    [4.0, 4.0], [[30.0, 0.0], [35.0, 10.0]], 60.0, mean_rise=0.02, fall_probability=0.7, **QUICK
)


def drawn(model, bars, seed=0):
    return simulate_jump_diffusion(model, bars, step=DAY, seed=seed).returns


def test_newey_west_is_that_of_statsmodels():
    terms = np.random.default_rng(0).normal(size=(400, 3)).cumsum(axis=0)
    np.testing.assert_allclose(newey_west(terms, 6), S_hac_simple(terms - terms.mean(0), 6) / 400)


@pytest.mark.parametrize(
    ("model", "cutoff"), [(LEADER, None), (LEADER, 0.02), (TWO_SIDED, 0.02)], ids=repr
)
def test_every_condition_holds_at_the_truth(model, cutoff):
    edges = cutoff and np.full(2, cutoff)
    conditions = Conditions(3, edges, model is TWO_SIDED, np.zeros((2, 2)))
    by_bar = (
        model.decay * DAY,
        model.arrivals.branching,
        model.arrivals.baseline * DAY,
        model.mean_fall,
        model.mean_rise,
        model.fall_probability,
        model.drift * DAY,
        model.volatility * DAY**0.5,
        model.correlation,
    )
    truth = expected(Parameters._make(np.array([part]) for part in by_bar), conditions)[0]
    terms = observed(drawn(model, 600_000), conditions)
    means = np.nanmean(terms.reshape(200, -1, truth.size), axis=1)
    assert np.abs((means.mean(axis=0) - truth) / stats.sem(means)).max() < 3.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (LEADER, {}),
        (LEADER, {"weights": "full", "decay": "target", "baseline": "target"}),
        (LEADER, {"cutoff": None, "weights": "full"}),
        (TWO_SIDED, {"side": "both"}),
    ],
)
def test_a_long_sample_gives_the_truth_back(model, options):
    # Three more parameters take a longer sample before the standard errors hold.
    fit = fitted(model, 1_000_000 if model is TWO_SIDED else 300_000, 1, **options)
    found, errors = fit.model, fit.standard_errors
    assert fit.converged
    assert fit.j_test.p_value > 0.001
    for name in ("decay", "excitation", "mean_fall", "volatility", "drift"):
        assert np.all(abs(getattr(found, name) - getattr(model, name)) < 4 * getattr(errors, name))
    np.testing.assert_allclose(found.arrivals.branching, model.arrivals.branching, atol=0.15)
    np.testing.assert_allclose(found.correlation, model.correlation, atol=0.03)


@pytest.mark.slow
def test_estimates_close_on_the_truth_as_the_sample_grows():
    short, long = (accuracy(ONE, n * BARS, 12, drift=ONE.drift)[0] for n in (1, 100))
    assert np.all(long["typical miss"] < short["typical miss"] / 2)
    assert long["coverage"].min() > 0.7


def test_restrictions_hold():
    links = [[True, False], [True, True]]
    fit = fit_jump_diffusion(drawn(TWO, BARS), step=DAY, links=links, drift=0.2, mean_fall=0.03)
    found = fit.model
    assert found.excitation[0, 1] == 0
    assert np.ptp(found.decay) == np.ptp(found.arrivals.baseline) == 0
    np.testing.assert_allclose([found.drift, found.mean_fall], [[0.2, 0.2], [0.03, 0.03]])
    assert np.isnan(fit.standard_errors.mean_fall).all()
    assert fit.wald_test("no_cross_excitation", resamples=0).degrees_of_freedom == 1


def test_sequencing_finds_what_a_time_zone_hides():
    """The second market closes before the first opens, so its row holds the day before."""
    returns = drawn(LEADER, 100_000)
    dated = np.c_[returns[1:, 0], returns[:-1, 1]]
    plain, led = (fit_jump_diffusion(dated, step=DAY, delay=[[0, 0], [d, 0]]) for d in (0, 1))
    assert led.model.correlation[0, 1] == pytest.approx(0.4, abs=0.04)
    assert abs(plain.model.correlation[0, 1]) < 0.1


def test_holidays_change_little():
    returns = drawn(LEADER, 100_000)
    holed = np.where(np.random.default_rng(0).random(returns.shape) < 0.04, np.nan, returns)
    whole, part = (fit_jump_diffusion(r, step=DAY).model for r in (returns, holed))
    np.testing.assert_allclose(part.arrivals.branching, whole.arrivals.branching, atol=0.06)
    np.testing.assert_allclose(part.volatility, whole.volatility, rtol=0.03)


def test_the_j_test_rejects_returns_that_follow_each_other():
    returns = drawn(LEADER, 50_000)
    fit = fit_jump_diffusion(returns[3:] + 0.6 * returns[:-3], step=DAY)
    assert any("J test rejects" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_returns_without_jumps_are_reported_as_saying_little():
    fit = fit_jump_diffusion(np.random.default_rng(0).normal(0, 0.01, (3000, 2)), step=DAY)
    assert "on a bound" in fit.summary()
    assert "weakly identified" in fit.summary()
    assert not fitted(LEADER, 300_000, 1, links=LEADER.excitation > 0).warnings


@pytest.mark.slow
def test_the_wald_tests_find_excitation():
    fit = fitted(LEADER, 20_000, 2)
    assert [fit.wald_test(null, resamples=19).p_value for null in fit.nulls] == [0.05] * 3


@pytest.mark.slow
def test_the_wald_tests_seldom_reject_under_poisson_jumps():
    assert rejections(POISSON, 2000, 2, 19)["bootstrap"].mean() < 0.4


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda r: r[:100], {}, "at least 250 returns"),
        (lambda r: np.tile(r, 3), {}, "at most 5 markets"),
        (lambda r: r * np.inf, {}, "finite"),
        (np.copy, {"cutoff": -0.02}, "must be positive"),
        (np.copy, {"cutoff": 0.9}, "0 falls beyond"),
        (np.copy, {"lags": 500}, "at most 100"),
        (np.copy, {"delay": [[0, 1], [1, 0]]}, "only one way"),
        (lambda r: r[:, [0, 0]], {"weights": "full"}, "copies another"),
    ],
)
def test_bad_input_is_named(change, options, cause):
    with pytest.raises((InputError, FitError), match=cause):
        fit_jump_diffusion(change(drawn(LEADER, 2000)), **options)
