"""Where checkpoints are kept, and how any role resumes from its own."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Protocol

from core.storage.archive.filing import cut_back, file_entry
from core.storage.archive.layout import Archive
from core.storage.archive.segments import segments
from core.storage.archive.tables import Entry
from core.storage.checkpoint import (
    Checkpoint,
    DamagedError,
    checkpoint_path,
    previous_path,
    read_checkpoint,
    write_checkpoint,
)
from core.storage.files import write_atomically

log = logging.getLogger("aftershock")


class CheckpointStore(Protocol):
    """The checkpoints of one writer: `SingleStore` for a process, `PartitionStore` for a shard."""

    def claim(self) -> None:
        """Shut out whoever wrote here before."""

    def load(self) -> tuple[Checkpoint | None, bool]:
        """The newest sound checkpoint, and whether a damaged one was passed over. Only reads."""

    def discard_damaged(self) -> None:
        """Make sure that the next save does not push out the checkpoint that `load` gave."""

    def save(self, checkpoint: Checkpoint) -> None:
        """Raises `LostError` if another writer has claimed the store."""

    def check(self) -> None:
        """Raises `LostError` as `save` would."""


class Resumed(NamedTuple):
    """What a stage starts from. The defaults are those of an empty state folder."""

    saved: Checkpoint | None = None
    has_fallen_back: bool = False  # to the checkpoint before a damaged one
    sequence: int = 0  # of the archive's next row
    is_archive_whole: bool = True  # whether it holds all that led to the checkpoint


def resume(store: CheckpointStore, archive: Archive) -> Resumed:
    """Claim the store, and make the archive agree with it. A crash at any step does no harm.

    1. After a fallback, the archive loses the rows that came later, since they are read again.
    2. Only then is the damaged checkpoint discarded, so that a new start would repeat step 1.
    3. The rows that the checkpoint holds are filed, in case the last writer never got that far.
    """
    store.claim()
    saved, has_fallen_back = store.load()
    unfiled = saved.part("archive") if saved else {}
    entry = Entry.from_arrays(unfiled) if unfiled else None
    if has_fallen_back:
        if entry:
            cut_back(archive, entry.end)
        store.discard_damaged()
    if entry is None:
        return Resumed(saved, has_fallen_back, archive.next_sequence(), saved is None)
    is_whole = entry.first == 0 or bool(segments(archive.changes))
    file_entry(archive, entry)
    return Resumed(saved, has_fallen_back, max(entry.end, archive.next_sequence()), is_whole)


class SingleStore:
    """checkpoint.npz and the one before it, for the process that has all the markets."""

    def __init__(self, state: Path) -> None:
        self.path = checkpoint_path(state)

    def claim(self) -> None:
        """`aftershock run` holds a lock on the state folder, so there is no other writer."""

    def load(self) -> tuple[Checkpoint | None, bool]:
        try:
            return read_checkpoint(self.path), False
        except DamagedError as damage:
            with suppress(DamagedError):
                if previous := read_checkpoint(previous_path(self.path)):
                    return previous, True
            raise DamagedError(
                f"{self.path} is damaged, and there is no sound one before it; move it and the "
                "archive away to start again from the model and the topics"
            ) from damage

    def discard_damaged(self) -> None:
        aside = self.path.with_name("checkpoint.damaged.npz")
        write_atomically(aside, self.path.read_bytes())
        write_atomically(self.path, previous_path(self.path).read_bytes())
        log.error(
            "%s is DAMAGED, and is kept as %s. Resuming from the checkpoint before it; the "
            "messages since are read again, and some alerts may be sent twice. Check the disk",
            *(self.path, aside.name),
        )

    def save(self, checkpoint: Checkpoint) -> None:
        write_checkpoint(self.path, checkpoint)

    def check(self) -> None:
        """The lock is never lost while the process lives."""
