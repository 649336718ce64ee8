"""Coinbase Exchange's websocket feed.

`last_match` is not read: it repeats an old trade to each new subscriber.
"""

from monitor.feeds.rows import RECORD_TIME, Price, Row, SequenceNumber, Size, Time, quote, trade
from monitor.feeds.tagged import Tick, tagged_reader


class _Match(Tick, tag_field="type", tag="match"):
    product_id: str
    time: Time
    price: Price
    size: Size | None = None

    def row(self) -> Row:
        return trade(self.product_id, self.time, self.price, self.size)


class _Ticker(Tick, tag_field="type", tag="ticker"):
    """Only the quote is read. The last trade is left out, because its `match` has counted it."""

    product_id: str
    time: Time = RECORD_TIME
    best_bid: Price | None = None
    best_ask: Price | None = None
    sequence: SequenceNumber | None = None

    def row(self) -> Row:
        return quote(self.product_id, self.time, self.best_bid, self.best_ask, self.sequence)


read = tagged_reader(_Match, _Ticker)
