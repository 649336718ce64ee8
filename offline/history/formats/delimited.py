"""Opens CSV and its relatives, finding the delimiter and the header."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from core.arrays import Bools
from core.errors import InputError
from offline.history.formats.header import Header, find_header
from offline.history.hints import Hints
from offline.history.table import NoTableError, Table

_HEADER_WITHIN = 40  # lines
_FOOTER_WITHIN = 20
_LONGEST_LINE = 100_000


def read_delimited(path: Path, text: str, hints: Hints) -> Table:
    top = [line[:_LONGEST_LINE] for line in text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]]
    headers = {d: find_header([_fields(line, d) for line in top]) for d in ",;\t|"}
    found = {delimiter: header for delimiter, header in headers.items() if header}
    if not found:
        raise NoTableError(
            f"{path} has no header with a time column; name one of its columns date or time"
        )
    delimiter = max(found, key=lambda d: (found[d].is_sure, len(found[d].names)))
    header = found[delimiter]
    cells = read_cells(path, text.rstrip("\n"), delimiter, header)
    return _data_rows(Table(path, cells, hints, delimiter=delimiter), top[: header.above])


def read_cells(path: Path, text: str, delimiter: str, header: Header) -> pd.DataFrame:
    """Stripped text under the header's names, indexed by line."""
    body = "".join(text.split("\n", header.above)[header.above :])
    cells = _rectangular(body, delimiter, len(header.names))
    if cells is None:
        cells = _ragged(path, body, delimiter, header)
    cells = cells.apply(lambda column: column.str.strip()) if len(cells) else cells
    return cells.set_axis(cells.index + header.above + 1).set_axis(header.names, axis=1)


def _fields(line: str, delimiter: str) -> list[str]:
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in row] or [""]


def _rectangular(body: str, delimiter: str, width: int) -> pd.DataFrame | None:
    """Arrow is several times quicker than pandas, but takes only rows of one length."""
    if f'{delimiter} "' in body or body.count('"') % 2:
        return None
    names = [str(n) for n in range(width)]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return cells.to_pandas() if len(cells) == body.count("\n") + 1 else None


def _ragged(path: Path, body: str, delimiter: str, header: Header) -> pd.DataFrame:
    """Short rows are filled. Spare columns show a row that is long, as from an unquoted comma."""
    width, spare = len(header.names), 4
    too_long = f"there are more than {width} fields; put quotes around a value with {delimiter!r}"
    try:
        cells = pd.read_csv(
            io.StringIO(delimiter * (width + spare - 1) + "\n" + body),
            sep=delimiter,
            names=range(width + spare),
            dtype=str,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).fillna("")
    except pd.errors.ParserError as error:
        if (place := re.search(r"(line|row) (\d+)", str(error))) is None:
            raise
        line = int(place[2]) + header.above - (place[1] == "line")
        problem = too_long if place[1] == "line" else "a quote opens and never closes; remove it"
        raise InputError(f"{path}, line {line}: {problem}") from None
    if (is_long := (cells.iloc[:, width:] != "").any(axis=1)).any():
        raise InputError(f"{path}, line {is_long.idxmax() + header.above}: {too_long}")
    return cells.iloc[1:, :width].reset_index(drop=True)


def _data_rows(table: Table, above: list[str]) -> Table:
    if table.cells.empty:
        return table
    table = table.without((table.cells == "").all(axis=1), "empty rows")
    # Files that were joined repeat their header, and their title.
    repeats = pd.Series(False, table.cells.index)
    width = table.cells.shape[1]
    for line in above:
        fields = (_fields(line, table.delimiter) + [""] * width)[:width]
        if (table.cells.iloc[:, 0] == fields[0]).any():
            repeats |= (table.cells == fields).all(axis=1)
    table = table.without(repeats, "repeats of the header")

    table = table.without(table.cells.iloc[:, 0].str.match("#( |$)"), "rows of comment")
    return table.without(_margins(table), "rows of text above or below the data")


def _margins(table: Table) -> Bools:
    """A row of units may follow the header, and a total or a credit the last row."""
    at = list(table.cells.columns).index(table.role["time"])
    is_margin = np.zeros(len(table.cells), bool)
    last = table.cells.iloc[-_FOOTER_WITHIN:]
    is_lone = (last.iloc[:, 1:] == "").all(axis=1) & (last.shape[1] > 1)
    is_prose = last.iloc[:, 0].str.match(r"\D{4}") & ~last.iloc[:, 0].str.match(r"[\w, ]+ \d\d?, ")
    is_footer = (is_lone & is_prose) | ~last.iloc[:, at].str.contains(r"\d")
    if not is_footer.all():
        is_margin[-len(last) :] = is_footer[::-1].cummin()[::-1]
        is_margin[0] = not re.search(r"\d", "".join(table.cells.iloc[0]))
    return is_margin
