"""A bar's length: text such as "1m" in a message, and seconds in a batch."""

import reprlib

from core.errors import InputError
from core.times import DAY, SECOND, duration_ns, duration_text

DAY_LENGTH = DAY / SECOND


def read_length(written: object) -> float:
    """In seconds. Raises InputError unless it is a duration from "0s" to "1d"."""
    try:
        if isinstance(written, str) and (ns := duration_ns(written)) <= DAY:
            return ns / SECOND
    except InputError:
        pass
    raise InputError(
        f'a length must be text from "0s" to "1d", such as "1m", not {reprlib.repr(written)}'
    )


def length_text(seconds: float) -> str:
    """What `read_length` reads back as the same number."""
    ns = round(seconds * SECOND)
    if ns and ns % SECOND == 0:
        return duration_text(ns)
    return f"{seconds:.9f}".rstrip("0").rstrip(".") + "s"
