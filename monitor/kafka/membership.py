"""Asks a Kafka consumer group which partitions are ours.

A symbol's trades and quotes may be on different topics, and one worker needs both. So whoever is
given partition n of the widest topic reads partition n of them all. Kafka's range assignor agrees
with that when the topics are equally wide.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import KafkaError

from core.config.kafka import KafkaConfig
from monitor.ingest.source import Partition
from monitor.kafka.aiokafka_internals import range_assignor_options
from monitor.kafka.client import (
    BROKER_ERRORS,
    REQUEST_SECONDS,
    Consumer,
    close_quietly,
    explain,
)

log = logging.getLogger("aftershock")

_SESSION_MS, _HEARTBEAT_MS = 10_000, 1_000


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """A worker's place in the consumer group. `Worker` runs it, and reads `numbers`.

    It owns the partition numbers that the group gave us, and the offsets last committed. Its
    consumer fetches nothing: `KafkaSource` does the reading, which goes on through a rebalance.
    """

    def __init__(
        self,
        config: KafkaConfig,
        topics: Sequence[str],
        save: Callable[[], Awaitable[None]],
        saved: Callable[[], Mapping[Partition, int]],
    ) -> None:
        """`save` is awaited before each rebalance. `saved` gives the offsets to commit."""
        self.numbers: frozenset[int] = frozenset()
        self.partitions = 0
        self.is_settled = False
        self._config, self._topics, self._save, self._saved = config, sorted(topics), save, saved
        self._consumer: Any = None
        self._assigned: set[TopicPartition] = set()
        self._committed: dict[TopicPartition, int] = {}
        self._is_doubted = False

    @property
    def is_behind(self) -> bool:
        return self.is_settled and not self._offsets().items() <= self._committed.items()

    def doubt(self) -> None:
        """Give up our partitions and join again, because another worker has claimed one of them."""
        self._is_doubted, self.is_settled, self.numbers = True, False, frozenset()

    async def run(self) -> None:
        reported = ""
        while True:
            try:
                await self._take_part()
                reported = ""
            except BROKER_ERRORS as error:
                if (cause := await explain(self._config, error)) != reported:
                    log.error("cannot join group %s (%s)", self._config.group, cause)
                reported = cause
                await asyncio.sleep(1)

    async def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        self.is_settled = False
        await self._save()

    async def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        self._assigned, self._committed, self.is_settled = assigned, {}, not self._is_doubted
        self._count()

    async def _take_part(self) -> None:
        self._is_doubted = False
        consumer = self._consumer = Consumer(
            self._config,
            group_id=self._config.group,
            session_timeout_ms=_SESSION_MS,
            heartbeat_interval_ms=_HEARTBEAT_MS,
            metadata_max_age_ms=2 * _HEARTBEAT_MS,  # a new topic or partition brings a rebalance
            **range_assignor_options(),
        )
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                await consumer.start()
            consumer.join_group(self._topics, self)
            while not self._is_doubted:
                await consumer.getmany(timeout_ms=500)  # which also raises the group's errors
                self._count()
                await self._commit(consumer)
        finally:
            self.is_settled = False
            await close_quietly(consumer.stop())

    def _count(self) -> None:
        widths = {t: len(self._consumer.partitions_for_topic(t) or ()) for t in self._topics}
        widest = max(widths, key=widths.__getitem__)
        if self.is_settled:
            self.numbers = frozenset(tp.partition for tp in self._assigned if tp.topic == widest)
            self.partitions = widths[widest] or self.partitions

    def _offsets(self) -> dict[TopicPartition, int]:
        saved = {TopicPartition(*partition): offset for partition, offset in self._saved().items()}
        return {tp: offset for tp, offset in saved.items() if tp in self._assigned}

    async def _commit(self, consumer: Consumer) -> None:
        if self.is_behind:
            offsets = self._offsets()
            with suppress(KafkaError, TimeoutError):  # as in a rebalance; the next will do
                await asyncio.wait_for(consumer.commit(offsets), REQUEST_SECONDS)
                self._committed = offsets
