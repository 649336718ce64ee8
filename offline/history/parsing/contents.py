"""Tells from a table's columns whether it holds bars, returns, ticks or events, and reads them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from core.arrays import Floats
from core.errors import InputError
from core.events import BAR, CLOSE, EVENT, HIGH, LENGTH, LOW, MARK, OPEN, RETURN, VALUE, WIDTH
from offline.history.columns import is_index
from offline.history.parsing.numbers import MISSING, read_numbers
from offline.history.parsing.returns import log_returns, looks_like_returns
from offline.history.parsing.ticks import holds_ticks, tick_values
from offline.history.parsing.timestamps import Stamps
from offline.history.table import Table

Content = tuple[str | None, int, Floats]  # the column if it names a market, the kind, the values


def contents(table: Table, stamps: Stamps) -> Iterator[Content]:
    role = table.role
    keys = [role.get(key) for key in ("time", "time_of_day", "symbol", "id")]
    others = [name for name in table.cells.columns if name not in keys and not is_index(name)]
    if holds_ticks(table, stamps):
        yield from tick_values(table, stamps)
    elif "close" in role or "adjusted" in role:
        yield None, BAR, _bars(table)
    elif name := role.get("return"):
        returns = log_returns(table, name, read_numbers(table, [name])[name], stamps)
        yield None, RETURN, _in_column(VALUE, returns)
    elif "mark" in role or not others:
        marks = np.ones(len(table.cells))
        marks = read_numbers(table, [role["mark"]])[role["mark"]] if "mark" in role else marks
        yield None, EVENT, _in_column(MARK, marks)
    elif "symbol" in role and len(others) > 1:
        raise InputError(f"{table.path}: name one of {', '.join(others)} close, return or mark")
    elif set(others).isdisjoint(role.values()) or table.hints.values:
        yield from _unnamed(table, others, stamps)
    else:  # LOW and OPEN are tickers too
        raise InputError(
            f"{table.path} has no close column among {', '.join(table.cells.columns)}; name one "
            "close, or if each column is a market, say what they hold with --values"
        )


def _unnamed(table: Table, names: list[str], stamps: Stamps) -> Iterator[Content]:
    told = table.hints.values
    if len(names) > 1 and (words := [name for name in names if _is_words(table.cells[name])]):
        table.note(f"left out the columns of text: {', '.join(words)}")
        names = [name for name in names if name not in words]
    for name, numbers in read_numbers(table, names).items():
        if told == "prices" or not (told or looks_like_returns(numbers)):
            yield name, BAR, _in_column(CLOSE, numbers)
        elif told and np.sum(numbers > 0) > 20 and not np.any(numbers < 0):
            table.note("took the columns that are never negative as prices, despite --values")
            yield name, BAR, _in_column(CLOSE, numbers)
        else:
            yield name, RETURN, _in_column(VALUE, log_returns(table, name, numbers, stamps))


def _is_words(column: pd.Series) -> bool:
    if column.dtype.kind == "f":
        return False
    filled = column[~column.str.lower().isin(MISSING)]
    return bool(len(filled)) and bool(filled.str.contains(r"[^\W\d]{2}").all())


def _bars(table: Table) -> Floats:
    role, wanted = table.role, {"open": OPEN, "high": HIGH, "low": LOW, "close": CLOSE}
    numbers = read_numbers(table, [role[name] for name in (*wanted, "adjusted") if name in role])
    values = np.full((len(table.cells), WIDTH), np.nan)
    for name, column in wanted.items():
        if name in role:
            values[:, column] = numbers[role[name]]
    close = values[:, CLOSE].copy()
    if len(close) > 20 and looks_like_returns(close) and table.hints.values != "prices":
        raise InputError(
            f"{table.path}: {role['close']} is often negative; if it holds returns, name it "
            "return, and if prices, pass --values prices to leave those rows out"
        )
    values[:, :CLOSE][values[:, :CLOSE] <= 0] = np.nan  # vendors write 0 for an unknown open
    if "adjusted" in role and not np.isnan(adjusted := numbers[role["adjusted"]]).all():
        values *= (adjusted / np.where(close > 0, close, np.nan))[:, None]
        values[:, CLOSE] = adjusted
        if np.any(np.abs(adjusted - close) > 1e-6 * np.abs(close)):
            table.note(f"took returns from {role['adjusted']}, which differs from {role['close']}")
    values[:, LENGTH] = np.nan if table.length is None else table.length
    return values


def _in_column(column: int, numbers: Floats) -> Floats:
    values = np.full((numbers.size, WIDTH), np.nan)
    values[:, column] = numbers
    return values
