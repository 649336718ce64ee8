"""Copies the checkpoint's offsets to a consumer group, for lag tools. They are never read back."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from math import inf

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from core.config.kafka import KafkaConfig
from monitor.ingest.source import Partition
from monitor.kafka import aiokafka_internals
from monitor.kafka.client import (
    BROKER_ERRORS,
    REQUEST_SECONDS,
    Consumer,
    admin_client,
    close_quietly,
)

log = logging.getLogger("aftershock")

_POLL_SECONDS, _RETRY_SECONDS = 0.25, 2
_RENEW_SECONDS = 3600  # the broker forgets the offsets of a group without members after a week
_QUIET_FAILURES = 5  # a new cluster has no coordinator at first


class Committer:
    """Commits the offsets that `saved` gives, whenever they change. `Service` runs it as a task.

    It owns the offsets last committed, and the count of failures since then.
    """

    def __init__(self, config: KafkaConfig, saved: Callable[[], Mapping[Partition, int]]) -> None:
        self._config, self._saved = config, saved
        self._committed: Mapping[Partition, int] = {}
        self._when, self._failures = -inf, 0

    @property
    def is_behind(self) -> bool:
        return not self._failures and self._saved() != self._committed

    async def run(self) -> None:
        while True:
            try:
                async with admin_client(self._config) as admin:
                    while True:
                        await self._commit_changes(admin)
                        await asyncio.sleep(_POLL_SECONDS)
            except BROKER_ERRORS as error:
                self._failures += 1
                if self._failures == _QUIET_FAILURES:
                    log.warning(
                        "cannot commit offsets to group %s (%s), so lag tools will mislead",
                        *(self._config.group, type(error).__name__),
                    )
                await asyncio.sleep(_RETRY_SECONDS)

    async def _commit_changes(self, admin: AIOKafkaAdminClient) -> None:
        offsets, is_old = self._saved(), time.monotonic() - self._when > _RENEW_SECONDS
        if not offsets or (offsets == self._committed and not is_old):
            return
        async with asyncio.timeout(REQUEST_SECONDS):
            if not await aiokafka_internals.commit(admin, self._config.group, offsets):
                await self._commit_by_consumer(offsets)
        self._committed, self._when, self._failures = offsets, time.monotonic(), 0

    async def _commit_by_consumer(self, offsets: Mapping[Partition, int]) -> None:
        """A consumer that assigns itself partitions may commit them without joining the group."""
        consumer = Consumer(self._config, group_id=self._config.group)
        try:
            await consumer.start()
            counts = await consumer.partition_counts()
            existing = {
                TopicPartition(*partition): offset
                for partition, offset in offsets.items()
                if partition.number < counts.get(partition.topic, 0)
            }
            if existing:
                consumer.assign(list(existing))
                consumer.pause(*existing)
                await consumer.commit(existing)
        finally:
            await close_quietly(consumer.stop())
