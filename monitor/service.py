"""The asyncio service: it feeds the pipeline, serves HTTP, and tends state, models and alerts."""

import asyncio
import gc
import logging
import time
from collections.abc import Callable, Coroutine, Sequence
from math import inf
from typing import Any

from core.alerts import Alert
from core.calendars.sessions import calendar_warnings
from core.config.settings import Config
from core.errors import InputError
from core.storage.model_store import ModelStore, Published
from core.storage.nightly_status import read_status, status_path
from core.times import DAY, SECOND
from monitor.alerts.sender import Sender
from monitor.ingest.source import Partition, Source, now
from monitor.kafka.committer import Committer
from monitor.kafka.producer import send_alerts
from monitor.pipeline import Pipeline
from monitor.state.resume import load_and_warm
from monitor.state.saver import Saver
from monitor.tasks.lifecycle import (
    POLL_SECONDS,
    briefly_while,
    cancel,
    follow_models,
    is_set_within,
    serving,
    until_set,
)
from monitor.tasks.nightly_launcher import launch_nightly
from monitor.tasks.risk_refresh import RiskRefresh
from monitor.web.server import application

log = logging.getLogger("aftershock")

Job = Callable[[], Coroutine[Any, Any, object]]

_BACKLOG_SECONDS = 120


class Service:
    def __init__(
        self, config: Config, pipeline: Pipeline, source: Source, nightly: Sequence[str] = ()
    ) -> None:
        """`nightly` is the command that makes a nightly run."""
        self._config, self._pipeline, self._source = config, pipeline, source
        self._nightly_command = nightly
        self._saver = Saver(config, pipeline)
        self._risk = RiskRefresh(pipeline, config.risk)
        self._committer = Committer(config.kafka, lambda: self._saver.offsets)
        self._senders = [
            Sender(name, receiver, pipeline.outbox, self._announced, self._saver.save)
            for name, receiver in config.receivers.items()
        ]
        self._stopping = asyncio.Event()

    async def run(self, listening: Callable[[str], None], jobs: Sequence[Job] = ()) -> None:
        """Serve until SIGINT or SIGTERM, or until a task fails. `listening` gets the address."""
        app = application(self._pipeline, self._source, self._config, self._risk)
        try:
            async with serving(app, self._config.service, self._stopping) as address:
                listening(address)
                await self._work(jobs)
        finally:
            await self._source.close()

    async def _work(self, jobs: Sequence[Job]) -> None:
        gc.freeze()  # or each full collection would walk all that start-up has made
        await self._saver.try_to_save()  # so that a restart knows the model
        consuming = asyncio.create_task(self._consume())
        saving = asyncio.create_task(self._save_regularly())
        jobs = [*jobs, *(sender.run for sender in self._senders), self._watch_feed]
        jobs += [self._committer.run] * bool(self._config.kafka.group)
        others = [asyncio.create_task(job()) for job in jobs]
        watches = (self._watch_calendars, self._watch_models, self._watch_nightly, self._risk.run)
        others += [asyncio.create_task(watch()) for watch in watches]
        if self._config.nightly.at is not None and self._nightly_command:
            launching = launch_nightly(
                self._config.nightly,
                self._nightly_command,
                lambda: self._pipeline.nightly,
                self._archived,
            )
            others.append(asyncio.create_task(launching))
        if self._config.kafka.alerts_topic:
            sending = send_alerts(self._config.kafka, lambda: [self._pipeline.outbox])
            others.append(asyncio.create_task(sending))
        tasks = [consuming, saving, *others]
        try:
            # A failure may have left the state half updated, so it is not saved.
            await until_set(self._stopping, tasks)
            consuming.cancel()
            await saving
            await briefly_while(lambda: any(self._pipeline.outbox.queues.values()))
            await self._saver.save()
            await briefly_while(
                lambda: bool(self._config.kafka.group) and self._committer.is_behind
            )
        finally:
            await cancel(tasks)
        await self._saver.save(has_stopped=True)
        log.info("stopped")

    async def _consume(self) -> None:
        pipeline = self._pipeline
        paused: set[Partition] = set()
        while not self._stopping.is_set():
            delivery = await self._source.poll(paused, urgent=pipeline.intake.merger.held.size > 0)
            pipeline.ingest(delivery, now())
            pipeline.counters.time(time.monotonic() - pipeline.intake.merger.arrivals)
            paused = pipeline.intake.merger.too_far_ahead(delivery.drained)
            await asyncio.sleep(0)  # a backlog must not starve the HTTP server

    async def _save_regularly(self) -> None:
        """Ends by itself on shutdown."""
        while not await is_set_within(self._stopping, min(self._saver.interval, POLL_SECONDS)):
            if self._saver.is_due:
                await self._saver.try_to_save()

    async def _archived(self) -> None:
        """Waits, though not for ever, until the backlog has been read and filed."""
        deadline, is_read = time.monotonic() + _BACKLOG_SECONDS, not self._source.problem
        while time.monotonic() < deadline:
            await asyncio.sleep(2 * self._pipeline.intake.merger.patience_seconds + 0.1)
            if is_read:
                break
            is_read = not self._source.problem
        await self._saver.save()

    async def _watch_calendars(self) -> None:
        while True:
            for warning in calendar_warnings(
                self._pipeline.published.model.configs, time.time_ns()
            ):
                log.warning("%s", warning)
            await asyncio.sleep(DAY / SECOND)

    async def _watch_models(self) -> None:
        store, running = ModelStore(self._config.state), lambda: self._pipeline.published.version
        await follow_models(store, self._stopping, running, self._swap, self._may_swap)

    def _may_swap(self) -> bool:
        """A model that a crash left waiting goes on waiting, until the backlog has been read."""
        return not self._pipeline.is_overtaken or self._pipeline.intake.progress.settled > -inf

    async def _watch_feed(self) -> None:
        while not await is_set_within(self._stopping, POLL_SECONDS):
            self._pipeline.check_feed(now())
            self._pipeline.check_age(time.time_ns())

    async def _watch_nightly(self) -> None:
        path, seen = status_path(self._config.state), None
        while True:
            try:
                if seen != (seen := (await asyncio.to_thread(path.stat)).st_mtime_ns):
                    self._pipeline.nightly = await asyncio.to_thread(
                        read_status, self._config.state
                    )
            except InputError as error:
                log.error("%s", error)
            except OSError:
                seen = None
            await asyncio.sleep(POLL_SECONDS / 2)

    async def _swap(self, published: Published) -> None:
        """Events go on flowing through the old model while another thread warms the new one up."""
        warm = await asyncio.to_thread(load_and_warm, self._config, published)
        warm = await asyncio.to_thread(warm.caught_up, self._pipeline.backlog_for(warm, now()))
        self._pipeline.swap(warm, now())
        # Until that is saved, a crash would bring back the old model, whose alerts may differ.
        self._pipeline.outbox.is_shut = True
        try:
            await self._saver.try_to_save()
        finally:
            self._pipeline.outbox.is_shut = False

    def _announced(self) -> list[Alert] | None:
        """None until the backlog is read, since those in the checkpoint may have ended in it."""
        pipeline, outbox = self._pipeline, self._pipeline.outbox
        is_known = pipeline.intake.progress.settled > -inf and not outbox.is_shut
        return outbox.announced(pipeline.firing) if is_known else None
