"""Writes history and alerts to Kafka."""

import asyncio
import logging
from collections.abc import AsyncIterable, AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaProducer

from core.config.kafka import KafkaConfig
from core.config.receivers import KAFKA
from core.errors import InputError
from core.events import Batch
from monitor.alerts.outbox import Outbox
from monitor.feeds.decoder import encode
from monitor.kafka.client import (
    BROKER_ERRORS,
    REQUEST_SECONDS,
    client_options,
    close_quietly,
    ensure_topic,
    explain,
)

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
        async with producing(config, topic, partitions) as producer:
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
        cause = await explain(config, error)
        raise InputError(
            f"cannot write to {topic} on Kafka at {config.brokers} ({cause}); "
            f"{sent} events were sent. Check the broker, or name another with --kafka"
        ) from error
    return sent


async def send_alerts(config: KafkaConfig, outboxes: Callable[[], Sequence[Outbox]]) -> None:
    """Empty the topic's queues for ever. An alert leaves one only once the broker has stored it."""
    while True:
        try:
            async with producing(config, topic := config.alerts_topic, 1) as producer:
                while True:
                    for outbox in outboxes():
                        while due := outbox.next_for(KAFKA, 1):
                            value = (alert := due[0]).model_dump_json().encode()
                            async with asyncio.timeout(REQUEST_SECONDS):
                                await producer.send_and_wait(topic, value, alert.id.encode())
                            outbox.done(KAFKA, [alert])
                            outbox.worked(KAFKA)
                    await asyncio.sleep(0.05)
        except BROKER_ERRORS as error:
            waiting = [outbox for outbox in outboxes() if outbox.queues[KAFKA]]
            if any(outbox.is_working[KAFKA] for outbox in waiting):
                cause = await explain(config, error)
                log.error("cannot send alerts to Kafka (%s); they are kept", cause)
            for outbox in waiting:
                outbox.failed(KAFKA)
            await asyncio.sleep(1)


@asynccontextmanager
async def producing(
    config: KafkaConfig, topic: str, partitions: int
) -> AsyncIterator[AIOKafkaProducer]:
    await ensure_topic(config, topic, partitions)
    producer = AIOKafkaProducer(**client_options(config), enable_idempotence=True)
    try:
        async with asyncio.timeout(REQUEST_SECONDS):
            await producer.start()
        yield producer
    finally:
        await close_quietly(producer.stop())
