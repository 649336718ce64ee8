import numpy as np
import pytest
from scipy import optimize, stats

from offline import HawkesModel, fit_hawkes, simulate_hawkes
from offline.hawkes import likelihood
from offline.hawkes.sample import build_sample
from offline.hawkes.search import newton
from offline.hawkes.search import subsample as thinning
from tests.studies.hawkes_coverage import coverage
from tests.support import naive

SIZES = [np.random.default_rng(0).lognormal(0, 0.5, 200)] * 2
TRUTH = HawkesModel([0.3, 0.2], [[0.3, 0.2], [0.0, 0.4]], 2.0, marks=SIZES)
END = 400
TIMES, MARKS = simulate_hawkes(TRUTH, END, seed=1)
EDGES = [np.arange(0, END + 0.1, 0.5), np.arange(0.25, END, 0.5)]


def in_bars():
    """The first event of each bar, moved to the bar's end."""
    times, marks = [], []
    for t, m, grid in zip(TIMES, MARKS, EDGES, strict=True):
        inside = (t > grid[0]) & (t <= grid[-1])
        ends, first = np.unique(grid[np.searchsorted(grid, t[inside])], return_index=True)
        times.append(ends)
        marks.append(m[inside][first])
    return times, marks


VARIANTS = [
    {},
    {"decay": "target", "mark_power": 0},
    {"decay": "pair", "mark_power": "estimate"},
    {"components": 2},
    {"decay": [5.0, 0.5], "mark_power": 0.5},
]


@pytest.mark.parametrize("arguments", VARIANTS, ids=str)
def test_the_likelihoods_equal_the_naive_ones(arguments):
    exact = fit_hawkes(TIMES, END, MARKS, **arguments)
    assert exact.log_likelihood == pytest.approx(
        naive.log_likelihood(exact.model, TIMES, MARKS, END)
    )
    times, marks = in_bars()
    bars = fit_hawkes(times, END, marks, bars=EDGES, **arguments)
    expected = naive.bar_log_likelihood(bars.model, times, marks, EDGES)
    assert bars.log_likelihood == pytest.approx(expected)
    assert exact.converged
    assert bars.converged


@pytest.mark.slow
def test_a_general_optimiser_finds_nothing_better():
    fit = fit_hawkes(TIMES, END, MARKS)

    def loss(x):
        model = HawkesModel(x[:2], x[2:6].reshape(2, 2), x[6])
        return -naive.log_likelihood(model, TIMES, MARKS, END)

    found = optimize.minimize(loss, [0.5, 0.5, 0.1, 0.1, 0.1, 0.1, 1], bounds=[(1e-9, 9)] * 7)
    assert fit.log_likelihood == pytest.approx(-found.fun, abs=1e-3)
    assert fit.log_likelihood >= -found.fun - 1e-7
    np.testing.assert_allclose(fit.model.branching.ravel(), found.x[2:6], atol=1e-3)


@pytest.mark.parametrize("bars", [None, EDGES], ids=["exact", "bars"])
def test_derivatives_agree_with_finite_differences(bars):
    times, marks = (TIMES, MARKS) if bars is None else in_bars()
    sample = build_sample(times, (0, END), marks, bars)
    target = sample.targets[0]
    point = np.array([0.3, 0.1, 0.2, 0.15, 0.05, *np.log([4, 0.5, 3, 1]), 0.8])

    def design(x):
        return likelihood.Design(sample, 0, 2).move(x[5:9].reshape(2, 2, 1), x[9])

    def value(x):
        return likelihood.log_likelihood(target, design(x).terms, x[:5])

    at, weights = design(point), point[:5]
    analytic = np.r_[
        likelihood.score(at, weights, at.terms),
        likelihood.score(at, weights, at.slopes) * at.by_shape(weights),
        likelihood.score(at, weights, at.by_mark_power(weights)),
    ]
    numeric = [(value(point + h) - value(point - h)) / 2e-6 for h in 1e-6 * np.eye(10)]
    np.testing.assert_allclose(analytic, numeric, rtol=1e-5, atol=1e-5)
    x = np.array([0.01, 0.5, 4.0])
    slope = (target.link_slopes(x - 1e-7)[0] - target.link_slopes(x + 1e-7)[0]) / 2e-7
    np.testing.assert_allclose(target.link_slopes(x)[1], slope, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["shared decay", "estimated mark power", "bars"])
def test_intervals_cover_the_truth(case):
    shares = coverage(case, 150)
    assert 0.925 <= shares.mean() <= 0.975
    assert shares.min() >= 0.88


def test_richer_models_fit_no_worse_and_bic_picks_the_true_one():
    truth = HawkesModel([0.3, 0.2], np.full((2, 2, 2), 0.15), [20, 0.4])
    times, _ = simulate_hawkes(truth, 4000, seed=2)
    fits = [fit_hawkes(times, 4000, components=k) for k in (1, 2, 3)]
    assert np.argmin([fit.bic for fit in fits]) == 1
    assert np.all(np.abs(fits[1].model.decay - truth.decay) < 3 * fits[1].standard_errors.decay)
    assert (fits[1].parameters, fits[1].aic) == (12, 24 - 2 * fits[1].log_likelihood)
    nested = [
        fit_hawkes(TIMES, END, decay=d).log_likelihood for d in (2, "shared", "target", "pair")
    ]
    assert nested == sorted(nested)


def test_simulated_events_are_unit_exponentials_in_rescaled_time():
    truth = HawkesModel(
        [0.3, 0.1],
        [[[0.1, 0.2], [0.2, 0]], [[0, 0.1], [0.3, 0.1]]],
        np.arange(1, 9).reshape(2, 2, 2) / 2,
        marks=SIZES,
        mark_power=0.5,
    )
    times, marks = simulate_hawkes(truth, 5000, seed=3)
    for i in (0, 1):
        rescaled = [naive.compensator(truth, times, marks, i, t) for t in times[i]]
        assert stats.kstest(np.diff(rescaled), "expon").pvalue > 0.01
    np.testing.assert_allclose([t.size / 5000 for t in times], truth.mean_intensity, rtol=0.1)
    np.testing.assert_equal(simulate_hawkes(truth, 5000, seed=3), (times, marks))


def test_tied_events_all_count_and_do_not_excite_each_other():
    tied = [np.ceil(t * 2) / 2 for t in TIMES]
    fit = fit_hawkes(tied, END, MARKS)
    assert fit.log_likelihood == pytest.approx(naive.log_likelihood(fit.model, tied, MARKS, END))
    assert "repeat a time" in fit.summary()


def test_unsorted_times_keep_their_marks():
    backwards = fit_hawkes([t[::-1] for t in TIMES], END, [m[::-1] for m in MARKS])
    assert backwards.log_likelihood == fit_hawkes(TIMES, END, MARKS).log_likelihood


def test_epoch_nanoseconds_give_the_same_fit_or_ask_for_the_start():
    epoch = 1_700_000_000 * 10**9
    times = [epoch + (t * 1e9).astype(np.int64) for t in TIMES]
    fit, plain = fit_hawkes(times, epoch + END * 10**9, start=epoch), fit_hawkes(TIMES, END)
    np.testing.assert_allclose(fit.model.branching, plain.model.branching, atol=1e-4)
    np.testing.assert_allclose(fit.model.decay * 1e9, plain.model.decay, rtol=1e-3)
    np.testing.assert_allclose(fit.standard_errors.branching, plain.standard_errors.branching, 1e-3)
    with pytest.raises(ValueError, match="pass start="):
        fit_hawkes(times, epoch + END * 10**9)


def test_decades_of_epoch_seconds_with_long_calms_ask_for_the_start():
    with pytest.raises(ValueError, match="pass start="):
        fit_hawkes([[9.5e8, 9.51e8, 1.2e9, 1.21e9, 1.6e9]], 1.7e9)


def test_a_jump_in_every_bar_has_no_maximum():
    assert not fit_hawkes([np.arange(1, 101)], 100, bars=1).converged


def test_a_type_with_no_events_leaves_the_rest_alone():
    fit, alone = fit_hawkes([TIMES[0], []], END), fit_hawkes([TIMES[0]], END)
    assert fit.log_likelihood == pytest.approx(alone.log_likelihood)
    assert fit.model.baseline[1] == fit.model.branching[1].sum() == fit.model.branching[0, 1] == 0
    assert np.isnan(fit.standard_errors.branching[0, 1])
    assert fit.converged
    assert "type 1 has no events" in fit.summary()


@pytest.mark.parametrize("times", [[[5.0]], [[1.0, 1.0], [1.0]], [np.arange(1.0, 10)]], ids=str)
def test_tiny_samples_give_poisson_rates(times):
    fit = fit_hawkes(times, 10)
    np.testing.assert_allclose(fit.model.baseline, [len(t) / 10 for t in times], rtol=0.3)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(newton, "_MAX_STEPS", 0)
    fit = fit_hawkes(TIMES, END)
    assert not fit.converged
    assert "DID NOT CONVERGE" in fit.summary()


@pytest.mark.parametrize(
    ("times", "arguments", "message"),
    [
        ([1.0, 2.0], {}, "one array for each type"),
        ([[], []], {}, "no events"),
        ([[1, 11]], {}, "outside the window"),
        ([[1, np.nan]], {}, "NaN"),
        ([np.array(["2020-01-01"], "datetime64[D]")], {}, "convert dates"),
        ([[1, 2]], {"start": 10}, "later than start"),
        ([[1, 2]], {"marks": [[1]]}, "2 events but marks"),
        ([[1, 2]], {"marks": [[1, -1]]}, "positive"),
        ([[1, 2]], {"decay": "each"}, "decay must be"),
        ([[1, 2]], {"decay": 0}, "positive"),
        ([[1, 2]], {"decay": 1, "components": 2}, "as many decays"),
        ([[1, 2]], {"components": 0}, "must be 1 to 8"),
        ([[1, 2]], {"mark_power": "estimate"}, "marks that differ"),
        ([[1.2, 1.7]], {"bars": 1}, "more than one event"),
    ],
)
def test_bad_input_is_explained(times, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_hawkes(times, 10, **arguments)


def test_a_fit_to_ever_faster_events_is_not_stationary():
    fit = fit_hawkes([np.log(np.arange(2, 2000))], np.log(2000))
    assert not fit.stationary
    assert "it explodes" in fit.summary()


def test_an_explosive_model_is_not_simulated():
    with pytest.raises(ValueError, match="not stationary"):
        simulate_hawkes(HawkesModel([1], [[0.6]], 1, marks=[[2.0]]), 10, seed=0)


def many_events(types, decay):
    branching = np.random.default_rng(types).dirichlet(np.full(types, 0.5), types) * 0.6
    weights = np.repeat(branching[..., None], np.size(decay), axis=2) / np.size(decay)
    model = HawkesModel(np.full(types, 0.3), weights, decay, marks=SIZES[:1] * types)
    times, marks = simulate_hawkes(model, end := 16_000 / model.mean_intensity.sum(), seed=2)
    return [np.ceil(own * 1e3) / 1e3 for own in times], end + 0.001, marks  # so that some tie


@pytest.mark.parametrize(
    ("types", "truth", "decay"),
    [(1, 2.5, "shared"), (4, 2.5, "shared"), (2, [40.0, 0.3], "shared"), (2, 2.5, "pair")],
)
def test_the_short_cuts_for_many_events_find_the_same_fit(types, truth, decay, monkeypatch):
    data = many_events(types, truth)
    quick = fit_hawkes(*data, decay=decay)
    assert (quick._fitted.estimate.information is None) == (decay == "pair")
    monkeypatch.setattr(thinning, "_LEAST_STRIDE", 10**9)
    assert_same_fit(quick, fit_hawkes(*data, decay=decay))


def assert_same_fit(quick, plain):
    assert plain._fitted.estimate.information is None
    assert (quick.converged, quick.warnings) == (plain.converged, plain.warnings)
    assert quick.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-4)
    for name in ("baseline", "branching", "decay"):
        errors = getattr(plain.standard_errors, name)
        np.testing.assert_allclose(getattr(quick.standard_errors, name), errors, rtol=5e-3)
        assert not np.any(
            abs(getattr(quick.model, name) - getattr(plain.model, name)) > errors / 50
        )


AWKWARD = {
    "two peaks": HawkesModel([0.2], [[[0.12, 0.7]]], [300.0, 0.05]),
    "a peak for each type": HawkesModel([0.3, 0.3], np.eye(2) * 0.5, [[100.0] * 2, [0.1] * 2]),
    "weak excitation": HawkesModel([0.5, 0.5], [[0.03, 0.0], [0.02, 0.01]], 2.0),
    "a rare type": HawkesModel([1.0, 0.004], [[0.5, 0.3], [0.001, 0.2]], 2.0),
    "nearly critical": HawkesModel([0.02, 0.02], [[0.6, 0.37], [0.37, 0.6]], 5.0),
    "heavy marks": HawkesModel(
        [0.3, 0.3], [[2e-8, 1e-8], [0, 3e-8]], 2.0, marks=[1e6 * SIZES[0] ** 4] * 2
    ),
}


@pytest.mark.parametrize("decay", ["shared", "pair"])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_does_not_mislead_the_short_cuts(case, decay, monkeypatch):
    model = AWKWARD[case]
    times, marks = simulate_hawkes(model, end := 25_000 / model.mean_intensity.sum(), seed=3)
    assert thinning.thinned(build_sample(times, (0, end), marks, None))
    quick = fit_hawkes(times, end, marks, decay)
    monkeypatch.setattr(thinning, "_LEAST_STRIDE", 10**9)
    assert_same_fit(quick, fit_hawkes(times, end, marks, decay))


@pytest.mark.parametrize("decay", ["shared", "pair"])
def test_threads_change_no_digit(decay):
    data = many_events(3, 2.5)
    one, *others = (fit_hawkes(*data, decay=decay, threads=threads) for threads in (1, 2, 8))
    for other in others:
        assert other.log_likelihood == one.log_likelihood
        np.testing.assert_array_equal(other.model.decay, one.model.decay)
        np.testing.assert_array_equal(
            other.standard_errors.branching, one.standard_errors.branching
        )
    with pytest.raises(ValueError, match="threads must be a whole number"):
        fit_hawkes(*data, threads=0)


def test_with_no_clear_peak_the_short_cut_is_not_taken():
    times = [np.sort(np.random.default_rng(0).uniform(0, 1000, 15_000))]
    assert fit_hawkes(times, 1000)._fitted.estimate.information is None
