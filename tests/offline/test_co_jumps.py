"""Co-jump types in the fit, with the likelihood ratios and the spectrum that use them."""

import numpy as np
import pytest
from scipy import optimize

from offline import HawkesModel, fit_hawkes, simulate_hawkes
from offline.hawkes.spectrum import bartlett_spectrum
from offline.simulation.process import Process, draw
from tests.support import naive

SIZES = [np.random.default_rng(0).lognormal(-0.3, 0.7, 300)] * 3
BRANCHING = [[0.3, 0, 0.3], [0.2, 0.3, 0], [0.05, 0.05, 0.3]]
TRUTH = HawkesModel([0.2, 0.15, 0.05], BRANCHING, 1.0, marks=SIZES)
PAIR = ((0, 1),)


def by_market(end, seed=0, model=TRUTH):
    return draw(Process(model, ["a", "b"], PAIR), end, seed)


def test_the_fit_finds_the_co_jumps_and_their_effects():
    times, marks = by_market(20_000)
    fit = fit_hawkes(times, 20_000, marks, co_jumps="auto", names=["a", "b"])
    assert (fit.names, fit.co_jumps) == (("a", "b", "a+b"), PAIR)
    assert np.all(np.abs(fit.model.branching - BRANCHING) < 3.5 * fit.standard_errors.branching)
    assert (
        fit.non_causality("a+b", "a").p_value < 1e-6 < 0.01 < fit.non_causality("a+b", "b").p_value
    )
    assert fit.non_causality(["b", "a+b"], "a").restrictions == 2


def test_the_largest_group_comes_first_and_takes_the_largest_mark():
    times = [[1, 2, 3, 3, 5], [1, 2, 3, 4], [1, 4, 5]]
    marks = [[1, 5, 1, 7, 2], [2, 1, 3, 1], [9, 4, 6]]
    fit = fit_hawkes(times, 6, marks, 1.0, co_jumps=[(0, 1), (0, 1, 2), (2, 1)])
    assert fit.events == (2, 0, 1, 2, 1, 1)
    assert [fit.model.marks[k].tolist() for k in (0, 3, 4, 5)] == [[2, 7], [3, 5], [9], [4]]


def test_chance_meetings_make_no_type():
    days = 1.0 + np.arange(20_000)
    times = [days[row] for row in np.random.default_rng(0).random((2, days.size)) < 0.1]
    for bars in (1.0, None):
        assert fit_hawkes(times, days.size, decay=1.0, bars=bars, co_jumps="auto").co_jumps == ()


def test_in_bars_the_hazards_of_a_markets_types_add_up():
    rng = np.random.default_rng(0)
    shared, *alone = rng.random((3, 40_000)) < np.array([[0.2], [0.1], [0.05]])
    jumped = [shared | own for own in alone]
    fit = fit_hawkes(
        [1.0 + np.flatnonzero(j) for j in jumped], 40_000, decay=50.0, bars=1.0, co_jumps=PAIR
    )
    hazard = fit.model.baseline + fit.model.branching @ fit.events / 40_000
    np.testing.assert_allclose(
        -np.expm1(-hazard[:2] - hazard[2]), np.mean(jumped, axis=1), atol=0.003
    )
    assert all(c.kolmogorov_smirnov.p_value > 0.01 for c in fit.diagnostics().by_type.values())


@pytest.mark.parametrize(
    ("co_jumps", "message"),
    [
        ([("a", "z")], "'z' is not among a, b"),
        (["a", "b"], "groups of two"),
        ([(0, 1)], "never jump"),
    ],
)
def test_a_bad_group_names_the_cause(co_jumps, message):
    with pytest.raises(ValueError, match=message):
        fit_hawkes([[1.0, 2.0], [1.5]], 3, co_jumps=co_jumps, names=["a", "b"])


def test_types_that_were_never_observed_together_get_no_ratio():
    days = np.arange(2001.0)
    jumps = days[1:][np.random.default_rng(0).random(2000) < 0.1]
    fit = fit_hawkes(
        [jumps[jumps <= 1000], jumps[jumps > 1000]], 2000, bars=[days[:1001], days[1000:]]
    )
    assert "each needs 10" in fit.non_causality(0, 1).shortage


def test_the_ratio_equals_that_of_a_general_optimiser():
    truth = HawkesModel([0.3, 0.2], [[0.4, 0], [0.5, 0.3]], 1.0)
    times, marks = simulate_hawkes(truth, 150, seed=1)

    def loss(logs):
        a, b, own_a, back, own_b, decay = np.exp(logs)
        return -naive.log_likelihood(
            HawkesModel([a, b], [[own_a, back], [0, own_b]], decay), times, marks, 150
        )

    restricted = optimize.minimize(loss, np.log([0.3, 0.3, 0.3, 0.1, 0.3, 1]), method="L-BFGS-B")
    fit = fit_hawkes(times, 150)
    ratio = fit.non_causality(0, 1).statistic
    assert ratio == pytest.approx(2 * (fit.log_likelihood + restricted.fun), abs=0.02)
    assert ratio > 2


@pytest.mark.parametrize(("power", "parameters"), [(0.0, 3), (1.0, 3), (0.5, 4)])
def test_aic_chooses_the_mark_impact(power, parameters):
    truth = HawkesModel([0.3], [[0.5]], 1.0, marks=SIZES[:1], mark_power=power)
    times, marks = simulate_hawkes(truth, 20_000, seed=2)
    fit = fit_hawkes(times, 20_000, marks, mark_power="aic")
    assert (fit.model.mark_power, fit.parameters) == (pytest.approx(power, abs=0.1), parameters)
    assert fit.aic == min(candidate.aic for candidate in fit.compared)


def test_the_spectrum_equals_the_periodogram_of_a_simulation():
    end, piece = 1_000_000, 500
    frequencies = 2 * np.pi / piece * np.array([4, 20, 80, 800])
    transforms = np.zeros((frequencies.size, 2, end // piece), complex)
    for i, times in enumerate(by_market(end)[0]):
        for row, frequency in zip(transforms, frequencies, strict=True):
            np.add.at(row[i], (times // piece).astype(int), np.exp(-1j * frequency * times))
    periodogram = transforms @ transforms.conj().transpose(0, 2, 1) / (2 * np.pi * end)
    spectrum = bartlett_spectrum(TRUTH, PAIR, frequencies)
    assert np.all(
        np.abs(spectrum.density - periodogram) < 0.07 * spectrum.power.max(axis=1)[:, None, None]
    )


def test_power_contributions_sum_to_one_and_follow_the_links():
    model = HawkesModel([0.2, 0.1, 0.05], [[0.3, 0, 0], [0.4, 0.2, 0], [0, 0, 0]], 1.0)
    spectrum = bartlett_spectrum(model, PAIR, [0, 1e6])
    np.testing.assert_allclose(
        spectrum.relative_power.sum(2) + spectrum.instantaneous_power.sum(2), 1
    )
    assert spectrum.relative_power[0, 0, 1] == 0 < 0.2 < spectrum.relative_power[0, 1, 0]
    rates = model.mean_intensity  # at high frequencies only the jumps themselves are left
    np.testing.assert_allclose(
        spectrum.instantaneous_power[1, :, 0], rates[2] / (rates[:2] + rates[2])
    )
