"""The day so far and the nights in the simulated risk, against closed forms and the real close."""

import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, optimize, stats

from core.config.markets import MarketConfig
from core.config.method import Method
from core.config.risk import RiskConfig
from core.events import BAR
from core.model import PROFILE_POINTS, SessionModel
from core.risk.assessment import assess, plan, simulated_figures
from core.risk.what_if import what_if
from core.stats.hawkes import HawkesModel
from core.times import DAY, HOUR, SECOND, parse_utc
from tests.core.test_risk import (
    CALM,
    DRIFT,
    RATES,
    VOLATILITY,
    assert_agrees,
    diffusion_model,
    garch_model,
    returns_of,
    state,
)
from tests.support.markets import START, batch

LEVELS = np.array([0.01, 0.05])
LAST_CLOSE = START + len(CALM) * DAY
BRANCHING = np.array([[0.4, 0.0], [0.6, 0.2]])


def priced(hours=(0, 0)):
    """The calm history as prices that end at 100."""
    closes = 100 * np.exp(np.cumsum(CALM, axis=0) - CALM.sum(axis=0))
    rows = [
        (START + (n + 1) * DAY - hours[m] * HOUR, m, BAR, close)
        for (n, m), close in np.ndenumerate(closes)
    ]
    return batch(rows).in_time_order()


def even(model):
    """With the day's variance spread evenly over its hours."""
    profile = tuple(np.linspace(1, 0, PROFILE_POINTS))
    session = SessionModel(remaining=profile, fall_threshold=-np.log(0.98), variance=1e-4)
    markets = tuple(market.model_copy(update={"session": session}) for market in model.markets)
    return model.model_copy(update={"markets": markets})


def live(engine, ts, move, market=0):
    """A minute's bar, at this log return from the last close."""
    price = 100 * np.exp(move)
    engine.process(batch([(ts, market, BAR, (price, price, price, price, 60))]), complete=True)


def figures(scenarios, start, **settings):
    scope, table = plan(scenarios, start, RiskConfig(**{"paths": 100_000} | settings))
    return simulated_figures(scenarios, "hawkes", start, scope, table)


def filter_model(method=None):
    """A jump in A excites B in proportion to its size."""
    one = garch_model(0.02)
    markets = tuple(one.markets[0].model_copy(update={"name": name}) for name in "AB")
    hawkes = HawkesModel(RATES, 25 * BRANCHING, 0.3, marks=[[0.02, 0.025, 0.03]] * 2, mark_power=1)
    changes = {"markets": markets, "hawkes": hawkes, "method": method or one.method}
    return one.model_copy(update=changes)


def test_the_rest_of_the_day_decides_the_jump_and_the_next_variance():
    """The horizon of a day is the last 40% of this one, and 60% of the next."""
    scenarios, engine = state(even(garch_model(1e-9)), priced().take(priced().market == 0))
    live(engine, LAST_CLOSE + DAY * 6 // 10, -0.016)
    start = engine.simulation_start()
    found = figures(scenarios, start, horizon="1d")

    law, shape, variance = SkewStudent(), [7.0, -0.15], start.var.variance[0]
    edge = (np.log(0.98) + 0.016 - 0.4 * 3e-4) / np.sqrt(0.4 * variance)
    assert_agrees(found.jump_probability, law.cdf(edge, shape), 0)
    assert_agrees(found.jump_probability, engine.snapshot().session.probability[0], 0)

    first, second = np.random.default_rng(4).random((2, 400_000))
    rest = 0.4 * 3e-4 + np.sqrt(0.4 * variance) * law.ppf(first, shape)
    shock = rest - 0.016 - 3e-4
    deviation = np.sqrt(2e-6 + (0.02 + 0.14 * (shock < 0)) * shock**2 + 0.89 * variance)
    # With next to no hazard, the later day is from the filter's law above the threshold.
    below = law.cdf((np.log(0.98) - 3e-4) / deviation, shape)
    later = law.ppf(below + second * (1 - below), shape)
    total = rest + np.sqrt(0.6) * (3e-4 + deviation * (later - later.mean()))
    assert_agrees(found.var, -np.expm1(np.quantile(total, LEVELS)), 0, 5e-5)


@pytest.mark.parametrize("passed", [0.1, 0.9])
def test_the_loss_from_now_of_a_diffusion_does_not_shrink_as_the_day_passes(passed):
    scenarios, engine = state(even(diffusion_model([0, 0])), priced())
    for market in range(2):
        live(engine, LAST_CLOSE + round(passed * DAY) + market, -0.06, market)
    found = figures(scenarios, engine.simulation_start(), horizon="1d", joint_loss=0.005)
    drift = DRIFT * (1 - passed + np.sqrt(passed))
    assert_agrees(
        found.var, -np.expm1(drift[:, None] + np.outer(VOLATILITY, stats.norm.ppf(LEVELS)))
    )
    law = stats.multivariate_normal(cov=[[1, 0.4], [0.4, 1]], seed=0)
    assert_agrees(found.pair_tail, law.cdf((np.log(0.995) - drift) / VOLATILITY), (0, 1))


def test_a_diffusion_s_jumps_come_only_in_what_is_left_of_the_day():
    """After a rise of 10%, the day cannot close as a jump by its normal move."""
    scenarios, engine = state(even(diffusion_model([0.2, 0.2])), priced())
    live(engine, LAST_CLOSE + DAY * 3 // 4, 0.1)
    found = figures(scenarios, engine.simulation_start(), horizon="1d")
    assert_agrees(found.jump_probability, -np.expm1([-0.05, -0.2]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        filter_model(),
        filter_model(Method(jumps={"detector": "var"}, calibration={"warm_up_bars": 0})),
        diffusion_model(RATES, BRANCHING),
    ],
    ids=["filter", "a moving threshold", "diffusion"],
)
def test_a_fall_raises_the_figures_at_once_and_the_close_leaves_them_alone(model):
    compared = dict.fromkeys(("var", "shortfall", "portfolio_var"), slice(None))
    if model.method.jumps.detector == "var":
        # The engine supposes no jump then, so B's prices hold its hazard only from A's close.
        compared = {"var": 0, "shortfall": 0}
        bars = model.markets[0].bars
        var = bars.var.model_copy(
            update={"quantiles": (2.6, 1.6, 1.2), "shortfalls": (3.3, 2.2, 2)}
        )
        bars = bars.model_copy(update={"var": var, "fall_threshold": None})
        markets = tuple(market.model_copy(update={"bars": bars}) for market in model.markets)
        model = model.model_copy(update={"markets": markets})
    scenarios, engine = state(model, priced(hours=(0, 6)))
    settings = {"horizon": "5d", "portfolios": {"p": {"A": 0.5, "B": 0.5}}, "paths": 50_000}
    morning, close = LAST_CLOSE + 8 * HOUR, LAST_CLOSE + DAY
    calm = figures(scenarios, engine.simulation_start(morning), **settings)
    live(engine, morning, -0.06)
    fallen = figures(scenarios, engine.simulation_start(), **settings)
    assert np.all(fallen.var.value[:, 0] > 1.15 * calm.var.value[:, 0])
    assert fallen.portfolio_var.value[0, 0] > 1.15 * calm.portfolio_var.value[0, 0]
    assert fallen.jump_probability.value[1] > 3 * calm.jump_probability.value[1]

    engine.process(batch([(close - 6 * HOUR, 1, BAR, 100.0)]), complete=True)
    live(engine, close - SECOND, -0.06)
    before, unscored = (
        figures(scenarios, engine.simulation_start(ts), **settings) for ts in (None, close + SECOND)
    )
    engine.advance(close + SECOND)
    assert np.isnan(engine.simulation_start().day.value[0])
    after = figures(scenarios, engine.simulation_start(), **settings)
    for found in (before, unscored):
        for field, rows in compared.items():
            ours, theirs = getattr(found, field), getattr(after, field)
            assert_agrees(ours, theirs.value[rows], rows, theirs.error[rows])
        assert_agrees(found.jump_probability, after.jump_probability.value[1], 1, 0.002)


def test_a_fall_moves_the_weights_and_not_the_long_run_models():
    scenarios, engine = state(filter_model(), priced())
    settings, now = (
        RiskConfig(paths=1000, horizon="2d", interest_rate=0.1),
        LAST_CLOSE + DAY - SECOND,
    )
    calm = assess(scenarios, engine.simulation_start(now), settings)
    live(engine, now, -0.06)
    fallen = assess(scenarios, engine.simulation_start(), settings)
    engine.process(batch([(now + SECOND, 1, BAR, 100.0)]), complete=True)
    closed = assess(scenarios, engine.simulation_start(), settings)
    assert fallen.scope.day_so_far == pytest.approx({"A": np.expm1(-0.06)})
    assert fallen.weights["hawkes"][0] == pytest.approx(closed.weights["hawkes"][0], rel=0.03)
    assert fallen.weights["hawkes"][0] < 0.6 * calm.weights["hawkes"][0]
    for kind in ("poisson", "no_jumps"):
        np.testing.assert_array_equal(fallen.figures[kind].var, calm.figures[kind].var)


def test_a_shock_to_a_session_in_progress_adds_to_the_day_so_far():
    scenarios, engine = state(filter_model(), priced())
    settings, noon = RiskConfig(paths=2000, horizon="2d"), LAST_CLOSE + DAY // 2
    live(engine, noon, -0.015)
    found = what_if(scenarios, start := engine.simulation_start(), settings, {"A": -0.01})
    assert found.is_jump == {"A": True}
    assert what_if(scenarios, start, settings, {"A": 0.01}).is_jump == {"A": False}

    twin = state(filter_model(), priced())[1]
    live(twin, noon, -0.015 + np.log(0.99))
    real = figures(scenarios, twin.simulation_start(), paths=2000, horizon="2d")
    np.testing.assert_allclose(found.with_it.figures.var, real.var, rtol=1e-3)
    assert found.with_it.hazard[1, 1] > 1.5 * found.without.hazard[1, 1]


@pytest.mark.parametrize("model", [filter_model(), diffusion_model(RATES, BRANCHING)])
def test_the_last_crash_of_a_market_whose_bars_have_stopped_drives_no_other(model):
    hawkes = model.hawkes
    if not model.diffusion:
        hawkes = HawkesModel(
            RATES,
            hawkes.branching,
            0.3,
            marks=hawkes.marks,
            mark_power=1,
            volatility_share=[0.9, 0],
        )
    markets = tuple(
        market.model_copy(update={"mean_intensity": 0.03, "usual_tail_hazard": 0.02})
        for market in model.markets
    )
    model, found = model.model_copy(update={"hawkes": hawkes, "markets": markets}), []
    scenarios = state(model)[0]
    for last in (0.0, -0.12):
        history = returns_of(np.r_[CALM[:100], [[last, 0]], CALM[101:]])
        stopped = history.take((history.market == 1) | (history.ts <= START + 101 * DAY))
        start = state(model, stopped)[1].simulation_start()
        found.append(figures(scenarios, start, horizon="5d", paths=10_000))
    for field in ("var", "jump_probability"):
        calm, crashed = (getattr(own, field).value[1] for own in found)
        np.testing.assert_allclose(crashed, calm, rtol=1e-3)


MONDAY = parse_utc("2021-03-01")
DAY_VARIANCE, NIGHT_SHARE = 4e-4, 0.4


def hourly(config):
    """Normal hourly returns with no jumps, in two markets that have had bars until Tuesday."""
    model, hours = diffusion_model([0, 0]), 24 if config.exchange == "24/7" else 6
    session = SessionModel(
        remaining=tuple(np.linspace(1 - NIGHT_SHARE, 0, PROFILE_POINTS)), variance=DAY_VARIANCE
    )
    bars = model.markets[0].bars.model_copy(update={"session_ns": hours * HOUR})
    changes = {"config": config, "bars": bars, "session": session}
    markets = tuple(market.model_copy(update=changes) for market in model.markets)
    law = model.diffusion.model_copy(update={"drift": (0, 0), "volatility": (0.002, 0.002)})
    model = model.model_copy(update={"markets": markets, "diffusion": law, "day_ns": hours * HOUR})
    return state(model, hourly_bars(range(11, 17)))


def hourly_bars(hours):
    return batch([(MONDAY + h * HOUR, m, BAR, (100.0,) * 4) for h in hours for m in range(2)])


SIX_HOURS = MarketConfig(bar="1h", open="10:00", close="16:00")


@pytest.mark.parametrize(
    ("later", "horizon", "bars", "nights"),
    [([], "1d", 6, 1), ([], "1h", 1, 1), ([35], "5h", 5, 0), ([35], "1d", 6, 1), ([], "5d", 30, 5)],
)
def test_each_night_in_the_horizon_adds_its_share_of_the_day_s_variance(
    later, horizon, bars, nights
):
    scenarios, engine = hourly(SIX_HOURS)
    engine.warm_up(hourly_bars(later))
    settings = RiskConfig(paths=20_000, horizon=horizon, joint_loss=0.002)
    scope, table = plan(scenarios, start := engine.simulation_start(), settings)
    found = simulated_figures(scenarios, "no_jumps", start, scope, table)
    deviation = np.sqrt(bars * 0.002**2 + nights * NIGHT_SHARE * DAY_VARIANCE)
    assert_agrees(found.var, -np.expm1(deviation * stats.norm.ppf(LEVELS)))
    law = stats.multivariate_normal(cov=[[1, 0.4], [0.4, 1]], seed=0)
    assert_agrees(found.pair_tail, law.cdf([np.log(0.998) / deviation] * 2), (0, 1))
    assert not scope.cautions


def test_a_night_has_fat_tails_and_the_present_daily_variance():
    scenarios, engine = hourly(SIX_HOURS)
    start = engine.simulation_start()
    start = start._replace(day=start.day._replace(variance=np.full(2, 9e-4)))
    night, day = (
        stats.t(6, scale=np.sqrt(NIGHT_SHARE * 9e-4 * 4 / 6)),
        stats.norm(0, 0.002 * 6**0.5),
    )
    grid = np.linspace(*day.ppf([1e-9, 1 - 1e-9]), 201)
    edge = optimize.brentq(
        lambda x: integrate.simpson(night.cdf(x - grid) * day.pdf(grid), grid) - 0.01, -1, 0
    )
    assert_agrees(figures(scenarios, start).var, -np.expm1(edge), (slice(None), 0))


def test_a_night_is_over_once_the_session_has_had_a_price():
    scenarios, engine = hourly(SIX_HOURS)
    live(engine, MONDAY + 34 * HOUR + 60 * SECOND, 0.0)
    found = figures(scenarios, engine.simulation_start(), horizon="1h")
    assert_agrees(found.var, -np.expm1(0.002 * stats.norm.ppf(LEVELS)), 0)
    assert np.all(found.var.value[1] > 3 * found.var.value[0])


def test_a_market_that_never_closes_has_no_night():
    scenarios, engine = hourly(MarketConfig(bar="1h", exchange="24/7"))
    found = figures(scenarios, engine.simulation_start(), paths=20_000)
    assert_agrees(found.var, -np.expm1(0.002 * 24**0.5 * stats.norm.ppf(LEVELS)))
