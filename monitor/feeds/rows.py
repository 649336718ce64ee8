"""The `Format` interface, the items that it turns a message into, and the limits on numbers."""

from math import nan
from typing import Annotated, NamedTuple, Protocol

from msgspec import Meta

from core.events import QUOTE, TRADE

REASONS = (
    "too_large",
    "invalid_json",
    "missing_field",
    "unknown_type",
    "bad_value",
    "non_positive_price",
    "bad_timestamp",
    "future_timestamp",
    "unknown_symbol",
)

# These limits only keep the arithmetic finite. NaN fails them too.
Price = Annotated[float, Meta(ge=-1e18, le=1e18)]
Size = Annotated[float, Meta(ge=0, le=1e18)]
SequenceNumber = Annotated[int, Meta(ge=-9 * 10**18, le=9 * 10**18)]

# A time is passed on as written, so that one place judges it, whatever its field is called.
Time = object
RECORD_TIME: Time = object()  # the message has no time of its own


class Rejection(NamedTuple):
    """Why an item is no event. The reason is one of `REASONS`. `Decoder` adds the message."""

    reason: str
    detail: str
    message: bytes | None = None


class UnusableError(Exception):
    """An object has the right fields, but its values do not make an event."""

    def __init__(self, reason: str, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


# Symbol, time, kind and values. A named tuple would cost as much to build as the JSON to parse.
Row = tuple[str, Time, int, tuple[float, float, float, float, float]]
Item = Row | Rejection | None  # None is ignored: not a market event


class Format(Protocol):
    """Turns whole messages into items. Each `Decoder` owns one, built from `formats.FORMATS`."""

    def items(self, message: bytes) -> list[Item]:
        """One item for each thing in the message, in order. With none, the message is ignored.

        It must not raise, whatever the bytes: what cannot be read is given as a `Rejection`. A
        tombstone arrives as empty bytes. `Decoder` checks the message's size, and each row's symbol
        and time. The format checks the numbers.
        """


def trade(symbol: str, ts: Time, price: float, size: float | None) -> Row:
    return symbol, ts, TRADE, (price, nan if size is None else size, nan, nan, nan)


def quote(
    symbol: str, ts: Time, bid: float | None, ask: float | None, sequence: int | None = None
) -> Row:
    if bid is None and ask is None:
        raise UnusableError("missing_field", "A quote needs a bid or an ask")
    values = (
        nan if bid is None else bid,
        nan if ask is None else ask,
        nan if sequence is None else sequence,
        nan,
        nan,
    )
    return symbol, ts, QUOTE, values
