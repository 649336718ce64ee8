"""Runs one stage's background tasks, which save it and send its alerts to the receivers."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

from core.config.settings import Config
from core.storage.archive.layout import Archive
from core.storage.checkpoint_store import CheckpointStore
from core.storage.partition_store import LostError
from monitor.alerts.sender import Sender
from monitor.ingest.source import Delivery, Partition, now
from monitor.stage import Stage
from monitor.state.saver import Saver
from monitor.tasks.lifecycle import POLL_SECONDS, Job, is_set_within

_HURRY_SECONDS = 1  # between the saves that let a worker's bars go


class StageRunner:
    """Owns a stage's saver and senders, and their tasks. The service loop calls it."""

    def __init__(
        self, config: Config, stage: Stage, store: CheckpointStore, archive: Archive
    ) -> None:
        self.stage, self.saver = stage, Saver(config, stage, store, archive)
        self.tasks: list[asyncio.Task[object]] = []
        self.is_lost = False  # another process has claimed the store
        self._store, self._has_output = store, asyncio.Event()
        self._senders = [
            Sender(name, receiver, stage.outbox, stage.announced, self.saver.save)
            for name, receiver in config.receivers.items()
        ]

    def start(self, extra_jobs: Sequence[Job] = ()) -> None:
        jobs = [self._save_regularly, *(sender.run for sender in self._senders), *extra_jobs]
        self.tasks = [asyncio.create_task(job()) for job in jobs]

    def ingest(self, delivery: Delivery) -> set[Partition]:
        """Returns the partitions to pause, because they have run too far ahead of the others."""
        self.stage.ingest(delivery, now())
        self.stage.note_latency(time.monotonic())
        if self.stage.waits_for_save:
            self._has_output.set()
        return self.stage.intake.merger.too_far_ahead(delivery.drained)

    def check(self) -> None:
        """Raise the error of any task that has failed. Losing the store only sets `is_lost`."""
        for task in filter(asyncio.Task.done, self.tasks):
            try:
                task.result()
            except LostError:
                self.is_lost = True

    async def save(self) -> None:
        try:
            await self.saver.try_to_save()
        except LostError:
            self.is_lost = True

    async def _save_regularly(self) -> None:
        while True:
            self._has_output.clear()
            if self.stage.waits_for_save:
                await self.saver.try_to_save()
                await asyncio.sleep(_HURRY_SECONDS)
            elif not await is_set_within(self._has_output, min(self.saver.interval, POLL_SECONDS)):
                if self.saver.is_due:
                    await self.saver.try_to_save()
                with suppress(OSError):  # or a quiet partition's gauges would outlive its loss
                    await asyncio.to_thread(self._store.check)
