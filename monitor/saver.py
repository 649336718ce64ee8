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

from core.config import Config
from core.errors import InputError
from core.storage.archive.filing import file_entry, tidy
from core.storage.archive.layout import Archive
from core.storage.archive.tables import Entry
from core.storage.checkpoint import Checkpoint, checkpoint_path, write_checkpoint
from monitor.pipeline import Pipeline

log = logging.getLogger("aftershock")

_PRUNE_SECONDS = 3600


class Saver:
    def __init__(self, config: Config, pipeline: Pipeline) -> None:
        self._config, self._pipeline = config, pipeline
        self._archive = Archive(config.state)
        self._saved_revision = pipeline.revision
        self._turn = asyncio.Lock()
        self._untidy: set[Path] = set()
        self._pruned, self._day = -inf, ""

    async def save(self) -> None:
        """It runs to its end even if the caller is cancelled, since its thread would."""
        await asyncio.shield(self._save())

    async def _save(self) -> None:
        async with self._turn:
            if (revision := self._pipeline.revision) != self._saved_revision:
                entry = await asyncio.to_thread(self._write, self._pipeline.checkpoint())
                if entry:
                    self._pipeline.recorder.filed(entry)
                self._saved_revision = revision

    def _write(self, checkpoint: Checkpoint) -> Entry | None:
        write_checkpoint(checkpoint_path(self._config.state), checkpoint)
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
