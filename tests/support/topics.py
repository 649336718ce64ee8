"""Writes to and reads from a real broker, apart from the product's own client code."""

import asyncio
from contextlib import asynccontextmanager
from itertools import islice

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic


@asynccontextmanager
async def _admin(broker):
    admin = AIOKafkaAdminClient(bootstrap_servers=broker)
    await admin.start()
    try:
        yield admin
    finally:
        await admin.close()


def administer(broker, work):
    async def run():
        async with _admin(broker) as admin:
            return await work(admin)

    return asyncio.run(run())


def create_topic(broker, topic, partitions, settings=None):
    wanted = NewTopic(topic, partitions, 1, topic_configs=settings)
    administer(broker, lambda admin: admin.create_topics([wanted]))


def delete_topic(broker, topic):
    async def delete():
        async with _admin(broker) as admin:
            await admin.delete_topics([topic])
            for _ in range(600):
                if topic not in await admin.list_topics():
                    break
                await asyncio.sleep(0.1)

    asyncio.run(delete())


def send(broker, topic, messages, partition=0, times_ms=None, **options):
    async def write():
        async with AIOKafkaProducer(bootstrap_servers=broker, **options) as producer:
            sent = [
                await producer.send(topic, m, b"k", partition, ms)
                for m, ms in zip(messages, times_ms or [None] * len(messages), strict=True)
            ]
            await asyncio.gather(*sent)

    asyncio.run(write())


def read_all(broker, topic):
    """{partition: values} of everything that the topic holds now."""

    async def read():
        async with _admin(broker) as admin:
            (found,) = await admin.describe_topics([topic])
        wanted = [TopicPartition(topic, p["partition"]) for p in found["partitions"]]
        values = {tp.partition: [] for tp in wanted}
        async with AIOKafkaConsumer(bootstrap_servers=broker, auto_offset_reset="earliest") as c:
            c.assign(wanted)
            ends = await c.end_offsets(wanted)
            while any(len(values[tp.partition]) < end for tp, end in ends.items()):
                for tp, records in (await c.getmany(timeout_ms=200)).items():
                    values[tp.partition] += [record.value for record in records]
        return values

    return asyncio.run(read())


def send_spread(broker, messages):
    """Each is a topic, a partition and a value. No partition runs far ahead of the others."""

    async def write():
        async with AIOKafkaProducer(bootstrap_servers=broker) as producer:
            while some := list(islice(messages, 500)):
                await asyncio.gather(*[await producer.send(t, m, partition=n) for t, n, m in some])

    asyncio.run(write())
