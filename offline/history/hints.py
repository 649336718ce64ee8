"""What the user says of files that could be read in two ways."""

from dataclasses import dataclass
from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

from core.errors import InputError


@dataclass(frozen=True)
class Hints:
    """The user's options for reading files.

    Each settles only what a file leaves open, so several vendors' files can share them.
    """

    values: Literal["prices", "log", "simple", "percent", "log-percent"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    timezone: str | None = None
    trade_date: date | None = None
    sheets: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"--timezone takes a name such as America/New_York or UTC, not {self.timezone!r}"
            ) from None


NO_HINTS = Hints()
