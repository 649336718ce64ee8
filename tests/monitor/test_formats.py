"""The table of formats, and a binary format that is added through it."""

import struct
from typing import get_args

import pytest
from pydantic import ValidationError

from core.config.feeds import FeedConfig
from core.times import LATEST
from monitor.feeds.decoder import Decoder
from monitor.feeds.formats import FORMATS, FormatEntry
from monitor.feeds.rows import RECORD_TIME, Rejection, trade

PACKED = struct.Struct("<cqd")
MS = 1_700_000_000_000


class Packed:
    def items(self, message):
        if len(message) % PACKED.size:
            return [Rejection("bad_value", "the message is cut short")]
        return [
            trade(symbol.decode("latin-1"), ms or RECORD_TIME, price, None)
            for symbol, ms, price in PACKED.iter_unpack(message)
        ]


def test_the_config_accepts_exactly_the_formats_of_the_table():
    assert sorted(get_args(FeedConfig.model_fields["format"].annotation)) == sorted(FORMATS)


@pytest.mark.parametrize("name", FORMATS)
def test_the_table_says_which_formats_need_more_than_their_name(name):
    if FORMATS[name].needs_settings:
        with pytest.raises(ValidationError):
            FeedConfig(format=name)
    else:
        decoder = Decoder(["A"], [], FeedConfig(format=name))
        decoded = decoder.decode([None, b"", bytes(range(256))], LATEST)
        assert (decoded.events.size, decoded.ignored) == (0, 2)
        assert decoded.rejections


def test_a_binary_format_gets_its_bytes_untouched_and_the_decoders_checks(monkeypatch):
    monkeypatch.setitem(FORMATS, "packed", FormatEntry(lambda _: Packed()))
    # JSON framing would strip the space, and take the bracket for an array.
    feed = FeedConfig.model_construct(format="packed", symbols={" ": "A", "[": "B"})
    messages = [
        PACKED.pack(b" ", MS, 9.5) + PACKED.pack(b"X", MS, 1) + PACKED.pack(b"B", 5, 1),
        PACKED.pack(b"[", 0, 7.25),
        b"\n",
        None,
    ]
    decoder = Decoder(["A", "B"], [], feed, expects_ticks=True)
    events, rejections, ignored, _ = decoder.decode(messages, LATEST, [1, MS + 1, 1, 1])
    assert events.ts.tolist() == [MS * 10**6, (MS + 1) * 10**6]
    assert (events.market.tolist(), events.values[:, 0].tolist()) == ([0, 1], [9.5, 7.25])
    assert [(r.reason, r.message) for r in rejections] == [
        ("unknown_symbol", messages[0]),
        ("bad_timestamp", messages[0]),
        ("bad_value", b"\n"),
    ]
    assert ignored == 1
