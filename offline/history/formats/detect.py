"""Tells a file's format from its first bytes, and opens it as tables."""

import codecs
import re
import unicodedata
from dataclasses import replace
from pathlib import Path

from offline.history.formats.columnar import read_columnar
from offline.history.formats.delimited import read_delimited
from offline.history.formats.json_lines import read_json_lines
from offline.history.formats.workbook import read_workbook
from offline.history.hints import Hints
from offline.history.sources import readable
from offline.history.table import NoRowsError, NoTableError, Table

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_tables(path: Path, content: bytes, hints: Hints) -> list[Table]:
    with readable(path):
        if content.startswith((b"PAR1", b"ARROW1", b"FEA1")):
            return [read_columnar(path, content, hints)]
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return read_workbook(path, content, hints)
        text, is_guessed = decoded(content)
        if not text or text.isspace():
            raise NoRowsError(f"{path} is empty")
        if re.match(r"(?i)\s*<(!doctype|html)", text):
            raise NoTableError(f"{path} is a web page, not data; download it again")
        if re.match(r"\s*(\[\s*)?\{", text):
            tables = read_json_lines(path, text, hints)
        else:
            tables = [read_delimited(path, text, hints)]
        return [replace(table, is_guessed=is_guessed) for table in tables]


def decoded(content: bytes) -> tuple[str, bool]:
    """The text, with Unix line endings, and whether its encoding had to be guessed."""
    marked = (encoding for mark, encoding in _BYTE_ORDER_MARKS if content.startswith(mark))
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(content[:2].find(0), "utf-8")
    try:
        text, is_guessed = content.decode(next(marked, unmarked)), False
    except UnicodeDecodeError:
        text, is_guessed = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():  # East Asian keyboards type wide forms of digits and letters
        text = re.sub("[\uff01-\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
    # Files that were joined keep a byte-order mark at each seam.
    return text.replace("\ufeff", "").rstrip("\x1a\x00"), is_guessed
