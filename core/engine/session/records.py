"""The records that the session kernels read and write, as NumPy structured types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.times import NEVER

Records = NDArray[Any]

NOT_DUE = int(np.iinfo(np.int64).max)
# Bits of a bar's `standing`: a later bar may yet take its place; it takes an earlier one's place.
REPLACEABLE, REPLACES = 1, 2
# Why a LargeMove starts or ends.
CROSSED, CLOSED_BEYOND, CAME_BACK, SESSION_ENDED = range(4)
RESOLVE_SHARE = 0.5  # of its threshold, within which a move has come back

# A session is named by the time of its close.
_MARKET = {
    # The latest bar that went on to be scored, and the one before it.
    "last_ts": NEVER,
    "last_close": np.nan,
    "last_session": NEVER,
    "before_ts": NEVER,
    "before_close": np.nan,
    "before_session": NEVER,
    "is_early": False,  # it was a day's only bar, and was stamped inside its session
    "made": NEVER,  # its session, if it was made of live prices and can still be replaced
    "withdrawn": NEVER,  # the session of a bar that has been taken back, and not yet replaced
    # The session of the latest live price.
    "session": NEVER,
    "previous": NEVER,
    "following": NEVER,
    "is_open": False,  # a daily market's bar for it is yet to be scored
    "reference": np.nan,  # the price that its return is measured from
    "since": NEVER,  # the time of that price; NEVER if it is the session's own first
    "is_own_reference": False,  # it is the live feed's price, rather than an official close
    "ratio": 1.0,  # of the live feed's prices to the official closes
    "price": np.nan,
    "price_ts": NEVER,
    "has_price": True,  # rather than an index that was made of returns
    "passed": 0.0,  # the share of the session that had passed by then
    "heard": NEVER,  # the time of the latest row of any kind
    "bar_ts": NEVER,  # of the latest live bar
    "spacing": 0,  # between the latest two live bars of a session
    "prices": 0,  # how many the session has had
    "unlabelled": 0,  # how many of them were bars with no length
    # The bar that is being made of live prices.
    "open": np.nan,
    "high": np.nan,
    "low": np.nan,
    # A bar with no length, which may be the day's own, and is then scored as it came.
    "given_ts": NEVER,
    "given_open": np.nan,
    "given_high": np.nan,
    "given_low": np.nan,
    "given_close": np.nan,
    # An intraday market's daily variance, and what the session has added to it.
    "variance": 0.0,
    "realised": 0.0,
    "realised_to": np.nan,  # the return at the latest bar; NaN before the session's first
    "gap": 0.0,  # the square of the move at the open, less that of the jump threshold
    "move_session": NEVER,  # of the open LargeMove
    "move_value": 0.0,
    "bar_due": NOT_DUE,
    "final_due": NOT_DUE,
    "move_due": NOT_DUE,
    "bar_ns": 0,  # the market's bar length, which must be the same for a state to carry over
}
# What a market shows after a step.
_VIEW = {
    "session": NEVER,
    "value": np.nan,  # the log return so far
    "price": np.nan,
    "passed": 0.0,
    "is_open": False,
    "variance": 0.0,
    "gap": 0.0,
}


def _record(fields: dict[str, Any]) -> np.dtype[Any]:
    return np.dtype([(name, type(value)) for name, value in fields.items()], align=True)


MARKET, VIEW = _record(_MARKET), _record(_VIEW)
RULE = _record({"makes_bars": False, "fall": 0.0, "rise": 0.0, "variance": 0.0})
# Where a row's time falls. Outside trading hours, that is after the session before.
WHEN = _record(
    {
        "session": 0,
        "previous": 0,
        "following": 0,
        "opened": 0,
        "oldest": 0,  # a price from before this is too old to measure a return from
        "bar_end": 0,
        "passed": 0.0,
        "is_inside": False,
    }
)
STEP = _record(
    {
        "ts": 0,
        "market": 0,
        "kind": 0,
        "moment": 0,
        "row": 0,  # of the batch: the one that it came with, or that showed its time to have come
        "is_given": False,  # it is that row itself
        "is_bar": False,  # it goes on to be scored
        "standing": 0,
        "withdraws": False,  # the market's latest bar is taken back
        "is_price": False,  # it moves the view
        "is_instant": False,  # and is only a price, rather than a bar
        **_VIEW,
    }
)
MOVE = _record(
    {
        "ts": 0,
        "market": 0,
        "moment": 0,
        "row": 0,
        "cause": 0,
        "value": 0.0,
        "price": 0.0,
        "since": 0,  # 0 for the previous close
    }
)


def initial_markets(count: int) -> Records:
    return np.array([tuple(_MARKET.values())] * count, MARKET)


def initial_views(count: int) -> Records:
    return np.array([tuple(_VIEW.values())] * count, VIEW)
