"""A worker's use of the derived topic: it sends its own messages, and hears everyone's."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec
from aiokafka import AIOKafkaProducer

from core.config.kafka import KafkaConfig
from core.errors import InputError
from monitor.kafka.client import BROKER_ERRORS, REQUEST_SECONDS, explain
from monitor.kafka.consumer import KafkaSource
from monitor.kafka.producer import producing
from monitor.roles.derived_message import decode
from monitor.roles.derived_outbox import DerivedOutbox
from monitor.roles.stream_time import StreamTime

log = logging.getLogger("aftershock")


class DerivedTopic:
    """Owns the worker's producer, and the stream time that it hears. `Worker` runs its tasks."""

    def __init__(
        self,
        config: KafkaConfig,
        outboxes: Callable[[], Sequence[DerivedOutbox]],
        partitions: Callable[[], int],
    ) -> None:
        self.stream = StreamTime()
        self.problem: str | None = None
        self._config, self._outboxes, self._partitions = config, outboxes, partitions
        self._has_topic = asyncio.Event()

    async def send(self) -> None:
        """Send until cancelled. A message leaves its outbox only once the broker has stored it."""
        topic = self._config.derived_topic
        while True:
            try:
                async with producing(self._config, topic, 1) as producer:
                    self._has_topic.set()
                    while True:
                        async with asyncio.timeout(REQUEST_SECONDS):
                            await self._send_due(producer)
                        await asyncio.sleep(0.05)
            except BROKER_ERRORS as error:
                problem = f"cannot write to {topic} ({await explain(self._config, error)})"
                if self.problem != problem:
                    log.error("%s; the bars are kept", problem)
                self.problem = problem
                await asyncio.sleep(1)

    async def listen(self) -> None:
        await self._has_topic.wait()
        from_now = self._config.model_copy(update={"start": "latest"})
        source = KafkaSource(from_now, [self._config.derived_topic], {})
        try:
            while True:
                for records in (await source.poll(set(), urgent=False)).records.values():
                    for text in records.values:
                        with suppress(msgspec.DecodeError, InputError):  # `markets` reports these
                            self.stream.hear(decode(text), time.monotonic())
        finally:
            await source.close()

    async def _send_due(self, producer: AIOKafkaProducer) -> None:
        due = [(outbox, outbox.due()) for outbox in self._outboxes()]
        stored = []
        for message in (message for _, messages in due for message in messages):
            message.partitions = max(self._partitions(), message.partition + 1)
            # The key keeps a partition's messages in order, should the topic be wider than one.
            value, key = msgspec.json.encode(message), b"%d" % message.partition
            stored.append(await producer.send(self._config.derived_topic, value, key))
        await asyncio.gather(*stored)
        for outbox, messages in due:
            outbox.sent(len(messages))
        if stored or not due:
            self.problem = None
