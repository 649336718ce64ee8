"""What the Kafka backend of cryptofeed 2 writes.

Only the topic and the key name a message's type, and users change both, so its fields must tell.
"""

import msgspec

from monitor.feeds.rows import RECORD_TIME, Price, Row, Size, Time, quote, trade

# Liquidations, transactions, and a user's own orders, fills and positions resemble trades.
_NOT_OF_A_TRADE = frozenset({"status", "fee", "position"})


class _Tick(msgspec.Struct, kw_only=True, gc=False):
    symbol: str
    timestamp: Time = None
    receipt_timestamp: Time = RECORD_TIME

    @property
    def ts(self) -> Time:
        """Some exchanges stamp no ticker, and early versions pass the null on."""
        return self.receipt_timestamp if self.timestamp is None else self.timestamp


class _Trade(_Tick):
    price: Price
    amount: Size | None = None


class _Ticker(_Tick):
    bid: Price | None = None
    ask: Price | None = None


_FIELDS = msgspec.json.Decoder(dict[str, msgspec.Raw])
_TRADE = msgspec.json.Decoder(_Trade, strict=False)
_TICKER = msgspec.json.Decoder(_Ticker, strict=False)


def read(text: bytes) -> Row | None:
    fields = _FIELDS.decode(text)
    if "bid" in fields or "ask" in fields:
        ticker = _TICKER.decode(text)
        return quote(ticker.symbol, ticker.ts, ticker.bid, ticker.ask)
    if ("amount" in fields or "side" in fields) and _NOT_OF_A_TRADE.isdisjoint(fields):
        deal = _TRADE.decode(text)
        return trade(deal.symbol, deal.ts, deal.price, deal.amount)
    return None
