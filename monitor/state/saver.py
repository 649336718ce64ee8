"""Saves the checkpoint, and only then files its rows in the archive.

1. The checkpoint is replaced, holding state, offsets and the rows not yet filed.
2. The rows are written to the archive, under names that make a second writing harmless.

A crash before the end of 1 leaves the old checkpoint and nothing newer in the archive, and the
messages are read again. After it, the next start repeats 2. Either way each row is there once.
"""

import asyncio
import logging
import time
from math import inf
from pathlib import Path

from core.config.settings import Config
from core.errors import InputError
from core.storage.archive.filing import file_entry, tidy
from core.storage.archive.layout import Archive
from core.storage.archive.tables import Entry
from core.storage.checkpoint_store import CheckpointStore
from core.times import SECOND, duration_ns
from monitor.ingest.source import Partition
from monitor.stage import Save, Stage

log = logging.getLogger("aftershock")

_PRUNE_SECONDS = 3600
_MOST_UNFILED = 500_000  # rows


class Saver:
    """Owns when a stage was last saved, and the archive's upkeep. `StageRunner` calls it."""

    def __init__(
        self, config: Config, stage: Stage, store: CheckpointStore, archive: Archive
    ) -> None:
        self._config, self._stage, self._store, self._archive = config, stage, store, archive
        self.interval = duration_ns(config.service.checkpoint_interval) / SECOND
        self._tried, self._is_failing = time.monotonic(), False
        self._saved_revision = -1
        self.offsets: dict[Partition, int] = {}  # those of the checkpoint on disk
        self._turn = asyncio.Lock()
        self._untidy: set[Path] = set()
        self._pruned, self._day = -inf, ""

    @property
    def is_due(self) -> bool:
        """Whether the interval has passed, or too many archive rows wait in memory."""
        is_full = self._stage.archive_buffer.unfiled > _MOST_UNFILED and not self._is_failing
        return is_full or time.monotonic() - self._tried >= self.interval

    async def try_to_save(self) -> None:
        self._tried, self._is_failing = time.monotonic(), False
        try:
            await self.save()
        except OSError as error:
            problem = f"cannot save the checkpoint or archive, and will try again: {error}"
            self._stage.counters.warn("save", problem, logging.ERROR)
            self._is_failing = True

    async def save(self, has_stopped: bool = False) -> None:
        """Save, if anything has changed. Cancelling the caller does not stop the save."""
        await asyncio.shield(self._save(has_stopped))

    async def _save(self, has_stopped: bool) -> None:
        async with self._turn:
            if self._stage.revision == self._saved_revision and not has_stopped:
                return
            save = self._stage.begin_save(has_stopped)
            try:
                filed = await asyncio.to_thread(self._write, save)
            except OSError:
                self._stage.mark_save_failed()
                raise
            self._stage.mark_saved(save, filed)
            self._saved_revision = save.revision
            self.offsets = {p: n for p, n in save.offsets.items() if p.topic in self._config.topics}

    def _write(self, save: Save) -> Entry | None:
        self._store.save(save.checkpoint)
        self._stage.mark_checkpointed(save)
        if not (unfiled := save.checkpoint.part("archive")):
            return None
        entry = Entry.from_arrays(unfiled)
        if written := file_entry(self._archive, entry):
            self._tidy(written)
        return entry

    def _tidy(self, written: set[Path]) -> None:
        """Retention is looked at hourly, and whenever a new day begins."""
        days = sorted(folder.name for folder in written if folder.name.startswith("date="))
        is_due = time.monotonic() - self._pruned > _PRUNE_SECONDS or days[-1:] > [self._day]
        self._untidy |= written
        try:
            if tidy(self._archive, self._untidy, self._config.archive, prune=is_due):
                self._untidy = set()
                if is_due:
                    self._pruned, self._day = time.monotonic(), max([self._day, *days])
        except (InputError, OSError) as error:
            self._untidy = set()
            log.error("cannot tidy the archive: %s", error)
