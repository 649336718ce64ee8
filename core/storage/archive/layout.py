"""Where things are in the archive.

bars/date=2025-03-10/    bars, returns and events, by the date of their own time in UTC
ticks/date=2025-03-10/   trades and quotes
rejected/                messages that held no usable event
changes/                 what else the service did to its engine
history/000001/          what one `calibrate` was given
"""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal

from core.storage.archive.segments import Segment, segments
from core.storage.locks import shared_lock, try_lock
from core.times import DAY, EARLIEST, LATEST, parse_utc, rfc3339

Part = Literal["bars", "ticks"]
PARTS: tuple[Part, ...] = ("bars", "ticks")

_DATE = "date=" + "-".join("[0-9]" * digits for digits in (4, 2, 2))


class Archive:
    def __init__(self, state: Path) -> None:
        self.folder = state / "archive"
        self.rejected, self.changes = self.folder / "rejected", self.folder / "changes"
        self.history = self.folder / "history"
        self.pruned = self.folder / "pruned.json"  # how far retention has cut into the sequence

    def day(self, part: Part, ts: int) -> Path:
        return self.folder / part / f"date={rfc3339(ts)[:10]}"

    def days(self, part: Part) -> dict[int, Path]:
        """By their first instant, the earliest first."""
        return {parse_utc(path.name[5:]): path for path in sorted((self.folder / part).glob(_DATE))}

    def segments(self, part: Part, first: int = EARLIEST, last: int = LATEST) -> list[Segment]:
        """Those of the days that these times touch."""
        folders = [path for start, path in self.days(part).items() if first - DAY < start <= last]
        return [segment for folder in folders for segment in segments(folder)]

    def next_sequence(self) -> int:
        found = [*segments(self.rejected), *segments(self.changes)]
        found += [segment for part in PARTS for segment in self.segments(part)]
        return max((segment.end for segment in found), default=0)

    def reading(self) -> AbstractContextManager[None]:
        """While this is held, files are added but none is merged or removed."""
        return shared_lock(self.folder / ".lock")

    def tidying(self) -> AbstractContextManager[bool]:
        return try_lock(self.folder / ".lock")
