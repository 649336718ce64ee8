"""Binance's spot and futures streams, raw or in the wrapper of a combined stream."""

import msgspec

from monitor.feeds.framing import JsonFormat
from monitor.feeds.rows import (
    RECORD_TIME,
    Item,
    Price,
    Row,
    SequenceNumber,
    Size,
    Time,
    quote,
    trade,
)


class _Outline(msgspec.Struct, gc=False):
    """The fields that tell what an object is. Others change their type from stream to stream."""

    data: msgspec.Raw = msgspec.Raw()
    event: str | None = msgspec.field(name="e", default=None)
    update_id: msgspec.Raw = msgspec.field(name="u", default=msgspec.Raw())
    bid_size: msgspec.Raw = msgspec.field(name="B", default=msgspec.Raw())


class _Tick(msgspec.Struct, kw_only=True, gc=False):
    symbol: str = msgspec.field(name="s")
    matched_at: Time = msgspec.field(name="T", default=RECORD_TIME)
    sent_at: Time = msgspec.field(name="E", default=RECORD_TIME)

    @property
    def ts(self) -> Time:
        return self.sent_at if self.matched_at is RECORD_TIME else self.matched_at


class _Trade(_Tick):
    price: Price = msgspec.field(name="p")
    size: Size | None = msgspec.field(name="q", default=None)


class _BookTicker(_Tick):
    bid: Price | None = msgspec.field(name="b")
    ask: Price | None = msgspec.field(name="a")
    update_id: SequenceNumber | None = msgspec.field(name="u", default=None)


_OUTLINE = msgspec.json.Decoder(_Outline)
_TRADE = msgspec.json.Decoder(_Trade, strict=False)
_BOOK_TICKER = msgspec.json.Decoder(_BookTicker, strict=False)


def read(text: bytes) -> Row | list[Item] | None:
    outline = _OUTLINE.decode(text)
    # The all-market streams wrap an array.
    return _WRAPPED.items(bytes(outline.data)) if outline.data else _payload(text, outline)


def _payload(text: bytes, outline: _Outline | None = None) -> Row | None:
    outline = outline or _OUTLINE.decode(text)
    if outline.event in ("trade", "aggTrade"):
        deal = _TRADE.decode(text)
        return trade(deal.symbol, deal.ts, deal.price, deal.size)
    # A spot bookTicker names no event. Nor do replies and partial depth, which lack its fields.
    spot = outline.event is None and (outline.update_id or outline.bid_size)
    if spot or outline.event == "bookTicker":
        book = _BOOK_TICKER.decode(text)
        return quote(book.symbol, book.ts, book.bid, book.ask, book.update_id)
    return None


_WRAPPED = JsonFormat(_payload)
