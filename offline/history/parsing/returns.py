"""Turns a column of returns, whether log, simple or percent, into log returns."""

import re

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.times import HOUR
from offline.history.columns import normalised
from offline.history.parsing.timestamps import Stamps
from offline.history.table import Table

_SESSION = 6.5 * HOUR
_LARGEST_TYPICAL = 0.1  # of a day's moves: above any market's as a fraction, below in percent


def looks_like_returns(numbers: Floats) -> bool:
    """Prices are all but never negative, and returns are about half the time."""
    return bool(np.sum(numbers < 0) > 0.1 * np.sum(~np.isnan(numbers)))


def log_returns(table: Table, name: str, numbers: Floats, stamps: Stamps) -> Floats:
    column, told, header = table.cells[name], table.hints.values, normalised(name)
    told = None if told == "prices" else told
    has_signs = column.dtype.kind != "f" and column.str.endswith("%").any()  # so already divided
    says_percent = "%" in name or bool(re.search("pct|percent", header))
    is_large = _typical_daily_move(numbers, stamps) > _LARGEST_TYPICAL

    if has_signs:
        is_percent = False
    elif told:
        is_percent = told.endswith("percent")
    elif is_large and not says_percent:
        raise InputError(
            f"{table.path}: the returns in {name} look like percentages; if 1.5 means 1.5%, pass "
            "--values percent (or log-percent), and if it means 150%, --values simple (or log)"
        )
    elif says_percent and not is_large and header != "pctchange":  # pandas' is a fraction
        raise InputError(
            f"{table.path}: {name} is named as percentages, but is as small as fractions are; "
            "pass --values percent if 0.01 means 0.01%, or --values simple if it means 1%"
        )
    else:
        is_percent = is_large

    if re.match("log.*ret|simple", header):
        is_log = header.startswith("log")
    elif told:
        is_log = told.startswith("log")
    else:
        is_log = not (has_signs or says_percent)
        simple = "simple returns in percent" if is_percent else "simple returns"
        taken = "log returns" if is_log else simple
        column_name = name if "return" in table.role else "the columns with negative values"
        table.note(f"took {column_name} as {taken}; see --values")
    if told and is_large and not is_percent:
        table.warn("its returns are typically over 10% a day; see --values percent")

    numbers = numbers / 100 if is_percent else numbers
    if not is_log and (is_ruin := numbers <= -1).any():
        row = table.cells.index[is_ruin.argmax()]
        raise table.error(
            row, f"{name} is {column[row]}, a loss of 100% or more; remove it, or see --values"
        )
    return numbers if is_log else np.log1p(numbers)


def _typical_daily_move(numbers: Floats, stamps: Stamps) -> float:
    gaps = np.diff(np.unique(stamps.values)).astype(float)
    bar = float(np.median(gaps)) if gaps.size and stamps.style != "plain" else _SESSION
    return float(np.nanmedian(np.abs(np.r_[numbers, 0.0])) * np.sqrt(max(_SESSION / bar, 1)))
