"""Kafka messages to batches of events, in any feed's format, and back again in our own."""

import re
import reprlib
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import chain, repeat
from math import isnan
from typing import NamedTuple

import msgspec
import numpy as np

from core.arrays import Ints
from core.config.feeds import NUMBERS, FeedConfig
from core.events import BAR, KINDS, LENGTH, WIDTH, Batch, concatenate
from core.lengths import length_text, read_length
from core.times import EARLIEST, EPOCH_UNITS, LATEST, SMALLEST_EPOCH, rfc3339
from monitor.feeds.formats import FORMATS
from monitor.feeds.rows import REASONS as REASONS
from monitor.feeds.rows import RECORD_TIME, Row
from monitor.feeds.rows import Rejection as Rejection

_OUR_FEED = FeedConfig()
_WRITTEN_AS: dict[str, Callable[[float], object]] = {"seq": int, "length": length_text}

_RFC3339 = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:\.(\d{1,9})\d*)?(Z|[+-]\d\d:\d\d)", re.ASCII
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_LIMITS = [limit for limit, _ in EPOCH_UNITS]


class Decoded(NamedTuple):
    events: Batch
    rejections: list[Rejection]
    ignored: int
    names: list[str]  # the model's markets, and then those without a model


class Decoder:
    """Decodes one topic's messages. `Intake` calls it for each delivery, and `check` for a sample.

    It owns the topic's `Format` and the numbering of symbols. A symbol that it does not know gets
    the next number, until there are `room` symbols in all. A bad event is rejected by itself: the
    other events of its message are kept.
    """

    def __init__(
        self,
        names: Sequence[str],
        left_out: Iterable[str],
        feed: FeedConfig = _OUR_FEED,
        room: int = 0,
        most_bytes: int = 2**20,
        expects_ticks: bool = False,
    ) -> None:
        self._index = {name: i for i, name in enumerate([*names, *left_out])}
        self._room, self._most_bytes = room, most_bytes
        self._renames = feed.symbols
        self._length = None if feed.length is None else read_length(feed.length)
        entry = FORMATS[feed.format]
        self._items = entry.build(feed).items
        self._names, self._scanner = list(self._index), None
        if expects_ticks and entry.scanner:
            written = {name: name for name in self._index} | feed.symbols
            known = {
                text: self._index[name] for text, name in written.items() if name in self._index
            }
            self._scanner = entry.scanner(known, most_bytes)

    def decode(
        self,
        messages: Sequence[bytes | None],
        latest_allowed: int,
        record_times: Iterable[int] | None = None,
    ) -> Decoded:
        """`record_times` are Kafka's, in milliseconds, for the messages that hold no time."""
        if self._scanner is None:
            return self._one_by_one(messages, latest_allowed, record_times)[0]
        events, counts = self._scanner.scan(messages, latest_allowed)
        if counts.all():
            return Decoded(events, [], 0, self._names)
        left = np.flatnonzero(counts == 0)
        rest, origins = self._one_by_one([messages[n] for n in left.tolist()], latest_allowed, None)
        origins = np.r_[np.repeat(np.arange(counts.size), counts), left[origins]]
        both = concatenate([events, rest.events])
        return rest._replace(events=both.take(np.argsort(origins, kind="stable")))

    def _one_by_one(
        self,
        messages: Sequence[bytes | None],
        latest_allowed: int,
        record_times: Iterable[int] | None,
    ) -> tuple[Decoded, Ints]:
        """Decode without the scanner. Also returns the index of each event's message."""
        keys: list[int] = []
        values: list[float] = []
        rejections, ignored = [], 0
        record_times_ms = chain(() if record_times is None else record_times, repeat(None))
        for n, (message, record_ms) in enumerate(zip(messages, record_times_ms, strict=False)):
            if message and len(message) > self._most_bytes:
                problem = f"{len(message)} bytes, and kafka.max_message_bytes is {self._most_bytes}"
                rejections.append(Rejection("too_large", f"the message has {problem}", message))
                continue
            for item in self._items(message or b"") or [None]:
                if item is None:
                    ignored += 1
                elif isinstance(item, Rejection):
                    rejections.append(item._replace(message=message))
                elif isinstance(key := self._key(item, record_ms, latest_allowed), Rejection):
                    rejections.append(key._replace(message=message))
                else:
                    keys += (*key, n)
                    values += item[-1]
        ts, market, kinds, origins = np.array(keys, np.int64).reshape(-1, 4).T.copy()
        batch = Batch(ts, market, kinds, np.array(values, float).reshape(-1, WIDTH))
        if self._length is not None:
            batch.values[(kinds == BAR) & np.isnan(batch.values[:, LENGTH]), LENGTH] = self._length
        if len(self._names) < len(self._index):
            self._names = list(self._index)
        return Decoded(batch, rejections, ignored, self._names), origins

    def _key(
        self, row: Row, record_ms: int | None, latest_allowed: int
    ) -> tuple[int, int, int] | Rejection:
        """Check a row's symbol and time. Returns its time, market and kind."""
        symbol, written, kind, _ = row
        symbol = self._renames.get(symbol, symbol)
        market = self._index.get(symbol)
        if not symbol or (market is None and (len(self._index) >= self._room or len(symbol) > 100)):
            return Rejection("unknown_symbol", f"{symbol[:100]!r} is not in the model")
        if written is RECORD_TIME:
            # Kafka gives -1 for a record that has no time.
            if not 0 < (ts := int(record_ms or 0) * 1_000_000) < LATEST:
                problem = "neither the message nor its Kafka record has a usable time"
                return Rejection("bad_timestamp", f"{symbol!r}: {problem}")
        elif (parsed := timestamp(written)) is None:
            problem = "is neither RFC 3339 with an offset nor an epoch number"
            return Rejection("bad_timestamp", f"{symbol!r}: {reprlib.repr(written)[:50]} {problem}")
        else:
            ts = parsed
        if ts > latest_allowed:
            return Rejection("future_timestamp", f"{symbol!r}: {rfc3339(ts)} is yet to come")
        if market is None:
            market = self._index[symbol] = len(self._index)
        return ts, market, kind


def timestamp(value: object) -> int | None:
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
    elif isinstance(value, (int, float)) and SMALLEST_EPOCH <= value < _EPOCH_LIMITS[-1]:
        unit = EPOCH_UNITS[bisect_right(_EPOCH_LIMITS, value)][1]
        # A float holds today's epoch to a quarter of a microsecond.
        ts = value * unit if isinstance(value, int) else round(value * (unit / 1000)) * 1000
    else:
        return None
    return ts if EARLIEST <= ts < LATEST else None


def encode(batch: Batch, names: Sequence[str]) -> Iterator[bytes]:
    """One message for each event. Decoding it gives back the same numbers."""
    for ts, market, kind, values in zip(*(column.tolist() for column in batch), strict=True):
        message: dict[str, object] = {
            "type": KINDS[kind],
            "symbol": names[market],
            "ts": rfc3339(ts),
        }
        for name, value in zip(NUMBERS[KINDS[kind]], values, strict=False):
            if not isnan(value):
                message[name] = _WRITTEN_AS.get(name, float)(value)
        yield msgspec.json.encode(message)
