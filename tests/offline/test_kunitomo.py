"""Kunitomo, Kurisu and Awaya's sample, against their tables and an independent prototype."""

import pytest

from offline import fit_hawkes
from offline.calibration.pareto import fit_pareto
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
