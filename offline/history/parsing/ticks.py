"""Recognises and reads files of trades and quotes."""

from collections.abc import Iterator

import numpy as np

from core.arrays import Bools, Floats
from core.events import ASK, BID, PRICE, QUOTE, SEQUENCE, SIZE, TRADE, WIDTH
from core.times import HOUR
from offline.history.parsing.numbers import read_numbers
from offline.history.parsing.timestamps import Stamps
from offline.history.table import Table


def holds_ticks(table: Table, stamps: Stamps) -> bool:
    role = table.role
    if table.length is not None:
        return False
    if stamps.style == "date" or not role.keys().isdisjoint({"open", "high", "low"}):
        return False
    if not role.keys().isdisjoint({"bid", "ask", "size"}):
        return True
    # Prices alone are trades if they come at no regular interval.
    gaps = np.diff(np.unique(stamps.values))
    if "close" not in role or gaps.size < 20:
        return False
    usual = np.sort(gaps)[gaps.size // 2]
    return bool(usual < HOUR and np.mean(gaps == usual) < 0.3)


def repeated_ticks(table: Table) -> Bools:
    """Find repeated rows by their id. Without an id, a repeat looks like a second, equal trade."""
    name = table.role.get("id") or table.role.get("sequence")
    if name is None or not (is_again := table.cells[name].duplicated()).any():
        return np.zeros(len(table.cells), bool)
    has_id = table.cells[name].notna() & (table.cells[name] != "")
    is_serial = is_again.mean() < 0.7  # and so does not name the security
    return np.asarray(table.cells.duplicated(list(table.role.values())) & has_id & is_serial)


def tick_values(table: Table, stamps: Stamps) -> Iterator[tuple[None, int, Floats]]:
    role = table.role
    size = role.get("size") or role.get("volume")
    layouts = {
        TRADE: {PRICE: role.get("close"), SIZE: size},
        QUOTE: {BID: role.get("bid"), ASK: role.get("ask"), SEQUENCE: role.get("sequence")},
    }
    names = [name for layout in layouts.values() for name in layout.values() if name]
    numbers = read_numbers(table, names)
    if size and np.any(numbers[size] < 0):
        raise table.error(table.cells.index[np.argmax(numbers[size] < 0)], f"{size} is negative")
    for kind, layout in layouts.items():
        values = np.full((len(table.cells), WIDTH), np.nan)
        if kind == QUOTE:
            is_newest_first = np.all(np.diff(stamps.values) <= 0) and np.ptp(stamps.values) > 0
            lines = np.arange(len(values)) + 2  # as under a bare header, whatever else it has
            values[:, SEQUENCE] = lines[::-1] if is_newest_first else lines
        for column, name in layout.items():
            if name:
                values[:, column] = numbers[name]
        yield None, kind, values


def has_tick(kind: int, values: Floats) -> Bools:
    return np.asarray(~np.isnan(values[:, [PRICE] if kind == TRADE else [BID, ASK]]).all(axis=1))
