"""Reads the NYSE's Trade and Quote files, as WRDS exports them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from offline.history.columns import normalised
from offline.history.parsing.numbers import read_numbers
from offline.history.parsing.timestamps import Stamps
from offline.history.table import Table

MARKS = frozenset({"timem", "symroot", "ofr", "g127", "trscond"})  # columns that only it has
_FIRST_VOID = 7  # correction codes from here are cancelled trades, and the records that say so


def tidy_taq(table: Table) -> Table:
    column = {normalised(name): name for name in table.cells.columns}
    if "symroot" in column and "symsuffix" in column:  # BRK.A is not BRK.B
        root, suffix = table.cells[column["symroot"]], table.cells[column["symsuffix"]]
        if suffix.dtype.kind != "f":
            symbols = root.where(suffix == "", root + "." + suffix)
            table = replace(table, cells=table.cells.assign(**{column["symroot"]: symbols}))
    if name := column.get("trcorr") or column.get("corr"):
        is_void = read_numbers(table, [name])[name] >= _FIRST_VOID
        table = table.without(is_void, "cancelled trades and records of corrections")
    return replace(table, exchange="XNYS", timezone="America/New_York")


def best_across_venues(table: Table, stamps: Stamps) -> Table:
    """Take the best bid and ask across venues.

    Each row is one venue's quote, so the raw rows would make the mid-quote leap.
    """
    role, column = table.role, {normalised(name): name for name in table.cells.columns}
    if "ex" not in column or "ask" not in role or normalised(role.get("bid", "")) != "bid":
        return table
    venues, names = pd.factorize(table.cells[column["ex"]])
    if len(names) < 2:
        return table
    symbols = pd.factorize(table.cells[role["symbol"]])[0] if "symbol" in role else 0 * venues
    dates = pd.factorize(table.cells[role["time"]])[0] if "time_of_day" in role else 0 * venues
    order = np.lexsort((stamps.values, dates, symbols))
    is_new = np.r_[True, (np.diff(symbols[order]) != 0) | (np.diff(dates[order]) != 0)]
    place = np.arange(order.size)
    opening = np.maximum.accumulate(np.where(is_new, place, 0))

    cells, quotes = table.cells.copy(), read_numbers(table, [role["bid"], role["ask"]])
    for (name, quoted), better in zip(quotes.items(), (np.fmax, np.fmin), strict=True):
        prices, best = quoted[order], np.full(order.size, np.nan)
        for venue in range(len(names)):
            is_own = (venues[order] == venue) & ~np.isnan(prices)
            last = np.maximum.accumulate(np.where(is_own, place, -1))
            stands = (last >= opening) & (prices[last] > 0)
            best = better(best, np.where(stands, prices[last], np.nan))
        cells[name] = np.where(np.isnan(quoted), np.nan, np.nan_to_num(best)[np.argsort(order)])
    table.note(f"took the best bid and ask across its {len(names)} venues")
    return replace(table, cells=cells)
