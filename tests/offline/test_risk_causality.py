import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from offline import risk_causality
from tests.studies import causality_size as study
from tests.studies import hong

KERNELS = {
    "daniell": lambda z: np.sin(np.pi * z) / (np.pi * z),
    "bartlett": lambda z: max(1 - z, 0),
    "parzen": lambda z: 1 - 6 * z**2 + 6 * z**3 if z <= 0.5 else 2 * max(1 - z, 0) ** 3,
    "quadratic_spectral": lambda z: (
        25 / (12 * np.pi**2 * z**2) * (np.sinc(1.2 * z) - np.cos(1.2 * np.pi * z))
    ),
    "truncated": lambda z: float(z <= 1),
}


def linked(seed=0, bars=600):
    rng = np.random.default_rng(seed)
    source = rng.random(bars) < 0.08
    chance = 0.05 + 0.15 * np.roll(source, 2) + 0.4 * source
    return source, rng.random(bars) < chance


def rho(source, target, j):
    """Equation 3.3."""
    a, b = (x - x.mean() for x in (source, target))
    return sum(b[t] * a[t - j] for t in range(j, a.size)) / a.size / (a.std() * b.std())


def sum_mean_variance(source, target, kernel, lags):
    size = source.size
    j = np.arange(1, size)
    weights = np.array([KERNELS[kernel](lag / lags) ** 2 for lag in j])
    total = size * weights @ [rho(source, target, lag) ** 2 for lag in j]
    return np.array(
        [total, weights @ (1 - j / size), 2 * weights**2 @ ((1 - j / size) * (1 - (j + 1) / size))]
    )


@pytest.mark.parametrize("kernel", KERNELS)
def test_both_statistics_equal_the_formulas(kernel):
    source, target = linked()
    forth, back = (
        sum_mean_variance(*pair, kernel, 7) for pair in [(source, target), (target, source)]
    )
    total, mean, variance = (forth[0], 7, 14) if kernel == "truncated" else forth
    one_way = risk_causality(source, target, 7, kernel=kernel)
    assert one_way.statistic == pytest.approx((total - mean) / np.sqrt(variance))
    assert one_way.same_bar_correlation == pytest.approx(together := rho(source, target, 0))
    np.testing.assert_allclose(one_way.correlations, [rho(source, target, j) for j in range(1, 8)])

    total, mean, variance = forth + back
    two_way = risk_causality(source, target, 7, kernel=kernel, test="q2")
    assert two_way.statistic == pytest.approx(
        (total - mean) / np.sqrt(variance * (1 + together**4))
    )


def test_the_regression_test_equals_least_squares():
    source, target = (x.astype(float) for x in linked())
    lagged = np.column_stack([source[5 - j : -j] for j in range(1, 6)])
    fit = sm.OLS(target[5:], sm.add_constant(lagged)).fit()
    result = risk_causality(source, target, 5, test="regression")
    assert result.statistic == pytest.approx((fit.nobs * fit.rsquared - 5) / np.sqrt(10))


def test_it_finds_the_direction_the_lag_and_the_size():
    source, target = linked(bars=20_000)
    found = risk_causality(source, target, resamples=999)
    assert (found.p_value, found.correlations.argmax()) == (0.001, 1)
    assert found.effect == pytest.approx(0.15, abs=0.05)
    assert risk_causality(target, source).p_value > 0.01
    assert risk_causality(target, source, test="q2", resamples=999).p_value == 0.001


def test_the_seed_fixes_the_p_value():
    source, target = linked()
    first, again, other = (risk_causality(target, source, seed=s).p_value for s in (1, 1, 2))
    assert first == again != other


@pytest.mark.slow
@pytest.mark.parametrize(("level", "bars"), [(0.05, 1000), (0.01, 1000), (0.01, 2500)])
def test_the_p_value_keeps_its_error_rate_where_the_papers_does_not(level, bars):
    found = study.rates(study.independent_hits(level, bars), 600, (0.05, 0.01))
    for test in ("q1", "q2", "regression"):
        assert 0.025 <= found[test][0] <= 0.08
        assert 0 < found[test][1] <= 0.02
    assert found["paper's q1"][1] > 0.02


def test_a_market_that_only_moves_with_a_clustering_one_does_not_lead_it():
    found = study.rates(study.clustered_hits, 200)
    assert 0.01 <= found["q1"][0] <= 0.1 < 0.9 < found["paper's q1"][0]


@pytest.mark.slow
@pytest.mark.parametrize("process", ["NULL", "ALTER1"])
def test_the_papers_tables(process):
    for level, ours in hong.rejections(process, 100, lags=[5, 10]).items():
        theirs = hong.PAPER[process][level][:4]
        assert np.all(np.abs(ours - theirs) < 3 * hong.standard_error(theirs, 100))
        assert ours.all()  # under the null, three standard errors reach down to no rejection


def test_a_lag_means_known_before_whatever_the_closes_and_holidays():
    """Tokyo repeats whatever New York has done since Tokyo's last close."""
    rng, days = np.random.default_rng(0), pd.bdate_range("2010", periods=3000, tz="UTC")
    new_york, tokyo = (days[rng.random(3000) > 0.1] + pd.Timedelta(hours=h) for h in (21, 6))
    source = pd.Series(rng.random(new_york.size) < 0.05, new_york)
    news = pd.Series(source.cumsum().reindex(tokyo, method="ffill").diff() > 0)
    forth = risk_causality(source, news, resamples=999)
    assert forth.correlations[0] > 0.95 > 0.06 > np.abs(forth.correlations[1:]).max()
    assert risk_causality(news, source).p_value > 0.05
    assert (
        risk_causality(source.sample(frac=1, random_state=0), news, resamples=9).statistic
        == forth.statistic
    )

    # The same bar of a market that closes earlier is known before; at an equal close it is not.
    for minutes, is_lead in ((-1, True), (0, False)):
        twin = source.set_axis(new_york + pd.Timedelta(minutes=minutes))
        result = risk_causality(twin, source, resamples=999)
        assert (result.correlations[0] > 0.99) == is_lead
        assert result.same_bar_correlation == pytest.approx(1)


def test_missing_bars_are_left_out():
    source, target = (x.astype(float) for x in linked())
    padded = (np.r_[np.full(20, np.nan), x] for x in (source, target))
    assert risk_causality(*padded).statistic == risk_causality(source, target).statistic


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (np.arange(600) < 3, "the source has 3 hits"),
        (np.zeros(600), "the source has 0 hits"),
        (np.ones(600), "every bar is a hit"),
        (np.where(np.arange(600) < 30, 1, np.nan), "they share 30 bars"),
        (np.full(600, np.nan), "do not overlap"),
    ],
)
@pytest.mark.parametrize("test", ["q1", "q2", "regression"])
def test_too_little_gives_a_reason_and_no_p_value(source, reason, test):
    result = risk_causality(source, linked()[1], test=test)
    assert reason in result.shortage
    assert np.isnan([result.p_value, result.asymptotic_p_value, result.statistic]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source": np.linspace(-0.02, 0.02, 600)}, "not returns"),
        ({"source": np.zeros(599)}, "source has 599 and target has 600"),
        ({"lags": 0}, "lags must be a whole number"),
        ({"lags": 1}, "weighs nothing"),
        ({"kernel": "gauss"}, "kernel must be daniell"),
        ({"source": pd.Series([0, 1], [3, 3]), "target": pd.Series([0, 1])}, "repeated"),
    ],
)
def test_bad_input_names_the_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        risk_causality(**dict(zip(["source", "target"], linked(), strict=True)) | changes)
