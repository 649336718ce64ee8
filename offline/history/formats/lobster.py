"""Reads LOBSTER's pair of files: each message, and on the same line the order book after it."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from core.errors import InputError
from core.times import SECOND, midnight
from offline.history.formats.delimited import read_cells
from offline.history.formats.detect import decoded
from offline.history.formats.header import Header
from offline.history.hints import Hints
from offline.history.parsing.numbers import read_numbers
from offline.history.sources import Source
from offline.history.table import Table

_MESSAGE = re.compile(r"\d{1,5}(\.\d+)?,[1-7],-?\d+,\d+,-?\d+,-?1(,\w*)?$", re.MULTILINE)
_BOOK = re.compile(r"-?\d+(,-?\d+){3}((,-?\d+){4})*$", re.MULTILINE)
_EXECUTIONS = (4, 5, 6)  # of a visible order, of a hidden one, and in an auction
_PER_DOLLAR = 10_000
_NO_LEVEL = 9_999_999_999


def lobster_pair(
    source: Source, content: bytes, sources: Sequence[Source]
) -> tuple[Source, Source | None] | None:
    """The messages and the book, if this file is either. The other may lie beside it unnamed."""
    start, name = decoded(content[:4096])[0], source.path.name
    if "message" in name and _MESSAGE.match(start):
        return source, _other(source, name.replace("message", "orderbook"), sources)
    if "orderbook" in name and _BOOK.match(start):
        if messages := _other(source, wanted := name.replace("orderbook", "message"), sources):
            return messages, source
        raise InputError(f"{source.path} is a LOBSTER book, with no times; put {wanted} beside it")
    return None


def read_lobster(messages: Source, book: Source | None, hints: Hints) -> Table:
    path = messages.path
    table = _table(messages, ["time", "type", "order", "size", "price"], hints)
    message = read_numbers(table, ["time", "type", "size", "price"])
    if (is_blank := np.isnan(message["time"])).any():
        raise table.error(table.cells.index[is_blank.argmax()], "the time is missing")
    is_trade = np.isin(message["type"], _EXECUTIONS)
    local = midnight(_date_of(path, hints)) + np.round(message["time"] * SECOND).astype(np.int64)
    columns = {
        "time": local.astype("datetime64[ns]"),
        "price": np.where(is_trade, message["price"] / _PER_DOLLAR, np.nan),
        "size": np.where(is_trade, message["size"], np.nan),
    }
    is_quote = np.zeros_like(is_trade)
    if book is None:
        table.note("there is no order-book file beside it, so it gives trades and no quotes")
    else:
        names = ["ask", "ask size", "bid", "bid size"]
        top = read_numbers(_table(book, names, hints), names)
        if top["ask"].size != local.size:
            raise InputError(
                f"{path} has {local.size} rows and {book.path.name} has {top['ask'].size}, "
                "but LOBSTER's files match line for line; download the pair again"
            )
        is_quote = np.r_[True, np.diff(list(top.values())).any(axis=0)]
        for side in ("bid", "ask"):  # a price of zero withdraws a side
            price = np.where(np.abs(top[side]) == _NO_LEVEL, 0, top[side] / _PER_DOLLAR)
            columns[side] = np.where(is_quote, price, np.nan)
    symbol = re.sub(r"_?(\d{4}-\d\d-\d\d|\d+_\d+_message|message).*", "", path.name)
    return Table(
        path,
        pd.DataFrame(columns, table.cells.index),
        hints,
        symbol=symbol or path.resolve().parent.name,
        exchange="XNYS",  # Nasdaq keeps its hours
        timezone="America/New_York",
        notes=table.notes,
    ).without(~is_trade & ~is_quote, "messages that neither trade nor change the best quotes")


def _other(source: Source, name: str, sources: Sequence[Source]) -> Source | None:
    path = source.path.with_name(name)
    given = (other for other in sources if other.path == path)
    return next(given, Source(path) if path.is_file() else None)


def _table(source: Source, names: list[str], hints: Hints) -> Table:
    text = decoded(source.read())[0].rstrip()
    width = text.partition("\n")[0].count(",") + 1
    header = Header(0, names + [f"unused {n}" for n in range(width - len(names))])
    return Table(source.path, read_cells(source.path, text, ",", header)[names], hints)


def _date_of(path: Path, hints: Hints) -> date:
    if named := re.search(r"\d{4}-\d\d-\d\d", path.name):
        try:
            return date.fromisoformat(named[0])
        except ValueError:
            raise InputError(f"{path}: {named[0]} in its name is no date; rename it") from None
    if hints.trade_date is None:
        raise InputError(
            f"{path} has seconds after midnight, and no date in its name; "
            "pass --trade-date, such as --trade-date 2012-06-21"
        )
    return hints.trade_date
