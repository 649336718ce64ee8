"""Uses a broker in every way that rests on a private part of aiokafka, and prints what came of it.

It runs in a process of its own, so that a test can give it an altered copy of aiokafka.
"""

import asyncio
import json
import logging
import sys
from contextlib import asynccontextmanager

from aiokafka import ConsumerRecord, TopicPartition

from core.config.kafka import KafkaConfig
from monitor.ingest.source import Partition
from monitor.kafka.client import Consumer, admin_client, refusal
from monitor.kafka.committer import Committer
from monitor.kafka.consumer import KafkaSource
from monitor.kafka.membership import Membership
from monitor.kafka.survey import survey


@asynccontextmanager
async def running(job):
    task = asyncio.create_task(job)

    async def until(condition):
        while not condition():
            if task.done():
                task.result()
            await asyncio.sleep(0.02)

    yield until
    task.cancel()
    await asyncio.wait([task])


async def read(config, topics, count):
    source, found = KafkaSource(config, topics, {}), []
    while len(found) < count:
        delivery = await source.poll(set(), urgent=True)
        for partition, records in delivery.records.items():
            for value, ms in zip(records.values, records.times_ms, strict=True):
                found.append([partition.number, value.decode(), ms])
    await source.close()
    return sorted(found, key=lambda row: row[0]), delivery.positions, source.notice


async def is_copied(config, topic):
    async with Consumer(config) as consumer:
        consumer.assign([first := TopicPartition(topic, 0)])
        consumer.seek(first, 0)
        while not (fetched := await consumer.getmany(timeout_ms=200)):
            pass
    return isinstance(fetched[first][0], ConsumerRecord)


async def tour(brokers, topic, group, count, closed_address):
    config, topics = KafkaConfig(brokers=brokers, group=group), [topic, f"{group}-missing"]
    records, positions, notice = await read(config, topics, int(count))
    found = await survey(config, topics)

    offsets = {p: at.offset for p, at in positions.items()} | {Partition(topics[1], 0): 5}
    committer = Committer(config, lambda: offsets)
    async with running(committer.run()) as until:
        await until(lambda: committer._committed)

    workers = config.model_copy(update={"group": f"{group}-workers"})
    member = Membership(workers, topics, lambda: asyncio.sleep(0), dict)
    async with running(member.run()) as until:
        await until(lambda: member.numbers)

    async with admin_client(config) as admin:
        committed = await admin.list_consumer_group_offsets(group)
        is_created = topics[1] in await admin.list_topics()
    return {
        "records": records,
        "waits": topics[1] in notice,
        "brokers": found.brokers,
        "widths": [found.topics.get(name) for name in (*topics, "__consumer_offsets")],
        "sampled": sum(len(sample.values) for sample in found.samples.values()),
        "refusal": await refusal(config, closed_address),
        "committed": sorted([tp.partition, at.offset] for tp, at in committed.items()),
        "assigned": sorted(member.numbers),
        "is_created": is_created,
        "is_copied": await is_copied(config, topic),
    }


if __name__ == "__main__":
    logging.basicConfig(format="%(name)s: %(message)s")
    print(json.dumps(asyncio.run(tour(*sys.argv[1:]))))
