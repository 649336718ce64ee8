"""Reads the partitions of the configured topics, from the offsets in the checkpoint."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence, Set
from math import inf

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from core.config.kafka import KafkaConfig
from core.storage.checkpoint import Position
from monitor.ingest.source import Delivery, Gap, Partition, Records
from monitor.kafka.client import (
    BROKER_ERRORS,
    REQUEST_SECONDS,
    Consumer,
    close_quietly,
    explain,
)

log = logging.getLogger("aftershock")

_MAX_RECORDS = 20_000
_DISCOVERY_SECONDS, _BEHIND_SECONDS, _EXPLAIN_SECONDS = 1.0, 60, 15
_PROBE_SECONDS, _URGENT_PROBE_SECONDS = 1.0, 0.1


class KafkaSource:
    """The `Source` that reads Kafka. The service's loop calls `poll`, and so does each worker's.

    It owns a consumer, which it replaces after any fault, and the position reached in each
    partition. It joins no consumer group: the checkpoint, not the broker, knows how far the state
    has got.
    """

    def __init__(
        self,
        config: KafkaConfig,
        topics: Sequence[str],
        positions: Mapping[Partition, Position],
        numbers: Set[int] | None = None,
    ) -> None:
        """With `numbers`, it reads only those partitions of each topic."""
        self.problem: str | None = f"connecting to Kafka at {config.brokers}"
        self.notice: str | None = None
        self._config = config
        self._topics, self._numbers = topics, numbers
        self._positions = dict(positions)
        self._unverified: dict[Partition, int] = {}  # and the oldest offset that each has
        self._skip_backlog = config.start == "latest" and not positions
        self._consumer: Consumer | None = None
        self._drained: dict[Partition, float] = {}
        self._goals: dict[Partition, tuple[int, float]] = {}  # an end offset, and when it was asked
        self._ends: dict[Partition, int] = {}
        self._gaps: list[Gap] = []
        self._causes: set[str] = set()  # that have been logged since the last read
        self._explained = -inf
        self._probed = self._discovered = -inf

    async def poll(self, paused: Set[Partition], urgent: bool) -> Delivery:
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                delivery = await self._poll(paused, urgent)
        except BROKER_ERRORS as error:
            # Connecting anew also checks the offsets against what the broker now has.
            self.problem = f"cannot read from Kafka at {self._config.brokers}"
            await self.close()
            if not isinstance(error, OffsetOutOfRangeError):
                await self._report(error)
            await asyncio.sleep(1)
            return Delivery()
        self._causes, self._explained = set(), -inf
        return delivery

    async def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        self._drained, self._goals, self._unverified = {}, {}, {}
        self._probed = self._discovered = -inf
        if consumer is not None:
            await close_quietly(consumer.stop())

    async def _report(self, error: BaseException) -> None:
        """Log each new cause of an outage. A broker may come back and then refuse the login."""
        if time.monotonic() - self._explained > _EXPLAIN_SECONDS:
            cause, self._explained = await explain(self._config, error), time.monotonic()
            if cause not in self._causes:
                self._causes.add(cause)
                log.error("%s (%s); trying again until it answers", self.problem, cause)

    async def _poll(self, paused: Set[Partition], urgent: bool) -> Delivery:
        consumer = self._consumer or await self._connect()
        if time.monotonic() - self._probed > (_URGENT_PROBE_SECONDS if urgent else _PROBE_SECONDS):
            await self._probe(consumer)
        if not self._drained:
            await asyncio.sleep(0.25)
            self.problem = None
            return Delivery()

        consumer.resume(*consumer.paused())
        consumer.pause(*(TopicPartition(*p) for p in paused if p in self._drained))
        fetched = await consumer.getmany(
            timeout_ms=100 if urgent else 500, max_records=_MAX_RECORDS
        )
        # Unlike the last record's offset, a position also steps over transaction markers. Nothing
        # is awaited after this, so that a fault cannot leave records counted but undelivered.
        reached = {p: await consumer.position(TopicPartition(*p)) for p in self._drained}
        records = {}
        for partition, offset in reached.items():
            found = fetched.get(TopicPartition(*partition), [])
            if new := self._advance(consumer, partition, found, offset):
                records[partition] = Records([r.value for r in new], (r.timestamp for r in new))
            goal = self._goals.get(partition)
            if (
                goal
                and partition not in self._unverified
                and self._positions[partition].offset >= goal[0]
            ):
                self._drained[partition] = self._goals.pop(partition)[1]
        is_behind = time.monotonic() - min(self._drained.values()) > _BEHIND_SECONDS
        self.problem = "reading the backlog" if is_behind else None
        gaps, self._gaps = self._gaps, []
        return Delivery(records, dict(self._positions), dict(self._drained), self._ends, gaps)

    def _advance(
        self,
        consumer: Consumer,
        partition: Partition,
        found: list[ConsumerRecord],
        offset: int,
    ) -> list[ConsumerRecord]:
        """Move the position, and give the new records.

        The first fetch begins with the last record read before, to see that it is still the same.
        """
        saved = self._positions[partition]
        if partition in self._unverified:
            if not found and offset < saved.offset:
                return []
            oldest = self._unverified.pop(partition)
            again = [record for record in found[:1] if record.offset == saved.last_offset]
            if again and again[0].timestamp != saved.last_time_ms:
                log.error("%s-%d has been recreated; reading it from its start", *partition)
                self._gaps.append(Gap("recreated"))
                self._positions[partition] = Position(oldest)
                consumer.seek(TopicPartition(*partition), oldest)
                return []
            found = found[len(again) :]
        if found:
            saved = Position(offset, found[-1].offset, found[-1].timestamp)
        self._positions[partition] = saved._replace(offset=offset)
        return found

    async def _connect(self) -> Consumer:
        self._consumer = Consumer(self._config)
        await self._consumer.start()
        log.info("connected to Kafka at %s", self._config.brokers)
        return self._consumer

    async def _probe(self, consumer: Consumer) -> None:
        """Ask where each partition ends. This also finds out if the broker has gone."""
        asked = self._probed = time.monotonic()
        if asked - self._discovered > _DISCOVERY_SECONDS:
            self._discovered = asked
            await self._discover(consumer)
        if self._drained:
            ends = await consumer.end_offsets([TopicPartition(*p) for p in self._drained])
            self._ends = {Partition(*tp): end for tp, end in ends.items()}
            for partition, end in self._ends.items():
                self._goals.setdefault(partition, (end, asked))

    async def _discover(self, consumer: Consumer) -> None:
        counts = await consumer.partition_counts()
        missing = ", ".join(t for t in dict.fromkeys(self._topics) if not counts.get(t))
        notice = f"waiting for a topic that does not exist yet: {missing}" if missing else None
        if notice and notice != self.notice:
            log.warning("%s", notice)
        self.notice = notice

        found = {Partition(topic, n) for topic in self._topics for n in range(counts.get(topic, 0))}
        if self._numbers is not None:
            found = {partition for partition in found if partition.number in self._numbers}
        if found != self._drained.keys():
            await self._assign(consumer, sorted(found))
        self._skip_backlog = False

    async def _assign(self, consumer: Consumer, partitions: list[Partition]) -> None:
        wanted = [TopicPartition(*partition) for partition in partitions]
        self._drained, self._goals, self._unverified = dict.fromkeys(partitions, -inf), {}, {}
        consumer.unsubscribe()
        if not wanted:
            return
        firsts, ends = await consumer.beginning_offsets(wanted), await consumer.end_offsets(wanted)
        consumer.assign(wanted)
        for partition, tp in zip(partitions, wanted, strict=True):
            fresh = Position(ends[tp] if self._skip_backlog else firsts[tp])
            position = self._positions.setdefault(partition, fresh)
            if not firsts[tp] <= position.offset <= ends[tp]:
                self._report_gap(partition, position.offset, firsts[tp], ends[tp])
                position = self._positions[partition] = Position(firsts[tp])
            if position.last_offset >= firsts[tp]:
                self._unverified[partition] = firsts[tp]
            consumer.seek(
                tp, position.last_offset if partition in self._unverified else position.offset
            )
        log.info("reading %d partitions of %s", len(wanted), ", ".join(self._topics))

    def _report_gap(self, partition: Partition, offset: int, first: int, end: int) -> None:
        if offset < first:
            self._gaps.append(Gap("expired", first - offset))
            log.error(
                "%d messages of %s-%d were MISSED: offsets %d to %d expired before they were read. "
                "Reading on from %d",
                *(first - offset, *partition, offset, first - 1, first),
            )
        else:
            self._gaps.append(Gap("recreated"))
            log.error(
                "%s-%d has been recreated or cut short: it ends at offset %d, and we were at %d. "
                "Reading it from its start",
                *(*partition, end, offset),
            )
