"""Reads a table into one series for each symbol in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from core.arrays import Floats, Ints
from core.events import BAR, CLOSE, EVENT, LENGTH, QUOTE, TRADE, VALUE
from core.times import SECOND
from offline.history.columns import normalised
from offline.history.csv_text import from_text
from offline.history.parsing.contents import contents
from offline.history.parsing.taq import best_across_venues
from offline.history.parsing.ticks import has_tick, holds_ticks, repeated_ticks
from offline.history.parsing.timestamps import Stamps, read_stamps
from offline.history.symbols import exchange_of, symbol_of
from offline.history.table import Table


@dataclass(frozen=True)
class Series:
    """One symbol's usable rows from one file, in the file's order."""

    name: str
    path: Path
    kind: int
    stamps: Stamps
    values: Floats  # laid out as in a batch
    rows: Ints  # the line of each
    notes: tuple[str, ...]
    unit: str = "line"
    exchange: str | None = None  # if the file gives it away
    stamp: Literal["start", "end"] | None = None  # which end of a bar the header says it gives

    @property
    def length(self) -> int | None:
        """Of its bars, in nanoseconds, if the file gives it."""
        seconds = self.values[0, LENGTH]
        return None if np.isnan(seconds) else round(seconds * SECOND)

    def place(self, n: int) -> str:
        return f"{self.path}, {self.unit} {self.rows[n]}"


def place_among(parts: Sequence[Series], n: int) -> str:
    """Where the nth row of these series, laid end to end, came from."""
    starts = np.cumsum([0, *(series.rows.size for series in parts)])
    part = int(np.searchsorted(starts, n, "right")) - 1
    return parts[part].place(n - starts[part])


def read_series(table: Table) -> list[Series]:
    """What was assumed or left out goes to the table's notes."""
    stamps = read_stamps(table)
    if is_ticks := holds_ticks(table, stamps):
        repeats = repeated_ticks(table)
        table = table.without(repeats, "repeated rows")
        stamps = stamps._replace(values=stamps.values[~repeats])
        table = best_across_venues(table, stamps)

    found, in_table = [], list(contents(table, stamps))
    lines, is_used = table.cells.index.to_numpy(), np.zeros(len(table.cells), bool)
    symbols = list(_by_symbol(table))
    for column, kind, values in in_table:
        # A lone column is named for its file, unless that is FRED's name for every download.
        is_market = len(in_table) > 1 or symbol_of(table.path) == "fredgraph"
        for symbol, rows in symbols:
            name = column if column and is_market and "symbol" not in table.role else symbol
            if len(name) > 100:
                raise table.error(lines[rows[0]], "the symbol is longer than 100 characters")
            if (rows := _usable(name, table, kind, values, rows)).size:
                is_used[rows] = True
                found.append(
                    Series(
                        *(name, table.path, kind, stamps._replace(values=stamps.values[rows])),
                        *(values[rows], lines[rows], (), table.unit),
                        exchange=table.exchange or exchange_of(column or ""),
                        stamp=_stated_stamp(table),
                    )
                )
    if is_ticks:
        table.without(~is_used, "rows with no price, bid or ask")
    is_named_inside = "symbol" in table.role or len(in_table) > 1
    if table.is_guessed and is_named_inside and not all(s.name.isascii() for s in found):
        table.notes.append(
            f"{table.path.name} is not UTF-8, so its symbols were read as Windows-1252"
        )
    return found


def _stated_stamp(table: Table) -> Literal["start", "end"] | None:
    if table.length is not None:  # a message's time is the end of its bar
        return "end"
    return "start" if normalised(table.role["time"]) == "opentime" else None


def _by_symbol(table: Table) -> Iterator[tuple[str, Ints]]:
    if "symbol" not in table.role:
        yield table.symbol or symbol_of(table.path), np.arange(len(table.cells))
        return
    symbols = table.cells[table.role["symbol"]].astype(str).fillna("")
    if (symbols == "").any():
        raise table.error(symbols.eq("").idxmax(), f"{table.role['symbol']} is empty; fill it in")
    codes, names = pd.factorize(symbols, sort=True)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    yield from zip(map(from_text, names), groups, strict=True)


def _usable(name: str, table: Table, kind: int, values: Floats, rows: Ints) -> Ints:
    if kind in (TRADE, QUOTE):  # a file may hold both, so a row without one is not amiss
        return rows[has_tick(kind, values[rows])]
    main, lines = values[rows, CLOSE if kind == BAR else VALUE], table.cells.index[rows]
    if kind == EVENT and not np.all(main > 0):
        raise table.error(lines[np.argmin(main > 0)], "a mark must be a positive number")
    faults = {"no value": np.isnan(main), "a price of zero or less": (main <= 0) & (kind == BAR)}
    table.notes.extend(
        f"{name}: left out {bad.sum()} rows with {fault}, the first at {table.unit} "
        f"{lines[bad.argmax()]} of {table.path.name}"
        for fault, bad in faults.items()
        if bad.any()
    )
    if (is_bad := np.any(list(faults.values()), axis=0)).all():
        table.warn(f"{name} has no usable row, and is left out")
    return np.asarray(rows[~is_bad])
