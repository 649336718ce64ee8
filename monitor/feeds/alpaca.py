"""Alpaca's market data stream."""

from msgspec import field

from monitor.feeds.rows import Price, Row, Size, Time, quote, trade
from monitor.feeds.tagged import Tick, tagged_reader


class _Trade(Tick, tag_field="T", tag="t"):
    symbol: str = field(name="S")
    ts: Time = field(name="t")
    price: Price = field(name="p")
    size: Size | None = field(name="s", default=None)

    def row(self) -> Row:
        return trade(self.symbol, self.ts, self.price, self.size)


class _Quote(Tick, tag_field="T", tag="q"):
    symbol: str = field(name="S")
    ts: Time = field(name="t")
    bid: Price | None = field(name="bp", default=None)
    ask: Price | None = field(name="ap", default=None)

    def row(self) -> Row:
        return quote(self.symbol, self.ts, self.bid, self.ask)


read = tagged_reader(_Trade, _Quote)
