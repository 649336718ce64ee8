"""Cleaning, mid-quote events and bars."""

import numpy as np
import pandas as pd
import pytest

from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.moments import is_settled
from core.engine.ticks.cleaning import ODDITIES, QUOTE_EVENT, TRADE_EVENT
from core.events import CLOSE, LOW, QUOTE, TRADE, Batch, concatenate, time_passes
from core.model import TickModel
from core.times import DAY, SECOND, parse_utc, rfc3339
from offline.calibration.markets.tick_rules import run_ticks
from tests.support.ticks import OPEN, scenario, ticks

NIGHT = DAY / SECOND


def run(events, price="trade", bad_print=None, **market):
    config = MarketConfig(**{"data": "ticks", "exchange": "XNYS"} | market)
    rules = TickModel(price=price, quote_threshold=0.02, bad_print=bad_print)
    events = concatenate([events, time_passes(events.ts.max() + 3 * DAY)])
    return run_ticks(config, rules, events, Method())[1]


def counts(output):
    return {name: n for name, n in zip(ODDITIES, output.cleaned.oddities[0], strict=True) if n}


@pytest.mark.parametrize(("bar", "rule"), [("7s", "7s"), ("1m", "1min"), ("45m", "45min")])
@pytest.mark.parametrize("price", ["trade", "mid"])
def test_bars_equal_those_of_pandas(bar, rule, price):
    events = scenario().history.of("SIM-BANK")
    events = events.take((events.ts >= OPEN) & (events.ts < OPEN + 23_400 * SECOND))
    rows = events.take((events.kind == TRADE) == (price == "trade"))
    prices = rows.values[:, 0] if price == "trade" else rows.values[:, :2].mean(axis=1)
    series = pd.Series(prices, pd.to_datetime(rows.ts))
    expected = series.resample(rule, origin=pd.Timestamp(OPEN), label="right").ohlc().dropna()
    bars = run(events, price, bar=bar).bars
    np.testing.assert_array_equal(bars.values[:, :4], expected)
    ends = np.minimum(expected.index.as_unit("ns").asi8, OPEN + 23_400 * SECOND)
    np.testing.assert_array_equal(bars.ts, ends)


def test_bars_follow_lunch_and_a_daily_bar_ends_at_the_close():
    tokyo = parse_utc("2025-03-11") - OPEN
    events = ticks(*((tokyo / SECOND + hour * 3600, 100 + hour) for hour in (0, 2.2, 3, 3.6, 6.4)))
    hourly = run(events, exchange="XTKS", bar="1h")
    assert [rfc3339(ts)[11:16] for ts in hourly.bars.ts] == ["01:00", "02:30", "04:30", "06:30"]
    assert counts(hourly) == {"outside_hours": 1}
    daily = run(events, exchange="XTKS", bar="1d").bars
    assert (rfc3339(daily.ts[0]), *daily.values[0, :4]) == (
        "2025-03-11T06:30:00Z",
        100,
        106.4,
        100,
        106.4,
    )


def test_tied_trades_are_one_event_in_any_order():
    for order in ([0, 1, 2], [2, 0, 1]):
        output = run(ticks((1, 100, 1), (1, 103, 2), (1, 101, 4)).take(np.array(order)))
        assert output.cleaned.size[output.cleaned.event == TRADE_EVENT].tolist() == [7]
        assert (output.bars.values[0, LOW], counts(output)) == (101, {"tied": 2})


def test_mid_quote_events():
    quotes = [
        (-60, (100.00, None)),  # before the open, yet it stands
        (1, (None, 100.04)),  # the first mid-quote is the reference
        (2, (100.01, 100.05)),  # half the threshold
        (3, (100.02, 100.06)),  # with that, the whole: an event
        (4, (100.20, None)),  # crossed, but only until the same timestamp's next quote
        (4, (100.02, None)),
        (5, (100.20, None)),  # crossed: no mid-quote
        (6, (100.06, None)),  # locked: an event
        (7, (0.0, None)),  # withdrawn
        (8, (0.01, None)),  # a stub
        (NIGHT, (90.00, 90.04)),  # the night's move is no event
        (NIGHT + 1, (89.90, 89.94)),
    ]
    output = run(ticks(*quotes))
    assert np.flatnonzero(output.cleaned.event == QUOTE_EVENT).tolist() == [3, 7, 11]
    assert counts(output) == {
        "outside_hours": 1,
        "tied": 1,
        "non_positive_price": 1,
        "one_sided_quote": 7,
        "stub_quote": 1,
        "locked_quote": 1,
        "crossed_quote": 1,
    }


@pytest.mark.parametrize(
    ("prices", "low", "bad"),
    [
        ([100, 100, 90, 100, 100], 100, 1),
        ([100, 100, 90, 99.95, 90, 100], 99.95, 2),
        ([90, 100, 100, 100], 100, 1),  # the first print of the day
        ([100, 90, 100, 100], 100, 1),
        ([100, 100, 90, 90], 90, 0),
        ([100, 100, 97, 94, 91, 91], 91, 0),
        ([100, 100, 90, 91, 100, 100], 90, 0),  # a flash crash is no lone print
    ],
)
def test_a_lone_print_is_dropped_and_a_crash_is_not(prices, low, bad):
    output = run(ticks(*enumerate(prices)), bad_print=0.002)
    assert (output.bars.values[0, LOW], counts(output).get("bad_print", 0)) == (low, bad)


@pytest.mark.parametrize(("second", "closes"), [(5, [80]), (55, [100, 80])])
def test_a_fall_that_nothing_answers_stands(second, closes):
    output = run(ticks((1, 100), (2, 100), (second, 80), (600, 80.01)), bad_print=0.002)
    assert output.bars.values[:, CLOSE].tolist() == [*closes, 80.01]
    assert counts(output) == {}


def test_a_bad_print_at_the_end_of_a_bar_is_answered_in_the_next():
    output = run(ticks((1, 100), (2, 100), (59.9, 80), (61, 100)), bad_print=0.002)
    assert (output.bars.values[:, :4].min(), counts(output)) == (100, {"bad_print": 1})


def test_a_price_of_zero_or_less_is_a_trade_but_makes_no_bar():
    output = run(ticks((1, 18), (2, 0), (3, -37.6), (70, -30)))
    assert np.all(output.cleaned.event == TRADE_EVENT)
    assert (output.bars.values[:, :4].tolist(), counts(output)) == (
        [[18] * 4],
        {"non_positive_price": 3},
    )


@pytest.mark.parametrize("times", [3, 40, 5000])
def test_events_are_ordered_as_a_plain_sort_by_every_key_would(times):
    rng = np.random.default_rng(times)
    ts, market, kind = (rng.integers(low, high, 600) for low, high in ((0, times), (0, 4), (-1, 5)))
    batch = Batch(ts, market, kind, rng.choice([np.nan, -1, 0, 1, 2], (600, 5)))
    sequence = np.where(kind == QUOTE, np.nan_to_num(batch.values[:, 2]), 0)
    order = np.lexsort((sequence, kind, market, ts))
    assert batch.order_within(ts).tolist() == order.tolist()
    for n in range(599):
        pair = batch.take(order[[n + 1, n]])
        if pair.ts[0] == pair.ts[1] and is_settled(pair):
            assert pair.order_within(pair.ts).tolist() == [0, 1]
