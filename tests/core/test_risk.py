"""The simulated risk against closed forms, naive simulations and the engine's own forecasts."""

from functools import cache

import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, optimize, stats

from core.config.markets import MarketConfig
from core.config.method import Method
from core.config.risk import RiskConfig
from core.engine.engine import Engine
from core.errors import InputError
from core.events import RETURN
from core.model import CoJump, Diffusion, VarianceFilter
from core.risk.assessment import assess, plan
from core.risk.estimates import tail
from core.risk.paths import simulate
from core.risk.return_statistics import jump_rates
from core.risk.scenarios import Scenarios
from core.risk.what_if import what_if
from core.stats.hawkes import HawkesModel
from core.times import DAY, parse_utc
from offline.calibration.calibrate import calibrate
from tests.support.data import daily
from tests.support.files import load_history
from tests.support.markets import (
    ALWAYS_OPEN,
    START,
    batch,
    events,
    later_events,
    model_of,
    published,
)

CALM = np.random.default_rng(0).normal(0, 0.003, (300, 2))
EVENTS = MarketConfig(data="events", weekdays=ALWAYS_OPEN.weekdays)
DRIFT, VOLATILITY, SIZE = np.array([8e-4, 6e-4]), np.array([0.009, 0.011]), np.array([0.03, 0.02])
RATES = np.array([0.02, 0.01])
GAMMA_SUMS = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, np.arange(1, 8)[:, None])


def diffusion_model(baseline=RATES, branching=((0, 0), (0, 0))):
    law = Diffusion(
        drift=DRIFT,
        volatility=VOLATILITY,
        correlation=[[1, 0.4], [0.4, 1]],
        mean_fall=SIZE,
        mean_rise=[0, 0],
        fall_probability=[1, 1],
    )
    model = model_of(HawkesModel(baseline, branching, 0.3, mark_power=0), [ALWAYS_OPEN] * 2)
    return model.model_copy(update={"diffusion": law})


def returns_of(table, hours=(0, 0)):
    rows = [
        (START + (n + 1) * DAY - hours[m] * DAY // 24, m, RETURN, r)
        for (n, m), r in np.ndenumerate(table)
    ]
    return batch(rows).in_time_order()


def state(model, history=None):
    history, engine = returns_of(CALM) if history is None else history, Engine(model, ["1d", "5d"])
    engine.warm_up(history)
    return Scenarios(model, history), engine


def assessed(model, history=None, **settings):
    scenarios, engine = state(model, history)
    return assess(scenarios, engine.simulation_start(), RiskConfig(**{"paths": 100_000} | settings))


def assert_agrees(estimates, truth, index=(), other_error=0.0):
    value, error = (part[index] for part in estimates)
    np.testing.assert_array_less(np.abs(value - truth), 3.5 * np.hypot(error, other_error))


def compound_poisson_cdf(x, m, days=10):
    """A normal return less a gamma sum of jumps, for each number of them."""
    normal = stats.norm(DRIFT[m] * days, VOLATILITY[m] * days**0.5)
    given = np.r_[normal.cdf(x), normal.cdf(x + SIZE[m] * GAMMA_SUMS).mean(axis=1)]
    return stats.poisson.pmf(np.arange(8), RATES[m] * days) @ given


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hawkes", "poisson"])
def test_without_excitation_the_figures_are_those_of_compound_poisson_jumps(kind):
    found = assessed(diffusion_model()).figures[kind]
    for m in range(2):
        edge = optimize.brentq(lambda x, m=m: compound_poisson_cdf(x, m) - 0.01, -1, 0)
        assert_agrees(found.var, -np.expm1(edge), (m, 0))
        grid = np.linspace(edge - 0.5, edge, 200)
        beyond = integrate.simpson([np.exp(x) * compound_poisson_cdf(x, m) for x in grid], grid)
        assert_agrees(found.shortfall, -np.expm1(edge) + beyond / 0.01, (m, 0))
    chance = -np.expm1(-10 * RATES)
    assert_agrees(found.jump_probability, chance)
    assert_agrees(found.jumping, [1 - np.prod(1 - chance), np.prod(chance)])


def test_without_jumps_the_figures_are_normal_with_the_same_mean_and_variance():
    found = assessed(diffusion_model(), portfolios={"only A": {"A": 2}}).figures["no_jumps"]
    mean = 10 * (DRIFT - RATES * SIZE)
    covariance = np.outer(VOLATILITY, VOLATILITY) * [[1, 0.4], [0.4, 1]] + np.diag(
        2 * RATES * SIZE**2
    )
    var = -np.expm1(
        mean[:, None] + np.sqrt(10 * np.diag(covariance))[:, None] * stats.norm.ppf([0.01, 0.05])
    )
    assert_agrees(found.var, var)
    assert_agrees(found.portfolio_var, 2 * var[0], 0)
    both = stats.multivariate_normal(mean, 10 * covariance, seed=0).cdf(np.log([0.95, 0.95]))
    assert_agrees(found.pair_tail, both, (0, 1))
    assert_agrees(found.joint_tail, both, 1)
    assert not found.jump_probability.value.any()


def test_markets_that_close_apart_share_the_hours_that_their_bars_do():
    """B closes six hours before A, so its next day has 18 hours in common with A's."""
    model = diffusion_model([0, 0])
    found = assessed(model, returns_of(CALM, (0, 6)), horizon="1d", joint_loss=0.005)
    edges = (np.log(0.995) - DRIFT) / VOLATILITY
    both = stats.multivariate_normal(cov=[[1, 0.3], [0.3, 1]], seed=0).cdf(edges)
    assert_agrees(found.figures["hawkes"].pair_tail, both, (0, 1))


@pytest.mark.slow
def test_clusters_agree_with_a_naive_simulation_from_the_same_state():
    branching, history = np.array([[0.6, 0.0], [0.5, 0.2]]), CALM.copy()
    history[-3, 0] = history[-1, 0] = -0.05
    found = assessed(
        diffusion_model(RATES, branching),
        returns_of(history),
        portfolios={"p": {"A": 0.7, "B": -0.3}},
    )

    rng, paths, step = np.random.default_rng(1), 40_000, 0.02
    excited = np.tile(0.3 * branching[:, 0] * (1 + np.exp(-0.6)), (paths, 1))
    jumps = np.zeros((paths, 2))
    for _ in range(500):
        new = rng.poisson((RATES + excited * np.exp(-0.15 * step)) * step)
        excited, jumps = excited * np.exp(-0.3 * step) + 0.3 * new @ branching.T, jumps + new
    normal = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], paths)
    losses = -np.expm1(10 * DRIFT + 10**0.5 * VOLATILITY * normal - rng.gamma(jumps, SIZE))
    var, shortfall = tail(np.c_[losses, losses @ [0.7, -0.3]].T, np.array([0.01, 0.05]))
    ours = found.figures["hawkes"]
    assert_agrees(ours.var, var.value[:2], other_error=var.error[:2])
    assert_agrees(ours.shortfall, shortfall.value[:2], other_error=shortfall.error[:2])
    assert_agrees(ours.portfolio_var, var.value[2], 0, var.error[2])
    assert_agrees(ours.jumping, np.mean((jumps > 0).all(axis=1)), 1, 0.0025)
    assert np.all(ours.var.value > 1.3 * found.figures["poisson"].var.value)


@pytest.mark.slow
def test_the_errors_are_the_spread_between_seeds():
    scenarios, engine = state(diffusion_model(RATES, [[0.6, 0.0], [0.5, 0.2]]))
    runs = [
        assess(scenarios, engine.simulation_start(), RiskConfig(paths=4000, seed=s))
        for s in range(40)
    ]
    for field in ("var", "shortfall", "jumping"):
        values, errors = np.swapaxes([getattr(run.figures["hawkes"], field) for run in runs], 0, 1)
        np.testing.assert_allclose(values.std(axis=0), errors.mean(axis=0), rtol=0.35)
    again = assess(scenarios, engine.simulation_start(), RiskConfig(paths=4000, seed=39))
    np.testing.assert_array_equal(again.figures["hawkes"].var, runs[-1].figures["hawkes"].var)


def garch_model(hazard, branching=0.0):
    garch = VarianceFilter(
        mean=3e-4,
        omega=2e-6,
        alpha=0.02,
        gamma=0.14,
        beta=0.89,
        start_variance=1e-4,
        quantiles=(2.6, 1.6),
        shortfalls=(3.3, 2.2),
        shock_law={"degrees_of_freedom": 7.0, "skew": -0.15},
    )
    model = model_of(HawkesModel([hazard], [[branching]], 0.3, mark_power=0), [ALWAYS_OPEN])
    market = model.markets[0]
    changes = {"bars": market.bars.model_copy(update={"var": garch})}
    changes |= {"realised_share": -np.expm1(-hazard) / hazard, "mean_intensity": hazard}
    return model.model_copy(update={"markets": (market.model_copy(update=changes),)})


def test_a_filter_s_paths_agree_with_a_naive_simulation():
    history = np.r_[CALM[:, 0], -0.04, 0.01][:, None]
    scenarios, engine = state(garch_model(0.02, 0.5), returns_of(history))
    found = assess(scenarios, engine.simulation_start(), RiskConfig(paths=100_000, horizon="5d"))

    law, shape, rng = SkewStudent(), [7.0, -0.15], np.random.default_rng(2)
    variance, trace = np.full(40_000, engine.simulation_start().var.variance[0]), np.exp(-0.3)
    total, jumped = 0, False
    for rank in rng.random((5, 40_000)):
        p = -np.expm1(-0.02 - 0.5 * trace * -np.expm1(-0.3))
        q = law.cdf((np.log(0.98) - 3e-4) / np.sqrt(variance), shape)
        moved = np.where(rank < p, rank / p * q, q + (rank - p) / (1 - p) * (1 - q))
        tails = np.geomspace(1e-6, 0.5, 60)
        below = np.interp(
            q, tails, [law.partial_moment(1, x, shape) for x in law.ppf(tails, shape)]
        )
        mean = p * below / q - (1 - p) * below / (1 - q)
        total += 3e-4 + np.sqrt(variance) * (law.ppf(moved, shape) - (rank >= p) * mean / (1 - p))
        shock = np.sqrt(variance) * law.ppf(rank, shape)
        variance = 2e-6 + (0.02 + 0.14 * (shock < 0)) * shock**2 + 0.89 * variance
        trace, jumped = trace * np.exp(-0.3) + (rank < p), jumped | (rank < p)
    var = tail(-np.expm1(total)[None], np.array([0.01, 0.05]))[0]
    assert_agrees(found.figures["hawkes"].var, var.value, other_error=var.error)
    assert_agrees(found.figures["hawkes"].jump_probability, jumped.mean(), 0, 0.0025)


@pytest.mark.parametrize("hazard", [0.002, 0.3])
def test_the_hazard_that_prices_hold_leaves_the_mean_return_alone(hazard):
    scenarios, engine = state(garch_model(hazard, 0.5), returns_of(CALM[:, :1]))
    table = plan(scenarios, engine.simulation_start(), RiskConfig())[1]
    paths = simulate(
        scenarios.of("hawkes", engine.simulation_start(), table), table, 50_000, 0, lambda: None
    )
    total = sum(closes.value[0] for closes in paths)
    assert total.mean() == pytest.approx(10 * 3e-4, abs=3.5 * stats.sem(total))


def test_with_a_steady_variance_and_no_excitation_a_filter_is_its_own_poisson_model():
    model = garch_model(0.03)
    bars = model.markets[0].bars
    steady = bars.var.model_copy(update={"omega": 1e-4, "alpha": 0, "gamma": 0, "beta": 0})
    market = model.markets[0].model_copy(update={"bars": bars.model_copy(update={"var": steady})})
    found = assessed(model.model_copy(update={"markets": (market,)}), returns_of(CALM[:, :1]))
    np.testing.assert_allclose(found.figures["hawkes"].var, found.figures["poisson"].var, rtol=1e-6)
    np.testing.assert_allclose(found.weights["hawkes"], found.weights["poisson"], rtol=1e-6)
    assert_agrees(found.figures["poisson"].jump_probability, -np.expm1(-0.3))


@cache
def stressed(method=None):
    """The made-up markets, on the day that system stress was highest after their calibration."""
    given, later = published(method), later_events()
    engines = [Engine(given.model, ["1d", "5d"]) for _ in range(2)]
    for engine in engines:
        engine.warm_up(given.history)
    output = engines[0].warm_up(later)
    engines[1].warm_up(later.take(later.ts <= output.moments[np.nanargmax(output.stress[:, -1])]))
    return Scenarios(given.model, given.history), engines[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        None,
        Method(jumps={"side": "both", "within_bar": True}, var={"model": "ewma"}),
        Method(jumps={"detector": "var"}, var={"model": "historical"}),
    ],
    ids=["default", "both sides within bars", "a moving threshold"],
)
def test_jumps_come_as_the_engine_forecasts(method):
    scenarios, engine = stressed(method)
    for column, horizon in enumerate(engine.horizons):
        found = assess(scenarios, engine.simulation_start(), RiskConfig(horizon=horizon)).figures[
            "hawkes"
        ]
        # For events the forecast averages over holidays, so those have the next test.
        forecast = engine.snapshot().probability[:4, column]
        # The forecast takes the variance at its mean, and its markets' jumps as independent.
        assert_agrees(found.jump_probability, forecast, slice(4), 0.03 * column * forecast)
        assert np.all(found.shortfall.value[:4] > found.var.value[:4])
        assert np.isnan(found.var.value[4]).all()


def test_events_come_as_the_engine_forecasts():
    hawkes = HawkesModel([0.02, 0.01], [[0.2, 0], [0.3, 0.1]], 0.4, marks=[[0.5, 1, 3], [1, 2]])
    scenarios, engine = state(
        model_of(hawkes, [EVENTS] * 2), events([[1, 2], [1.5]], [[2, 1], [1]])
    )
    found = assess(scenarios, engine.simulation_start(), RiskConfig(horizon="5d", paths=100_000))
    assert_agrees(found.figures["hawkes"].jump_probability, engine.snapshot().probability[:, 1])


def test_simulated_markets_are_as_correlated_as_their_history():
    common = np.random.default_rng(3).standard_t(5, (3000, 3)) @ [[1, 1], [1, 0], [0, 1]] * 0.007
    one = garch_model(0.03)
    markets = tuple(one.markets[0].model_copy(update={"name": name}) for name in "AB")
    hawkes = HawkesModel([0.03, 0.03], np.zeros((2, 2)), 0.3)
    scenarios, _ = state(
        one.model_copy(update={"markets": markets, "hawkes": hawkes}), returns_of(common)
    )
    shocks = scenarios.law("hawkes").correlation
    assert scenarios._pilot(shocks)[0, 1] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("config", [ALWAYS_OPEN, EVENTS], ids=["bars", "events"])
def test_a_co_jump_type_makes_its_markets_jump_together(config):
    hawkes = HawkesModel([0.01, 0.01, 0.03], np.zeros((3, 3)), 0.3)
    group = CoJump(markets=("A", "B"), open_share=1, realised_share=1)
    model = model_of(
        hawkes.thinned(np.ones(3)), [config] * 3, bar_span=1.0 * (config.data == "bars")
    )
    markets = tuple(m.model_copy(update={"mean_intensity": 0.04}) for m in model.markets[:2])
    model = model.model_copy(update={"markets": markets, "co_jumps": (group,)})
    history = events([[1.0], [2.0]], [[1.0], [1.0]]) if config is EVENTS else None
    found = assessed(model, history, horizon="1d").figures["hawkes"]
    assert_agrees(found.jump_probability, -np.expm1(-0.04))
    assert_agrees(found.jumping, 0.03, 1, 0.0005)


@pytest.mark.slow
def test_a_shock_raises_intensities_by_the_mean_response_and_fades_at_its_rate():
    branching = np.array([[0.5, 0.0], [0.4, 0.0]])
    scenarios, engine = state(diffusion_model(RATES, branching))
    found = what_if(scenarios, engine.simulation_start(), RiskConfig(), {"A": -0.07})
    rise = found.with_it.hazard - found.without.hazard
    # The mean intensity falls back at decay * (1 - own branching), which is 0.15 a day.
    expected = np.outer(branching[:, 0], -2 * np.diff(np.exp(-0.15 * np.arange(61))))
    np.testing.assert_allclose(rise, expected, atol=0.004)
    assert found.jumps_last(1) == pytest.approx((np.log(2) / 0.15, np.log(10) / 0.15), abs=1.5)
    assert found.var_lasts(0).half > 0

    for harmless in ({"B": -0.07}, {"A": -0.01}):
        quiet = what_if(scenarios, engine.simulation_start(), RiskConfig(paths=2000), harmless)
        np.testing.assert_array_equal(quiet.with_it.var, quiet.without.var)
        assert quiet.jumps_last(0) == quiet.var_lasts(1) == (0, 0)


def test_a_market_s_own_response_does_not_depend_on_how_far_its_open_bar_has_got():
    scenarios, engine = state(garch_model(0.02, 0.5), returns_of(CALM[:, :1]))
    early, late = (
        what_if(
            scenarios,
            engine.simulation_start(engine.now + wait),
            RiskConfig(paths=2000),
            {"A": -0.07},
        )
        for wait in (0, DAY * 9 // 10)
    )
    np.testing.assert_allclose(late.with_it.hazard, early.with_it.hazard, rtol=1e-6)
    assert early.with_it.hazard[0, 0] > 0.14


def test_the_poisson_model_has_the_history_s_jumps_and_a_hedge_its_risk(data):
    files = [data / "daily" / f"{name}.csv" for name in ("SPX", "DJI")]
    method = Method(var={"model": "historical"})
    fitted = calibrate(
        load_history(files, {}).between(*map(parse_utc, ("1992", "2008-10-11"))), method
    )
    hedge = {"hedge": {"SPX": 1, "DJI": -1}}
    found = assessed(fitted.model, fitted.recent, paths=20_000, portfolios=hedge).figures
    np.testing.assert_allclose(found["poisson"].jump_probability.value, 1 - 0.975**10, rtol=0.15)
    returns = [daily(name)["Close"]["1992":"2008-10-10"].pct_change(10) for name in ("DJI", "SPX")]
    seen = (returns[0] - returns[1]).quantile(0.95)
    assert found["no_jumps"].portfolio_var.value[0, 1] == pytest.approx(seen, rel=0.2)


def test_a_model_that_is_stable_only_in_bars_has_the_history_s_rates():
    model = published().model
    kinds = [market.model_copy(update={"realised_share": 0.25}) for market in model.markets]
    wild = HawkesModel(np.ones(len(kinds)), 2 * np.eye(len(kinds)), 1.0)
    model = model.model_copy(update={"markets": kinds, "co_jumps": (), "hawkes": wild})
    expected = [0.25 * market.mean_intensity / market.open_share for market in kinds]
    np.testing.assert_allclose(jump_rates(model), expected)


def test_a_shock_moves_the_state_as_that_return_would():
    scenarios, engine = stressed()
    start, twin = engine.simulation_start(), Engine(engine.model)
    twin.restore(engine.save(), [])
    crash = batch([(start.ts + 1, m, RETURN, -0.08) for m in (2, 3)])
    twin.process(crash, complete=True)
    shocked = scenarios.shocked(start, crash)[0]
    np.testing.assert_allclose(shocked.traces, twin.simulation_start().traces, rtol=1e-6)
    np.testing.assert_allclose(shocked.var.variance, twin.simulation_start().var.variance)
    np.testing.assert_array_equal(start.var.variance, engine.simulation_start().var.variance)


def test_without_jumps_the_weights_are_merton_s():
    found = assessed(diffusion_model([0, 0]), paths=1000, interest_rate=0.05).weights
    covariance = np.outer(VOLATILITY, VOLATILITY) * [[1, 0.4], [0.4, 1]]
    merton = np.linalg.solve(covariance, DRIFT + VOLATILITY**2 / 2 - 0.05 / 365)
    np.testing.assert_allclose(list(found.values()), [merton] * 3)


def test_without_excitation_the_weights_meet_the_poisson_first_order_condition():
    rates = np.array([0.028, 0.032])
    found = assessed(diffusion_model(rates), paths=1000).weights
    covariance = np.outer(VOLATILITY, VOLATILITY) * [[1, 0.4], [0.4, 1]]

    def slopes(w):
        def pull(x, m):
            return np.expm1(-x) / (1 + w[m] * np.expm1(-x)) * stats.expon.pdf(x, scale=SIZE[m])

        jumps = [integrate.quad(pull, 0, 1, (m,))[0] for m in range(2)]
        return 1e4 * (DRIFT + VOLATILITY**2 / 2 - covariance @ w + rates * jumps)

    truth = optimize.fsolve(slopes, [0, 0])
    assert np.all((truth > 0) & (truth < 1))
    np.testing.assert_allclose([found["hawkes"], found["poisson"]], [truth] * 2, atol=1e-3)


def test_a_jump_takes_weight_out_of_the_markets_that_it_excites():
    model, history = diffusion_model([0.02, 0.03], [[0, 0], [0.3, 0]]), CALM.copy()
    history[-1, 0] = -0.05
    calm, after = (assessed(model, returns_of(h), paths=1000).weights for h in (CALM, history))
    assert after["hawkes"][1] < 0 < calm["hawkes"][1] <= 1
    np.testing.assert_array_equal(calm["poisson"], after["poisson"])


def test_what_cannot_be_valued_gets_a_reason_and_no_number():
    history = returns_of(CALM)
    silent = history.take((history.market == 0) | (history.ts < START + 200 * DAY))
    portfolios = {"a": {"A": 1, "B": 0}, "b": {"A": 1, "B": 1}, "c": {"A": 1, "Z": 1}}
    found = assessed(diffusion_model(), silent, paths=1000, portfolios=portfolios)
    assert "no bar since" in found.scope.unvalued["b"]
    assert "no such market" in found.scope.unvalued["c"]
    figures = found.figures["hawkes"]
    assert np.isnan(figures.portfolio_var.value[:, 0]).tolist() == [False, True, True]
    assert np.isnan([figures.var.value[1, 0], found.weights["hawkes"][1]]).all()
    assert figures.joint_tail.value.size == 1
    with pytest.raises(InputError, match="shorter than a bar"):
        assessed(diffusion_model(), horizon="1h")
