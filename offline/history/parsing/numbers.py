"""Reads columns of numbers, however they are spelt. The whole table decides what a comma is."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from core.arrays import Floats
from offline.history.table import Table

MISSING = (
    *("", ".", "-", "--", "\u2013", "\u2014", "null", "none", "nan", "na", "n/a", "<na>"),
    *("#n/a", "#n/a n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"),
)

_PLAIN = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_GROUPED_BY_COMMAS = r"[+-]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?"
_DECIMAL_POINT = f"{_PLAIN}|{_GROUPED_BY_COMMAS}"
_DECIMAL_COMMA = r"[+-]?(?:[1-9][0-9]{0,2}(?:\.[0-9]{3})+|[0-9]+)(?:,[0-9]+(?:[eE][+-]?[0-9]+)?)?"


def read_numbers(table: Table, names: Sequence[str]) -> dict[str, Floats]:
    """NaN marks a missing value. Anything else that is not a number is an error."""
    plain = {name: _plain(table.cells[name]) for name in names}
    numbers = {name: column for name, column in plain.items() if column is not None}
    # Where semicolons part the fields, 26.046 may be twenty-six thousand.
    if len(numbers) < len(plain) or table.delimiter == ";" or table.hints.decimal == "comma":
        numbers |= _spelt(table, [name for name in plain if table.cells[name].dtype.kind != "f"])
    for name, column in numbers.items():
        if np.isinf(column).any():
            raise table.error(table.cells.index[np.isinf(column).argmax()], f"{name} is infinite")
    return {name: numbers[name] for name in plain}


def _plain(column: pd.Series) -> Floats | None:
    """The quick way, for a column that holds nothing but bare numbers and empty cells."""
    if column.dtype.kind == "f":
        return np.asarray(column.to_numpy(float, na_value=np.nan))
    text = pa.array(column)
    try:
        numbers = pc.if_else(pc.equal(text, ""), None, text).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return np.array(numbers.to_numpy(zero_copy_only=False))


def _spelt(table: Table, names: Sequence[str]) -> dict[str, Floats]:
    numbers, texts = {}, {name: _bare(table.cells[name]) for name in names}
    decimal_comma = bool(texts) and _has_decimal_comma(table, pd.concat(texts.values()))
    for name, text in texts.items():
        if decimal_comma:
            valid = text.str.fullmatch(_DECIMAL_COMMA)
            text = text.str.replace(".", "", regex=False).str.replace(",", ".", regex=False)
        else:
            valid = text.str.fullmatch(_DECIMAL_POINT)
            text = text.str.replace(",", "", regex=False)
        if not valid.all():
            row = valid.idxmin()
            raise table.error(
                row,
                f"{name} is {table.cells.at[row, name]!r}, not a number such as "
                f"{'1234,5' if decimal_comma else '1234.5'}; correct it, or leave the cell empty",
            )
        values = pd.Series(_plain(text), text.index).reindex(table.cells.index).to_numpy()
        numbers[name] = np.where(table.cells[name].str.endswith("%"), values / 100, values)
    return numbers


def _bare(column: pd.Series) -> pd.Series:
    """The cells that hold something, less their units and the spaces that group digits."""
    column = column[~column.str.lower().isin(MISSING)].str.replace("\u2212", "-")
    column = column.str.replace("[ \u00a0\u2009\u202f'\u2019$€£¥]|%$", "", regex=True)
    return column.str.replace(r"^\((.*)\)$", r"-\1", regex=True)  # an accountant's loss


def _has_decimal_comma(table: Table, cells: pd.Series) -> bool:
    if lean := _lean(cells):
        return lean > 0
    marked = cells[cells.str.contains("[.,]") & cells.str.fullmatch(_DECIMAL_COMMA)]
    if marked.empty:
        return False
    # A column that is not needed may show it, as investing.com's "190.65K" and "0.8%" do.
    times = [table.role.get("time"), table.role.get("time_of_day")]
    others = [cell for name, cell in table.cells.items() if name not in times]
    texts = [_bare(cell).str.rstrip("KMB") for cell in others if cell.dtype.kind != "f"]
    if lean := _lean(pd.concat(texts)):
        return lean > 0
    if table.hints.decimal:
        return table.hints.decimal == "comma"
    if table.delimiter != ";" and not marked.str.contains(",", regex=False).any():
        return False
    mark = "comma" if "," in marked.iloc[0] else "point"
    raise table.error(
        marked.index[0],
        f"the {mark} in {marked.iloc[0]!r} could mark decimals or thousands; "
        "name the decimal mark with --decimal comma or --decimal point",
    )


def _lean(cells: pd.Series) -> int:
    """How many more cells make sense with a decimal comma than with a point."""
    return int(
        cells.str.fullmatch(_DECIMAL_COMMA).sum() - cells.str.fullmatch(_DECIMAL_POINT).sum()
    )
