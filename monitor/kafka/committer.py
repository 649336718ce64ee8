"""Copies the checkpoint's offsets to a consumer group, for lag tools. They are never read back."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from itertools import groupby
from math import inf

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import UnknownTopicOrPartitionError, for_code
from aiokafka.protocol.commit import OffsetCommitRequest

from core.config.kafka import KafkaConfig
from monitor.ingest.source import Partition
from monitor.kafka.client import BROKER_ERRORS, REQUEST_SECONDS, admin_client

log = logging.getLogger("aftershock")

_POLL_SECONDS, _RETRY_SECONDS = 0.25, 2
_RENEW_SECONDS = 3600  # the broker forgets the offsets of a group without members after a week
_QUIET_FAILURES = 5  # a new cluster has no coordinator at first


class Committer:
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
        """As a consumer outside the group would. The admin client has no call of its own for it."""
        offsets, is_old = self._saved(), time.monotonic() - self._when > _RENEW_SECONDS
        if not offsets or (offsets == self._committed and not is_old):
            return
        topics = [
            (topic, [(partition.number, offsets[partition], "") for partition in partitions])
            for topic, partitions in groupby(sorted(offsets), key=lambda p: p.topic)
        ]
        async with asyncio.timeout(REQUEST_SECONDS):
            coordinator = await admin.find_coordinator(self._config.group)
            request = OffsetCommitRequest(self._config.group, -1, "", -1, topics)
            reply = await admin._send_request(request, coordinator)
        for code in (code for _, partitions in reply.topics for _, code in partitions):
            if code not in (0, UnknownTopicOrPartitionError.errno):
                raise for_code(code)
        self._committed, self._when, self._failures = offsets, time.monotonic(), 0
