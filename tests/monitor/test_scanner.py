"""The quick reader of ticks must never differ from the decoder that it spares."""

import json

import numpy as np
import pytest

from core.config.feeds import FeedConfig
from core.times import parse_utc
from monitor.feeds.decoder import Decoder
from monitor.feeds.scanner import Scanner

NAMES = ["IBM", "A", "é=<b>", 'q"x', *(f"S{n}" for n in range(200))]
LATEST = parse_utc("2030-01-01")
TIMES = [1381152600, 1381152600125, 1381152600125456, 1381152600125456789, 99999999, 10**19 - 1]
TIMES += [
    "2013-10-07T13:30:00Z",
    "2024-02-29T23:59:59.123456789-04:30",
    "2000-03-01T00:00:00.5+09:00",
]
TIMES += [
    "2023-02-29T00:00:00Z",
    "1970-01-01T00:00:00+01:00",
    "2031-01-01T00:00:00Z",
    1.4e9,
    9 * 10**10,
]
NUMBERS = [
    182.9,
    100,
    0,
    0.1,
    0.00015,
    123456789.123456,
    2**53,
    2**53 + 1,
    0.1 + 0.2,
    1e-7,
    -1.5,
    None,
]


def both(messages, **options):
    decoders = (Decoder(NAMES, ["idle"], expects_ticks=quick, **options) for quick in (True, False))
    quick, plain = (decoder.decode(messages, LATEST) for decoder in decoders)
    np.testing.assert_equal(quick, plain)
    return plain


def drawn(rng):
    def one_of(values):
        return values[int(len(values) * rng.random() ** 3)]

    def event():
        kind, keys = one_of(
            [("trade", ["price", "size"]), ("quote", ["bid", "ask", "seq"])][:: rng.choice([-1, 1])]
        )
        fields = {key: one_of(NUMBERS[key == "seq" :]) for key in keys if rng.random() < 0.9}
        fields |= {"type": kind, "symbol": one_of([*NAMES[:6], "idle", "?"]), "ts": one_of(TIMES)}
        shuffled = {key: fields[key] for key in rng.permutation(list(fields))}
        layout = one_of([{"separators": ",:"}, {}, {"indent": 1}, {"separators": (" ,\t", " : ")}])
        return json.dumps(shuffled, ensure_ascii=False, **layout)

    events = [event() for _ in range(one_of([1, 2, 3]))]
    framed = one_of(
        ["\n".join(events), f" [{', '.join(events)}]\n", "\r\n".join(events), "".join(events)]
    )
    return framed.encode()


def test_it_takes_what_is_plain_and_gives_the_same_events():
    rng = np.random.default_rng(0)
    messages = [drawn(rng) for _ in range(3000)] + [None, b"", b"[]"]
    assert len(both(messages).rejections) > 300
    counts = Scanner({name: m for m, name in enumerate(NAMES)}, 2**20).scan(messages, LATEST).counts
    assert (np.sum(counts == 1) > 500, np.sum(counts > 1) > 30) == (True, True)


def test_no_damage_to_a_message_is_read_differently():
    rng, marks = np.random.default_rng(1), b'{}[]",:.-+eEtTZ0129 \n\r\\\0\xff'
    messages = []
    for _ in range(1500):
        text = drawn(rng)
        for at in rng.integers(len(text), size=10):
            mark = bytes([marks[rng.integers(len(marks))]]) * int(rng.integers(2))
            messages.append(text[:at] + mark + text[at + rng.integers(2) :] * (rng.random() < 0.95))
    assert both(messages).events.size > 3000


@pytest.mark.parametrize("digits", [3, 9, 15])
def test_decimals_are_exact(digits):
    prices = np.random.default_rng(digits).uniform(1, 10, 2000)
    texts = [
        f"{price * 10 ** (n % 4):.{digits}g}".replace("e+0", "e") for n, price in enumerate(prices)
    ]
    tick = '{"type":"trade","symbol":"A","ts":1381152600,"price":%s}'
    found = both([(tick % text).encode() for text in texts])
    assert found.events.values[:, 0].tolist() == list(map(float, texts))


def test_renamed_symbols_and_the_limits_hold():
    tick = b'{"type":"trade","symbol":"%s","ts":1381152600,"price":1}'
    feed = FeedConfig(symbols={"ibm": "IBM", "A": "S0", "S1": "gone"})
    found = both([tick % name for name in (b"ibm", b"A", b"S1", b"IBM")], feed=feed)
    assert found.events.market.tolist() == [0, 4, 0]
    assert both([tick % b"A" + b" " * 1000], most_bytes=1000).rejections[0].reason == "too_large"
    assert both([b"[%s]" % b",".join([tick % b"A"] * 10_001)]).rejections[0].reason == "too_large"
