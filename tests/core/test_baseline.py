"""The baseline that follows the variance filter."""

import numpy as np
import pytest
from arch.univariate import SkewStudent

from core.config.method import Method
from core.engine.engine import Engine
from core.engine.stress.tail_hazard import skewed_t_cdf
from core.model import Model, VarianceFilter
from core.stats.hawkes import HawkesModel
from core.times import DAY
from offline.calibration.calibrate import calibrate
from offline.history.sample_data import sample_history
from tests.support.markets import (
    ALWAYS_OPEN,
    START,
    daily_returns,
    later_events,
    model_of,
    published,
)

FOLLOWING = Method(hawkes={"components": 2, "co_jumps": [["NDX", "SPX"]]})


def test_the_skewed_t_equals_that_of_arch():
    x = np.linspace(-6, 6, 25)
    for law in ([5.0, -0.3], [30.0, 0.2]):
        np.testing.assert_allclose(
            skewed_t_cdf(x, *np.array(law)), SkewStudent().cdf(x, law), atol=1e-12
        )


def test_the_intensity_follows_the_formula():
    garch = VarianceFilter(
        **{
            "mean": 0,
            "omega": 5e-6,
            "alpha": 0.1,
            "gamma": 0,
            "beta": 0.85,
            "start_variance": 1e-4,
        },
        quantiles=(3, 2),
        shortfalls=(3.5, 2.5),
        shock_law={"degrees_of_freedom": 6, "skew": -0.1},
    )
    plain = model_of(HawkesModel([0.04], [[0]], 1, volatility_share=[0.75]), [ALWAYS_OPEN])
    market = plain.markets[0]
    changes = {"bars": market.bars.model_copy(update={"var": garch}), "usual_tail_hazard": 0.03}
    live = Engine(Model(**dict(plain) | {"markets": [market.model_copy(update=changes)]}), ["1d"])
    returns = 0.012 * np.random.default_rng(0).standard_t(5, 200)
    rows = live.process(daily_returns(returns), complete=True).readings

    variance, expected = 1e-4, []
    for value in returns:
        variance = 5e-6 + 0.1 * value**2 + 0.85 * variance
        chance = SkewStudent().cdf(np.array([-0.02 / np.sqrt(variance)]), [6, -0.1])[0]
        expected.append(0.04 * (0.25 + 0.75 * -np.log(1 - chance) / 0.03))
    np.testing.assert_allclose(rows.intensity, expected)
    np.testing.assert_allclose(rows.probability[:, 0], -np.expm1(-np.array(expected)), rtol=0.04)
    assert live.snapshot(START + round(200.5 * DAY)).intensity[0] == pytest.approx(expected[-1])


def test_batches_and_restarts_change_nothing():
    model, events = published(FOLLOWING).model, later_events()
    assert model.hawkes.volatility_share.max() > 0.3
    whole, cut, parts = Engine(model).process(events, complete=True), Engine(model), []
    for rows in np.array_split(np.arange(events.size), 9):
        parts.append(cut.process(events.take(rows), complete=rows[-1] == events.size - 1))
        saved, firing, cut = cut.save(), cut.firing, Engine(model)
        cut.restore(saved, firing)
    assert [alert for part in parts for alert in part.alerts] == whole.alerts != []
    for name in ("stress", "probability"):
        joined = np.concatenate([getattr(part.readings, name) for part in parts])
        np.testing.assert_array_equal(joined, getattr(whole.readings, name))


def test_the_engine_agrees_with_the_calibration_on_real_data():
    result = calibrate(sample_history(), Method())
    steady = calibrate(sample_history(), Method(hawkes={"follow_volatility": False}))
    assert result.fit.log_likelihood > steady.fit.log_likelihood + 10
    assert np.all(np.isfinite(result.fit.standard_errors.baseline))
    rows = Engine(result.model).process(result.recent, complete=True).readings
    for m in range(3):
        mine = (rows.market == m) & ~np.isnan(rows.stress)
        assert rows.probability[mine, 0].mean() == pytest.approx(
            np.nanmean(rows.jump[mine]), rel=0.1
        )
