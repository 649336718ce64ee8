"""Opens a file as a table: unpacks and decodes it, and finds its header."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from core.errors import InputError
from offline.history.columns import TIME_NAMES, normalised

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEADER_WITHIN = 30  # lines


@dataclass(frozen=True)
class Table:
    """Cells are stripped text, or numbers from a typed file. The index is the line or row."""

    path: Path
    cells: pd.DataFrame
    unit: str = "line"
    is_guessed: bool = False  # its encoding

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, {self.unit} {row}: {problem}")


def read_table(path: Path) -> Table:
    try:
        content = _unpacked(path.read_bytes(), path)
        if content.startswith(b"PAR1"):
            return _typed(path, pd.read_parquet(io.BytesIO(content)))
        if content.startswith(b"ARROW1"):
            return _typed(path, pd.read_feather(io.BytesIO(content)))
        try:
            return _delimited(path, _decoded(content))
        except UnicodeDecodeError:
            return replace(_delimited(path, content.decode("cp1252", "replace")), is_guessed=True)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from error
    except (EOFError, ValueError, csv.Error, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {' '.join(str(error).split())}") from error


def _unpacked(content: bytes, path: Path) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        return gzip.decompress(content)
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if "[Content_Types].xml" in names:
                raise InputError(f"{path} is a workbook; save its sheet as CSV")
            if len(names) != 1:
                raise InputError(f"{path} holds {len(names)} files; unpack it and name them")
            return archive.read(names[0])
    return content


def _decoded(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    if b"\x00" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    return content.decode("utf-8-sig")


def _typed(path: Path, frame: pd.DataFrame) -> Table:
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(names=frame.index.name or "time")
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).rename(columns=str)
    for name in frame.columns:
        if frame[name].dtype.kind != "f":
            frame[name] = frame[name].astype(str).where(frame[name].notna(), "").str.strip()
    return Table(path, frame, "row")


def _delimited(path: Path, text: str) -> Table:
    text = re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{path} is empty")
    top = text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    above, delimiter, names = _header(path, top)
    body = text.split("\n", above)[above] if text.count("\n") >= above else ""
    # One spare column shows a row that has too many fields, as from an unquoted comma.
    cells = pd.read_csv(
        io.StringIO(delimiter * len(names) + "\n" * above + body),
        sep=delimiter,
        names=range(len(names) + 1),
        dtype=str,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    ).fillna("")
    cells = cells.set_axis(cells.index + 1).apply(lambda column: column.str.strip())
    spare = cells.pop(len(names))
    table = Table(path, cells)
    if (spare != "").any():
        raise table.error(spare.ne("").idxmax(), f"there are more than {len(names)} fields")
    is_blank, is_header = (cells == "").all(axis=1), (cells == names).all(axis=1)
    is_comment = cells[0].str.startswith("# ")
    return Table(path, cells[~is_blank & ~is_header & ~is_comment].set_axis(names, axis=1))


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The number of lines before the data, the delimiter and the column names."""
    for n, line in enumerate(lines):
        delimiter = max(",;\t|", key=line.count)
        names = _fields(line, delimiter)
        below = [_fields(other, delimiter) for other in lines[n + 1 : n + 3]]
        if names[0] == "Price" and below and below[0][0] == "Ticker":  # yfinance's three rows
            if len(set(below[0][1:])) > 1:
                raise InputError(f"{path} holds several tickers; download each to its own file")
            has_date_row = len(below) > 1 and normalised(below[1][0]) in TIME_NAMES
            return n + 2 + has_date_row, delimiter, ["Date", *names[1:]]
        if any(normalised(name) in TIME_NAMES for name in names):
            return n + 1, delimiter, names
        if names[0] == "" and any(names) and below and re.match(r"\d{4}-\d\d-", below[0][0]):
            return n + 1, delimiter, ["time", *names[1:]]  # a pandas index with no name
    raise InputError(
        f"{path} has no header with a time column; name one of its columns date or time"
    )


def _fields(line: str, delimiter: str) -> list[str]:
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in row] or [""]
