import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from offline import dynamic_quantile_test, fit_caviar
from tests.studies import causality_size as study
from tests.studies.causality_size import is_near


def test_dq_equals_the_regression():
    rng = np.random.default_rng(0)
    var, hits = rng.uniform(1, 2, 800), rng.random(800) < 0.06
    lagged = [hits[4 - j : -j] - 0.05 for j in range(1, 5)]
    fit = sm.OLS(hits[4:] - 0.05, np.column_stack([np.ones(796), var[4:], *lagged])).fit()
    result = dynamic_quantile_test(hits, 0.05, var)
    assert result.statistic == pytest.approx(np.sum(fit.fittedvalues**2) / (0.05 * 0.95))
    assert result.degrees_of_freedom == 6


@pytest.mark.slow
def test_dq_keeps_its_error_rate_and_rejects_a_var_that_never_moves():
    assert is_near(0.05, study.rates(study.independent_dq(0.01, 1000), 200)["DQ"][0], 200)
    returns = study.caviar_returns(0)
    assert dynamic_quantile_test(returns < np.quantile(returns, 0.05), 0.05).p_value < 0.01
    assert np.isnan(dynamic_quantile_test(np.zeros(100), 0.01).p_value)


def test_caviar_follows_its_recursion_and_passes_dq():
    returns = study.caviar_returns(1)
    fit = fit_caviar(returns, 0.05)
    constant, persistence, rise, fall = fit.parameters.values()
    news = rise * returns.clip(0) - fall * returns.clip(max=0)
    np.testing.assert_allclose(fit.var[1:], constant + persistence * fit.var[:-1] + news[:-1])
    assert fit.hits.mean() == pytest.approx(0.05, abs=0.002)
    assert fit.dq.p_value > 0.05

    scaled = fit_caviar(returns / 100, 0.05).standard_errors
    assert scaled["constant"] == pytest.approx(fit.standard_errors["constant"] / 100, rel=0.01)


@pytest.mark.slow
def test_caviar_standard_errors_are_the_size_of_its_errors():
    runs = [study.caviar_run(0.05)(seed) for seed in range(12)]
    scores = stats.norm.isf([[p / 2 for name, p in run.items() if name != "DQ"] for run in runs])
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.4


@pytest.mark.parametrize(
    ("returns", "level", "message"),
    [
        (np.arange(100.0), 0.01, "needs 500 returns"),
        ([np.nan], 0.05, "no NaN"),
        ([1], 0.99, "level"),
    ],
)
def test_bad_input_names_the_cause(returns, level, message):
    with pytest.raises(ValueError, match=message):
        fit_caviar(returns, level)
