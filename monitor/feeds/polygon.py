"""Polygon's websocket feeds of stocks, options and indices."""

from msgspec import field

from monitor.feeds.rows import Price, Row, SequenceNumber, Size, Time, quote, trade
from monitor.feeds.tagged import Tick, tagged_reader


class _Trade(Tick, tag_field="ev", tag="T"):
    symbol: str = field(name="sym")
    ts: Time = field(name="t")
    price: Price = field(name="p")
    size: Size | None = field(name="s", default=None)

    def row(self) -> Row:
        return trade(self.symbol, self.ts, self.price, self.size)


class _Quote(Tick, tag_field="ev", tag="Q"):
    symbol: str = field(name="sym")
    ts: Time = field(name="t")
    bid: Price | None = field(name="bp", default=None)
    ask: Price | None = field(name="ap", default=None)
    sequence: SequenceNumber | None = field(name="q", default=None)

    def row(self) -> Row:
        return quote(self.symbol, self.ts, self.bid, self.ask, self.sequence)


class _IndexValue(Tick, tag_field="ev", tag="V"):
    symbol: str = field(name="T")
    ts: Time = field(name="t")
    value: Price = field(name="val")

    def row(self) -> Row:
        return trade(self.symbol, self.ts, self.value, None)


read = tagged_reader(_Trade, _Quote, _IndexValue)
