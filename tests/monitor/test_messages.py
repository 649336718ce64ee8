import json
from math import nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.config.feeds import FeedConfig
from core.events import BAR, LENGTH, QUOTE, TRADE, Batch
from core.times import DAY, LATEST, SECOND, parse_utc
from monitor.feeds.decoder import REASONS, Decoder, encode, timestamp
from tests.support.markets import history

DECODER = Decoder(["SPX"], [])
NOW = parse_utc("2021-01-01")
GOOD = {"type": "return", "symbol": "SPX", "ts": "2008-09-29T20:00:00Z", "value": -0.0922}


def message(**changes):
    return json.dumps({k: v for k, v in (GOOD | changes).items() if v is not ...}).encode()


@pytest.mark.parametrize(
    "ts",
    [
        "2013-10-07T13:30:00.125Z",
        "2013-10-07t09:30:00.125000000-04:00",
        1381152600.125,
        1381152600125,
        1381152600125000,
        1381152600125000000,
    ],
)
def test_every_way_to_write_a_time(ts):
    assert timestamp(ts) == 1381152600125000000


def test_nanoseconds_and_old_dates_are_kept():
    assert timestamp("2013-10-07T13:30:00.000000001Z") == 1381152600000000001
    assert timestamp("1929-10-28T20:00:00Z") == parse_utc("1929-10-28T20:00")


@pytest.mark.parametrize(
    "text",
    [b"[%b, %b, %b]", b"%b\n%b\r\n%b\n", b"[%b,\n%b,\n%b]", b"[%b]\n[%b, %b]"],
)
def test_one_bad_event_does_not_take_the_others_with_it(text):
    decoded = DECODER.decode([text % (message(), message(value="x"), message(value=0.01))], NOW)
    assert decoded.events.values[:, 0].tolist() == [-0.0922, 0.01]
    assert [r.reason for r in decoded.rejections] == ["bad_value"]


def test_an_indented_message_with_extra_fields_is_one_event():
    assert (
        DECODER.decode([json.dumps(GOOD | {"venue": "x"}, indent=2).encode()], NOW).events.size == 1
    )


BAD = [
    (b"[" + b"0," * 10_000 + b"0]", "too_large"),
    (b"{nope", "invalid_json"),
    (b"\xff\xfe\x00", "invalid_json"),
    (message().replace(b"SPX", b"\xff"), "invalid_json"),
    (b"[" * 100_000, "invalid_json"),
    (message(value=float("nan")), "invalid_json"),
    (b"42", "bad_value"),
    (message(value=1e300), "bad_value"),
    (message(value=True), "bad_value"),
    (message(type="bar", close=0), "non_positive_price"),
    (message(type="bar", open=17.7, low=-40.3, close=-37.6), "non_positive_price"),
    (message(type="bar", low=-1, close=1), "bad_value"),
    (message(type="bar", close=1e-300), "bad_value"),
    (message(type="trade"), "missing_field"),
    (message(type="trade", price=-2e18), "bad_value"),
    (message(type="trade", price="1.5"), "bad_value"),
    (message(type="trade", price=1, size=-1), "bad_value"),
    (message(type="quote"), "missing_field"),
    (message(type="quote", bid=None, ask=None), "missing_field"),
    (message(type="quote", bid=1, seq=1.5), "bad_value"),
    (message(type="quote", bid=1, seq=10**400), "bad_value"),
    (message(type="event", mark=-1), "bad_value"),
    (message(value=...), "missing_field"),
    (message(type=...), "missing_field"),
    (message(type="retrun"), "unknown_type"),
    (message(symbol="XYZ"), "unknown_symbol"),
    (message(ts="2008-09-29T20:00:00"), "bad_timestamp"),
    (message(ts="2008-02-30T20:00:00Z"), "bad_timestamp"),
    (message(ts="0001-01-01T00:00:00+05:00"), "bad_timestamp"),
    (message(ts=20080929), "bad_timestamp"),
    (message(ts=10**30), "bad_timestamp"),
    (message(ts=True), "bad_timestamp"),
    (message(ts=[1381152600]), "bad_timestamp"),
    (message(ts=None), "bad_timestamp"),
    (message(ts="2090-01-01T00:00:00Z"), "future_timestamp"),
]


@pytest.mark.parametrize(("raw", "reason"), BAD, ids=lambda value: str(value)[-40:])
def test_a_bad_message_has_its_reason(raw, reason):
    decoded = DECODER.decode([raw, message()], NOW)
    assert ([r.reason for r in decoded.rejections], decoded.events.size) == ([reason], 1)


def test_the_listed_reasons_are_those_given():
    assert sorted(REASONS) == sorted({reason for _, reason in BAD})


@pytest.mark.parametrize(
    ("changes", "kind", "values"),
    [
        ({"type": "trade", "price": 12.5, "size": 300}, TRADE, [12.5, 300, nan, nan]),
        ({"type": "trade", "price": -37.5}, TRADE, [-37.5, nan, nan, nan]),
        ({"type": "trade", "price": 0, "size": 0}, TRADE, [0, 0, nan, nan]),
        ({"type": "quote", "bid": 12, "ask": 13, "seq": 7}, QUOTE, [12, 13, 7, nan]),
        ({"type": "quote", "bid": 0, "seq": 0}, QUOTE, [0, nan, 0, nan]),
        ({"type": "quote", "bid": None, "ask": -1}, QUOTE, [nan, -1, nan, nan]),
    ],
)
def test_trades_and_quotes_keep_any_price(changes, kind, values):
    events = DECODER.decode([message(**changes)], NOW).events
    np.testing.assert_equal(events, ([parse_utc(GOOD["ts"])], [0], [kind], [[*values, nan]]))


def test_tombstones_and_empty_messages_are_ignored():
    decoded = DECODER.decode([None, b"", b" \n", b"[]"], NOW)
    assert (decoded.ignored, decoded.rejections, decoded.events.size) == (4, [], 0)


anything = st.recursive(st.none() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=3)
fields = st.dictionaries(st.sampled_from([*GOOD, "close", "mark"]), anything, max_size=2)


@given(st.binary() | fields.map(lambda changes: message(**changes)))
def test_every_message_is_accounted_for(raw):
    decoded = DECODER.decode([raw], NOW)
    assert decoded.events.size + len(decoded.rejections) + decoded.ignored >= 1
    assert np.isfinite(decoded.events.values[:, 0]).all()


def test_encoding_loses_nothing():
    names = list(history().markets)
    decoded = Decoder(names, {}).decode(list(encode(history().events, names)), LATEST)
    np.testing.assert_equal(decoded.events, history().events)


A_BAR = {"type": "bar", "close": 5}


@pytest.mark.parametrize(
    ("length", "seconds"), [("1m", 60), ("0s", 0), ("250ms", 0.25), ("24h", 86_400), (None, nan)]
)
def test_a_bar_may_give_its_length(length, seconds):
    events = DECODER.decode([message(**A_BAR, length=length)], NOW).events
    np.testing.assert_equal(events.values, [[nan, nan, nan, 5, seconds]])


@pytest.mark.parametrize("length", ["25h", "1.5d", "1min", "-1m", "", 60, ["1m"], "9" * 999])
def test_a_length_that_is_unreadable_or_over_a_day_is_rejected(length):
    (rejection,) = DECODER.decode([message(**A_BAR, length=length)], NOW).rejections
    assert rejection.reason == "bad_value"
    assert 'a length must be text from "0s" to "1d", such as "1m"' in rejection.detail


@given(st.integers(0, DAY) | st.integers(0, 86_400).map(lambda seconds: seconds * SECOND))
def test_encoding_loses_nothing_of_a_length(ns):
    batch = Batch(*(np.array([column]) for column in (NOW, 0, BAR, (1, 2, 1, 2, ns / SECOND))))
    np.testing.assert_equal(DECODER.decode(list(encode(batch, ["SPX"])), NOW).events, batch)


@pytest.mark.parametrize("expects_ticks", [False, True])
@pytest.mark.parametrize("form", ["aftershock", "mapped"])
def test_a_feeds_length_is_for_its_bars_that_have_none(form, expects_ticks):
    fields = {name: name for name in ("type", "symbol", "ts", "close", "length", "price")}
    mapping = {"fields": fields, "types": {"bar": "bar", "trade": "trade"}}
    feed = FeedConfig(format=form, length="5m", **(mapping if form == "mapped" else {}))
    messages = [message(**A_BAR), message(**A_BAR, length="1d"), message(type="trade", price=1)]
    events = Decoder(["SPX"], [], feed, expects_ticks=expects_ticks).decode(messages, NOW).events
    np.testing.assert_equal(events.values[:, LENGTH], [300, 86_400, nan])
    with pytest.raises(ValueError, match="a length must be"):
        FeedConfig(length="2d")


prices = st.floats(-1e18, 1e18)
absent = st.just(nan)
sequences = st.integers(0, 9 * 10**18).map(float) | absent
trades = st.tuples(st.just(TRADE), prices, st.floats(0, 1e18) | absent, absent, absent)
bids = st.tuples(st.just(QUOTE), prices, prices | absent, sequences, absent)
asks = st.tuples(st.just(QUOTE), absent, prices, sequences, absent)


@given(st.integers(0, NOW), trades | bids | asks)
def test_encoding_loses_nothing_of_a_tick(ts, tick):
    batch = Batch(*(np.array([column]) for column in (ts, 0, tick[0], (*tick[1:], nan))))
    (text,) = encode(batch, ["SPX"])
    assert b"null" not in text
    np.testing.assert_equal(DECODER.decode([text], NOW).events, batch)
