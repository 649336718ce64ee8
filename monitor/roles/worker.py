"""`run --role ticks`: reads the partitions that the consumer group gives it."""

import asyncio
import gc
import logging
from collections.abc import Callable

from aiohttp import web

from core.config.settings import Config
from core.engine.symbol_engine import SymbolEngine
from core.events import time_passes
from core.storage.model_store import ModelStore, Published
from core.times import parse_utc
from monitor.feeds.scanner import Scanner
from monitor.ingest.counters import Counters
from monitor.ingest.source import Partition
from monitor.kafka.consumer import KafkaSource
from monitor.kafka.membership import Membership
from monitor.kafka.producer import send_alerts
from monitor.roles.derived_topic import DerivedTopic
from monitor.roles.partition_owner import PartitionOwner, claim
from monitor.roles.shard import Shard
from monitor.roles.worker_metrics import worker_metrics
from monitor.tasks.lifecycle import briefly_while, cancel, follow_models, serving, until_set
from monitor.web.app import metrics_response, routed

log = logging.getLogger("aftershock")


class Worker:
    def __init__(self, config: Config, published: Published) -> None:
        self._config, self._published, self._counters = config, _compiled(published), Counters({})
        self._owners: dict[int, PartitionOwner] = {}
        self._group = Membership(config.kafka, config.topics, self._save, self._offsets)
        self._derived = DerivedTopic(
            config.kafka,
            lambda: [s.derived_outbox for s in self._shards()],
            lambda: self._group.partitions,
        )
        self._source = self._new_source()
        self._unclaimed: str | None = None
        self._stopping = asyncio.Event()

    async def run(self, listening: Callable[[str], None]) -> None:
        """Serve until SIGINT or SIGTERM, or until a task fails. `listening` gets the address."""
        routes = {"/": self._about, "/metrics": self._metrics}
        app = routed(routes, self._config.service, self._problem, self._notices)
        try:
            async with serving(app, self._config.service, self._stopping) as address:
                listening(address)
                await self._work()
        finally:
            await self._source.close()

    async def _work(self) -> None:
        gc.freeze()  # or each full collection would walk all that start-up has made
        kafka, store = self._config.kafka, ModelStore(self._config.state)
        log.info("running model %d", self._published.version)
        jobs = [self._consume(), self._group.run(), self._derived.send(), self._derived.listen()]
        jobs += [follow_models(store, self._stopping, lambda: self._published.version, self._swap)]
        if kafka.alerts_topic:
            jobs.append(send_alerts(kafka, lambda: [shard.outbox for shard in self._shards()]))
        tasks = list(map(asyncio.create_task, jobs))
        try:
            # A failure may have left the state half updated, so it is not saved.
            await until_set(self._stopping, tasks)
            await cancel(tasks[:1])
            await self._save()
            await briefly_while(lambda: any(map(_has_unsent, self._shards())))
            await self._save()
            await briefly_while(lambda: self._group.is_behind)
        finally:
            await cancel([*tasks, *(task for t in self._owners.values() for task in t.tasks)])
        log.info("stopped")

    async def _consume(self) -> None:
        paused: set[Partition] = set()
        while not self._stopping.is_set():
            await self._follow_group()
            is_urgent = any(shard.intake.merger.held.size for shard in self._shards())
            delivery, paused = await self._source.poll(paused, is_urgent), set()
            self._counters.count_gaps(delivery.gaps)
            for number, owner in self._owners.items():
                owner.ingest(own := delivery.only(number), self._derived.stream)
                paused |= owner.shard.intake.merger.too_far_ahead(own.drained)
            await asyncio.sleep(0)  # a backlog must not starve the HTTP server

    async def _follow_group(self) -> None:
        group, before = self._group, dict(self._owners)
        for number, owner in before.items():
            owner.check()
            if owner.is_lost and group.is_settled and number in group.numbers:
                log.warning(
                    "another worker has claimed partition %d; asking the group. If this goes on, "
                    "one has the same state folder and a kafka.group other than %s",
                    *(number, self._config.kafka.group),
                )
                group.doubt()
        for number, owner in before.items():
            if owner.is_lost or (group.is_settled and number not in group.numbers):
                await cancel(self._owners.pop(number).tasks)
        for number in sorted(group.numbers - self._owners.keys()):
            if group.is_settled and number in group.numbers:
                await self._claim(number)
        if self._owners != before:
            await self._source.close()
            self._source = self._new_source()
            log.info("%s", self._holding())

    async def _claim(self, number: int) -> None:
        try:
            taken = await asyncio.to_thread(claim, self._config, number, self._published)
        except OSError as error:
            problem = f"cannot claim a partition in {self._config.state} ({error.strerror})"
            if self._unclaimed != problem:
                log.error("%s; all workers must share that folder, with hard links", problem)
            self._unclaimed = problem
            return
        self._owners[number] = PartitionOwner(
            self._config, taken, self._counters, lambda: self._published
        )

    async def _swap(self, published: Published) -> None:
        self._published = await asyncio.to_thread(_compiled, published)

    async def _save(self) -> None:
        await asyncio.gather(*(owner.save() for owner in self._owners.values()))

    def _shards(self) -> list[Shard]:
        return [owner.shard for owner in self._owners.values()]

    def _offsets(self) -> dict[Partition, int]:
        return {p: n for t in self._owners.values() for p, n in t.saver.offsets.items()}

    def _new_source(self) -> KafkaSource:
        topics = self._config.topics
        positions = (item for shard in self._shards() for item in shard.intake.positions.items())
        known = {partition: at for partition, at in positions if partition.topic in topics}
        return KafkaSource(self._config.kafka, topics, known, set(self._owners))

    def _problem(self) -> str | None:
        group = self._group
        if not group.is_settled:
            return self._source.problem or f"waiting for group {self._config.kafka.group}"
        if group.numbers != self._owners.keys():
            return self._unclaimed or "taking over partitions"
        return self._source.problem or self._derived.problem

    def _notices(self) -> list[str | None]:
        return [self._holding(), self._source.notice]

    def _holding(self) -> str:
        numbers = ", ".join(map(str, sorted(self._owners)))
        return f"working on partitions {numbers}" if numbers else "standing by, with no partition"

    async def _about(self, _: web.Request) -> web.Response:
        text = f"An Aftershock worker, {self._holding()}. The markets process has the dashboard.\n"
        return web.Response(text=text)

    async def _metrics(self, _: web.Request) -> web.Response:
        found = worker_metrics(self._config, self._published, self._shards(), self._counters.copy())
        return await metrics_response(found)


def _has_unsent(shard: Shard) -> bool:
    return not shard.derived_outbox.is_empty or any(shard.outbox.queues.values())


def _compiled(published: Published) -> Published:
    """On the event loop the compiler would hold up the heartbeats, and cost us the partitions."""
    engine = SymbolEngine(published.model)
    engine.process(time_passes(parse_utc(published.model.history_end)))
    engine.snapshot()
    Scanner({}, 0)
    return published
