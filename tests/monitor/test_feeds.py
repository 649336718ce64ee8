import json
import re
from math import nan
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from core.config.feeds import NUMBERS, EventType, FeedConfig
from core.events import BAR, EVENT, KINDS, QUOTE, RETURN, TRADE
from core.times import LATEST, parse_utc
from monitor.feeds.decoder import REASONS, Decoder

ISO, MS = "2024-05-06T14:00:00.25Z", 1715004000250
TS = parse_utc(ISO)
RECORD_MS = MS + 40
RECORD_TS = TS + 40_000_000

MAPPING = {
    "fields": {"type": "k", "symbol": "id", "ts": "at", "price": "px", "size": "n", "bid": "b"}
    | {"ask": "a", "seq": "no", "close": "px", "open": "o", "value": "r", "mark": "n"},
    "types": {"deal": "trade", "2": "quote", "ohlc": "bar", "ret": "return", "true": "event"},
}

# A trade of 3 at 20.5, and a quote of 20.25 to 20.75, as each format writes them.
TRADES = {
    "aftershock": {"type": "trade", "symbol": "X", "ts": ISO, "price": 20.5, "size": 3},
    "binance": {"e": "trade", "E": MS + 2, "s": "X", "t": 8, "p": "20.50", "q": "3.0", "T": MS},
    "coinbase": {"type": "match", "product_id": "X", "time": ISO, "price": "20.5", "size": "3"},
    "polygon": {"ev": "T", "sym": "X", "i": "8", "p": 20.5, "s": 3, "c": [12], "t": MS, "q": 70},
    "alpaca": {"T": "t", "S": "X", "i": 8, "x": "V", "p": 20.5, "s": 3, "c": ["@"], "t": ISO},
    "cryptofeed": {"exchange": "E", "symbol": "X", "side": "buy", "amount": 3.0, "price": 20.5}
    | {"id": "8", "type": None, "timestamp": MS / 1000, "receipt_timestamp": MS / 1000 + 1},
    "mapped": {"k": "deal", "id": "X", "at": ISO, "px": "20.5", "n": 3},
}
QUOTES = {
    "aftershock": {"type": "quote", "symbol": "X", "ts": MS, "bid": 20.25, "ask": 20.75, "seq": 71},
    "binance": {"e": "bookTicker", "u": 71, "s": "X", "b": "20.25", "B": "5", "a": "20.75"}
    | {"A": "6", "T": MS, "E": MS + 2},
    "coinbase": {"type": "ticker", "sequence": 71, "product_id": "X", "price": "20.5", "time": ISO}
    | {"best_bid": "20.25", "best_ask": "20.75", "last_size": "3"},
    "polygon": {"ev": "Q", "sym": "X", "bp": 20.25, "bs": 5, "ap": 20.75, "t": MS, "q": 71},
    "alpaca": {"T": "q", "S": "X", "bp": 20.25, "bs": 5, "ap": 20.75, "as": 6, "t": ISO},
    "cryptofeed": {"exchange": "E", "symbol": "X", "bid": 20.25, "ask": 20.75}
    | {"timestamp": MS / 1000, "receipt_timestamp": MS / 1000 + 1},
    "mapped": {"k": 2, "id": "X", "at": str(MS), "b": 20.25, "a": "20.75", "no": "71"},
}
# Each format's name for a trade's symbol, time, price and size, and a quote's bid and ask.
NAMES = {
    "aftershock": "symbol ts price size bid ask",
    "binance": "s T p q b a",
    "coinbase": "product_id time price size best_bid best_ask",
    "polygon": "sym t p s bp ap",
    "alpaca": "S t p s bp ap",
    "cryptofeed": "symbol timestamp price amount bid ask",
    "mapped": "id at px n b a",
}
OWN_TRADE = TRADES["cryptofeed"]
NOT_TICKS = {
    "binance": [
        {"result": None, "id": 4},
        {"code": 2, "msg": "no such stream"},
        {"e": "depthUpdate", "E": MS, "s": "X", "U": 1, "u": 2, "b": [["20", "1"]], "a": []},
        {"stream": "x@depth5", "data": {"lastUpdateId": 2, "bids": [], "asks": []}},
        {"e": "24hrTicker", "s": "X", "p": "1", "q": "2", "b": "20", "B": "1", "a": "21"},
        {"e": "kline", "E": MS, "s": "X", "k": {"c": "20"}},
    ],
    "coinbase": [
        {"type": "subscriptions", "channels": []},
        {"type": "heartbeat", "sequence": 9, "product_id": "X", "time": ISO},
        {"type": "l2update", "product_id": "X", "changes": [["buy", "20", "1"]]},
        TRADES["coinbase"] | {"type": "last_match"},
    ],
    "polygon": [
        {"ev": "status", "status": "connected"},
        {"ev": "AM", "sym": "X", "c": 20.5, "s": MS},
        {"ev": "LULD", "T": "X", "h": 22, "l": 19, "t": MS},
    ],
    "alpaca": [
        {"T": "error", "code": 1, "msg": "no"},
        {"T": "b", "S": "X", "c": 20.5, "t": ISO},
        TRADES["alpaca"] | {"T": "x"},
    ],
    "cryptofeed": [
        {"symbol": "X", "book": {"bid": {"20": 1}, "ask": {}}, "timestamp": MS / 1000},
        {"symbol": "X", "price": 20.5, "timestamp": MS / 1000},
        {"symbol": "X", "side": "buy", "quantity": 3, "price": 20.5, "status": "filled"},
        {"symbol": "X", "side": "long", "position": 3, "entry_price": 20.5},
        OWN_TRADE | {"status": "open", "remaining": 1},
        OWN_TRADE | {"fee": None, "liquidity": "maker", "order_id": "5"},
    ],
    "mapped": [{"k": "ping", "at": ISO}, {"k": ["deal"]}, {"at": ISO}, {"hello": 1}],
}

every_format = pytest.mark.parametrize(
    "form", get_args(FeedConfig.model_fields["format"].annotation)
)


def decode(form, *messages, record_ms=RECORD_MS, **settings):
    if form == "mapped" and "fields" not in settings:
        settings |= MAPPING
    texts = [m if isinstance(m, bytes) else json.dumps(m).encode() for m in messages]
    decoder = Decoder(["W", "X"], {}, FeedConfig(format=form, **settings))
    return decoder.decode(texts, TS + 10**10, record_ms and [record_ms] * len(texts))


def changed(message, **changes):
    return {key: value for key, value in (message | changes).items() if value is not ...}


def assert_event(decoded, ts, kind, *values):
    assert (decoded.rejections, decoded.ignored) == ([], 0)
    padded = [*values, nan, nan, nan, nan][:5]
    np.testing.assert_equal(decoded.events, ([ts], [1], [kind], [padded]))


def reasons(decoded):
    return [rejection.reason for rejection in decoded.rejections]


@every_format
def test_a_trade_and_a_quote(form):
    sequence = nan if form in ("alpaca", "cryptofeed") else 71
    assert_event(decode(form, TRADES[form]), TS, TRADE, 20.5, 3)
    assert_event(decode(form, [QUOTES[form]]), TS, QUOTE, 20.25, 20.75, sequence)


@every_format
def test_zero_and_negative_prices_and_missing_numbers_are_passed_on(form):
    _, _, price, size, bid, ask = NAMES[form].split()
    assert_event(decode(form, changed(TRADES[form], **{price: -4, size: ...})), TS, TRADE, -4)
    events = decode(form, QUOTES[form] | {bid: 0, ask: None}).events
    np.testing.assert_equal(events.values[:, :2], [[0, nan]])


@every_format
def test_a_symbol_is_renamed_once(form):
    decoded = decode(form, TRADES[form], QUOTES[form], symbols={"X": "W", "W": "X"})
    assert decoded.events.market.tolist() == [0, 0]


@pytest.mark.parametrize("form", NOT_TICKS)
def test_each_item_that_is_no_tick_is_ignored(form):
    others = NOT_TICKS[form]
    lines = "\n".join(map(json.dumps, [*others, TRADES[form]])).encode()
    decoded = decode(form, *others, [*others, TRADES[form]], lines)
    assert (decoded.ignored, decoded.rejections, decoded.events.size) == (3 * len(others), [], 2)


@every_format
def test_a_malformed_tick_falls_alone(form):
    symbol, ts, price, size, bid, ask = NAMES[form].split()
    trade, quote = TRADES[form], QUOTES[form]
    not_numbers = ["NaN", "inf", "-Infinity", "1e999", 1e19, "", "x", True, [1]]
    cases = [
        *((trade | {name: bad}, "bad_value") for name in (price, size) for bad in not_numbers),
        *((quote | {name: bad}, "bad_value") for name in (bid, ask) for bad in not_numbers),
        (trade | {size: -1}, "bad_value"),
        (changed(trade, **{price: ...}), "missing_field"),
        (changed(trade, **{symbol: ...}), "missing_field"),
        (quote | {bid: None, ask: None}, "missing_field"),
        (trade | {symbol: "Y"}, "unknown_symbol"),
        (trade | {ts: "noon"}, "bad_timestamp"),
        (trade | {ts: 0}, "bad_timestamp"),
        (trade | {ts: {}}, "bad_timestamp"),
        (trade | {ts: MS + 60_000}, "future_timestamp"),
        (7, "bad_value"),
    ]
    for bad, reason in cases:
        decoded = decode(form, [trade, bad, quote])
        assert (reasons(decoded), decoded.events.kind.tolist()) == ([reason], [TRADE, QUOTE]), bad


@pytest.mark.parametrize("form", ["coinbase", "polygon", "alpaca"])
def test_a_topic_in_another_format_does_not_pass_for_control_messages(form):
    assert reasons(decode(form, TRADES["mapped"])) == ["missing_field"]


SPOT_QUOTE = changed(QUOTES["binance"], e=..., T=..., E=...)


@pytest.mark.parametrize("wrap", [lambda m: m, lambda m: {"stream": "x@any", "data": m}])
def test_binance_wrapped_or_not(wrap):
    trade = TRADES["binance"]
    assert_event(decode("binance", wrap(trade | {"e": "aggTrade", "a": 9})), TS, TRADE, 20.5, 3)
    assert_event(decode("binance", wrap(trade | {"T": MS * 1000 + 1})), TS + 1000, TRADE, 20.5, 3)
    assert_event(decode("binance", wrap(changed(trade, T=...))), TS + 2_000_000, TRADE, 20.5, 3)
    assert_event(decode("binance", wrap(SPOT_QUOTE)), RECORD_TS, QUOTE, 20.25, 20.75, 71)
    decoded = decode("binance", wrap([{"e": "24hrMiniTicker"}] * 3 + [trade | {"p": "x"}, trade]))
    assert (decoded.ignored, reasons(decoded), decoded.events.size) == (3, ["bad_value"], 1)


def test_each_message_takes_its_own_records_time():
    text = json.dumps(SPOT_QUOTE).encode()
    decoder = Decoder(["X"], {}, FeedConfig(format="binance"))
    decoded = decoder.decode([text, None, text], LATEST, [MS, MS + 1, MS + 2])
    assert decoded.events.ts.tolist() == [TS, TS + 2_000_000]


@pytest.mark.parametrize("record_ms", [None, -1, 2**63 - 1])
def test_no_time_in_the_message_or_its_record(record_ms):
    assert reasons(decode("binance", SPOT_QUOTE, record_ms=record_ms)) == ["bad_timestamp"]


def test_a_coinbase_ticker_without_a_time_takes_the_records():
    ticker = changed(QUOTES["coinbase"], time=...)
    assert_event(decode("coinbase", ticker), RECORD_TS, QUOTE, 20.25, 20.75, 71)


def test_a_polygon_index_value_is_a_trade_without_size():
    value = {"ev": "V", "val": 5100.5, "T": "I:X", "t": MS}
    assert_event(decode("polygon", [value], symbols={"I:X": "X"}), TS, TRADE, 5100.5)


def test_alpaca_keeps_its_nanoseconds():
    trade = TRADES["alpaca"] | {"t": "2024-05-06T14:00:00.250000007Z"}
    assert_event(decode("alpaca", [trade]), TS + 7, TRADE, 20.5, 3)


def test_a_cryptofeed_ticker_without_a_time_takes_that_of_its_receipt():
    ticker = QUOTES["cryptofeed"] | {"timestamp": None, "bid": "20.25"}
    assert_event(decode("cryptofeed", ticker), TS + 10**9, QUOTE, 20.25, 20.75)


def test_a_mapping_gives_bars_returns_and_events():
    base = {"id": "X", "at": "1715004000.25"}
    bar = base | {"k": "ohlc", "o": "19", "px": 21}
    assert_event(decode("mapped", bar), TS, BAR, 19, nan, nan, 21)
    assert_event(decode("mapped", base | {"k": "ret", "r": "-0.5"}), TS, RETURN, -0.5)
    assert_event(decode("mapped", base | {"k": True, "n": 2}), TS, EVENT, 2)
    decoded = decode("mapped", bar | {"px": "0"}, changed(bar, at=...))
    assert reasons(decoded) == ["non_positive_price", "missing_field"]


def test_a_mapping_may_fix_type_and_symbol_and_use_the_records_time():
    feed = {"fields": {"price": "px"}, "fixed_type": "trade", "fixed_symbol": "X"}
    message = {"px": 2, "type": "quote", "symbol": "W", "size": 9, "ts": MS}
    assert_event(decode("mapped", message, **feed), RECORD_TS, TRADE, 2)
    assert decode("mapped", {"ping": 1}, **feed).ignored == 1
    feed |= {"fields": {}, "fixed_type": "event"}
    assert_event(decode("mapped", {"ping": 1}, **feed), RECORD_TS, EVENT, 1)


def test_a_mapped_symbol_may_be_a_number():
    trade = TRADES["mapped"] | {"id": 512}
    assert_event(decode("mapped", trade, symbols={"512": "X"}), TS, TRADE, 20.5, 3)


def test_a_mapping_knows_every_kind():
    assert get_args(EventType) == tuple(NUMBERS) == KINDS


@pytest.mark.parametrize(
    ("changes", "explanation"),
    [
        ({"format": "binance"}, 'fields needs format = "mapped"'),
        ({"fixed_type": None}, "exactly one of fields.type"),
        ({"fields": {"price": "p", "type": "k"}}, "exactly one of fields.type"),
        ({"fixed_symbol": None}, "exactly one of fields.symbol"),
        ({"fields": {"price": "p", "symbol": "s"}}, "exactly one of fields.symbol"),
        ({"types": {"a": "trade"}}, "types has no use beside fixed_type"),
        ({"fixed_type": None, "fields": {"type": "k"}}, "what the values of 'k' mean"),
        ({"fields": {"px": "price"}}, "fields.px is no field of our trade; write our field ="),
        ({"fields": {"price": "p", "bid": "b"}}, "fields.bid is no field of our trade"),
        ({"fields": {"size": "n"}}, "a trade needs fields.price"),
        ({"fixed_type": "quote", "fields": {}}, "a quote needs fields.bid or fields.ask"),
    ],
)
def test_a_bad_mapping_is_explained(changes, explanation):
    good = {"format": "mapped", "fixed_type": "trade", "fixed_symbol": "X"}
    with pytest.raises(ValidationError, match=re.escape(explanation)):
        FeedConfig(**good | {"fields": {"price": "p"}} | changes)


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
anything = st.recursive(
    scalars | st.floats().map(str),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["e", "data"]), inner),
    max_leaves=3,
)


@pytest.mark.slow
@every_format
@given(st.data())
def test_a_tick_with_any_fields_ends_as_exactly_one_thing(form, draws):
    good = draws.draw(st.sampled_from([TRADES[form], QUOTES[form]]))
    changes = st.dictionaries(st.sampled_from(list(good)), anything | st.just(...), max_size=2)
    decoded = decode(form, changed(good, **draws.draw(changes)))
    assert decoded.events.size + len(decoded.rejections) + decoded.ignored == 1
    assert set(reasons(decoded)) <= set(REASONS)
    assert np.isfinite(decoded.events.values[:, :2]).any(axis=1).all()
    assert not np.isinf(decoded.events.values).any()


@every_format
@given(st.binary(), st.integers(0, 120), st.integers(0, 5), anything)
def test_damaged_bytes_spare_the_next_message(form, noise, start, length, value):
    text = json.dumps(TRADES[form]).encode()
    damaged = text[:start] + noise + text[start + length :]
    decoded = decode(form, noise, damaged, value, {"data": value}, QUOTES[form])
    assert decoded.events.size + len(decoded.rejections) + decoded.ignored >= 5
    assert decoded.events.kind[-1] == QUOTE


HOSTILE = [b"NaN", b"Infinity", b"-Infinity", b'"nan"', b'"inf"', b"1e999", b"9" * 400, b'"1e999"']
HOSTILE += [b'"\xff\xfe"', b'"\\ud800"', b"[]", b"{}", b"false", b"[" * 3000 + b"]" * 3000]


@every_format
@given(st.data())
def test_one_hostile_value_spares_the_rest_of_its_message(form, draws):
    good, other = (json.dumps(tick[form]).encode() for tick in (TRADES, QUOTES))
    key, value = (draws.draw(st.sampled_from(x)) for x in (list(TRADES[form]), HOSTILE))
    bad = json.dumps(TRADES[form] | {key: "?"}).encode().replace(b'"?"', value)
    if draws.draw(st.booleans()):  # the key twice, of which the last counts
        bad = good[:-1] + b', "%b": %b}' % (key.encode(), value)
    layout = draws.draw(st.sampled_from([b"%b\n%b\n%b", b"[%b, %b, %b]"]))
    decoded = decode(form, layout % (good, bad, other))
    assert decoded.events.size + len(decoded.rejections) + decoded.ignored == 3
    assert decoded.events.kind[[0, -1]].tolist() == [TRADE, QUOTE]
    assert set(reasons(decoded)) <= set(REASONS)
    assert np.all(decoded.events.values[:-1, 0] == 20.5)
    assert not np.isinf(decoded.events.values).any()


@every_format
@pytest.mark.parametrize("layout", [b"[%b]", b"%b"], ids=["array", "lines"])
def test_a_message_of_too_many_events_is_refused_whole(form, layout):
    items = (b"," if layout == b"[%b]" else b"\n").join([b"{}"] * 10_001)
    assert reasons(decode(form, layout % items)) == ["too_large"]


@every_format
@pytest.mark.parametrize("depth", [500, 950, 100_000])
def test_deep_nesting_is_survived(form, depth):
    ts = NAMES[form].split()[1]
    text = (
        json.dumps(TRADES[form] | {ts: "?"}).encode().replace(b'"?"', b"[" * depth + b"]" * depth)
    )
    decoded = decode(form, text, b'{"data":' * depth + b"1" + b"}" * depth)
    assert (decoded.events.size, len(decoded.rejections) + decoded.ignored) == (0, 2)


def test_every_recorded_line_is_an_event_or_ignored(data):
    paths = sorted((data / "feeds").glob("*.jsonl"))
    assert len(paths) >= 3
    for path in paths:
        lines = path.read_bytes().splitlines()
        messages = [json.loads(line) for line in lines]
        # The decoder never reads a stream's name, so it is an independent witness.
        labels = [m.get("type") or m["stream"].split("@")[1] for m in messages]
        trades = sum(label in ("trade", "aggTrade", "match") for label in labels)
        quotes = sum(label in ("bookTicker", "ticker") for label in labels)
        names = sorted(
            {m["data"]["s"] if "data" in m else m.get("product_id", "") for m in messages}
        )
        decoder = Decoder(names, {}, FeedConfig(format=path.stem.split("-")[0]))
        events, rejections, ignored, _ = decoder.decode(lines, LATEST, [MS] * len(lines))
        assert (rejections, ignored) == ([], len(lines) - trades - quotes)
        assert [np.sum(events.kind == TRADE), np.sum(events.kind == QUOTE)] == [trades, quotes]
        assert min(trades, quotes) > 0
        assert (events.values[:, :2] > 0).all()
