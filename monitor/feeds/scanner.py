"""Reads plain trades and quotes in our own format straight into columns.

It takes a message only if all of it is beyond doubt: known keys, no escapes, known symbols, and
numbers that one division gives exactly. The rest, and so every error, is left to the decoder.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.arrays import Ints, tight_kernel
from core.events import ASK, BID, PRICE, QUOTE, SEQUENCE, SIZE, TRADE, WIDTH, Batch
from core.times import DAY, EARLIEST, EPOCH_UNITS, LATEST, MINUTE, SECOND, SMALLEST_EPOCH
from monitor.feeds.framing import MOST_ITEMS

Bytes = NDArray[np.uint8]

_SHORTEST_EVENT = len('{"type":"quote","symbol":"A","ts":100000000,"bid":1}')
_NO = -1  # a position: what stands there is not plain
_OPEN, _CLOSE, _FIRST, _LAST, _QUOTE, _COLON, _COMMA, _ESCAPE = b'{}[]":,\\'
_ZERO, _POINT, _PLUS, _MINUS, _T, _Z, _SPACE, _NEWLINE, _RETURN, _TAB = b"0.+-TZ \n\r\t"
_TYPE, _SYMBOL, _TS, _PRICE, _SIZE, _BID, _ASK, _SEQ, _A_TRADE, _A_QUOTE = (
    int.from_bytes(word.encode())
    for word in ["type", "symbol", "ts", "price", "size", "bid", "ask", "seq", "trade", "quote"]
)
# Each key's bit, to see which a message has.
_NEEDED, _OF_TRADE, _OF_QUOTE, _HAS_PRICE, _HAS_SIDE = 7, 24, 224, 8, 96
_POWERS = 10.0 ** np.arange(19)
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_EPOCHS = np.array(EPOCH_UNITS[:-1])


class _Symbols(NamedTuple):
    """A hash table with open addressing."""

    slots: Ints  # an entry, or -1
    first: Ints  # each entry's first byte, and one past the last
    text: Bytes
    market: Ints


class Scanned(NamedTuple):
    events: Batch
    counts: Ints  # [message]: how many events it gave; 0 if it was left to the decoder


class Scanner:
    """The fast path for our own format. `Decoder` calls it first, and decodes what it leaves.

    It owns a table of the symbols that were known when it was made.
    """

    def __init__(self, markets: Mapping[str, int], most_bytes: int) -> None:
        """`markets` gives the market's number for each symbol, as the feed writes it."""
        names = [name.encode(errors="surrogatepass") for name in markets]
        self._symbols = _Symbols(
            np.full(2 ** (4 * len(names)).bit_length(), -1),
            np.cumsum([0, *map(len, names)]),
            np.frombuffer(b"".join(names), np.uint8),
            np.array(list(markets.values()), np.int64),
        )
        _fill(self._symbols)
        self._most_bytes = most_bytes
        self.scan([], 0)  # so that the first message does not wait for the compiler

    def scan(self, messages: Sequence[bytes | None], latest_allowed: int) -> Scanned:
        given = [message or b"" for message in messages]
        sizes = np.fromiter(map(len, given), np.int64, len(given))
        # Every loop stops at a zero byte, so none can run into the next message or past the end.
        text = np.frombuffer(b"\0".join([*given, bytes(40)]), np.uint8)
        room, counts = text.size // _SHORTEST_EVENT + 2, np.zeros(len(given), np.int64)
        ts, market, kind = np.empty((3, room), np.int64)
        events = Batch(ts, market, kind, np.empty((room, WIDTH)))
        limits = (min(latest_allowed, LATEST - 1), self._most_bytes)
        found = _scan(text, sizes, self._symbols, limits, events, counts)
        return Scanned(events.take(slice(found)), counts)


@tight_kernel
def _scan(
    text: Bytes, sizes: Ints, symbols: _Symbols, limits: tuple[int, int], out: Batch, counts: Ints
) -> int:
    start = row = 0
    for n in range(sizes.size):
        at, first = _past_space(text, start), row
        is_array, start = text[at] == _FIRST, start + sizes[n] + 1
        at = _past_space(text, at + is_array)
        while sizes[n] <= limits[1] and row - first < MOST_ITEMS:
            end = _event(text, at, symbols, out, row)
            if end == _NO or not EARLIEST <= out.ts[row] <= limits[0]:
                break
            row, after = row + 1, _past_space(text, end)
            if is_array and text[after] == _COMMA:
                at = _past_space(text, after + 1)
                continue
            if is_array:
                after = _past_space(text, after + 1) if text[after] == _LAST else _NO
            # Several outside an array must each be on a line of their own.
            is_last = after == start - 1
            if not is_array and (row - first > 1 or not is_last) and _has_break(text, at, end):
                break
            if is_last:
                counts[n] = row - first
            if is_last or is_array or after != end + 1 or text[end] != _NEWLINE:
                break
            at = after
        row = first + counts[n]
    return row


@tight_kernel
def _event(text: Bytes, at: int, symbols: _Symbols, out: Batch, row: int) -> int:
    """Read one object into `row`. Like the readers below, it returns the next position or `_NO`."""
    if text[at] != _OPEN:
        return _NO
    seen, kind = 0, 0
    for column in range(WIDTH):
        out.values[row, column] = np.nan
    while True:
        key, at = _word(text, _past_space(text, at + 1))
        if at == _NO or text[_past_space(text, at)] != _COLON:
            return _NO
        at = _past_space(text, _past_space(text, at) + 1)
        if key == _TYPE:
            bit = 1
            kind, at = _word(text, at)
        elif key == _SYMBOL:
            bit = 2
            out.market[row], at = _symbol(text, at, symbols)
        elif key == _TS:
            bit = 4
            out.ts[row], at = _rfc3339(text, at + 1) if text[at] == _QUOTE else _epoch(text, at)
        else:
            bit, column = _field(key)
            digits, decimals, at = _decimal(text, at)
            if not bit or digits > 2**53 or (key == _SEQ and decimals):
                return _NO
            out.values[row, column] = digits / _POWERS[decimals]
        if at == _NO or seen & bit:
            return _NO
        seen, at = seen | bit, _past_space(text, at)
        if text[at] != _COMMA:
            break
    is_trade = kind == _A_TRADE and seen & _HAS_PRICE != 0 and seen & _OF_QUOTE == 0
    is_quote = kind == _A_QUOTE and seen & _HAS_SIDE != 0 and seen & _OF_TRADE == 0
    out.kind[row] = TRADE if is_trade else QUOTE
    is_whole = text[at] == _CLOSE and seen & _NEEDED == _NEEDED
    return at + 1 if is_whole and (is_trade or is_quote) else _NO


@tight_kernel
def _field(key: int) -> tuple[int, int]:
    if key == _PRICE:
        return 8, PRICE
    if key == _SIZE:
        return 16, SIZE
    if key == _BID:
        return 32, BID
    if key == _ASK:
        return 64, ASK
    return (128, SEQUENCE) if key == _SEQ else (0, 0)


@tight_kernel
def _past_space(text: Bytes, at: int) -> int:
    while text[at] <= _SPACE and text[at] in (_SPACE, _NEWLINE, _RETURN, _TAB):
        at += 1
    return at


@tight_kernel
def _has_break(text: Bytes, start: int, end: int) -> bool:
    found = False
    for at in range(start, end):
        found |= (text[at] == _NEWLINE) | (text[at] == _RETURN)
    return found


@tight_kernel
def _word(text: Bytes, at: int) -> tuple[int, int]:
    """A short string, as the number that its bytes spell."""
    word = 0
    for end in range(at + 1, at + 8 if text[at] == _QUOTE else at):
        if text[end] == _QUOTE:
            return word, end + 1
        if text[end] == 0:
            break
        word = word * 256 + text[end]
    return 0, _NO


@tight_kernel
def _symbol(text: Bytes, at: int, symbols: _Symbols) -> tuple[int, int]:
    if text[at] != _QUOTE:
        return 0, _NO
    start = end = at + 1
    while text[end] >= _SPACE and text[end] != _QUOTE and text[end] != _ESCAPE:
        end += 1
    entry = symbols.slots[_slot(text, start, end, symbols)]
    return (symbols.market[entry], end + 1) if entry >= 0 and text[end] == _QUOTE else (0, _NO)


@tight_kernel
def _slot(text: Bytes, start: int, end: int, symbols: _Symbols) -> int:
    """Where this symbol is, or would go."""
    slot, mask = 0, symbols.slots.size - 1
    for at in range(start, end):
        slot = (slot + text[at]) * 0x9E3779B1 & 0xFFFFFFFF
    slot = slot >> 12 & mask
    while symbols.slots[slot] >= 0:
        entry = symbols.slots[slot]
        first = symbols.first[entry]
        matched, size = 0, symbols.first[entry + 1] - first
        if size == end - start:
            while matched < size and symbols.text[first + matched] == text[start + matched]:
                matched += 1
            if matched == size:
                break
        slot = (slot + 1) & mask
    return slot


@tight_kernel
def _fill(symbols: _Symbols) -> None:
    for entry in range(symbols.market.size):
        start, end = symbols.first[entry], symbols.first[entry + 1]
        symbols.slots[_slot(symbols.text, start, end, symbols)] = entry


@tight_kernel
def _digits(text: Bytes, at: int, value: int) -> tuple[int, int]:
    while _ZERO <= text[at] <= _ZERO + 9:
        value, at = value * 10 + (text[at] - _ZERO), at + 1
    return value, at


@tight_kernel
def _decimal(text: Bytes, at: int) -> tuple[int, int, int]:
    """A number's digits, and how many follow the point. A sign or an exponent is not read."""
    digits, point = _digits(text, at, 0)
    digits, end = _digits(text, point + 1, digits) if text[point] == _POINT else (digits, point)
    is_odd = point == at or end == point + 1 or (text[at] == _ZERO and point > at + 1)
    return (0, 0, _NO) if is_odd or end - at > 18 else (digits, max(end - point - 1, 0), end)


@tight_kernel
def _epoch(text: Bytes, at: int) -> tuple[int, int]:
    value, end = _digits(text, at, 0)
    if text[at] == _ZERO or end - at > 19 or value < SMALLEST_EPOCH:
        return 0, _NO
    for n in range(_EPOCHS.shape[0]):
        if value < _EPOCHS[n, 0]:
            return (
                (value * _EPOCHS[n, 1], end) if value * 1.0 * _EPOCHS[n, 1] < LATEST else (0, _NO)
            )
    return value, end


@tight_kernel
def _part(text: Bytes, at: int, mark: int, most: int) -> int:
    """The two digits that follow `mark`, or `_NO` if they are missing or exceed `most`."""
    tens, ones = text[at + 1] - _ZERO, text[at + 2] - _ZERO
    is_sound = text[at] == mark and 0 <= tens <= 9 and 0 <= ones <= 9
    return 10 * tens + ones if is_sound and 10 * tens + ones <= most else _NO


@tight_kernel
def _rfc3339(text: Bytes, at: int) -> tuple[int, int]:
    year, end = _digits(text, at, 0)
    if end != at + 4 or not 1970 <= year < 2100:  # in which every fourth is a leap year
        return 0, _NO
    month, day = _part(text, at + 4, _MINUS, 12), _part(text, at + 7, _MINUS, 31)
    hour, minute = _part(text, at + 10, _T, 23), _part(text, at + 13, _COLON, 59)
    second, is_leap = _part(text, at + 16, _COLON, 59), year % 4 == 0
    if min(month - 1, day - 1, hour, minute, second) < 0:
        return 0, _NO
    if day > _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (is_leap and month == 2):
        return 0, _NO
    days = 365 * (year - 1970) + (year - 1969) // 4 + _DAYS_BEFORE[month - 1] + day - 1
    ts = (days + (is_leap and month > 2)) * DAY + (60 * hour + minute) * MINUTE + second * SECOND
    at += 19
    if text[at] == _POINT:
        fraction, end = _digits(text, at + 1, 0)
        if not 2 <= end - at <= 10:
            return 0, _NO
        ts, at = ts + fraction * int(_POWERS[10 - (end - at)]), end
    if text[at] in (_PLUS, _MINUS):
        hour, minute = _part(text, at, text[at], 23), _part(text, at + 3, _COLON, 59)
        if min(hour, minute) < 0:
            return 0, _NO
        ts, at = ts + (60 * hour + minute) * MINUTE * (1 if text[at] == _MINUS else -1), at + 5
    elif text[at] != _Z:
        return 0, _NO
    return (ts, at + 2) if text[at + 1] == _QUOTE else (0, _NO)
