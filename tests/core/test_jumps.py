import numpy as np
import pytest

from core.config.method import JumpsConfig, Method
from core.engine.scoring.jumps import lee_mykland_threshold
from core.events import BAR, RETURN
from core.times import DAY
from offline.calibration.markets.scored import score_markets
from offline.history.load import History
from tests.support.markets import ALWAYS_OPEN, START, batch, daily_returns

RETURNS = 0.01 * np.random.default_rng(11).standard_t(3, 3000)
SIDES = {"down": [-1], "up": [1], "both": [-1, 1]}


def scored(events, var=None, **settings):
    history = History({"A": ALWAYS_OPEN}, events, {"A": (events.ts[0], events.ts[-1])}, {}, [])
    method = Method(jumps=JumpsConfig(**settings), var=var or {"model": "ewma"})
    return score_markets(history, method)[0][0].scores


@pytest.mark.parametrize("side", SIDES)
def test_quantile(side):
    jumps = scored(daily_returns(RETURNS), side=side).jumps
    expected = np.any([s * RETURNS > np.quantile(s * RETURNS, 0.975) for s in SIDES[side]], axis=0)
    np.testing.assert_array_equal(jumps.scored, expected)
    np.testing.assert_array_equal(jumps.mark[expected], np.abs(RETURNS[expected]))


@pytest.mark.parametrize("side", SIDES)
def test_fixed_size_is_a_simple_return(side):
    jumps = scored(daily_returns(RETURNS), detector="fixed", size=0.03, side=side).jumps
    simple = np.exp(RETURNS) - 1
    expected = np.any([s * simple > 0.03 for s in SIDES[side]], axis=0)
    np.testing.assert_array_equal(jumps.scored, expected)
    np.testing.assert_allclose(jumps.excess[expected], np.abs(simple[expected]) - 0.03)


def test_open_to_low_uses_what_each_bar_has():
    cases = [
        (BAR, (100, 101, 97, 100)),  # fell and came back
        (BAR, (90, 91, 89.5, 90)),  # the fall was overnight
        (BAR, (np.nan, np.nan, np.nan, 81)),
        (RETURN, np.log(0.95)),
        (BAR, (100, 108, 96, 100)),
    ]
    rows = [(RETURN, r) for r in RETURNS[:500]] + cases
    events = batch([(START + n * DAY, 0, *row) for n, row in enumerate(rows)])
    down = scored(events, detector="open_to_low").jumps.mark[-5:]
    np.testing.assert_allclose(down, [0.03, np.nan, 0.1, 0.05, 0.04])
    assert scored(events, detector="open_to_low", side="both").jumps.mark[-1] == pytest.approx(0.08)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["gjr_garch", "ewma", "historical", "caviar"])
def test_var_detector_agrees_with_the_exceedances_and_mirrors_them(model):
    settings = {"var": {"model": model}, "detector": "var", "level": 0.05}
    down = scored(daily_returns(RETURNS), **settings)
    np.testing.assert_array_equal(down.jumps.scored[100:], down.exceeded[100:, 1])
    up = scored(daily_returns(-RETURNS), side="up", **settings)
    assert np.sum(up.jumps.scored[100:] != down.jumps.scored[100:]) <= 4  # refitted, so not exact


def test_lee_mykland_equals_the_formula():
    jumps = scored(daily_returns(RETURNS), detector="lee_mykland", side="both").jumps
    window, c = 16, np.sqrt(2 / np.pi)
    root = np.sqrt(2 * np.log(window))
    centre = root / c - (np.log(np.pi) + np.log(np.log(window))) / (2 * c * root)
    assert np.isnan(jumps.scored[: window - 1]).all()
    for i in range(window - 1, RETURNS.size):
        products = [abs(RETURNS[j] * RETURNS[j - 1]) for j in range(i - window + 2, i)]
        statistic = abs(RETURNS[i]) / np.sqrt(sum(products) / (window - 2))
        assert jumps.scored[i] == ((statistic - centre) * c * root > -np.log(-np.log(0.95)))
    assert np.nansum(jumps.scored) > 50


def test_lee_mykland_threshold_is_that_of_the_largest_normal():
    largest = np.abs(np.random.default_rng(0).normal(size=(20_000, 270))).max(axis=1)
    assert np.mean(largest > lee_mykland_threshold(270, 0.05)) == pytest.approx(0.04, abs=0.012)
