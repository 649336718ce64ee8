"""A look at the cluster and at the newest messages of some topics, which leaves no trace."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from aiokafka import ConsumerRecord, TopicPartition

from core.config.kafka import KafkaConfig
from monitor.ingest.source import Partition, Records
from monitor.kafka.client import (
    BROKER_ERRORS,
    REQUEST_SECONDS,
    Consumer,
    close_quietly,
    explain,
    refusal,
)

_MESSAGES, _BYTES = 1000, 4 * 2**20  # of each topic, though every partition gives a message


@dataclass
class Survey:
    """What `survey` found, for `check` to report. After a `failure`, later fields stay empty."""

    brokers: dict[str, str | None] = field(default_factory=dict)  # and why each cannot be used
    topics: dict[str, int] | None = None  # all that we may see, and their partitions
    offsets: dict[Partition, range] = field(default_factory=dict)
    samples: dict[Partition, Records] = field(default_factory=dict)
    failure: str | None = None


async def survey(config: KafkaConfig, topics: Sequence[str]) -> Survey:
    found, consumer = Survey(), Consumer(config)
    try:
        async with asyncio.timeout(REQUEST_SECONDS):
            await consumer.start()
            addresses = sorted(await consumer.advertised_addresses())
        causes = await asyncio.gather(*(refusal(config, address) for address in addresses))
        found.brokers = dict(zip(addresses, causes, strict=True))
        if not all(causes):
            async with asyncio.timeout(REQUEST_SECONDS):
                await _list(consumer, topics, found)
            await _sample(consumer, found)
    except BROKER_ERRORS as error:
        found.failure = await explain(config, error)
    finally:
        await close_quietly(consumer.stop())
    return found


async def _list(consumer: Consumer, topics: Sequence[str], found: Survey) -> None:
    counts = await consumer.partition_counts()
    if wanted := [TopicPartition(t, n) for t in topics for n in range(counts.get(t, 0))]:
        firsts, ends = await consumer.beginning_offsets(wanted), await consumer.end_offsets(wanted)
        found.offsets = {Partition(*tp): range(firsts[tp], ends[tp]) for tp in wanted}
    found.topics = counts


async def _sample(consumer: Consumer, found: Survey) -> None:
    """Read the newest messages of each partition. On a slow link, keep what came in time."""
    filled = {TopicPartition(*p): offsets for p, offsets in found.offsets.items() if offsets}
    if not filled:
        return
    shares = {tp: sum(other.topic == tp.topic for other in filled) for tp in filled}
    records: dict[TopicPartition, list[ConsumerRecord]] = {tp: [] for tp in filled}
    room = {tp: _BYTES // shares[tp] for tp in filled}
    consumer.assign(list(filled))
    for tp, offsets in filled.items():
        consumer.seek(tp, offsets[-max(_MESSAGES // shares[tp], 2) :].start)
    with suppress(TimeoutError):
        async with asyncio.timeout(REQUEST_SECONDS):
            while unread := consumer.assignment() - consumer.paused():
                for tp, fetched in (await consumer.getmany(timeout_ms=200)).items():
                    for record in fetched:
                        if room[tp] > 0 and record.offset < filled[tp].stop:
                            records[tp].append(record)
                            room[tp] -= len(record.value or b"")
                for tp in unread:
                    if room[tp] <= 0 or await consumer.position(tp) >= filled[tp].stop:
                        consumer.pause(tp)
    if not consumer.paused() and not any(records.values()):
        raise TimeoutError
    found.samples = {
        Partition(*tp): Records([r.value for r in read], [r.timestamp for r in read])
        for tp, read in records.items()
        if read
    }
