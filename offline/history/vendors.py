"""Applies what a vendor's columns say beyond their names: its hours, its zone and its tickers."""

import re
from dataclasses import replace

from offline.history.columns import PRICED, is_index, normalised, roles
from offline.history.formats import binance
from offline.history.parsing import taq
from offline.history.symbols import exchange_of
from offline.history.table import NoTableError, Table

_FIELD = r"adj[ ._]?close|adjusted|open|high|low|close|volume|(?:log|simple)?[ ._]?returns?"
_PAIRS = (
    r"\('(.*)', '(.*)'\)",  # two levels of names, as pandas flattens them
    rf"(?i)(.+?)[ ._]({_FIELD})",
    rf"(?i)({_FIELD})[ ._](.+)",
)


def by_vendor(table: Table) -> list[Table]:
    names = {normalised(name) for name in table.cells.columns}
    if not names.isdisjoint(taq.MARKS):
        return [taq.tidy_taq(table)]
    if not names.isdisjoint(binance.MARKS):
        return [replace(table, exchange="24/7")]
    if {"exchange", "localtimestamp"} <= names:
        return [_tardis(table, names)]
    return _by_ticker(table)


def _tardis(table: Table, names: set[str]) -> Table:
    """Its book updates and liquidations have a price and an amount, as its trades do."""
    is_other = "issnapshot" in names or "_liquidations_" in table.path.name
    if is_other or names.isdisjoint({"price", "bidprice"}) or "strikeprice" in names:
        raise NoTableError(
            f"{table.path} is Tardis data other than trades or quotes; "
            "give its trades, quotes or book_ticker files"
        )
    return replace(table, exchange="24/7")


def _by_ticker(table: Table) -> list[Table]:
    """Splits a table whose columns are each a field of a ticker, as yfinance's are."""
    times = [table.role[role] for role in ("time", "time_of_day") if role in table.role]
    others = [name for name in table.cells.columns if name not in times and not is_index(name)]
    if not others or "symbol" in table.role or not PRICED.isdisjoint(table.role):
        return [table]
    for pattern in _PAIRS:
        pairs = [match.groups() for name in others if (match := re.fullmatch(pattern, name))]
        if len(pairs) == len(others):
            break
    else:
        return [table]
    first, second = zip(*pairs, strict=True)
    fields, tickers = (second, first) if PRICED.isdisjoint(roles(first)) else (first, second)
    tables = []
    for ticker in dict.fromkeys(tickers):
        own = [n for n, other in enumerate(tickers) if other == ticker]
        cells = table.cells[[*times, *(others[n] for n in own)]]
        cells = cells.set_axis([*times, *(fields[n] for n in own)], axis=1)
        symbol = ticker if len(set(tickers)) > 1 else table.symbol
        tables.append(replace(table, cells=cells, symbol=symbol, exchange=exchange_of(ticker)))
    return tables
