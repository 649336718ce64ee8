"""Saves the checkpoint, and only then files its rows in the archive.

1. The checkpoint is replaced, holding state, offsets and the rows not yet filed.
2. The rows are written to the archive, under names that make a second writing harmless.

A crash before the end of 1 leaves the old checkpoint and nothing newer in the archive, and the
messages are read again. After it, the next start repeats 2. Either way each row is there once.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from functools import partial
from math import inf
from pathlib import Path
from typing import Protocol

from core.config.settings import Config
from core.errors import InputError
from core.running.provisional import markets_seen
from core.storage.archive.filing import file_entry, tidy
from core.storage.archive.layout import Archive
from core.storage.archive.tables import ArchiveMarker, Entry
from core.storage.checkpoint import Checkpoint, checkpoint_path, write_checkpoint
from core.storage.model_store import Published
from core.times import SECOND, duration_ns
from monitor.alerts.outbox import Outbox
from monitor.ingest.archive_buffer import ArchiveBuffer
from monitor.ingest.counters import Counters
from monitor.ingest.intake import Intake
from monitor.ingest.source import Partition

log = logging.getLogger("aftershock")

_PRUNE_SECONDS = 3600
_MOST_UNFILED, MOST_UNSAVED = 500_000, 1_000_000  # rows


class Saved(Protocol):
    counters: Counters
    outbox: Outbox
    archive_buffer: ArchiveBuffer
    intake: Intake

    @property
    def revision(self) -> int: ...

    @property
    def published(self) -> Published: ...

    def checkpoint(self, has_stopped: bool = False) -> Checkpoint: ...


class Saver:
    def __init__(
        self,
        config: Config,
        pipeline: Saved,
        archive: Archive | None = None,
        keep: Callable[[Checkpoint], None] | None = None,
    ) -> None:
        """`archive` and `keep` are a worker's own places for the rows and the checkpoint."""
        self._config, self._pipeline = config, pipeline
        self._archive = archive or Archive(config.state)
        self._keep = keep or partial(write_checkpoint, checkpoint_path(config.state))
        self.interval = duration_ns(config.service.checkpoint_interval) / SECOND
        self._tried, self._is_failing = time.monotonic(), False
        self._saved_revision = -1
        self.offsets: dict[Partition, int] = {}  # those of the checkpoint on disk
        self._turn = asyncio.Lock()
        self._untidy: set[Path] = set()
        self._pruned, self._day = -inf, ""

    @property
    def is_due(self) -> bool:
        """A backlog is saved sooner, to bound what waits in memory."""
        is_full = self._pipeline.archive_buffer.unfiled > _MOST_UNFILED and not self._is_failing
        return is_full or time.monotonic() - self._tried >= self.interval

    async def try_to_save(self) -> None:
        self._tried, self._is_failing = time.monotonic(), False
        try:
            await self.save()
        except OSError as error:
            problem = f"cannot save the checkpoint or archive, and will try again: {error}"
            self._pipeline.counters.warn("save", problem, logging.ERROR)
            self._is_failing = True

    async def save(self, has_stopped: bool = False) -> None:
        """It runs to its end even if the caller is cancelled, since its thread would."""
        await asyncio.shield(self._save(has_stopped))

    async def _save(self, has_stopped: bool) -> None:
        pipeline = self._pipeline
        async with self._turn:
            if (revision := pipeline.revision) == self._saved_revision and not has_stopped:
                return
            offsets = {p: at.offset for p, at in pipeline.intake.positions.items()}
            pages = pipeline.outbox.pages
            try:
                entry = await asyncio.to_thread(self._write, pipeline.checkpoint(has_stopped))
            except OSError:
                pipeline.counters.add("save_failures")
                self._bound_memory()
                raise
            if entry:
                pipeline.archive_buffer.filed(entry)
            self._saved_revision, pipeline.outbox.pages_saved = revision, pages
            self.offsets = {p: n for p, n in offsets.items() if p.topic in self._config.topics}

    def _bound_memory(self) -> None:
        """Watching the markets matters more than keeping their record."""
        archive_buffer, model = self._pipeline.archive_buffer, self._pipeline.published
        if (rows := archive_buffer.unfiled) > MOST_UNSAVED:
            log.error("giving up %d rows that could not be archived", rows)
            self._pipeline.counters.add("archive_dropped_rows", by=rows)
            archive_buffer.give_up()
            running = {"model": model.version, "fingerprint": model.fingerprint}
            archive_buffer.change(
                ArchiveMarker(action="resume", provisional=markets_seen(model.model), **running)
            )

    def _write(self, checkpoint: Checkpoint) -> Entry | None:
        self._keep(checkpoint)
        if not (unfiled := checkpoint.part("archive")):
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
