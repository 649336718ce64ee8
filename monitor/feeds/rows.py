"""What every format turns a JSON object into, and the limits on its numbers."""

from collections.abc import Callable
from math import nan
from typing import Annotated, NamedTuple

from msgspec import Meta

from core.events import QUOTE, TRADE

# These limits only keep the arithmetic finite. NaN fails them too.
Price = Annotated[float, Meta(ge=-1e18, le=1e18)]
Size = Annotated[float, Meta(ge=0, le=1e18)]
SequenceNumber = Annotated[int, Meta(ge=-9 * 10**18, le=9 * 10**18)]

# A time is passed on as written, so that one place judges it, whatever its field is called.
Time = object
RECORD_TIME: Time = object()  # the message has no time of its own


class Rejection(NamedTuple):
    reason: str
    detail: str
    message: bytes | None = None


class UnusableError(Exception):
    """An object fits its format's struct, but is still no event."""

    def __init__(self, reason: str, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


# Symbol, time, kind and values. A named tuple would cost as much to build as the JSON to parse.
Row = tuple[str, Time, int, tuple[float, float, float, float]]
Item = Row | Rejection | None  # None is ignored: not a market event

# Reads one JSON object, or raises msgspec's errors or `UnusableError`. A wrapper gives a list.
Reader = Callable[[bytes], Row | list[Item] | None]


def trade(symbol: str, ts: Time, price: float, size: float | None) -> Row:
    return symbol, ts, TRADE, (price, nan if size is None else size, nan, nan)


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
    )
    return symbol, ts, QUOTE, values
