"""The rows of a file under their column names, whatever its format."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from core.arrays import Bools
from core.errors import InputError
from offline.history.columns import roles
from offline.history.hints import Hints


class NoTableError(InputError):
    """The file holds no header with a time column, so it may be no data at all."""


class NoRowsError(NoTableError):
    """The file is empty, or has only a header."""


@dataclass(frozen=True)
class Table:
    """The rows of one file, and the notes made while reading it.

    Cells are stripped text, or floats from a typed file. The index is the line or row.
    """

    path: Path
    cells: pd.DataFrame
    hints: Hints
    unit: str = "line"
    delimiter: str = ""
    is_guessed: bool = False  # its encoding
    symbol: str | None = None  # if neither a column nor the file's name gives it
    exchange: str | None = None  # if the vendor or a ticker in the header gives it away
    timezone: str | None = None  # the vendor's, for times with no offset
    length: float | None = None  # of its bars, in seconds, if they are messages that give it
    notes: list[str] = field(default_factory=list)  # shared with every table made from this one

    @cached_property
    def role(self) -> dict[str, str]:
        return roles(self.cells.columns)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, {self.unit} {row}: {problem}")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}: {text}")

    def warn(self, text: str) -> None:
        self.notes.append(f"Warning: {self.path.name}: {text}")

    def without(self, rows: "Bools | pd.Series", what: str) -> "Table":
        """Leave rows out, and say so."""
        if not rows.any():
            return self
        first = self.cells.index[rows.argmax()]
        self.note(f"left out {rows.sum()} {what}, the first at {self.unit} {first}")
        return replace(self, cells=self.cells[~rows])
