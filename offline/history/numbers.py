"""Reads columns of numbers, however they are spelt. The whole table decides what a comma is."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from core.arrays import Floats
from offline.history.table import Table

MISSING = ("", ".", "-", "null", "none", "nan", "na", "n/a", "#n/a")

_PLAIN = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_GROUPED_BY_COMMAS = r"[+-]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?"
_DECIMAL_COMMA = r"[+-]?(?:[1-9][0-9]{0,2}(?:\.[0-9]{3})+|[0-9]+)(?:,[0-9]+(?:[eE][+-]?[0-9]+)?)?"


def read_numbers(table: Table, names: Sequence[str]) -> dict[str, Floats]:
    """NaN marks a missing value. Anything else that is not a number is an error."""
    numbers, texts = {}, {}
    for name in names:
        column = table.cells[name]
        if column.dtype.kind == "f":
            numbers[name] = column.to_numpy(float, na_value=np.nan)
        else:
            column = column[~column.str.lower().isin(MISSING)].str.replace("\u2212", "-")
            texts[name] = column.str.replace("[ \u00a0\u202f'\u2019$€£¥]", "", regex=True)
    decimal_comma = _has_decimal_comma(table, list(texts.values()))
    for name, text in texts.items():
        is_percent = text.str.endswith("%")
        text = text.str.removesuffix("%")
        if decimal_comma:
            valid = text.str.fullmatch(_DECIMAL_COMMA)
            text = text.str.replace(".", "", regex=False).str.replace(",", ".", regex=False)
        else:
            valid = text.str.fullmatch(f"{_PLAIN}|{_GROUPED_BY_COMMAS}")
            text = text.str.replace(",", "", regex=False)
        if not valid.all():
            row = valid.idxmin()
            raise table.error(row, f"{name} is {table.cells.at[row, name]!r}, not a number")
        values = pd.Series(text.to_numpy(object).astype(float), text.index)
        values = values.where(~is_percent, values / 100)
        numbers[name] = values.reindex(table.cells.index).to_numpy()
    for name, column in numbers.items():
        if np.isinf(column).any():
            raise table.error(table.cells.index[np.isinf(column).argmax()], f"{name} is infinite")
    return numbers


def _has_decimal_comma(table: Table, columns: list[pd.Series]) -> bool:
    if not any(column.str.contains(",", regex=False).any() for column in columns):
        return False
    cells = pd.concat(columns).str.removesuffix("%")
    as_english = cells.str.fullmatch(f"{_PLAIN}|{_GROUPED_BY_COMMAS}")
    as_continental = cells.str.fullmatch(_DECIMAL_COMMA)
    if as_english.all() and as_continental.all():
        example = cells[cells.str.contains(",", regex=False)].head(1)
        raise table.error(
            example.index[0],
            f"the comma in {example.iloc[0]!r} could mark decimals or thousands; "
            "save the file with a decimal point and no thousands separator",
        )
    return bool(as_continental.sum() > as_english.sum())
