"""Reads a history file into one series for each symbol in it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from core.arrays import Floats, Ints
from core.errors import InputError
from core.events import (
    BAR,
    CLOSE,
    EVENT,
    HIGH,
    LOW,
    MARK,
    OPEN,
    QUOTE,
    RETURN,
    TRADE,
    VALUE,
    WIDTH,
)
from offline.csv_text import from_text
from offline.history.columns import normalised, roles
from offline.history.numbers import read_numbers
from offline.history.stamps import Stamps, read_stamps
from offline.history.table import Table, read_table
from offline.history.ticks import has_tick, holds_ticks, tick_values

_SUFFIXES = (".gz", ".zip", ".csv", ".tsv", ".txt", ".parquet", ".feather")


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


def read_series(path: Path) -> list[Series]:
    table = read_table(path)
    if table.cells.empty:
        raise InputError(f"{path} has a header but no rows")
    named = [normalised(name) for name in table.cells.columns if name]
    if len(set(named)) < len(named):
        repeated = next(name for name in named if named.count(name) > 1)
        raise InputError(f"{path} has more than one column named {repeated}")
    role = roles(table.cells.columns)
    if "time" not in role:
        raise InputError(f"{path} has no time column; name one of its columns date or time")
    times = table.cells[role["time"]]
    if "time_of_day" in role:
        times = times + " " + table.cells[role["time_of_day"]]
    stamps = read_stamps(table, times)

    found = []
    for column_name, kind, values in _contents(table, role, stamps):
        for name, rows in _by_symbol(table, role, column_name):
            build = _of_ticks if kind in (TRADE, QUOTE) else _usable
            found.append(build(name, table, kind, stamps, values, rows))
    if not (found := [series for series in found if series.rows.size]):
        raise InputError(f"{path} has no row with a price, bid or ask")
    used = np.concatenate([series.rows for series in found])
    notes = []
    if found[0].kind in (TRADE, QUOTE) and (unused := np.setdiff1d(table.cells.index, used)).size:
        first = f"the first at {table.unit} {unused[0]}"
        notes.append(f"{path.name}: left out {unused.size} rows with no price, bid or ask, {first}")
    if table.is_guessed and "symbol" in role and not all(s.name.isascii() for s in found):
        notes.append(f"{path.name} is not UTF-8, so its symbols were read as Windows-1252")
    return [replace(found[0], notes=(*found[0].notes, *notes)), *found[1:]]


def _contents(
    table: Table, role: dict[str, str], stamps: Stamps
) -> Iterator[tuple[str | None, int, Floats]]:
    """Each column or set of columns that is a market's data, with its name in a wide table."""
    values = np.full((len(table.cells), WIDTH), np.nan)
    others = [name for name in table.cells.columns if name and name not in role.values()]
    if holds_ticks(role, stamps):
        yield from tick_values(table, role)
    elif "close" in role or "adjusted" in role:
        yield None, BAR, _bars(table, role)
    elif "return" in role:
        values[:, VALUE] = read_numbers(table, [role["return"]])[role["return"]]
        yield None, RETURN, values
    elif not role.keys().isdisjoint({"open", "high", "low", "volume"}):
        raise InputError(f"{table.path} has no close column among {', '.join(table.cells.columns)}")
    elif "mark" in role or not others:
        marks = read_numbers(table, [role["mark"]])[role["mark"]] if "mark" in role else 1.0
        values[:, MARK] = marks
        yield None, EVENT, values
    elif "symbol" in role and len(others) > 1:
        raise InputError(f"{table.path}: name one of {', '.join(others)} close, return or mark")
    else:
        for name, numbers in read_numbers(table, others).items():
            # Prices are all but never negative, and returns are about half the time.
            kind = RETURN if np.sum(numbers < 0) > 0.1 * np.sum(~np.isnan(numbers)) else BAR
            values = np.full((len(table.cells), WIDTH), np.nan)
            values[:, VALUE if kind == RETURN else CLOSE] = numbers
            yield name if len(others) > 1 else None, kind, values


def _bars(table: Table, role: dict[str, str]) -> Floats:
    wanted = {"open": OPEN, "high": HIGH, "low": LOW, "close": CLOSE}
    numbers = read_numbers(table, [role[name] for name in (*wanted, "adjusted") if name in role])
    values = np.full((len(table.cells), WIDTH), np.nan)
    for name, column in wanted.items():
        if name in role:
            values[:, column] = numbers[role[name]]
    values[:, :CLOSE][values[:, :CLOSE] <= 0] = np.nan  # vendors write 0 for an unknown open
    if "adjusted" in role and not np.isnan(adjusted := numbers[role["adjusted"]]).all():
        values *= (adjusted / np.where(values[:, CLOSE] > 0, values[:, CLOSE], np.nan))[:, None]
        values[:, CLOSE] = adjusted
    return values


def _by_symbol(
    table: Table, role: dict[str, str], column_name: str | None
) -> Iterator[tuple[str, Ints]]:
    if "symbol" not in role:
        yield column_name or _name_of(table.path), np.arange(len(table.cells))
        return
    symbols = table.cells[role["symbol"]].astype(str)
    if (symbols == "").any():
        raise table.error(symbols.eq("").idxmax(), f"{role['symbol']} is empty")
    codes, names = pd.factorize(symbols, sort=True)
    for code, name in enumerate(names):
        yield from_text(name), np.flatnonzero(codes == code)


def _name_of(path: Path) -> str:
    while path.suffix.lower() in _SUFFIXES:
        path = path.with_suffix("")
    return re.sub(r"(?i)(?<=.)[_.-](trades|quotes)$", "", path.name)


def _of_ticks(
    name: str, table: Table, kind: int, stamps: Stamps, values: Floats, rows: Ints
) -> Series:
    """A file may hold trades and quotes, so a row without this kind is not amiss by itself."""
    rows = rows[has_tick(kind, values[rows])]
    kept = Stamps(stamps.style, stamps.values[rows])
    return Series(
        name, table.path, kind, kept, values[rows], table.cells.index.to_numpy()[rows], ()
    )


def _usable(
    name: str, table: Table, kind: int, stamps: Stamps, values: Floats, rows: Ints
) -> Series:
    main, lines = values[rows, CLOSE if kind == BAR else VALUE], table.cells.index.to_numpy()[rows]
    if len(name) > 100:
        raise table.error(lines[0], "the symbol is longer than 100 characters")
    if kind == EVENT and not np.all(main > 0):
        raise table.error(lines[np.argmin(main > 0)], "a mark must be a positive number")
    if kind == RETURN and np.nanmedian(np.abs(np.r_[main, 0.0])) > 0.1:
        raise InputError(
            f"{table.path}: the returns of {name} look like percentages; "
            "give log returns, such as -0.05 for a fall of about 5%"
        )
    faults = {"no value": np.isnan(main), "a price of zero or less": (main <= 0) & (kind == BAR)}
    notes = tuple(
        f"{name}: left out {bad.sum()} rows with {fault}, the first at {table.unit} "
        f"{lines[bad.argmax()]} of {table.path.name}"
        for fault, bad in faults.items()
        if bad.any()
    )
    good = ~np.any(list(faults.values()), axis=0)
    if not good.any():
        raise InputError(f"{table.path} has no usable values for {name}")
    kept = Stamps(stamps.style, stamps.values[rows[good]])
    return Series(name, table.path, kind, kept, values[rows[good]], lines[good], notes)
