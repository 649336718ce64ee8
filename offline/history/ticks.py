"""Recognises and reads files of trades and quotes."""

from collections.abc import Iterator

import numpy as np

from core.arrays import Bools, Floats
from core.events import ASK, BID, PRICE, QUOTE, SEQUENCE, SIZE, TRADE, WIDTH
from core.times import HOUR
from offline.history.numbers import read_numbers
from offline.history.stamps import Stamps
from offline.history.table import Table


def holds_ticks(role: dict[str, str], stamps: Stamps) -> bool:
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


def tick_values(table: Table, role: dict[str, str]) -> Iterator[tuple[None, int, Floats]]:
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
            values[:, SEQUENCE] = table.cells.index
        for column, name in layout.items():
            if name:
                values[:, column] = numbers[name]
        yield None, kind, values


def has_tick(kind: int, values: Floats) -> Bools:
    return np.asarray(~np.isnan(values[:, [PRICE] if kind == TRADE else [BID, ASK]]).all(axis=1))
