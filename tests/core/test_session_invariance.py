"""Live prices leave no trace in the daily figures, however they are cut, delayed or interrupted."""

from dataclasses import asdict
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.config.method import Method
from core.engine.engine import Engine
from core.engine.output import is_replaced, join_outputs
from core.events import CLOSE, LENGTH, PRICE, concatenate
from core.running.model import RunningModel
from core.running.warm_start import warm_start
from core.times import DAY, HOUR, MINUTE, parse_utc
from tests.support.live_prices import as_trades, live_bars
from tests.support.markets import SPLIT, history, later_events, published

FTSE, N225, NDX, SPX = range(4)
CONFIGS = list(history().markets.values())
CO_JUMPS = Method(hawkes={"co_jumps": [["NDX", "SPX"]]})


@cache
def closes():
    """Two months, with a fall of 7% in New York on the 27th day."""
    events = later_events().take(later_events().ts < SPLIT + 60 * DAY)
    values = events.values.copy()
    values[np.isin(events.market, (NDX, SPX)) & (events.ts > SPLIT + 26 * DAY), : CLOSE + 1] *= 0.93
    return events._replace(values=values)


@cache
def live(feed):
    bars = [
        live_bars(closes(), m, CONFIGS[m], labelled=feed != "bars with no length", seed=m)
        for m in (FTSE, SPX)
    ]
    bars = concatenate(bars).in_time_order()
    if feed == "a proxy":
        bars.values[:, CLOSE] *= 0.1
    return as_trades(bars).in_time_order() if feed == "trades" else bars


@cache
def both(feed, delay=0):
    """In the order of arrival, with New York's official close this long after its time."""
    events = concatenate([live(feed), closes()])
    is_delayed = (np.arange(events.size) >= live(feed).size) & (events.market == SPX)
    return events.take(np.argsort(events.ts + delay * is_delayed, kind="stable"))


@cache
def warm_state(method):
    return warm_start(published(method), published(method).history, ["1d", "5d"]).engine.save()


def engine_at(arrays=None, firing=(), method=None):
    engine = Engine(published(method).model, ["1d", "5d"])
    engine.restore(arrays or warm_state(method), firing)
    return engine


def final_rows(output, market=None):
    rows = output.readings
    kept = ~is_replaced(rows.market, rows.standing) & (market is None or rows.market == market)
    return {name: c[kept] for name, c in rows._asdict().items() if name != "standing"}


@pytest.mark.parametrize("method", [None, pytest.param(CO_JUMPS, marks=pytest.mark.slow)])
@pytest.mark.parametrize("feed", ["bars", "bars with no length", "trades", "a proxy"])
def test_the_daily_rows_are_those_of_the_closes_alone(feed, method):
    alone, together = engine_at(method=method), engine_at(method=method)
    expected, output = (
        alone.process(closes(), complete=True),
        together.process(both(feed), complete=True),
    )
    assert output.session.ts.size > 1000
    assert np.nanmin(output.session.value) < -0.05
    np.testing.assert_equal(final_rows(output), final_rows(expected))
    np.testing.assert_equal(together.snapshot().stress, alone.snapshot().stress)


@pytest.mark.parametrize("delay", [MINUTE, 17 * HOUR, 20 * HOUR])
def test_an_official_close_that_comes_late_leaves_no_trace_of_the_made_one(delay):
    """By then Tokyo and London have closed, and after 20 hours New York's next session is open."""
    alone, together = engine_at(), engine_at()
    expected = alone.process(closes(), complete=True)
    output = together.process(both("a proxy", delay), complete=True)
    for column in ("value", "var", "jump"):
        np.testing.assert_equal(final_rows(output, SPX)[column], final_rows(expected, SPX)[column])
    ours, theirs = together.snapshot(), alone.snapshot()
    np.testing.assert_allclose(ours.stress, theirs.stress, rtol=1e-12)
    np.testing.assert_allclose(ours.probability, theirs.probability, rtol=1e-12)
    np.testing.assert_equal(ours.var, theirs.var)


@pytest.mark.parametrize("feed", ["bars", "bars with no length", "trades"])
def test_live_prices_alone_become_the_days_bars(feed):
    first = closes().ts[closes().market == SPX][0]
    others = closes().take((closes().market != SPX) | (closes().ts == first))
    events = concatenate([live(feed).take(live(feed).market == SPX), others]).in_time_order()
    engine = engine_at()
    output = join_outputs(
        [engine.process(events, complete=True), engine.advance(events.ts[-1] + HOUR)]
    )
    rows, expected = (
        final_rows(output, SPX),
        final_rows(engine_at().process(closes(), complete=True), SPX),
    )
    np.testing.assert_equal(rows["ts"], expected["ts"])
    np.testing.assert_allclose(rows["value"], expected["value"], atol=1e-12)
    if feed != "bars with no length":  # whose last one may be the official close, and is taken so
        prices, made = (
            live(feed).take(live(feed).market == SPX),
            output.events.take(output.events.market == SPX),
        )
        day = prices.values[prices.ts > made.ts[-2], PRICE if feed == "trades" else CLOSE]
        assert made.values[-1, :LENGTH].tolist() == [day[0], day.max(), day.min(), day[-1]]


def stream(feed):
    events = both(feed, 17 * HOUR)
    return events.take(events.ts < SPLIT + 35 * DAY)


@cache
def in_one_batch(feed):
    engine = engine_at()
    output = engine.process(stream(feed), complete=True)
    assert {"LargeMove", "JumpCluster"} <= {alert.name for alert in output.alerts}
    return asdict(output), asdict(engine.snapshot())


@pytest.mark.slow
@pytest.mark.parametrize("feed", ["bars with no length", "trades"])
@pytest.mark.parametrize("is_killed", [False, True])
@settings(max_examples=8)
@given(shares=st.lists(st.floats(0, 1), max_size=8).map(sorted))
def test_any_cut_or_kill_changes_no_output(feed, is_killed, shares):
    events, engine, outputs = stream(feed), engine_at(), []
    cuts = [round(share * events.size) for share in shares]
    for start, end in zip([0, *cuts], [*cuts, None], strict=True):
        outputs.append(engine.process(events.take(slice(start, end))))
        engine.snapshot()
        engine = engine_at(engine.save(), engine.firing) if is_killed else engine
    outputs.append(engine.process(events.take(slice(0)), complete=True))
    np.testing.assert_equal(
        (asdict(join_outputs(outputs)), asdict(engine.snapshot())), in_one_batch(feed)
    )


@pytest.mark.parametrize("feed", ["bars", "trades"])
def test_the_passing_of_time_brings_the_same_alerts_sooner(feed):
    events = live(feed).take(np.abs(live(feed).ts - SPLIT - 28 * DAY) < 3 * DAY)
    before = closes().take(closes().ts < events.ts[0])
    polled, unpolled, outputs = engine_at(), engine_at(), []
    for engine in (polled, unpolled):
        engine.process(before, complete=True)
    for ts in np.unique(events.ts)[:, None]:
        outputs.append(polled.advance(int(ts[0]) - 1))
        outputs.append(polled.process(events.take(events.ts == ts), complete=True))
    output, expected = join_outputs(outputs), unpolled.process(events, complete=True)
    assert len(expected.alerts) > 2
    assert output.alerts == expected.alerts
    np.testing.assert_equal(final_rows(output), final_rows(expected))
    np.testing.assert_equal(output.session, expected.session)


@pytest.mark.parametrize("feed", ["bars", "trades"])
@pytest.mark.parametrize("at", ["2016-01-27T19:10", "2016-01-27T23:00"])
def test_a_swap_to_the_same_model_changes_nothing(feed, at):
    """In the middle of the fall, and while its made bar waits for the official one."""
    events, outputs = stream(feed), []
    cut = int(np.argmax(events.ts > parse_utc(at)))
    for swaps in (False, True):
        running = RunningModel(warm_start(published(), published().history, ["1d"]))
        running.process(events.take(slice(cut)))
        assert "LargeMove" in [alert.name for alert in running.engine.firing]
        if swaps:
            assert running.swap(warm_start(published(), published().history, ["1d"]), 0) == []
        outputs.append(running.process(events.take(slice(cut, None))))
    assert outputs[0].alerts == outputs[1].alerts
    np.testing.assert_equal(outputs[0].session, outputs[1].session)
    np.testing.assert_equal(outputs[0].readings, outputs[1].readings)
