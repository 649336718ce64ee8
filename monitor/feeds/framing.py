"""Cutting a message into its JSON objects, so that each stands or falls by itself."""

import msgspec

from monitor.feeds.rows import Item, Reader, Rejection, UnusableError

_ARRAY = msgspec.json.Decoder(list[msgspec.Raw])
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError, UnusableError)


def items(message: bytes, read: Reader, split_lines: bool = True) -> list[Item]:
    """What becomes of one object, an array of them, or one a line."""
    message = message.removeprefix(b"\xef\xbb\xbf").strip()
    if not message:
        return []
    try:
        if not message.startswith(b"["):
            found = read(message)
            return found if isinstance(found, list) else [found]
        parts = _ARRAY.decode(message)
    except _UNREADABLE as error:
        if split_lines and b"\n" in message and not _is_json(message):
            lines = message.splitlines()
            return [item for line in lines for item in items(line, read, split_lines=False)]
        return [_rejection(message, error)]
    return [item for part in parts for item in _element(bytes(part), read)]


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
