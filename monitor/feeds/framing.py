"""Cuts a message into its JSON objects, so that a bad one does not take the others with it."""

import re
from collections.abc import Callable

import msgspec

from monitor.feeds.rows import Item, Rejection, Row, UnusableError

# Reads one JSON object, or raises msgspec's errors or `UnusableError`. A wrapper gives a list.
Reader = Callable[[bytes], Row | list[Item] | None]

MOST_ITEMS = 10_000  # in a message, which bounds how long a bad one can take

_ARRAY = msgspec.json.Decoder(list[msgspec.Raw])
_TOKEN = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[\[{]+|[\]}]+|,', re.DOTALL)
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError, UnusableError)


class JsonFormat:
    """The `Format` of a message that is one JSON object, an array of them, or one on each line.

    It keeps no state but the feed's own reader, which it calls for each object.
    """

    def __init__(self, read: Reader) -> None:
        self._read = read

    def items(self, message: bytes, split_lines: bool = True) -> list[Item]:
        message = message.removeprefix(b"\xef\xbb\xbf").strip()
        if not message:
            return []
        read = self._read
        try:
            if not message.startswith(b"["):
                found = read(message)
                return found if isinstance(found, list) else [found]
            parts = _elements(message)
        except _UNREADABLE as error:
            if split_lines and b"\n" in message and not _is_json(message):
                return self._lines(message.splitlines())
            return [_rejection(message, error)]
        if len(parts) > MOST_ITEMS:
            return _too_many()
        return [item for part in parts for item in _element(part, read)]

    def _lines(self, lines: list[bytes]) -> list[Item]:
        if len(lines) > MOST_ITEMS:
            return _too_many()
        found: list[Item] = []
        for line in lines:
            found += self.items(line, split_lines=False)
            if len(found) > MOST_ITEMS:
                return _too_many()
        return found


def _elements(array: bytes) -> list[bytes]:
    try:
        return [bytes(part) for part in _ARRAY.decode(array)[: MOST_ITEMS + 1]]
    except _UNREADABLE:
        if parts := _cut_at_commas(array):
            return parts
        raise


def _cut_at_commas(array: bytes) -> list[bytes]:
    """Split an array that is not valid JSON, as when Python has written a NaN into it.

    Returns nothing if its brackets do not match.
    """
    parts, start, depth = list[bytes](), 1, 0
    for token in _TOKEN.finditer(array):
        if (first := array[token.start()]) in b"[{":
            depth += len(token[0])
        elif first in b"]}" and (depth := depth - len(token[0])) <= 0:
            is_whole = depth == 0 and token.end() == len(array) and array.endswith(b"]")
            return [*parts, array[start:-1]] if is_whole else []
        elif first in b"," and depth == 1:
            parts.append(array[start : token.start()])
            if len(parts) > MOST_ITEMS:
                return parts
            start = token.end()
    return []


def _too_many() -> list[Item]:
    return [Rejection("too_large", f"the message has over {MOST_ITEMS} lines or elements")]


def _element(text: bytes, read: Reader) -> list[Item]:
    try:
        found = read(text)
    except _UNREADABLE as error:
        return [_rejection(text, error)]
    return found if isinstance(found, list) else [found]


def _rejection(text: bytes, error: Exception) -> Rejection:
    cause = str(error)
    if isinstance(error, UnusableError):
        reason = error.reason
    elif not _is_json(text):
        reason = "invalid_json"
    elif cause.startswith("Object missing required field"):
        reason = "missing_field"
    elif cause.endswith("`$.type`"):
        reason = "unknown_type"
    else:
        reason = "bad_value"
    return Rejection(reason, f"{cause[:200]!r} in {text[:200]!r}")


def _is_json(text: bytes) -> bool:
    try:
        text.decode()
        msgspec.json.decode(text, type=msgspec.Raw)
    except _UNREADABLE:
        return False
    return True
