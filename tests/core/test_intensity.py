from datetime import time

import numpy as np
import pytest

from core.config.markets import MarketConfig
from core.engine.engine import Engine
from core.events import RETURN, concatenate
from core.stats.hawkes import HawkesModel
from core.times import DAY, HOUR, parse_utc
from offline import simulate_hawkes
from tests.support import naive
from tests.support.markets import ALWAYS_OPEN, START, batch, daily_returns, events, model_of

EVENTS = MarketConfig(data="events")
RNG = np.random.default_rng(2)
HAWKES = HawkesModel(
    baseline=[0.05, 0.2, 0.1],
    branching=RNG.uniform(0, 0.2, (3, 3, 2)),
    decay=RNG.uniform(0.5, 1.5, (3, 3, 2)) * [20, 0.3],
    marks=[RNG.lognormal(0, 0.6, 300) for _ in range(3)],
    mark_power=0.7,
)


def engine(hawkes=HAWKES, configs=(EVENTS,) * 3, horizons=("1d", "5d"), **settings):
    return Engine(model_of(hawkes, configs, **settings), horizons)


def test_online_intensity_equals_the_naive_sum():
    times, marks = simulate_hawkes(HAWKES, 200, seed=1)
    times = [np.round(t * 4) / 4 for t in times]  # with ties, within and across markets
    live = engine()
    rows = live.process(events(times, marks), complete=True).readings
    expected = [
        naive.intensity(HAWKES, times, marks, m, (ts - START) / DAY, inclusive=True)
        for ts, m in zip(rows.ts, rows.market, strict=True)
    ]
    np.testing.assert_allclose(rows.intensity, expected, rtol=1e-11)

    later = live.snapshot(START + 203 * DAY)
    parts = naive.excitation_now(HAWKES, times, marks, 203).sum(axis=2)
    total = HAWKES.baseline + parts.sum(axis=1)
    np.testing.assert_allclose(later.intensity, total, rtol=1e-11)
    np.testing.assert_allclose(later.shares, parts / total[:, None], rtol=1e-10)
    assert later.system_stress == pytest.approx(total.sum() / 3)


def test_a_late_event_has_its_exact_effect():
    stream = events(*simulate_hawkes(HAWKES, 60, seed=2))
    on_time, late = engine(), engine()
    on_time.process(stream, complete=True)
    by_market = concatenate([stream.take(stream.market == m) for m in (2, 0, 1)])
    assert not late.process(by_market, complete=True).verdicts.any()
    np.testing.assert_allclose(late.snapshot().intensity, on_time.snapshot().intensity, rtol=1e-11)


def test_excitation_decays_only_while_some_market_is_open():
    hawkes = HawkesModel([0.1, 0.1], [[0, 0], [10, 0]], decay=1.0)
    markets = [MarketConfig(exchange="XNYS"), MarketConfig(exchange="XTKS")]
    live = engine(hawkes, markets, day_ns=10 * HOUR)
    friday, tuesday = parse_utc("2021-07-02T20:00"), parse_utc("2021-07-06T06:00")
    rows = [(friday, 0, RETURN, np.log(0.95)), (tuesday, 1, RETURN, 0.0)]
    # New York is shut on the Monday, which leaves two Tokyo sessions of five hours.
    intensity = live.process(batch(rows), complete=True).readings.intensity
    assert intensity[1] == pytest.approx(0.1 + 10 * 0.05 * np.exp(-1))


@pytest.mark.slow
def test_jump_probability_agrees_with_simulation():
    # A hardly excites itself, so most of its chance comes by way of B and C.
    hawkes = HawkesModel(
        baseline=[0.01, 0.3, 0.2],
        branching=np.array([[0.05, 0.3, 0], [0.1, 0.1, 0.35], [0, 0.1, 0.2]])[:, :, None]
        * [1, 0.7],
        decay=HAWKES.decay,
        marks=HAWKES.marks,
        mark_power=0.7,
    )
    times, marks = [np.array([1.0]), np.array([0.5]), np.array([1.5, 2.0])], [[1], [2], [1, 3]]
    marks = [np.array(m, float) for m in marks]
    live = engine(hawkes, horizons=("6h", "1d", "5d"))
    live.process(events(times, marks), complete=True)
    state = naive.excitation_now(hawkes, times, marks, 2.0)
    first = naive.first_jump_times(hawkes, state, 5.0, 200_000, np.random.default_rng(3))
    simulated = np.stack([(first < horizon).mean(axis=0) for horizon in (0.25, 1, 5)], axis=1)
    np.testing.assert_allclose(live.snapshot().probability, simulated, atol=0.004)

    hazard = np.diff([naive.compensator(hawkes, times, marks, 0, t) for t in (2, 3)])[0]
    assert 1 - np.exp(-hazard) < simulated[0, 1] - 0.1  # what leaving out the cascades would give


def test_with_no_excitation_the_probability_is_poissons():
    live = engine(HawkesModel([0.3], [[0.0]], 1.0), [EVENTS])
    live.process(events([[1.0]], [[1.0]]), complete=True)
    np.testing.assert_allclose(live.snapshot().probability[0], 1 - np.exp([-0.3, -1.5]))


def test_a_bar_market_keeps_the_chance_of_its_unfinished_bar():
    hawkes = HawkesModel([0.02], [[10.0]], decay=1.5)
    live = engine(hawkes, [ALWAYS_OPEN], horizons=("1d", "1h"))
    live.process(daily_returns([np.log(0.95)]), complete=True)
    chance = 1 - np.exp(-0.02 - 10 * 0.05 * (1 - np.exp(-1.5)))
    for hours in (0, 7, 23):
        day, hour = live.snapshot(START + DAY + hours * HOUR).probability[0]
        assert day == pytest.approx(chance, rel=1e-3)
        assert np.isnan(hour)  # no daily bar fits in an hour


def test_a_market_with_weekends_has_no_more_risk_on_monday_beside_one_without():
    hawkes = HawkesModel([0.05, 0.05], np.zeros((2, 2)), decay=1.0)
    live = engine(hawkes, [MarketConfig(exchange="XNYS"), ALWAYS_OPEN])
    friday = batch([(parse_utc("2021-03-05T21:00"), 0, RETURN, 0.0)])
    chances = live.process(friday, complete=True).readings.probability[0]
    np.testing.assert_allclose(chances, 1 - np.exp([-0.05, -0.25]))


@pytest.mark.parametrize("decay", [0.12, 2.0, 40.0])
def test_jump_probability_is_close_to_a_simulation_of_bars(decay):
    """Bars report at their closes and hold one jump. A fast decay makes their order matter."""
    branching = [[2, 9, 12], [8, 4, 3], [10, 10, 0]]
    hawkes = HawkesModel([0.02, 0.1, 0.2], branching, decay, marks=[[0.025, 0.03, 0.05]] * 3)
    hours = [ALWAYS_OPEN.model_copy(update={"open": time(h), "close": time(h)}) for h in (8, 10)]
    live = engine(hawkes, [ALWAYS_OPEN, *hours])
    closed = [(-16, 1, 0.93), (-14, 2, 1.0), (0, 0, 0.92)]
    rows = [(START + hour * HOUR, m, RETURN, np.log(ratio)) for hour, m, ratio in closed]
    live.process(batch(rows), complete=True)

    times, marks = [np.array([0.0]), np.array([-2 / 3]), np.empty(0)], [[0.08], [0.07], []]
    marks = [np.array(m) for m in marks]
    closes = [(day + h / 24, kind) for day in range(5) for h, kind in ((8, 1), (10, 2), (24, 0))]
    state = naive.excitation_now(hawkes, times, marks, 0.0)
    accrued = [
        np.diff([naive.compensator(hawkes, times, marks, m, t) for t in (opened / 24, 0)])[0]
        for m, opened in enumerate((0, -16, -14))
    ]
    jumps = naive.bar_jumps(hawkes, closes, np.random.default_rng(4), state, 200_000, accrued) > 0
    simulated = [[jumps[:, n].mean(), jumps[:, n::3].any(axis=1).mean()] for n in (2, 0, 1)]
    np.testing.assert_allclose(live.snapshot().probability, simulated, rtol=0.03)


def test_a_fast_kernel_is_read_as_the_hazard_of_the_open_bar():
    hawkes = HawkesModel([0.1, 0.1], [[0, 0], [10, 0]], decay=200.0)
    later = ALWAYS_OPEN.model_copy(update={"open": time(6), "close": time(6)})
    live = engine(hawkes, [ALWAYS_OPEN, later], fire=0.5, resolve=0.2, bar_span=1.0)
    rows = [(START - 18 * HOUR, 1, RETURN, 0.0), (START, 0, RETURN, np.log(0.95))]
    alerts = live.process(batch(rows), complete=True).alerts
    assert [alert.name for alert in alerts] == ["LargeMove"]  # one jump is no cluster
    for hours, bars in ((0, 1), (5, 1), (30, 2)):  # the last is overdue by a bar
        now = live.snapshot(START + hours * HOUR)
        assert now.intensity[1] == pytest.approx(0.1 + 10 * 0.05 / bars)
    assert live.snapshot().probability[1, 0] == pytest.approx(1 - np.exp(-0.6))

    closed = live.process(batch([(START + 6 * HOUR, 1, RETURN, 0.0)]), complete=True)
    assert closed.readings.intensity[0] == pytest.approx(0.1)


def test_a_cluster_warns_a_calm_market_until_its_next_close():
    hawkes = HawkesModel([0.1, 0.1], [[[0, 200], [0, 0]], [[10, 0], [0, 0]]], decay=[200, 0.1])
    later = ALWAYS_OPEN.model_copy(update={"open": time(6), "close": time(6)})
    live = engine(hawkes, [ALWAYS_OPEN, later], fire=0.5, resolve=0.2, bar_span=1.0)
    rows = [(-18, 1, 0.0), (0, 0, np.log(0.95)), (6, 1, 0.0)]
    rows = [(START + hour * HOUR, m, RETURN, value) for hour, m, value in rows]
    alerts = live.process(batch(rows), complete=True).alerts
    assert [(a.name, a.status, a.time[11:16]) for a in alerts if a.market == "B"] == [
        ("Contagion", "firing", "00:00"),
        ("Contagion", "resolved", "06:00"),
    ]
