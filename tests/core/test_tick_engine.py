"""The whole engine on ticks and intraday bars."""

import math
from dataclasses import asdict
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.engine.engine import Engine
from core.engine.output import join_outputs
from core.engine.scoring.returns import SPACINGS, VERDICTS
from core.engine.ticks.cleaning import BAD_PRINT
from core.events import BAR, TRADE, concatenate
from core.model import DayShape
from core.stats.fast_exp import fade
from core.stats.hawkes import HawkesModel
from core.times import DAY, HOUR, MINUTE, SECOND, parse_utc
from offline.simulation.ticks import draw_arrivals, next_sessions, priced
from tests.support import naive
from tests.support.markets import batch
from tests.support.ticks import OPEN, last_day, published, ticks


def warm(model=None):
    engine = Engine(model or published().model)
    engine.warm_up(published().history)
    return engine


def with_activity(**changes):
    """The model, with its first symbol's activity changed."""
    first, *rest = published().model.markets
    activity = first.ticks.activity.model_copy(update=changes)
    first = first.model_copy(
        update={"ticks": first.ticks.model_copy(update={"activity": activity})}
    )
    return published().model.model_copy(update={"markets": (first, *rest)})


def test_online_activity_equals_the_naive_sum_across_nights_and_a_half_day():
    rng = np.random.default_rng(0)
    hawkes = HawkesModel(
        baseline=[[30, 10, 20], [20, 5, 9]],
        branching=rng.uniform(0.05, 0.2, (2, 2, 2)),
        decay=rng.uniform(0.5, 1.5, (2, 2, 2)) * [300, 2],
        marks=[[0.5, 1, 4], [1]],
        mark_power=0.7,
        knots=[0, 1, 6.5],
        spillover=rng.uniform(0, 2, (2, 2, 2)),
        spillover_decay=rng.uniform(0.3, 2, (2, 2, 2)),
    )
    model = with_activity(hawkes=hawkes, closing=None, typical_size=1.0)
    market = model.markets[0]
    days = next_sessions(market.config, parse_utc("2025-07-02"), 3)
    arrivals = draw_arrivals(hawkes, ("trade", "quote"), market.config, days, rng)
    output = Engine(model).process(priced(arrivals, 0, 200.0, 0.01, rng), complete=True)

    opens = np.array([0, 6.5, 10])

    def hours(ts):
        day = np.searchsorted(days.open, ts) - 1
        return opens[day] + (ts - days.open[day]) / HOUR

    quotes = arrivals.ts[~arrivals.is_trade]
    quotes = np.delete(quotes, np.searchsorted(quotes, days.open))  # a day's first is no move
    times = [hours(arrivals.ts[arrivals.is_trade]), hours(quotes)]
    marks = [arrivals.size[arrivals.is_trade], np.ones(quotes.size)]
    rows = np.flatnonzero(~np.isnan(output.activity.intensity[:, 0]))
    assert rows.size > 200
    for row in rows[::5]:
        t = hours(output.readings.ts[row]) - 1e-12
        for i in (0, 1):
            intensity = naive.session_intensity(hawkes, times, marks, opens, i, t)
            parts = naive.session_parts(hawkes, times, marks, opens, i, t).sum(axis=1)
            shares = output.activity.self_share[row, i], output.activity.cross_share[row, i]
            assert 3600 * output.activity.intensity[row, i] == pytest.approx(intensity, rel=1e-6)
            assert shares == pytest.approx(
                (parts[i] / intensity, parts[1 - i] / intensity), abs=1e-6
            )


@cache
def calm_days():
    """Ten days from the fitted model itself, one of them a half day."""
    market, rng = published().model.markets[3], np.random.default_rng(1)
    activity = market.ticks.activity
    days = next_sessions(market.config, parse_utc("2025-06-26"), 10)
    arrivals = draw_arrivals(activity.hawkes, activity.types, market.config, days, rng)
    arrivals = arrivals._replace(size=arrivals.size * activity.typical_size)
    return Engine(published().model).process(priced(arrivals, 3, 200.0, 0.01, rng), complete=True)


def test_on_usual_days_activity_is_near_its_norm_and_the_open_is_no_burst():
    output = calm_days()
    is_early = (output.readings.ts - OPEN) % DAY <= 15 * MINUTE
    trades = output.activity.intensity[:, 0]
    assert np.nanmean(trades[is_early]) > 2 * np.nanmean(trades[~is_early])
    assert np.nanmean(output.activity.relative[is_early]) == pytest.approx(1, abs=0.2)
    assert np.nanmean(output.activity.relative[~is_early]) == pytest.approx(1, abs=0.15)
    assert "ActivityBurst" not in {alert.name for alert in output.alerts}


def test_spot_volatility_matches_the_realised():
    output = calm_days()
    realised = np.sqrt(np.nanmean(output.readings.value**2) * 390 * 251)
    # Bars are of trades, whose bounce between bid and ask adds a little.
    assert np.sqrt(np.nanmean(output.activity.volatility**2)) == pytest.approx(realised, rel=0.1)


def test_a_burst_fires_and_resolves():
    quiet = [(t, 200) for t in range(7200, 9000, 4)]
    flurry = [(8000.01 + t / 10, 200) for t in range(300)]
    alerts = warm().process(ticks(*sorted(quiet + flurry)), complete=True).alerts
    fired, resolved = (alert for alert in alerts if alert.name == "ActivityBurst")
    assert 8000 < (parse_utc(fired.time) - OPEN) / SECOND < 8030
    assert (resolved.status, resolved.id) == ("resolved", fired.id)
    assert "SIM-BANK is trading" in fired.summary


def test_a_burst_that_ends_in_silence_resolves_as_time_passes():
    engine = warm()
    engine.process(ticks(*((8000 + t / 50, 200) for t in range(1500))), complete=True)
    assert "ActivityBurst" in {alert.name for alert in engine.firing}
    engine.advance(OPEN + 3 * HOUR)
    assert "ActivityBurst" not in {alert.name for alert in engine.firing}


@pytest.mark.parametrize(("due", "is_shown"), [(180, True), (240, False)])
def test_a_silence_counts_whole_though_it_is_read_in_pieces(due, is_shown):
    """A market is read as its last bar ends, and again ten minutes later."""
    norm = DayShape(offsets=(0,), values=(3.0 * due,))  # an hour, for a silence of 20 minutes
    engine = warm(with_activity(norms=(norm, norm)))
    engine.process(ticks(*steady(0, 1200, 200), (2400, 200)), complete=True)
    assert np.isfinite(engine.snapshot().activity.intensity[0, 0]) == is_shown


def steady(start, end, price):
    return [(t, price) for t in range(start, end, 5)]


def test_a_bad_print_raises_no_jump_but_a_crash_does_even_if_it_recovers_within_the_bar():
    def jumps(odd):
        output = warm().process(ticks(*sorted(steady(3600, 3900, 200) + odd)), complete=True)
        return np.nansum(output.readings.jump), output.oddities[0, BAD_PRINT]

    assert jumps([(3701, 180)]) == (0, 1)
    assert jumps([(3701, 180), (3702, 181)]) == (1, 0)


def test_a_night_and_empty_bars_are_not_taken_for_one_bars_return():
    night = DAY // SECOND
    rows = [*steady(23_280, 23_400, 200), *steady(night, night + 120, 180)]
    rows += steady(night + 3600, night + 3700, 179.7)
    readings = warm().process(ticks(*rows), complete=True).readings
    assert [SPACINGS[s] for s in readings.spacing[2:]] == ["regular"] * 2 + ["after_missing_bars"]
    np.testing.assert_allclose(readings.value[2:], [0, 0, np.log(179.7 / 180)])
    assert readings.value[-1] < -2 * published().model.markets[0].bars.fall_threshold
    assert not readings.jump.any()


def test_a_crash_across_a_halt_is_a_jump():
    rows = steady(3600, 3720, 200) + steady(4020, 4140, 180)
    assert warm().process(ticks(*rows), complete=True).readings.jump.tolist() == [0, 0, 1]


def test_one_move_is_a_jump_at_noon_and_not_at_the_open():
    first, *rest = published().model.markets
    pattern = DayShape(offsets=(10 * MINUTE, HOUR), values=(3, 1))
    bars = first.bars.model_copy(update={"volatility": pattern, "fall_threshold": 0.001})
    markets = (first.model_copy(update={"bars": bars}), *rest)
    seen = []
    for minute in (1, 180):
        bar = batch([(OPEN + minute * MINUTE, 0, BAR, (200, 200, 199.6, 200))])
        engine = warm(published().model.model_copy(update={"markets": markets}))
        seen.append(engine.process(bar, complete=True).readings)
    assert [readings.jump[0] for readings in seen] == [0, 1]
    np.testing.assert_allclose(seen[0].var, 3 * seen[1].var)


def test_a_bar_outside_the_hours_is_not_scored():
    rows = [(OPEN + minute * MINUTE, 0, BAR, (p,) * 4) for minute, p in ((0, 150), (1, 200))]
    readings = warm().process(batch(rows), complete=True).readings
    np.testing.assert_equal((readings.jump, readings.value), ([np.nan, 0], [np.nan, 0]))


def test_a_late_tick_goes_into_the_open_bar_and_one_behind_its_own_symbol_is_turned_away():
    stream = [ticks((10, 200), (11, 200)), ticks((70, 50), market=1), ticks((50, 200.01), (40, 1))]
    engine = warm()
    verdicts = engine.process(concatenate(stream), complete=True).verdicts
    assert [VERDICTS[v] for v in verdicts[-2:]] == ["applied", "out_of_order"]
    assert engine.advance(OPEN + 2 * MINUTE).events.values[:, :4].tolist() == [[200.01] * 4]


@cache
def morning():
    """Through the shock, with ties and a few late ticks."""
    events = last_day().take(last_day().ts < OPEN + 2 * HOUR)
    events = events._replace(ts=events.ts // (SECOND // 10) * (SECOND // 10)).in_time_order()
    order = np.arange(events.size)
    order[100::500], order[90::500] = (
        order[90::500][: order[100::500].size].copy(),
        order[100::500].copy(),
    )
    return events.take(order)


@cache
def in_one_batch():
    engine = warm()
    output = engine.process(morning(), complete=True)
    assert {"ActivityBurst", "JumpCluster"} <= {alert.name for alert in output.alerts}
    return asdict(output), asdict(engine.snapshot())


@pytest.mark.slow
@settings(max_examples=12)
@given(cuts=st.lists(st.floats(0, 1), max_size=8).map(sorted), restore=st.booleans())
def test_cutting_and_restoring_anywhere_change_nothing(cuts, restore):
    engine, outputs, cuts = warm(), [], [int(cut * morning().size) for cut in cuts]
    for start, end in zip([0, *cuts], [*cuts, None], strict=True):
        outputs.append(engine.process(morning().take(slice(start, end)), complete=end is None))
        engine.snapshot()
        if restore:
            saved, firing, engine = engine.save(), engine.firing, Engine(published().model)
            engine.restore(saved, firing)
    np.testing.assert_equal(
        (asdict(join_outputs(outputs)), asdict(engine.snapshot())), in_one_batch()
    )


def test_the_pieces_in_which_activity_fades_change_nothing(monkeypatch):
    expected = in_one_batch()
    monkeypatch.setattr("core.engine.ticks.activity._FADES_AT_ONCE", 500)
    engine = warm()
    output = engine.process(morning(), complete=True)
    np.testing.assert_equal((asdict(output), asdict(engine.snapshot())), expected)


def test_advancing_the_time_gives_what_the_next_tick_would():
    events, engine, outputs = last_day().take(last_day().kind == TRADE), warm(), []
    expected = warm().process(events, complete=True)
    for start in range(0, events.size, 500):
        outputs.append(engine.advance(int(events.ts[start])))
        outputs.append(engine.process(events.take(slice(start, start + 500)), complete=True))
    assert sum(output.events.size for output in outputs[::2]) > 0
    actual = join_outputs(outputs)
    np.testing.assert_equal(actual.readings, expected.readings)
    assert sorted(actual.alerts, key=str) == sorted(expected.alerts, key=str)


def test_fading_is_the_exponential_to_the_last_bit():
    exponents = np.r_[0, 10 ** np.random.default_rng(0).uniform(-18, 2.3, 50_000), 200, 201, np.inf]
    fade(found := exponents.copy())
    np.testing.assert_array_max_ulp(found, np.array([math.exp(-min(x, 200)) for x in exponents]), 1)
    assert found[0] == 1
