"""A partition's checkpoints in the shared state folder, which only its latest owner can add to.

partitions/3/000000000012.npz

Checkpoint n + 1 is made by a hard link, which fails if that name is taken. A new owner takes the
next name before it reads, so whoever had the partition before finds it gone. No lock is held, and
so a worker that hangs keeps nobody out.
"""

import logging
import os
import threading
import uuid
from contextlib import suppress
from pathlib import Path

from core.errors import InputError
from core.storage.checkpoint import Checkpoint, DamagedError, dump_checkpoint, read_checkpoint
from core.storage.files import sync_folder

log = logging.getLogger("aftershock")

_KEPT = 3
_NO_STATE = b"This partition has no state yet.\n"  # an empty file would look like damage


class LostError(Exception):
    """Another worker has claimed the partition."""


def stored_partitions(state: Path) -> list[int]:
    return sorted(int(p.name) for p in (state / "partitions").glob("*") if p.name.isdecimal())


class PartitionStore:
    """A `CheckpointStore`. It owns the number of the last checkpoint that this worker wrote."""

    def __init__(self, state: Path, number: int) -> None:
        self.folder = state / "partitions" / str(number)
        self._version = 0
        self._turn = threading.Lock()

    def claim(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        while True:
            self._version = max(self._versions(), default=0)
            with suppress(LostError):
                if not self._version:
                    self._add(None)
                else:
                    self._link(self._path(self._version))
                break
        for left in self.folder.glob(".*.partial"):
            left.unlink(missing_ok=True)

    def load(self) -> tuple[Checkpoint | None, bool]:
        """The newest that is sound, and whether a damaged one was passed over."""
        versions = self._versions()
        for version in reversed(versions):
            path = self._path(version)
            if path.stat().st_size == len(_NO_STATE) and path.read_bytes() == _NO_STATE:
                return None, version != versions[-1]
            try:
                return read_checkpoint(path), version != versions[-1]
            except DamagedError:
                log.error("%s is DAMAGED; trying the checkpoint before it. Check the disk", path)
        if versions:
            raise InputError(
                f"every checkpoint in {self.folder} is damaged; move that folder away to read the "
                "partition again"
            )
        return None, False

    def discard_damaged(self) -> None:
        """A damaged file goes in its turn, as newer ones come."""

    def save(self, checkpoint: Checkpoint) -> None:
        with self._turn:
            self._add(checkpoint)
            for version in self._versions():
                if version <= self._version - _KEPT:
                    self._path(version).unlink(missing_ok=True)

    def check(self) -> None:
        with self._turn:
            self._check()

    def _add(self, checkpoint: Checkpoint | None) -> None:
        partial = self.folder / f".{uuid.uuid4().hex}.partial"
        try:
            with partial.open("wb") as file:
                if checkpoint:
                    dump_checkpoint(checkpoint, file)
                else:
                    file.write(_NO_STATE)
                file.flush()
                os.fsync(file.fileno())
            self._link(partial)
        finally:
            partial.unlink(missing_ok=True)

    def _link(self, source: Path) -> None:
        try:
            self._path(self._version + 1).hardlink_to(source)
        except (FileExistsError, FileNotFoundError):
            raise LostError from None
        self._version += 1
        # The name may have been free only because a later owner had cleared it away.
        self._check()
        sync_folder(self.folder)

    def _check(self) -> None:
        if max(self._versions(), default=0) != self._version:
            raise LostError

    def _versions(self) -> list[int]:
        # Unlike a glob, this raises if the folder cannot be read.
        paths = self.folder.iterdir()
        return sorted(int(p.stem) for p in paths if p.suffix == ".npz" and p.stem.isdecimal())

    def _path(self, version: int) -> Path:
        return self.folder / f"{version:012d}.npz"
