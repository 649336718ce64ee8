"""Where things are in the archive.

bars/date=2025-03-10/    bars, returns and events, by the date of their own time in UTC
ticks/date=2025-03-10/   trades and quotes
rejected/                messages that held no usable event
changes/                 what else the service did to its engine
history/000001/          what one `calibrate` was given

A worker writes to a folder of its own inside each, such as ticks/date=2025-03-10/partition-3/.
"""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal

from core.storage.archive.segments import Segment, segments
from core.storage.locks import shared_lock, try_lock
from core.times import DAY, EARLIEST, LATEST, parse_utc, rfc3339

Part = Literal["bars", "ticks"]
PARTS: tuple[Part, ...] = ("bars", "ticks")

_WORKER = "partition-"
_DATE = "date=" + "-".join("[0-9]" * digits for digits in (4, 2, 2))


class Archive:
    """The paths of one writer's files in archive/. It holds no data; filing.py writes there."""

    def __init__(self, state: Path, partition: int | None = None) -> None:
        """With a partition, as its worker writes it. Each writer numbers its own rows."""
        self.folder = state / "archive"
        self._own = "" if partition is None else f"{_WORKER}{partition}"
        self.is_main = partition is None
        self.rejected, self.changes = (self.folder / n / self._own for n in ("rejected", "changes"))
        self.history = self.folder / "history"
        self.pruned = self.folder / "pruned.json"  # how far retention has cut into the sequence

    def day(self, part: Part, ts: int) -> Path:
        return self.folder / part / f"date={rfc3339(ts)[:10]}" / self._own

    def days(self, part: Part) -> dict[int, Path]:
        """By their first instant, the earliest first."""
        found = sorted((self.folder / part).glob(_DATE))
        return {parse_utc(path.name[5:]): path / self._own for path in found}

    def segments(self, part: Part, first: int = EARLIEST, last: int = LATEST) -> list[Segment]:
        """Those of the days that these times touch, whoever wrote them."""
        folders = [path for start, path in self.days(part).items() if first - DAY < start <= last]
        return [segment for folder in folders for segment in with_workers(folder)]

    def own_folders(self) -> list[Path]:
        """Those of events."""
        return [folder for part in PARTS for folder in self.days(part).values()]

    def next_sequence(self) -> int:
        folders = (self.rejected, self.changes, *self.own_folders())
        return max((segment.end for folder in folders for segment in segments(folder)), default=0)

    def reading(self) -> AbstractContextManager[None]:
        """While this is held, files are added but none is merged or removed."""
        return shared_lock(self.folder / ".lock")

    def tidying(self) -> AbstractContextManager[bool]:
        return try_lock(self.folder / ".lock")


def with_workers(folder: Path) -> list[Segment]:
    folders = (folder, *sorted(folder.glob(f"{_WORKER}*")))
    return [segment for own in folders for segment in segments(own)]


def writer_of(path: Path) -> str:
    """Only the sequence numbers of one writer's files compare."""
    return path.parent.name if path.parent.name.startswith(_WORKER) else ""
