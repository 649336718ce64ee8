"""Kunitomo, Kurisu and Awaya's sample, against their tables and an independent prototype."""

import pytest
from scipy import stats

from offline import fit_hawkes
from offline.calibration.markets.pareto import fit_pareto
from tests.support.commands import aftershock
from tests.support.data import daily

pytestmark = pytest.mark.usefixtures("data")


def losses(name):
    prices = daily(name).loc["1990-01-02":"2015-08-26"]
    return 1 - prices["Low"] / prices["Open"]


@pytest.mark.parametrize(
    ("other", "mark_power", "days", "log_likelihood", "decay"),
    [
        ("SPX", 1, 6667, -2933.99, 0.0652),
        ("FTSE", 1, 6648, -3004.81, 0.0658),
        ("SPX", 0, 6667, -2942.81, None),
    ],
)
def test_the_nikkei_with_another_market(other, mark_power, days, log_likelihood, decay):
    pair = [losses("N225"), losses(other)]
    dates = pair[0].index.union(pair[1].index)
    jumps = [loss[loss > 0.02] for loss in pair]
    times = [dates.get_indexer(j.index) + 1 for j in jumps]
    fit = fit_hawkes(times, end=days, marks=jumps, mark_power=mark_power)
    assert dates.size == days
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=0.02)
    assert decay is None or fit.model.decay[0, 0, 0] == pytest.approx(decay, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "events", "scale", "shape", "log_likelihood"),
    [
        ("SPX", 374, 0.00874, 0.1398, 1346.55),
        ("FTSE", 405, 0.00794, 0.1826, 1479.35),
        ("HSI", 525, 0.00860, 0.1584, 1888.72),
        ("N225", 533, 0.00750, 0.2280, 1953.26),
    ],
)
def test_pareto_tails(name, events, scale, shape, log_likelihood):
    loss = losses(name)
    tail = fit_pareto(loss[loss > 0.02].to_numpy() - 0.02)
    assert tail.events == events
    assert tail.scale == pytest.approx(scale, abs=1e-5)
    assert tail.shape == pytest.approx(shape, abs=2e-4)
    assert tail.log_likelihood == pytest.approx(log_likelihood, abs=0.01)


def test_the_command_reproduces_both_from_the_files(data):
    result = aftershock(
        *("fit", data / "daily/N225.csv", data / "daily/SPX.csv", "--json"),
        *("--since", "1990-01-02", "--until", "2015-08-26"),
        *("--detector", "open_to_low", "--likelihood", "exact", "--clock", "dates"),
    ).json()
    assert result["log_likelihood"] == pytest.approx(-2933.99, abs=0.02)
    assert result["tails"]["SPX"]["log_likelihood"] == pytest.approx(1346.55, abs=0.01)


@pytest.mark.parametrize(
    ("other", "log_likelihood", "ratios"),
    [
        ("SPX", -2933.99, {("SPX", "N225"): 21.64, ("N225", "SPX"): 0}),
        ("FTSE", -3004.81, {("FTSE", "N225"): 10.70, ("N225", "FTSE"): 0}),
        (
            "HSI",
            -3302.64,
            {("HSI+N225", "N225"): 11.37, ("HSI+N225", "HSI"): 2.42, ("HSI", "N225"): 0},
        ),
    ],
)
def test_the_likelihood_ratios(data, other, log_likelihood, ratios):
    result = aftershock(
        *("causality", data / "daily/N225.csv", data / f"daily/{other}.csv", "--test", "lr"),
        *("--since", "1990-01-02", "--until", "2015-08-26", "--json"),
        *("--detector", "open_to_low", "--likelihood", "exact", "--clock", "dates"),
        *("--co-jumps", "N225+HSI" if other == "HSI" else "auto"),
    ).json()
    assert result["log_likelihood"] == pytest.approx(log_likelihood, abs=0.02)
    links = {(link["source"], link["target"]): link for link in result["links"]}
    for pair, ratio in ratios.items():
        assert links[pair]["statistic"] == pytest.approx(ratio, abs=0.05)
        half = stats.chi2.sf(ratio, 1) / 2 if ratio else 1
        assert links[pair]["p_value"] == pytest.approx(half, rel=0.02)
