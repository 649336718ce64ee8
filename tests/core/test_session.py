"""The day in progress, on markets whose numbers can be worked out by hand."""

import numpy as np
import pytest
from scipy import stats

from core.config.markets import MarketConfig
from core.engine.engine import Engine
from core.engine.scoring.returns import APPLIED, WRONG_TYPE
from core.engine.stress.tail_hazard import FREEDOM
from core.events import BAR, CLOSE, QUOTE, TRADE, concatenate
from core.model import PROFILE_POINTS, SessionModel
from core.stats.hawkes import HawkesModel
from core.times import DAY, HOUR, MINUTE, SECOND, parse_utc, rfc3339
from tests.support.markets import batch, model_of

NEW_YORK, TOKYO = range(2)
MONDAY_CLOSE = parse_utc("2021-01-04T21:00")
OPEN_AT, CLOSE_AT = parse_utc("2021-01-05T14:30"), parse_utc("2021-01-05T21:00")
THRESHOLD = -np.log(0.98)
NAN = np.nan


def engine_after_monday(new_york=None, **session):
    """Both closed at 100. A day's deviation is 1%, and a fall of 2% in New York excites both."""
    configs = [new_york or MarketConfig(exchange="XNYS"), MarketConfig(exchange="XTKS")]
    model = model_of(
        HawkesModel([0.02, 0.02], [[3, 0], [5, 3]], 1.0, mark_power=0), configs, fire=3
    )
    if session:
        fitted = SessionModel(fall_threshold=THRESHOLD, variance=1e-4, **session)
        first = model.markets[0].model_copy(update={"session": fitted})
        model = model.model_copy(update={"markets": (first, model.markets[1])})
    engine = Engine(model, ["1d"])
    engine.warm_up(
        batch([(MONDAY_CLOSE, NEW_YORK, BAR, 100.0), (MONDAY_CLOSE + 9 * HOUR, TOKYO, BAR, 100.0)])
    )
    return engine


def minutes(prices, first=1, start=OPEN_AT):
    ends = start + (first + np.arange(len(prices))) * MINUTE
    return batch(
        [(ts, NEW_YORK, BAR, (NAN, NAN, NAN, p, 60)) for ts, p in zip(ends, prices, strict=True)]
    )


def trades(prices, apart=SECOND, start=OPEN_AT):
    return batch([(start + n * apart, NEW_YORK, TRADE, (p, 1)) for n, p in enumerate(prices)])


def large_moves(output):
    return [alert for alert in output.alerts if alert.name == "LargeMove"]


def run(events, **settings):
    return engine_after_monday(**settings).process(events, complete=True)


def test_the_day_so_far_is_measured_from_the_previous_close_against_the_days_var():
    engine = engine_after_monday()
    output = engine.process(minutes([99.0, 97.5, 96.0, 99.5]), complete=True)
    np.testing.assert_allclose(output.session.value, np.log([0.99, 0.975, 0.96, 0.995]))
    assert output.session.exceeded.tolist() == [[0, 0], [0, 1], [1, 1], [0, 0]]
    assert output.readings.ts.size == 0
    shown = engine.snapshot()
    np.testing.assert_allclose(shown.session.value, [np.log(0.995), NAN])
    np.testing.assert_allclose(shown.session.var[0], [0.03, 0.02])
    np.testing.assert_allclose(shown.var[0], [0.03, 0.02])


@pytest.mark.parametrize(("minute", "price"), [(39, 99.0), (195, 98.5), (351, 97.0), (351, 101.0)])
def test_the_chance_of_a_jump_is_the_tail_of_what_remains(minute, price):
    output = run(minutes([price], minute), remaining=tuple(np.linspace(0.6, 0, PROFILE_POINTS)))
    scale = 0.01 * np.sqrt(0.6 * (1 - minute / 390) * (FREEDOM - 2) / FREEDOM)
    expected = stats.t.cdf(-THRESHOLD, FREEDOM, loc=np.log(price / 100), scale=scale)
    np.testing.assert_allclose(output.session.probability, [expected], rtol=1e-9)


def test_a_fall_excites_others_by_its_chance_and_warns_of_them_before_the_close():
    calm, falling = engine_after_monday(), engine_after_monday()
    calm.process(minutes([103.0], 380), complete=True)
    output = falling.process(minutes([94.0], 380), complete=True)
    (warning,) = [alert for alert in output.alerts if alert.name == "Contagion"]
    assert (warning.market, warning.source, warning.time) == ("B", "A", "2021-01-05T20:50:00Z")
    assert calm.snapshot().stress[TOKYO] == pytest.approx(0.02, abs=1e-4)
    assert falling.snapshot().stress[TOKYO] == pytest.approx(0.02 + 5, rel=0.02)
    assert falling.snapshot().probability[TOKYO] > 10 * calm.snapshot().probability[TOKYO]


def test_contagion_does_not_come_and_go_with_the_swings_of_one_session():
    engine = engine_after_monday()
    output = engine.process(minutes([94.0, 101.0, 94.0, 101.0], 380), complete=True)
    alerts = output.alerts + engine.advance(CLOSE_AT + HOUR).alerts
    assert [(a.status, a.time[11:16]) for a in alerts if a.name == "Contagion"] == [
        ("firing", "20:50"),
        ("resolved", "21:00"),
    ]


def test_a_provisional_jump_does_not_feed_on_itself():
    once, often = run(minutes([98.0], 200)), run(minutes([98.0] * 200))
    assert often.session.probability[-1] == once.session.probability[-1] == pytest.approx(0.5)
    assert often.session.stress[-1] == pytest.approx(once.session.stress[-1])


def test_a_fall_that_comes_back_leaves_no_jump():
    engine, unwatched = engine_after_monday(), engine_after_monday()
    engine.process(minutes([94.0] * 389 + [100.0]), complete=True)
    unwatched.process(batch([(CLOSE_AT, NEW_YORK, BAR, 100.0)]), complete=True)
    np.testing.assert_equal(*(e.snapshot(CLOSE_AT + HOUR).stress for e in (engine, unwatched)))
    assert engine.firing == []


def test_large_move_fires_at_the_crossing_and_resolves_halfway_back():
    fired, resolved, again = large_moves(
        run(minutes([99, 98.1, 97.9, 98.1, 97.5, 98.9, 99.1, 98.5, 94]))
    )
    assert [(a.status, a.time[11:16]) for a in (fired, resolved, again)] == [
        ("firing", "14:33"),
        ("resolved", "14:37"),
        ("firing", "14:39"),
    ]
    assert (fired.value, fired.threshold) == pytest.approx((np.log(0.979), -THRESHOLD))
    assert "down 2.10% since the previous close, at 97.9" in fired.summary


def test_a_daily_bar_raises_large_move_which_ends_with_the_next_session():
    engine = engine_after_monday()
    (fired,) = large_moves(engine.process(batch([(CLOSE_AT, NEW_YORK, BAR, 94.0)]), complete=True))
    assert "A closed down 6.00%, at 94" in fired.summary
    assert large_moves(engine.advance(CLOSE_AT + DAY - 1)) == []
    (resolved,) = large_moves(engine.advance(CLOSE_AT + DAY + 1))
    assert (resolved.status, resolved.time) == ("resolved", rfc3339(CLOSE_AT + DAY))


def test_the_close_does_not_page_again_for_a_fall_that_has_paged():
    engine = engine_after_monday()
    assert len(large_moves(engine.process(minutes([94.0] * 390), complete=True))) == 1
    assert (
        large_moves(engine.process(batch([(CLOSE_AT, NEW_YORK, BAR, 94.1)]), complete=True)) == []
    )


@pytest.mark.parametrize("bar", ["1d", "1m", "1h"])
@pytest.mark.parametrize("feed", [minutes, trades])
def test_a_gap_is_a_large_move_whatever_the_models_bar(bar, feed):
    market = MarketConfig(exchange="XNYS", bar=bar)
    output = run(
        feed([80.0, 80.0, 80.0]),
        new_york=market,
        remaining=tuple(np.linspace(0.6, 0, PROFILE_POINTS)),
    )
    (fired,) = large_moves(output)
    assert fired.value == pytest.approx(np.log(0.8))
    assert parse_utc(fired.time) <= OPEN_AT + MINUTE
    assert set(output.verdicts) == {APPLIED}


@pytest.mark.parametrize("prices", [[80, 100, 100], [100, 80, 100, 100], [100, 100, 80, 100]])
def test_a_lone_bad_print_raises_nothing(prices):
    engine = engine_after_monday()
    assert engine.process(trades(prices), complete=True).alerts == []
    assert engine.advance(OPEN_AT + 5 * MINUTE).alerts == []
    assert engine.snapshot().session.value[NEW_YORK] == 0


def test_a_real_move_waits_for_the_next_price():
    (fired,) = large_moves(run(trades([100, 100, 94, 94.1, 94])))
    assert (fired.time, fired.value) == ("2021-01-05T14:30:03Z", pytest.approx(np.log(0.941)))


def test_a_real_move_waits_for_at_most_ten_seconds():
    engine = engine_after_monday()
    assert engine.process(trades([100, 100, 94]), complete=True).alerts == []
    assert engine.advance(OPEN_AT + 11 * SECOND).alerts == []
    (fired,) = large_moves(engine.advance(OPEN_AT + 13 * SECOND))
    assert fired.time == "2021-01-05T14:30:12Z"


def test_mid_quotes_are_live_prices():
    quotes = batch([(OPEN_AT + n * SECOND, NEW_YORK, QUOTE, (94.99, 95.01)) for n in range(3)])
    (fired,) = large_moves(run(quotes))
    assert fired.value == pytest.approx(np.log(0.95))


def test_the_calendar_makes_the_days_bar_with_no_message():
    engine = engine_after_monday()
    engine.process(minutes([99.0, 93.0, 101.0, 94.0], 100), complete=True)
    assert engine.advance(CLOSE_AT).readings.ts.size == 0
    made = engine.advance(CLOSE_AT + 1)
    assert (made.readings.ts.tolist(), made.readings.jump.tolist()) == ([CLOSE_AT], [1])
    assert made.events.values[0, : CLOSE + 1].tolist() == [99, 101, 93, 94]
    assert np.isnan(engine.snapshot().session.value).all()


def test_a_half_day_ends_early():
    engine, wednesday = engine_after_monday(), parse_utc("2021-11-24T21:00")
    engine.process(batch([(wednesday, NEW_YORK, BAR, 100.0)]), complete=True)
    engine.process(minutes([97.0], start=parse_utc("2021-11-26T15:00")), complete=True)
    made = engine.advance(parse_utc("2021-11-26T19:00")).readings
    assert [rfc3339(ts) for ts in made.ts] == ["2021-11-26T18:00:00Z"]


def test_a_proxy_is_measured_from_its_own_close():
    engine = engine_after_monday()
    engine.process(minutes([101.0] * 390), complete=True)
    engine.process(batch([(CLOSE_AT, NEW_YORK, BAR, 100.0)]), complete=True)
    output = engine.process(minutes([98.5], start=OPEN_AT + DAY), complete=True)
    assert large_moves(output)[0].value == pytest.approx(np.log(98.5 / 101))


def test_a_bar_longer_than_the_models_is_turned_away():
    market, hour = MarketConfig(exchange="XNYS", bar="1m"), (NAN, NAN, NAN, 99.0, 3600)
    assert run(batch([(OPEN_AT + HOUR, NEW_YORK, BAR, hour)]), new_york=market).verdicts == [
        WRONG_TYPE
    ]


def test_ticks_give_a_model_of_bars_the_rows_of_those_bars():
    prices, market = (
        100 + np.random.default_rng(0).normal(0, 0.05, 300),
        MarketConfig(exchange="XNYS", bar="5m"),
    )
    engine = engine_after_monday(market)
    ticked = engine.process(trades([*prices, 100], 10 * SECOND), complete=True).readings
    bars = [
        (OPEN_AT + 5 * (n + 1) * MINUTE, NEW_YORK, BAR, (p[0], p.max(), p.min(), p[-1]))
        for n, p in enumerate(prices.reshape(10, 30))
    ]
    expected = run(batch(bars), new_york=market).readings
    np.testing.assert_equal((ticked.ts, ticked.value), (expected.ts, expected.value))


def test_no_bar_is_made_across_official_hours_on_the_clock():
    hours = [(ts, NEW_YORK, BAR, 100.0) for ts in range(OPEN_AT + 30 * MINUTE, CLOSE_AT + 1, HOUR)]
    events = concatenate([minutes([100.0] * 390), batch(hours)]).in_time_order()
    rows = run(events, new_york=MarketConfig(exchange="XNYS", bar="1h")).readings
    assert rows.ts.tolist() == [ts for ts, *_ in hours]


def test_one_bar_a_day_that_is_stamped_inside_the_session_is_still_the_days_bar():
    ts, prices = CLOSE_AT - 5 * MINUTE + DAY * np.arange(4), [99.0, 95.0, 96.0, 97.0]
    rows = run(batch([(t, NEW_YORK, BAR, p) for t, p in zip(ts, prices, strict=True)])).readings
    np.testing.assert_equal(rows.ts, ts)
    np.testing.assert_allclose(rows.value, np.diff(np.log([100, *prices])))
