"""Our own message format: JSON with one event, an array of them, or one a line."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from math import isnan, nan
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from core.events import BAR, EVENT, KINDS, MARK, RETURN, VALUE, WIDTH, Batch
from core.times import EARLIEST, EPOCH_UNITS, LATEST, SMALLEST_EPOCH, rfc3339

# These limits only keep the arithmetic finite. No real crash comes near them.
_Price = Annotated[float, msgspec.Meta(ge=1e-18, le=1e18)]
_PriceOrZero = Annotated[float, msgspec.Meta(ge=0, le=1e18)]
_LogReturn = Annotated[float, msgspec.Meta(ge=-20, le=20)]

_RFC3339 = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:\.(\d{1,9})\d*)?(Z|[+-]\d\d:\d\d)", re.ASCII
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class _Message(msgspec.Struct, tag_field="type", omit_defaults=True, gc=False):
    symbol: str
    ts: int | float | str


class _Return(_Message, tag="return"):
    value: _LogReturn


class _Bar(_Message, tag="bar"):
    close: _Price
    open: _PriceOrZero | None = None
    high: _PriceOrZero | None = None
    low: _PriceOrZero | None = None


class _Event(_Message, tag="event"):
    mark: _Price = 1.0


_Any = _Return | _Bar | _Event
_ONE: msgspec.json.Decoder[_Any] = msgspec.json.Decoder(_Any)
_SEVERAL = msgspec.json.Decoder(list[msgspec.Raw])
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class Rejection(NamedTuple):
    reason: str
    detail: str


class Decoded(NamedTuple):
    events: Batch
    rejections: list[Rejection]
    ignored: int


class Decoder:
    """Each event in a message stands or falls by itself."""

    def __init__(self, names: Sequence[str], left_out: Mapping[str, str]) -> None:
        self._index = {name: i for i, name in enumerate(names)}
        self._left_out = left_out

    def decode(self, messages: Sequence[bytes | None], latest_allowed: int) -> Decoded:
        keys, values, rejections, ignored = [], [], [], 0
        for message in messages:
            items = list(_items(message or b""))
            ignored += not items
            for item in items:
                if isinstance(item, Rejection):
                    rejections.append(item)
                elif isinstance(key := self._key(item, latest_allowed), Rejection):
                    rejections.append(key)
                else:
                    kind, fields = _fields(item)
                    keys.append((*key, kind))
                    values.append(fields)
        ts, market, kinds = np.array(keys, np.int64).reshape(-1, 3).T.copy()
        batch = Batch(ts, market, kinds, np.array(values, float).reshape(-1, WIDTH))
        return Decoded(batch, rejections, ignored)

    def _key(self, item: _Any, latest_allowed: int) -> tuple[int, int] | Rejection:
        if (market := self._index.get(item.symbol)) is None:
            if item.symbol in self._left_out:
                return Rejection("no_model", f"{item.symbol!r}: {self._left_out[item.symbol]}")
            return Rejection("unknown_symbol", f"{item.symbol[:100]!r} is not in the model")
        if (ts := timestamp(item.ts)) is None:
            problem = "is neither RFC 3339 with an offset nor an epoch number"
            return Rejection("bad_timestamp", f"{item.symbol!r}: {str(item.ts)[:50]!r} {problem}")
        if ts > latest_allowed:
            return Rejection("future_timestamp", f"{item.symbol!r}: {rfc3339(ts)} is yet to come")
        return ts, market


def timestamp(value: float | str) -> int | None:
    """Nanoseconds from RFC 3339 or an epoch number, whose size gives its unit."""
    if isinstance(value, str):
        if (match := _RFC3339.fullmatch(value.upper())) is None:
            return None
        try:
            moment = datetime.fromisoformat(match[1] + match[3])
        except ValueError:
            return None
        fraction = int((match[2] or "").ljust(9, "0"))
        ts = (moment - _EPOCH) // timedelta(microseconds=1) * 1000 + fraction
    else:
        unit = next((unit for limit, unit in EPOCH_UNITS if SMALLEST_EPOCH <= value < limit), None)
        if unit is None:
            return None
        # A float holds today's epoch to a quarter of a microsecond.
        ts = value * unit if isinstance(value, int) else round(value * (unit / 1000)) * 1000
    return ts if EARLIEST <= ts < LATEST else None


def encode(batch: Batch, names: Sequence[str]) -> Iterator[bytes]:
    """One message for each event. Decoding it gives back the same numbers."""
    for ts, market, kind, values in zip(*(column.tolist() for column in batch), strict=True):
        message = {"type": KINDS[kind], "symbol": names[market], "ts": rfc3339(ts)}
        if kind == BAR:
            fields = zip(("open", "high", "low", "close"), values, strict=True)
            message |= {name: value for name, value in fields if not isnan(value)}
        else:
            message |= {"value": values[VALUE]} if kind == RETURN else {"mark": values[MARK]}
        yield msgspec.json.encode(message)


def _items(message: bytes, split_lines: bool = True) -> Iterator[_Any | Rejection]:
    message = message.removeprefix(b"\xef\xbb\xbf").strip()
    if not message:
        return
    try:
        if not message.startswith(b"["):
            yield _ONE.decode(message)
            return
        parts = [bytes(part) for part in _SEVERAL.decode(message)]
    except _UNREADABLE:
        if split_lines and b"\n" in message and not _is_json(message):
            for line in message.splitlines():
                yield from _items(line, split_lines=False)
            return
        parts = [message]
    yield from map(_item, parts)


def _item(text: bytes) -> _Any | Rejection:
    try:
        return _ONE.decode(text)
    except _UNREADABLE as error:
        cause = str(error)[:200]
    if not _is_json(text):
        reason = "invalid_json"
    elif "missing required field" in cause:
        reason = "missing_field"
    elif cause.endswith("`$.type`"):
        reason = "unknown_type"
    elif cause.endswith("`$.ts`"):
        reason = "bad_timestamp"
    else:
        reason = "bad_value"
    return Rejection(reason, f"{cause!r} in {text[:200]!r}")


def _is_json(text: bytes) -> bool:
    try:
        text.decode()
        msgspec.json.decode(text, type=msgspec.Raw)
    except _UNREADABLE:
        return False
    return True


def _fields(item: _Any) -> tuple[int, tuple[float, ...]]:
    if isinstance(item, _Bar):  # vendors write 0 for an open that they do not know
        return BAR, (item.open or nan, item.high or nan, item.low or nan, item.close)
    if isinstance(item, _Return):
        return RETURN, (item.value, nan, nan, nan)
    return EVENT, (item.mark, nan, nan, nan)
