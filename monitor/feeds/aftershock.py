"""Our own format. Numbers must be JSON numbers, and a type that we do not know is an error."""

from math import nan
from typing import Annotated

import msgspec

from core.errors import InputError
from core.events import BAR, EVENT, RETURN
from core.lengths import read_length
from monitor.feeds.rows import Price, Row, SequenceNumber, Size, Time, UnusableError, quote, trade

# These limits only keep the arithmetic finite. No real crash comes near them.
_SMALLEST = 1e-18
_Mark = Annotated[float, msgspec.Meta(ge=_SMALLEST, le=1e18)]
_LogReturn = Annotated[float, msgspec.Meta(ge=-20, le=20)]


class _Base(msgspec.Struct, tag_field="type", gc=False):
    symbol: str
    ts: Time


class _Return(_Base, tag="return"):
    value: _LogReturn

    def row(self) -> Row:
        return self.symbol, self.ts, RETURN, (self.value, nan, nan, nan, nan)


class _Bar(_Base, tag="bar"):
    close: Price
    open: Price | None = None
    high: Price | None = None
    low: Price | None = None
    length: object = None  # so that `read_length` explains whatever is wrong with it

    def row(self) -> Row:
        if self.close <= 0:
            raise UnusableError("non_positive_price", "A close of zero or less has no log return")
        # Vendors write 0 for an open that they do not know.
        values = self.open or nan, self.high or nan, self.low or nan, self.close
        if any(price < _SMALLEST for price in values):
            raise UnusableError("bad_value", f"A bar's prices must be at least {_SMALLEST}")
        try:
            length = nan if self.length is None else read_length(self.length)
        except InputError as error:
            raise UnusableError("bad_value", str(error)) from None
        return self.symbol, self.ts, BAR, (*values, length)


class _Event(_Base, tag="event"):
    mark: _Mark = 1.0

    def row(self) -> Row:
        return self.symbol, self.ts, EVENT, (self.mark, nan, nan, nan, nan)


class _Trade(_Base, tag="trade"):
    price: Price
    size: Size | None = None

    def row(self) -> Row:
        return trade(self.symbol, self.ts, self.price, self.size)


class _Quote(_Base, tag="quote"):
    bid: Price | None = None
    ask: Price | None = None
    seq: SequenceNumber | None = None

    def row(self) -> Row:
        return quote(self.symbol, self.ts, self.bid, self.ask, self.seq)


Message = _Return | _Bar | _Event | _Trade | _Quote
_MESSAGE: msgspec.json.Decoder[Message] = msgspec.json.Decoder(Message)


def read(text: bytes) -> Row:
    return _MESSAGE.decode(text).row()
