"""`run --role ticks`: reads the partitions that the consumer group gives it."""

import asyncio
import logging
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from aiohttp import web

from core.config.settings import Config
from core.engine.symbol_engine import SymbolEngine
from core.events import time_passes
from core.storage.model_store import Published
from core.times import parse_utc
from monitor.feeds.scanner import Scanner
from monitor.ingest.counters import Counters
from monitor.ingest.source import Delivery, Partition, now
from monitor.kafka.consumer import KafkaSource
from monitor.kafka.membership import Membership
from monitor.metrics.worker import worker_metrics
from monitor.roles.claim import claim_partition
from monitor.roles.derived_topic import DerivedTopic
from monitor.roles.shard import Shard
from monitor.service import Service
from monitor.tasks.lifecycle import POLL_SECONDS, Job, cancel
from monitor.tasks.stage_runner import StageRunner
from monitor.view import Readiness
from monitor.web.app import routed
from monitor.web.scrape import scrape_response

log = logging.getLogger("aftershock")


class OwnedPartition(NamedTuple):
    shard: Shard
    runner: StageRunner


class Worker(Service):
    """Owns a shard for each partition that it has claimed, and its place in the consumer group.

    `aftershock run --role ticks` starts it.
    """

    def __init__(self, config: Config, published: Published) -> None:
        super().__init__(config, KafkaSource(config.kafka, config.topics, {}, set()))
        self._published, self._counters = _compiled(published), Counters({})
        self._owned: dict[int, OwnedPartition] = {}
        self._group = Membership(config.kafka, config.topics, self._save, self._offsets)
        self._derived = DerivedTopic(
            config.kafka,
            lambda: [shard.derived_outbox for shard in self._shards],
            lambda: self._group.partitions,
        )
        self._unclaimed: str | None = None

    def application(self) -> web.Application:
        routes = {"/": self._about, "/metrics": self._metrics}
        return routed(routes, self._config.service, self._readiness)

    @property
    def _runners(self) -> Sequence[StageRunner]:
        return [owned.runner for owned in self._owned.values()]

    @property
    def _shards(self) -> list[Shard]:
        return [owned.shard for owned in self._owned.values()]

    @property
    def _model_version(self) -> int:
        return self._published.version

    @property
    def _is_commit_due(self) -> bool:
        return self._group.is_behind

    async def _start(self) -> Sequence[Job]:
        log.info("running model %d", self._published.version)
        return [self._group.run, self._derived.send, self._derived.listen]

    async def _poll(self, paused: set[Partition]) -> Sequence[tuple[StageRunner, Delivery]]:
        await self._follow_group()
        delivery = await self._read(paused)
        self._counters.count_gaps(delivery.gaps)
        return [(owned.runner, delivery.only(number)) for number, owned in self._owned.items()]

    async def _swap(self, published: Published) -> None:
        self._published = await asyncio.to_thread(_compiled, published)

    async def _finish(self) -> None:
        """Save nothing: the worker has left the group, so its partitions may be another's."""

    async def _follow_group(self) -> None:
        group, before = self._group, dict(self._owned)
        for number, (_, runner) in before.items():
            if runner.is_lost and group.is_settled and number in group.numbers:
                log.warning(
                    "another worker has claimed partition %d; asking the group. If this goes on, "
                    "one has the same state folder and a kafka.group other than %s",
                    *(number, self._config.kafka.group),
                )
                group.doubt()
        for number, (_, runner) in before.items():
            if runner.is_lost or (group.is_settled and number not in group.numbers):
                await cancel(self._owned.pop(number).runner.tasks)
        for number in sorted(group.numbers - self._owned.keys()):
            if group.is_settled and number in group.numbers:
                await self._claim(number)
        if self._owned != before:
            await self._source.close()
            self._source = self._new_source()
            log.info("%s", self._assignment())

    async def _claim(self, number: int) -> None:
        config = self._config
        try:
            claim = await asyncio.to_thread(claim_partition, config, number, self._published)
        except OSError as error:
            problem = f"cannot claim a partition in {config.state} ({error.strerror})"
            if self._unclaimed != problem:
                log.error("%s; all workers must share that folder, with hard links", problem)
            self._unclaimed = problem
            return
        shard = Shard(config, claim, self._counters, self._derived.stream, now())
        runner = StageRunner(config, shard, claim.store, claim.archive)
        runner.start([partial(self._keep_model_current, shard)])
        self._owned[number] = OwnedPartition(shard, runner)

    async def _keep_model_current(self, shard: Shard) -> None:
        while True:
            if (published := self._published) is not shard.published:
                engine = await asyncio.to_thread(SymbolEngine, published.model)
                shard.swap(published, engine, now())
            await asyncio.sleep(POLL_SECONDS / 4)

    def _offsets(self) -> dict[Partition, int]:
        return {p: n for runner in self._runners for p, n in runner.saver.offsets.items()}

    def _new_source(self) -> KafkaSource:
        topics = self._config.topics
        positions = (item for shard in self._shards for item in shard.intake.positions.items())
        known = {partition: at for partition, at in positions if partition.topic in topics}
        return KafkaSource(self._config.kafka, topics, known, set(self._owned))

    def _readiness(self) -> Readiness:
        if not self._group.is_settled:
            problem = self._source.problem or f"waiting for group {self._config.kafka.group}"
            return Readiness(problem)
        if self._group.numbers != self._owned.keys():
            return Readiness(self._unclaimed or "taking over partitions")
        notices = [self._assignment(), self._source.notice]
        return Readiness(self._source.problem or self._derived.problem, notices)

    def _assignment(self) -> str:
        numbers = ", ".join(map(str, sorted(self._owned)))
        return f"working on partitions {numbers}" if numbers else "standing by, with no partition"

    async def _about(self, _: web.Request) -> web.Response:
        about = f"An Aftershock worker, {self._assignment()}."
        return web.Response(text=f"{about} The markets process has the dashboard.\n")

    async def _metrics(self, request: web.Request) -> web.Response:
        views, counters = [shard.view() for shard in self._shards], self._counters.copy()
        metrics = worker_metrics(self._config, self._published, views, counters)
        return await scrape_response(request, metrics)


def _compiled(published: Published) -> Published:
    """Compile the model's kernels now. On the event loop that would delay the heartbeats."""
    engine = SymbolEngine(published.model)
    engine.process(time_passes(parse_utc(published.model.history_end)))
    engine.snapshot()
    Scanner({}, 0)
    return published
