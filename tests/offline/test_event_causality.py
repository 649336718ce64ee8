import numpy as np
import pytest
from scipy import stats

from offline import HawkesModel, event_causality, fit_hawkes, simulate_hawkes
from tests.studies import causality_size as study
from tests.support import naive

END = 1800
RUNS = 200  # with under 149, no rejection at all would be near 5%
STRONG = HawkesModel([0.2, 0.1], [[0.3, 0], [0.4, 0.3]], 0.5)


def draw(model=study.LINKED, end=END, seed=0):
    return simulate_hawkes(model, end, seed=seed)[0]


def naive_statistics(source, target, end, window, step=0.1):
    """The standardised Q^s and Q on a fine grid, with scores by finite differences."""
    grid = np.arange(0, end, step)

    def path(times, parameters):
        model = HawkesModel(parameters[:1], [parameters[1:2]], parameters[2])
        ones = [np.ones(times.size)]
        return np.array([naive.intensity(model, [times], ones, 0, t) for t in grid])

    fits = [fit_hawkes([times], end).model for times in (source, target)]
    values = [np.array([m.baseline[0], m.branching[0, 0], m.decay[0, 0, 0]]) for m in fits]
    residuals = [
        np.histogram(times, np.r_[grid, end])[0] - path(times, parameters) * step
        for times, parameters in zip((source, target), values, strict=True)
    ]
    intensity = path(target, values[1])
    scores = np.array(
        [np.log(path(target, values[1] * (1 + d)) / intensity) for d in 1e-5 * np.eye(3)]
    )
    root = np.sqrt(intensity * step)

    def predictor(weights):
        z = np.convolve(residuals[0], np.r_[0, weights[1:]])[: grid.size] / intensity
        return z - np.linalg.lstsq((scores * root).T, z * root)[0] @ scores

    z = predictor(stats.norm.pdf(grid[:600] / window))
    lags = np.linspace(0, 3 * window, 11)
    weights = stats.norm.pdf(lags / window) * np.where(lags == 0, 0.5, 1)
    rows = np.array([predictor(stats.norm.pdf(grid[:600], lag, 0.3 * window)) for lag in lags])
    rows *= np.sqrt(weights)[:, None]
    covariance = (rows * root**2) @ rows.T
    spread = 2 * np.sum(covariance**2) + np.sum(rows**2, axis=0) ** 2 @ root**2
    return (
        z @ residuals[1] / np.sqrt(z**2 @ root**2),
        (np.sum((rows @ residuals[1]) ** 2) - np.trace(covariance)) / np.sqrt(spread),
    )


def test_the_statistics_agree_with_a_naive_grid():
    source, target = draw(end=900, seed=3)
    for test, expected in zip(("qs", "q"), naive_statistics(source, target, 900, 10), strict=True):
        result = event_causality(source, target, 900, 10, test=test)
        assert result.statistic == pytest.approx(expected, rel=0.05, abs=0.1)


def test_the_raw_statistics_agree_with_sums_over_all_pairs():
    source, target = draw()
    gaps, rates = target[:, None] - source, source.size * target.size / END**2
    lags = np.linspace(0, 60, 6001)
    weights = stats.norm.pdf(lags / 10)
    expected = rates * np.trapezoid(weights * (END - lags), lags)
    deviation = np.sqrt(rates * END * np.trapezoid(weights**2, lags))
    result = event_causality(source, target, END, 10, form="raw_poisson")
    total = stats.norm.pdf(gaps[gaps > 0] / 10).sum()
    assert result.statistic == pytest.approx((total - expected) / deviation, abs=0.1)

    # Theorem 5, on streams that are nearly silent at the ends, which it ignores.
    def kernels(x):
        return sum(
            w * stats.norm.pdf(x, scale=np.sqrt(9 + n * 400)) for n, w in enumerate([1, -2, 1])
        )

    lags, fine = np.linspace(0, 30, 61), np.arange(-200, 200, 0.5)
    curve = np.array([kernels(gaps - lag).sum() for lag in lags])
    covariance = rates * END * 0.5 * (shifted := kernels(fine - lags[:, None])) @ shifted.T
    weights = stats.norm.pdf(lags / 10) * np.where(lags == 0, 0.5, 1)
    score = weights @ (curve**2 - covariance[0, 0]) / np.sqrt(2 * weights @ covariance**2 @ weights)
    result = event_causality(
        source, target, END, 10, test="q", form="raw_poisson", intensity_bandwidth=20
    )
    assert result.statistic == pytest.approx(score, rel=0.1, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", study.NULLS)
def test_the_defaults_keep_their_error_rate(name):
    tests = ["Qs", "Q", "Qs kernel", "likelihood ratio"]
    found = study.rates(study.events_run(study.NULLS[name], END, tests), RUNS)
    assert all(study.is_near(0.05, rate, RUNS) for (rate,) in found.values()), found


def test_a_rate_can_be_too_low_as_well_as_too_high():
    assert [study.is_near(0.05, rate, RUNS) for rate in (0, 0.05, 0.12)] == [False, True, False]
    with pytest.raises(ValueError, match="never rejects"):
        study.is_near(0.05, 0.05, 148)


@pytest.mark.slow
def test_they_have_power_and_the_raw_form_points_the_wrong_way():
    power = study.rates(study.events_run(study.LINKED, 9000, ["Qs", "Q"]), 40)
    assert min(power["Qs"][0], power["Q"][0]) >= 0.7
    raw = study.rates(study.events_run(study.NULLS["reverse only"], END, ["raw Qs"]), 40)
    assert raw["raw Qs"][0] > 0.5


@pytest.mark.slow
def test_a_shared_intraday_pattern_is_no_link():
    found = study.rates(study.seasonal, RUNS)
    assert study.is_near(0.05, found["Qs with period"][0], RUNS)
    assert found["Qs without"][0] > 0.2


@pytest.mark.slow
def test_dates_are_not_taken_for_exact_times():
    found = study.rates(study.dated, RUNS)
    assert all(study.is_near(0.05, rate, RUNS) for (rate,) in found.values()), found


@pytest.mark.parametrize("unit", [None, 1, 0.1, 1 / 3])
def test_events_at_one_time_do_not_lead_each_other(unit):
    shared, *own = draw(HawkesModel([0.05] * 3, np.zeros((3, 3)), 1), 6000)
    times = [np.r_[shared, alone] for alone in own]
    times = times if unit is None else [np.ceil(t) * unit for t in times]
    for pair in (times, times[::-1]):
        assert event_causality(*pair, 6000 * (unit or 1), 3 * (unit or 1)).p_value > 0.01


def test_a_lead_far_shorter_than_the_window_still_counts():
    source = draw()[0]
    assert event_causality(source, source + 1e-6, END + 1, 10).p_value < 1e-6
    assert event_causality(source + 1e-6, source, END + 1, 10).p_value > 0.01


def test_only_q_sees_a_source_that_quietens_the_target():
    source, target = draw(study.NULLS["independent Poisson"], 9000)
    since = target - np.r_[-np.inf, source][np.searchsorted(source, target)]
    p_values = [
        event_causality(source, target[since > 3], 9000, 3, test=t).p_value for t in ("qs", "q")
    ]
    assert p_values[0] > 0.99 > 1e-6 > p_values[1]


@pytest.mark.slow
def test_the_effect_the_curve_and_the_profile():
    source, target = draw(HawkesModel([0.5, 0.5], [[0, 0], [0.2, 0]], 0.5), 100_000)
    result = event_causality(source, target, 100_000, 4.0, smoothing=0.4)
    assert result.effect == pytest.approx(0.2, abs=0.03)
    curve = result.cross_covariance()
    truth = 0.5 * 0.2 * 0.5 * np.exp(-0.5 * curve.lags + (0.5 * 0.4) ** 2 / 2)
    errors = ((curve.values - truth) / curve.standard_errors)[curve.lags > 1]
    assert 0.4 < np.sqrt(np.mean(errors**2)) < 1.6
    near, far = result.profile([2, 200])
    assert (near.window, near.smoothing) == (2, 0.2)
    assert near.statistic > 3 * far.statistic


def test_the_unit_the_origin_and_the_order_do_not_matter():
    source, target = draw(STRONG)
    plain = event_causality(source, target, END, 2)
    origin = 1_700_000_000 * 10**9
    moved = (origin + np.round(t[::-1] * 1e9).astype(np.int64) for t in (source, target))
    in_ns = event_causality(*moved, origin + END * 10**9, 2e9, start=origin)
    assert in_ns.statistic == pytest.approx(plain.statistic, rel=1e-3)
    assert len(event_causality(source, target, END).profile()) == 7


@pytest.mark.parametrize("count", [0, 1, 9])
def test_too_few_events_give_a_reason_and_no_p_value(count):
    source, target = draw()
    result = event_causality(source[:count], target, END)
    assert f"the source has {count} events" in result.shortage
    assert np.isnan(result.p_value)
    assert (result.profile(), result.cross_covariance().lags.size) == ([], 0)
    assert event_causality([], [], END).shortage


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"end": 100}, "source has .* outside the window"),
        ({"window": -1}, "window must be a positive"),
        ({"window": 1000}, "too long"),
        ({"window": 1e-7}, "too short"),
        ({"test": "z"}, "test must be qs, q"),
        ({"period": 0}, "period must be"),
        ({"target": [1.0, np.nan]}, "target holds NaN"),
        ({"target_marks": [1.0]}, "target's marks has 1"),
    ],
)
def test_bad_input_names_the_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        event_causality(**dict(zip(["source", "target"], draw(), strict=True), end=END) | changes)
