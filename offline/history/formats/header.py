"""Finds the header among the first rows of a file, below any title."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from offline.history.columns import is_index, normalised, roles
from offline.history.formats.binance import archive_columns

_DATE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{2}|\d\d?[ -][A-Za-z]{3,9}[ -]\d\d|[A-Za-z]{3,9} \d\d?,"
)
_LEVEL_NAMES = ("", "price", "ticker", "attributes", "symbols")


class Header(NamedTuple):
    above: int  # lines before the data
    names: list[str]
    is_sure: bool = True  # that a time stands below its time column


def find_header(rows: Sequence[list[str]]) -> Header | None:
    filled = [(n, row) for n, row in enumerate(rows) if any(row)]
    found: list[Header] = []
    for k, (n, row) in enumerate(filled):
        below = [other for _, other in filled[k + 1 : k + 4]]
        if names := archive_columns(row):
            return next((header for header in found if header.is_sure), Header(n, names))
        if below and (names := _two_levels(row, below[0])):
            has_third = len(below) > 1 and "time" in roles(below[1][:1])
            return Header(filled[k + 1 + has_third][0] + 1, names)
        if any(_DATE.match(cell) for cell in row):  # data, or a title such as "Date: 2021-03-12"
            continue
        if names := with_time_named(row, below[0] if below else []):
            at = names.index(roles(names)["time"])
            is_sure = any(re.search(r"\d", other[at]) for other in below[:2] if at < len(other))
            found.append(Header(n + 1, names, is_sure))
    return max(found, key=lambda header: (header.is_sure, len(header.names)), default=None)


def with_time_named(names: list[str], first_row: Sequence[str]) -> list[str] | None:
    """A column of dates may be an unnamed index, or be named as in "Date Filed"."""
    if "time" in roles(names):
        return names
    dated = [
        n
        for n, (name, cell) in enumerate(zip(names, first_row, strict=False))
        if _DATE.match(cell) and (is_index(name) or re.search("date|time|day", normalised(name)))
    ]
    if len(dated) != 1 or not any(names):
        return None
    return [*names[: dated[0]], "date", *names[dated[0] + 1 :]]


def _two_levels(upper: list[str], lower: list[str]) -> list[str] | None:
    """yfinance has a row of fields and a row of tickers, in either order."""
    if len(upper) != len(lower) or normalised(lower[0]) not in _LEVEL_NAMES or len(upper) < 2:
        return None
    if normalised(upper[0]) not in (*_LEVEL_NAMES, "date", "datetime") or not all(lower[1:]):
        return None
    if "time" in roles(lower[1:]) or any(re.fullmatch(r"[\d.,]+[.,]\d+", cell) for cell in lower):
        return None
    if roles(upper[1:]).keys().isdisjoint({"close", "adjusted"}) and "close" not in roles(
        lower[1:]
    ):
        return None
    names, last = ["Date"], ""
    for top, bottom in zip(upper[1:], lower[1:], strict=True):
        last = top or last  # a workbook merges the cells of the upper row
        names.append(repr((last, bottom)))
    return names
