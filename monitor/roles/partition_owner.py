"""One worker's hold on one partition: claiming its state, saving it, and sending its alerts."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import NamedTuple

from core.alerts import Alert
from core.config.settings import Config
from core.engine.symbol_engine import SymbolEngine
from core.storage.archive.filing import cut_back, file_entry
from core.storage.archive.layout import Archive
from core.storage.archive.tables import Entry
from core.storage.checkpoint import Checkpoint, Header
from core.storage.model_store import Published
from core.storage.partition_store import LostError, PartitionStore
from monitor.alerts.sender import Sender
from monitor.ingest.counters import Counters
from monitor.ingest.source import Delivery, Now, now
from monitor.roles.changeover import follow_one_process, later_than
from monitor.roles.shard import Shard
from monitor.roles.stream_time import StreamTime
from monitor.state.saver import Saver
from monitor.tasks.lifecycle import POLL_SECONDS, is_set_within

log = logging.getLogger("aftershock")

_HURRY_SECONDS = 1  # between the saves that let bars go


class Claim(NamedTuple):
    number: int
    store: PartitionStore
    saved: Checkpoint | None
    has_fallen_back: bool
    whole: Header | None  # of one process that has run since
    sequence: int  # of the archive's next row
    published: Published
    engine: SymbolEngine


def claim(config: Config, number: int, published: Published) -> Claim:
    """Shut the last owner out, read what it saved, and file the rows that it may not have."""
    engine = SymbolEngine(published.model)
    store, archive = PartitionStore(config.state, number), Archive(config.state, number)
    store.claim()
    (saved, has_fallen_back), sequence = store.load(), 0
    if saved and (unfiled := saved.part("archive")):
        sequence = (entry := Entry.from_arrays(unfiled)).end
        if has_fallen_back:
            cut_back(archive, entry.end)
        file_entry(archive, entry)
    whole = later_than(config, saved.header if saved else None)
    sequence = max(sequence, archive.next_sequence())
    saved = None if whole else saved
    return Claim(number, store, saved, has_fallen_back, whole, sequence, published, engine)


def opened_shard(config: Config, taken: Claim, counters: Counters, now: Now) -> Shard:
    header = taken.saved.header if taken.saved else None
    shard = Shard(taken.number, config, counters, header, taken.sequence, now)
    shard.begin(taken.published, taken.engine, taken.saved, now)
    if taken.whole:
        follow_one_process(shard.intake, taken.whole, taken.number)
    counters.add("checkpoint_fallbacks", by=taken.has_fallen_back)
    return shard


class PartitionOwner:
    def __init__(
        self, config: Config, taken: Claim, counters: Counters, current: Callable[[], Published]
    ) -> None:
        self._store, self._current = taken.store, current
        self.shard = shard = opened_shard(config, taken, counters, now())
        self.saver = Saver(config, shard, Archive(config.state, taken.number), self._keep)
        self.is_lost, self._has_rows = False, asyncio.Event()
        jobs = [self._save_regularly, self._follow_model] + [
            Sender(name, receiver, shard.outbox, self._announced, self.saver.save).run
            for name, receiver in config.receivers.items()
        ]
        self.tasks = [asyncio.create_task(job()) for job in jobs]

    def ingest(self, delivery: Delivery, stream: StreamTime) -> None:
        self.shard.ingest(delivery, stream, now())
        self.shard.counters.time(time.monotonic() - self.shard.intake.merger.arrivals)
        if self.shard.derived_outbox.waits_for_save:
            self._has_rows.set()

    def check(self) -> None:
        """Raises what any of its tasks has failed with, unless that is the loss."""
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

    def _keep(self, checkpoint: Checkpoint) -> None:
        self._store.save(checkpoint)
        self.shard.derived_outbox.saved(checkpoint.header)

    async def _save_regularly(self) -> None:
        while True:
            self._has_rows.clear()
            if self.shard.derived_outbox.waits_for_save:
                await self.saver.try_to_save()
                await asyncio.sleep(_HURRY_SECONDS)
            elif self.saver.is_due:
                await self.saver.try_to_save()
            elif not await is_set_within(self._has_rows, min(self.saver.interval, POLL_SECONDS)):
                with suppress(OSError):  # or a quiet partition's gauges would outlive its loss
                    await asyncio.to_thread(self._store.check)

    async def _follow_model(self) -> None:
        while True:
            if (published := self._current()) is not self.shard.published:
                engine = await asyncio.to_thread(SymbolEngine, published.model)
                self.shard.swap(published, engine, now())
            await asyncio.sleep(POLL_SECONDS / 4)

    def _announced(self) -> list[Alert] | None:
        shard = self.shard
        is_known = shard.intake.progress.settled > -inf
        return shard.outbox.announced(shard.engine.firing) if is_known else None
