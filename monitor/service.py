"""The service loop, which every role runs: poll the source, feed the stages, and stop cleanly.

A message goes one way:

    kafka/ -> feeds/ -> ingest/ -> pipeline.py -> core/engine/ -> alerts/ -> receivers
                                        '-> view.py -> metrics/, web/
"""

import asyncio
import gc
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from aiohttp import web

from core.config.settings import Config
from core.storage.model_store import ModelStore, Published
from monitor.ingest.source import Delivery, Partition, Source
from monitor.kafka.producer import send_alerts
from monitor.tasks.lifecycle import (
    Job,
    cancel,
    follow_models,
    serving,
    until_set,
    wait_briefly_while,
)
from monitor.tasks.stage_runner import StageRunner

log = logging.getLogger("aftershock")


class Service(ABC):
    """Owns the source and the process's tasks. `aftershock run` starts one of its two kinds.

    `PipelineService` runs one stage with all the markets, and `Worker` one for each partition.
    """

    def __init__(self, config: Config, source: Source) -> None:
        self._config, self._source = config, source
        self._stopping = asyncio.Event()

    async def run(self, listening: Callable[[str], None], jobs: Sequence[Job] = ()) -> None:
        """Serve until SIGINT or SIGTERM, or until a task fails. `listening` gets the address."""
        try:
            async with serving(self.application(), self._config.service, self._stopping) as address:
                listening(address)
                await self._run_until_stopped(jobs)
        finally:
            await self._source.close()

    @abstractmethod
    def application(self) -> web.Application: ...

    @property
    @abstractmethod
    def _runners(self) -> Sequence[StageRunner]: ...

    @property
    @abstractmethod
    def _model_version(self) -> int: ...

    @property
    @abstractmethod
    def _is_commit_due(self) -> bool:
        """Whether the consumer group has yet to be told of the saved offsets."""

    @abstractmethod
    async def _start(self) -> Sequence[Job]:
        """Get ready for the first message. Returns the role's own background jobs."""

    @abstractmethod
    async def _poll(self, paused: set[Partition]) -> Sequence[tuple[StageRunner, Delivery]]:
        """Wait briefly for messages, and share them out among the stages."""

    @abstractmethod
    async def _swap(self, published: Published) -> None: ...

    @abstractmethod
    async def _finish(self) -> None:
        """The last step of a clean stop, when every task has ended."""

    def _may_swap(self) -> bool:
        return True

    async def _save(self) -> None:
        await asyncio.gather(*(runner.save() for runner in self._runners))

    async def _read(self, paused: set[Partition]) -> Delivery:
        is_urgent = any(runner.stage.intake.merger.pending.size for runner in self._runners)
        return await self._source.poll(paused, is_urgent)

    async def _run_until_stopped(self, extra_jobs: Sequence[Job]) -> None:
        gc.freeze()  # or each full collection would walk all that start-up has made
        jobs = [self._consume, self._follow_models, *await self._start(), *extra_jobs]
        if self._config.kafka.alerts_topic:
            jobs.append(self._send_alerts_to_kafka)
        tasks = [asyncio.create_task(job()) for job in jobs]
        try:
            # A failure may have left the state half updated, so it is not saved.
            await until_set(self._stopping, tasks)
            await cancel(tasks[:1])
            await self._save()
            await wait_briefly_while(
                lambda: any(runner.stage.has_unsent for runner in self._runners)
            )
            await self._save()
            await wait_briefly_while(lambda: self._is_commit_due)
        finally:
            await cancel([*tasks, *(task for runner in self._runners for task in runner.tasks)])
        await self._finish()
        log.info("stopped")

    async def _consume(self) -> None:
        paused: set[Partition] = set()
        while not self._stopping.is_set():
            for runner in self._runners:
                runner.check()
            shares, paused = await self._poll(paused), set()
            for runner, delivery in shares:
                paused |= runner.ingest(delivery)
            await asyncio.sleep(0)  # a backlog must not starve the HTTP server

    async def _follow_models(self) -> None:
        store, running = ModelStore(self._config.state), lambda: self._model_version
        await follow_models(store, self._stopping, running, self._swap, self._may_swap)

    async def _send_alerts_to_kafka(self) -> None:
        await send_alerts(self._config.kafka, lambda: [r.stage.outbox for r in self._runners])
