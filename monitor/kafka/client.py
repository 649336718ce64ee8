"""What the consumer and the producers share: errors, topics, and closing in bounded time."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError

from core.errors import InputError

BROKER_ERRORS = (KafkaError, OSError, TimeoutError)
REQUEST_SECONDS = 10


def check_brokers(brokers: str) -> None:
    for broker in brokers.split(","):
        host, _, port = broker.strip().rpartition(":")
        if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
            raise InputError(f"{broker!r} is not a Kafka address; write it as HOST:PORT")


def describe(error: BaseException) -> str:
    return str(error) or "no answer"


async def ensure_topic(brokers: str, topic: str, partitions: int) -> None:
    """Create the topic if it is missing. Without the right to, leave it to the broker."""
    admin = AIOKafkaAdminClient(bootstrap_servers=brokers, client_id="aftershock")
    try:
        async with asyncio.timeout(REQUEST_SECONDS):
            await admin.start()
            if topic not in await admin.list_topics():
                # aiokafka does not allow the broker's default replication factor (-1).
                replicas = min(3, len((await admin.describe_cluster())["brokers"]))
                await admin.create_topics([NewTopic(topic, partitions, replicas)])
    finally:
        await close_quietly(admin.close())


async def close_quietly(closing: Awaitable[object]) -> None:
    """A client whose broker has gone may fail to close, or never finish."""
    task = asyncio.ensure_future(closing)
    await asyncio.wait([task], timeout=2)
    if not task.cancel():
        with suppress(asyncio.CancelledError, *BROKER_ERRORS):
            task.result()
