"""Opens the sheets of an Excel workbook."""

import csv
import io
from dataclasses import replace
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from core.errors import InputError
from offline.history.formats.delimited import read_delimited
from offline.history.hints import Hints
from offline.history.symbols import exchange_of
from offline.history.table import NoTableError, Table


def read_workbook(path: Path, content: bytes, hints: Hints) -> list[Table]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        wanted = {name.casefold() for name in hints.sheets}
        chosen = [name for name in book.sheet_names if name.casefold() in wanted]
        texts = {name: _as_csv(book, name) for name in chosen or book.sheet_names}
    except CalamineError as error:
        raise InputError(
            f"{path} cannot be read as a workbook: {error}; save it again, or if it is an "
            "archive inside another, unpack it"
        ) from error
    listed = ", ".join(book.sheet_names)
    if len(chosen) < len(wanted) and len(book.sheet_names) > 1:
        absent = next(
            name for name in hints.sheets if name.casefold() not in map(str.casefold, chosen)
        )
        raise InputError(f"{path} has no sheet {absent!r}; give --sheet one of {listed}")

    tables = {}
    for name, text in texts.items():
        try:
            tables[name] = replace(read_delimited(path, text, hints), unit=f"sheet {name}, row")
        except NoTableError:
            if chosen or len(texts) == 1:
                raise
    if not tables:
        raise NoTableError(f"{path} has no sheet with a date or time column among {listed}")
    if len(tables) > 1 and not chosen:
        raise InputError(
            f"{path} has data on the sheets {', '.join(tables)}; "
            "pass --sheet NAME for each one to read"
        )
    if len(tables) < len(texts):
        name, table = next(iter(tables.items()))
        table.note(f"read the sheet {name}, as no other has a date or time column")
    return [
        replace(table, symbol=name) if len(chosen) > 1 or (chosen and exchange_of(name)) else table
        for name, table in tables.items()
    ]


def _as_csv(book: CalamineWorkbook, sheet: str) -> str:
    """A sheet has the titles and the empty rows of a text file, so it is read as one."""
    rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(str(value).split())
