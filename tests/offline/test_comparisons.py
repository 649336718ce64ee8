"""The ACI model, the VAR on counts and the connectedness table."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

from offline import connectedness, count_causality, fit_aci, simulate_hawkes
from offline.causality.comparisons.aci import AciModel, flat, from_flat, run_filter, simulate_aci
from tests.studies.causality_size import ACI, LINKED


def naive_aci(model, times, kind, end):
    state, used, last, total = np.zeros(2), np.zeros(2), 0.0, 0.0
    for time, j in zip(times, kind, strict=True):
        intensity = np.exp(model.constant + state)
        used += intensity * (time - last)
        total += np.log(intensity[j]) - intensity.sum() * (time - last)
        state = model.shock[:, j] * (1 - used[j]) + model.persistence @ state
        used[j], last = 0, time
    return total - np.exp(model.constant + state).sum() * (end - last)


def test_the_aci_likelihood_and_its_slopes():
    first, second = simulate_aci(ACI, 800, seed=0)
    order = np.argsort(times := np.r_[first, second])
    events = (times[order], (order >= first.size).astype(int), 800.0)
    found = run_filter(flat(ACI), *events)
    assert found.log_likelihood == pytest.approx(naive_aci(ACI, *events))
    slopes = optimize.approx_fprime(flat(ACI), lambda v: naive_aci(from_flat(v), *events), 1e-7)
    np.testing.assert_allclose(found.score, slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_fitting_a_simulation_recovers_the_aci_model_and_its_direction():
    fit = fit_aci(simulate_aci(ACI, 60_000, seed=1), 60_000, names=["a", "b"])
    errors = np.concatenate([part.ravel() for part in fit.standard_errors.values()])
    assert fit.converged
    assert 0.3 < np.sqrt(np.mean(((flat(fit.model) - flat(ACI)) / errors) ** 2)) < 1.8
    assert fit.feedback("b", "a").p_value < 1e-6 < 0.01 < fit.feedback("a", "b").p_value
    assert fit.diagnostics().pooled.portmanteau.p_value > 0.01
    assert "shock b -> a" in fit.summary()


def test_bad_aci_input_names_the_cause():
    with pytest.raises(ValueError, match="needs 20 events"):
        fit_aci([[1.0, 2.5], [3.0]], 10)
    with pytest.raises(ValueError, match="not stationary"):
        simulate_aci(AciModel([0, 0], np.eye(2), np.eye(2)), 10, seed=0)


def test_the_var_on_counts_equals_least_squares():
    times = simulate_hawkes(LINKED, 9000, seed=0)[0]
    source, target = (np.histogram(t, np.arange(0, 9001, 20))[0] for t in times)
    fit = sm.OLS(target[1:], sm.add_constant(np.c_[source[:-1], target[:-1]])).fit()
    result = count_causality(*times, 9000, 20)
    assert (result.effect, result.statistic) == pytest.approx((fit.params[1], fit.tvalues[1] ** 2))
    # The VAR counts the degrees of freedom of both equations.
    assert result.p_value == pytest.approx(stats.f.sf(fit.tvalues[1] ** 2, 1, 2 * fit.df_resid))
    assert "there are 9 bins" in count_causality(*times, 9000, 1000).shortage


def test_connectedness_equals_that_of_the_true_var():
    lag = np.array([[0.3, 0, 0], [0.4, 0.2, 0], [0, 0, 0.1]])
    noise = np.array([[1, 0.3, 0], [0.3, 2, 0], [0, 0, 50]])
    series = np.random.default_rng(0).multivariate_normal(np.zeros(3), noise, 50_000)
    for t in range(1, len(series)):
        series[t] += lag @ series[t - 1]
    parts = sum((np.linalg.matrix_power(lag, h) @ noise) ** 2 for h in range(10)) / np.diag(noise)
    shares = parts / parts.sum(axis=1, keepdims=True)

    table = connectedness(pd.DataFrame(series, columns=list("abc")))
    np.testing.assert_allclose(table.shares, shares, atol=0.01)
    assert table.total == pytest.approx(1 - np.trace(shares) / 3, abs=0.005)
    np.testing.assert_allclose(table.net, shares.sum(axis=0) - 1, atol=0.01)
    np.testing.assert_allclose(connectedness(series[:, ::-1]).shares, table.shares[::-1, ::-1])
    with pytest.raises(ValueError, match="share 20 rows"):
        connectedness(series[:20])
