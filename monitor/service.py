"""The asyncio service: it feeds the pipeline, serves HTTP, and tends state, models and alerts."""

import asyncio
import logging
import signal
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from typing import Any

from aiohttp import web

from core.config import Config
from core.errors import InputError
from core.sessions import calendar_warnings
from core.storage.checkpoint import checkpoint_path, read_checkpoint, write_checkpoint
from core.storage.model_store import ModelStore, Published
from core.times import DAY, SECOND, duration_ns
from monitor.kafka.producer import send_alerts
from monitor.pipeline import Now, Pipeline
from monitor.server import application
from monitor.source import Partition, Source
from monitor.warm_start import Warm, bridged

log = logging.getLogger("aftershock")

Job = Callable[[], Coroutine[Any, Any, object]]

_FLUSH_SECONDS, _MODEL_POLL_SECONDS = 3, 1


def now() -> Now:
    return Now(time.time_ns(), time.monotonic())


def open_pipeline(config: Config, published: Published) -> Pipeline:
    saved = read_checkpoint(checkpoint_path(config.state))
    pipeline = Pipeline(_prepared(config, published), config, saved, now())
    resumed = ", resuming from the checkpoint" if saved else ""
    log.info("running model %d%s", published.version, resumed)
    return pipeline


def _prepared(config: Config, published: Published) -> Warm:
    warm = bridged(ModelStore(config.state), published, config.gauges.horizons)
    # So that the first scrape does not wait for the compiler.
    _ = warm.engine.snapshot(time.time_ns()), warm.engine.spillover.statistics
    return warm


class Service:
    def __init__(self, config: Config, pipeline: Pipeline, source: Source) -> None:
        self._config, self._pipeline, self._source = config, pipeline, source
        self._saved_revision = pipeline.revision
        self._stopping = asyncio.Event()

    async def run(self, listening: Callable[[str], None], jobs: Sequence[Job] = ()) -> None:
        """Serve until SIGINT or SIGTERM, or until a task fails. `listening` gets the address."""
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(self._stopping.set))
        app = application(self._pipeline, self._source, self._config.service.label)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            listening(await self._listen(runner))
            await self._work(jobs)
        finally:
            await runner.cleanup()
            await self._source.close()

    async def _listen(self, runner: web.AppRunner) -> str:
        host, port = self._config.service.host, self._config.service.port
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise InputError(
                f"cannot listen on {host}:{port} ({error.strerror}); choose another with --port"
            ) from error
        return f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"

    async def _work(self, jobs: Sequence[Job]) -> None:
        consuming = asyncio.create_task(self._consume())
        saving = asyncio.create_task(self._save_regularly())
        others = [asyncio.create_task(job()) for job in jobs]
        others.append(asyncio.create_task(self._watch_calendars()))
        others.append(asyncio.create_task(self._watch_models()))
        if self._config.kafka.alerts_topic:
            sending = send_alerts(self._config.kafka, self._pipeline.outbox, self._alert_sent)
            others.append(asyncio.create_task(sending))
        tasks = [consuming, saving, *others]
        try:
            pending = set(tasks)
            while not self._stopping.is_set():
                done, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    # A failure may have left the state half updated, so it is not saved.
                    task.result()
            consuming.cancel()
            await saving
            await self._flush_outbox()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=_FLUSH_SECONDS)
        await self._save()
        log.info("stopped")

    async def _consume(self) -> None:
        pipeline = self._pipeline
        paused: set[Partition] = set()
        while not self._stopping.is_set():
            delivery = await self._source.poll(paused, urgent=pipeline.merger.held.size > 0)
            pipeline.ingest(delivery, now())
            paused = pipeline.merger.too_far_ahead(delivery.drained)
            await asyncio.sleep(0)  # a backlog must not starve the HTTP server

    async def _save_regularly(self) -> None:
        """Ends by itself on shutdown, so that two writes can never overlap."""
        interval = duration_ns(self._config.service.checkpoint_interval) / SECOND
        while not await self._stops_within(interval):
            try:
                await self._save()
            except OSError as error:
                log.error("cannot save the checkpoint, and will try again: %s", error)

    async def _watch_calendars(self) -> None:
        while True:
            for warning in calendar_warnings(
                self._pipeline.published.model.configs, time.time_ns()
            ):
                log.warning("%s", warning)
            await asyncio.sleep(DAY / SECOND)

    async def _watch_models(self) -> None:
        """A model that cannot be opened is reported once, and the running one stays."""
        store, reported = ModelStore(self._config.state), ""
        while not await self._stops_within(_MODEL_POLL_SECONDS):
            try:
                version = await asyncio.to_thread(store.current_version)
                if version != self._pipeline.published.version:
                    await self._swap(await asyncio.to_thread(store.load, version))
                reported = ""
            except (InputError, OSError) as error:
                if reported != (reported := str(error)):
                    log.error("model %d keeps running: %s", self._pipeline.published.version, error)

    async def _swap(self, published: Published) -> None:
        """Events go on flowing through the old model while another thread warms the new one up."""
        pipeline = self._pipeline
        warm = await asyncio.to_thread(_prepared, self._config, published)
        recent = pipeline.recent.renamed(pipeline.published.model.names, published.model.names)
        pipeline.swap(await asyncio.to_thread(warm.caught_up, recent), now())
        log.info("now running model %d", published.version)

    async def _stops_within(self, seconds: float) -> bool:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stopping.wait(), seconds)
        return self._stopping.is_set()

    async def _save(self) -> None:
        if (revision := self._pipeline.revision) != self._saved_revision:
            path = checkpoint_path(self._config.state)
            await asyncio.to_thread(write_checkpoint, path, self._pipeline.checkpoint())
            self._saved_revision = revision

    def _alert_sent(self) -> None:
        self._pipeline.revision += 1

    async def _flush_outbox(self) -> None:
        """Give unsent alerts a moment. Any that remain go into the checkpoint."""
        for _ in range(20 * _FLUSH_SECONDS):
            if not self._pipeline.outbox:
                return
            await asyncio.sleep(0.05)
