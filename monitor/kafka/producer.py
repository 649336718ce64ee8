"""Writes history and alerts to Kafka."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaProducer

from core.alerts import Alert
from core.config import KafkaConfig
from core.errors import InputError
from core.events import Batch
from monitor.kafka.client import (
    BROKER_ERRORS,
    REQUEST_SECONDS,
    close_quietly,
    describe,
    ensure_topic,
)
from monitor.messages import encode

log = logging.getLogger("aftershock")

# Partitions are written independently, so one can run ahead of another. Waiting for each slice to
# be stored keeps that lead far shorter than the service's `settle`.
_SLICE = 500


async def send_events(
    config: KafkaConfig, batches: AsyncIterable[Batch], names: Sequence[str], partitions: int
) -> int:
    """Send to the first topic, keyed by symbol so that each market stays in order."""
    topic, sent = config.topics[0], 0
    try:
        async with _producer(config.brokers, topic, partitions) as producer:
            async for batch in batches:
                for start in range(0, batch.size, _SLICE):
                    part = batch.take(slice(start, start + _SLICE))
                    async with asyncio.timeout(3 * REQUEST_SECONDS):
                        stored = [
                            await producer.send(topic, message, key=names[market].encode())
                            for market, message in zip(
                                part.market, encode(part, names), strict=True
                            )
                        ]
                        await asyncio.gather(*stored)
                    sent += part.size
    except BROKER_ERRORS as error:
        raise InputError(
            f"cannot write to {topic} on Kafka at {config.brokers} ({describe(error)}); "
            f"{sent} events were sent. Check the broker, or name another with --kafka"
        ) from error
    return sent


async def send_alerts(config: KafkaConfig, outbox: deque[Alert], sent: Callable[[], None]) -> None:
    """Empty the outbox for ever. An alert leaves it only once the broker has stored it."""
    failing = False
    while True:
        try:
            async with _producer(config.brokers, config.alerts_topic, 1) as producer:
                while True:
                    while outbox:
                        value, key = outbox[0].model_dump_json().encode(), outbox[0].id.encode()
                        async with asyncio.timeout(REQUEST_SECONDS):
                            await producer.send_and_wait(config.alerts_topic, value, key)
                        outbox.popleft()
                        sent()
                        failing = False
                    await asyncio.sleep(0.05)
        except BROKER_ERRORS as error:
            if outbox and not failing:
                log.error("cannot send alerts to Kafka (%s); they are kept", describe(error))
                failing = True
            await asyncio.sleep(1)


@asynccontextmanager
async def _producer(brokers: str, topic: str, partitions: int) -> AsyncIterator[AIOKafkaProducer]:
    await ensure_topic(brokers, topic, partitions)
    producer = AIOKafkaProducer(
        bootstrap_servers=brokers, client_id="aftershock", enable_idempotence=True
    )
    try:
        async with asyncio.timeout(REQUEST_SECONDS):
            await producer.start()
        yield producer
    finally:
        await close_quietly(producer.stop())
