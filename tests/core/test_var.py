import numpy as np
import pytest
from arch import arch_model
from arch.univariate import EWMAVariance, SkewStudent, ZeroMean
from scipy import integrate, stats

from core.config.method import CalibrationConfig, Method, VarConfig
from core.engine.scoring.scorer import Scorer
from core.engine.scoring.var_backtest import Windows, backtest, initial_backtest, update_backtest
from core.model import BarModel
from core.times import DAY
from offline.calibration.markets.var import fit_var
from tests.support.markets import ALWAYS_OPEN, daily_returns

LEVELS = np.array([0.01, 0.05])
TRUTH = [0.03, 0.02, 0.02, 0.12, 0.89, 7.0, -0.15]


def simulated(size, seed=3):
    model = arch_model(None, p=1, o=1, q=1)
    model.distribution = SkewStudent(seed=seed)
    return model.simulate(TRUTH, size)["data"].to_numpy() / 100


def online(returns, fit_on=None, **settings):
    method = Method(var=VarConfig(**settings), calibration=CalibrationConfig(warm_up_bars=0))
    fitted = fit_var(returns[:fit_on], method)
    scorer = Scorer([ALWAYS_OPEN], [BarModel(session_ns=DAY, var=fitted)], method)
    events = daily_returns(returns)
    scorer.clocks.cover(events.ts[0], events.ts[-1])
    return fitted, scorer.score(events)[0]


def test_online_garch_equals_arch():
    returns = simulated(3000)
    f, scores = online(returns)
    shape = list(f.shock_law.values())
    model = arch_model(100 * returns, p=1, o=1, q=1, dist="skewt")
    fixed = model.fix([100 * f.mean, 1e4 * f.omega, f.alpha, f.gamma, f.beta, *shape])
    volatility = fixed.conditional_volatility[:, None] / 100
    expected = -f.mean - volatility * SkewStudent().ppf(LEVELS, shape)
    # The two start from different variances, which are forgotten by then.
    np.testing.assert_allclose(scores.var[400:], expected[400:], rtol=1e-10)
    np.testing.assert_array_equal(scores.exceeded[400:], -returns[400:, None] > expected[400:])
    assert fixed.loglikelihood == pytest.approx(model.fit(disp="off").loglikelihood, abs=0.01)


def test_garch_shortfall_is_the_mean_of_the_quantiles_beyond_var():
    f = fit_var(simulated(3000), Method(jumps={"detector": "var", "side": "up"}))
    shape = list(f.shock_law.values())
    spans = [(0, 0.01, -1), (0, 0.05, -1), (0.975, 1, 1)]
    for (low, high, sign), shortfall in zip(spans, f.shortfalls, strict=True):
        mass = integrate.quad(lambda p: SkewStudent().ppf(p, shape), low, high)[0]
        assert shortfall == pytest.approx(sign * mass / (high - low), rel=1e-6)


def test_online_ewma_equals_arch():
    returns = simulated(1500)
    _, scores = online(returns, model="ewma")
    fit = ZeroMean(returns, volatility=EWMAVariance(0.94), rescale=False).fit(disp="off")
    volatility = fit.conditional_volatility[500:, None]
    np.testing.assert_allclose(scores.var[500:], volatility * stats.norm.isf(LEVELS), rtol=1e-10)
    tail_means = [stats.norm.expect(lb=stats.norm.isf(p), conditional=True) for p in LEVELS]
    np.testing.assert_allclose(scores.shortfall[500:], volatility * tail_means, rtol=1e-7)


def test_historical_var_equals_numpy_at_every_prefix():
    returns = simulated(700).round(3)  # with ties
    _, scores = online(returns, model="historical", historical_bars=150)
    for n in range(returns.size):
        window = returns[max(0, n - 150) : n]
        for i, level in enumerate(LEVELS):
            if (worst := int(level * (window.size + 1) + 1e-9)) == 0:
                assert np.isnan(scores.var[n, i])
                continue
            assert scores.var[n, i] == pytest.approx(-np.quantile(window, level, method="weibull"))
            assert scores.shortfall[n, i] == pytest.approx(-np.sort(window)[:worst].mean())


def caviar(returns, start, constant, persistence, rise, fall):
    var = [start]
    for r in returns[:-1]:
        var.append(constant + persistence * var[-1] + rise * max(r, 0) + fall * max(-r, 0))
    return np.array(var)


def test_caviar_follows_its_recursion_and_minimises_the_quantile_loss():
    returns = simulated(2000)
    fitted, scores = online(returns, model="caviar", levels=[0.05])
    (tail,) = fitted.tails
    best = np.array([tail.constant, tail.persistence, tail.rise, tail.fall])
    np.testing.assert_allclose(scores.var[:, 0], caviar(returns, tail.start, *best), rtol=1e-12)

    def loss(coefficients):
        miss = returns + caviar(returns, tail.start, *coefficients)
        return np.sum((0.05 - (miss < 0)) * miss)

    rng = np.random.default_rng(0)
    nearby = np.abs(best + rng.normal(size=(200, 4)) * [1e-4, 0.01, 0.02, 0.02])
    assert loss(best) <= min(map(loss, nearby))
    assert tail.fall > tail.rise


@pytest.mark.slow
@pytest.mark.parametrize("model", ["gjr_garch", "historical", "caviar"])
def test_var_and_shortfall_hold_out_of_sample(model):
    returns = simulated(24_000)
    _, scores = online(returns, fit_on=6000, model=model)
    hits = scores.exceeded[6000:] == 1
    np.testing.assert_allclose(hits.mean(axis=0), LEVELS, rtol=0.3)
    realised = -returns[6000:][hits[:, 1]].mean()
    assert scores.shortfall[6000:, 1][hits[:, 1]].mean() == pytest.approx(realised, rel=0.1)


def test_rolling_backtest_equals_the_tests_on_each_window():
    rng = np.random.default_rng(5)
    hits = np.convolve(rng.uniform(size=300) < 0.06, [1, 1])[:300].clip(0, 1)
    windows = Windows(backtest=60, breach=10)
    state = initial_backtest(1, 1, windows)
    for n, hit in enumerate(hits, start=1):
        breaches = update_backtest(windows, state, np.zeros(1, int), np.array([[hit]], float))
        result = [value[0, 0] for value in backtest(windows, state, np.array([0.05]))]
        assert breaches[0] == hits[max(0, n - 10) : n].sum()
        if n < 60:
            assert np.isnan(result).all()
            continue
        window = hits[n - 60 : n]
        kupiec = 2 * np.sum(
            stats.bernoulli.logpmf(window, window.mean()) - stats.bernoulli.logpmf(window, 0.05)
        )
        table = stats.contingency.crosstab(window[:-1], window[1:]).count
        g_test = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
        expected = [window.mean(), *stats.chi2.sf([kupiec, g_test, kupiec + g_test], [1, 1, 2])]
        np.testing.assert_allclose(result, expected, atol=1e-6)
