"""Every use of aiokafka's private parts, that is, of anything outside its documented API.

Each function reads or changes only the client that it is given, so other users of aiokafka in the
process are left alone. If the part that a function needs has gone or has another signature, the
function logs one warning and returns None or False. Its caller then uses the public API.
"""

import inspect
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, groupby
from operator import length_hint
from types import FunctionType, MethodType
from typing import Any, NamedTuple

import aiokafka
from aiokafka import AIOKafkaConsumer
from aiokafka.admin import AIOKafkaAdminClient

from monitor.ingest.source import Partition

log = logging.getLogger("aftershock")

_FEWEST = 8  # records for which a batch is worth taking whole
_warned: set[str] = set()


def ask_for_all_topics(consumer: AIOKafkaConsumer) -> bool:
    """Asking a broker about a missing topic by name can create it, with one partition."""
    with _private("a topic that is deleted while we read it may be created again by the broker"):
        client = consumer._client
        update = _checked(client._metadata_update, "cluster_metadata topics")
        client._metadata_update = lambda cluster_metadata, topics: update(cluster_metadata, None)
        return True
    return False


async def partition_counts(consumer: AIOKafkaConsumer) -> dict[str, int] | None:
    """The consumer's own `topics()` makes this same request, but drops the partitions."""
    with _private("listing topics takes a second connection"):
        cluster = await consumer._client.fetch_all_metadata()
        return {topic: len(cluster.partitions_for_topic(topic)) for topic in cluster.topics()}
    return None


def advertised_addresses(consumer: AIOKafkaConsumer) -> list[str] | None:
    """The brokers' addresses from the consumer's first connection, even if none can be reached."""
    with _private("if no advertised address of a broker can be reached, `check` cannot name it"):
        return [f"{broker.host}:{broker.port}" for broker in consumer._client.cluster.brokers()]
    return None


async def log_in(host: str, port: int, security: Mapping[str, Any]) -> bool:
    """Connect to one broker and disconnect. Unlike a client, this raises the cause of a failure."""
    with _private("a refused login is reported only as a connection that the broker ended"):
        from aiokafka.conn import create_conn

        (await create_conn(host=host, port=port, **security)).close()
        return True
    return False


async def commit(admin: AIOKafkaAdminClient, group: str, offsets: Mapping[Partition, int]) -> bool:
    """Commit offsets without joining the group. A partition that no longer exists is skipped."""
    with _private("each commit of offsets opens a new connection"):
        from aiokafka.errors import UnknownTopicOrPartitionError, for_code
        from aiokafka.protocol.commit import OffsetCommitRequest

        topics = [
            (topic, [(partition.number, offsets[partition], "") for partition in partitions])
            for topic, partitions in groupby(sorted(offsets), key=lambda p: p.topic)
        ]
        request = OffsetCommitRequest(
            consumer_group=group,
            consumer_group_generation_id=-1,
            consumer_id="",
            retention_time=-1,
            topics=topics,
        )
        coordinator = await admin.find_coordinator(group)
        reply = await admin._send_request(request=request, node_id=coordinator)
        for code in (code for _, partitions in reply.topics for _, code in partitions):
            if code not in (0, UnknownTopicOrPartitionError.errno):
                raise for_code(code)
        return True
    return False


def range_assignor_options() -> dict[str, Any]:
    """The consumer options that choose Kafka's range assignor, or none for aiokafka's default."""
    with _private(
        "workers share partitions by round robin, so the shares may be uneven, lag tools may "
        "miss some partitions, and all workers of a group must run this version of aiokafka"
    ):
        from aiokafka.coordinator.assignors.range import RangePartitionAssignor

        return {"partition_assignment_strategy": (RangePartitionAssignor,)}
    return {}


def take_whole_batches(consumer: AIOKafkaConsumer) -> None:
    """Have a started consumer give each record as it was parsed, a batch at a time.

    aiokafka passes each record through three Python calls and copies it into a ConsumerRecord,
    which takes longer than all that we then do with it. Checksums, transactions and positions stay
    its own work. The records have an offset, a timestamp, a key, a value and headers.
    """
    with _private("reading takes more CPU for each message"):
        from aiokafka.consumer.fetcher import PartitionRecords

        _checked(
            PartitionRecords,
            "tp records aborted_transactions fetch_offset key_deserializer value_deserializer "
            "check_crcs isolation_level",
        )
        _checked(PartitionRecords._consumer_record, "self tp record")
        runs = type("Runs", (_Runs, PartitionRecords), {})

        def unpack(tp: Any, records: Any, *others: Any, **named: Any) -> _Records:
            return _Records(runs(tp, _Batches(records), *others, **named))

        _try_out(unpack)
        # The fetcher finds the class among its module's globals, which every consumer shares. So
        # ours gets a copy of that one method, with globals of its own.
        fetcher = consumer._fetcher
        method = type(fetcher)._proc_fetch_request
        if "PartitionRecords" not in method.__code__.co_names:
            raise TypeError("the fetcher makes its PartitionRecords elsewhere")
        names = method.__globals__ | {"PartitionRecords": unpack}
        copy = FunctionType(method.__code__, names, None, method.__defaults__, method.__closure__)
        copy.__kwdefaults__ = method.__kwdefaults__
        fetcher._proc_fetch_request = MethodType(copy, fetcher)


@contextmanager
def _private(loss: str) -> Iterator[None]:
    """Leave the block if a private part has changed, and warn once of the `loss`."""
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        if loss not in _warned:
            _warned.add(loss)
            log.warning(
                "a private part of aiokafka %s has changed (%s), so we use its public API: %s",
                *(aiokafka.__version__, error, loss),
            )


def _checked(function: Any, parameters: str) -> Any:
    """For a function that aiokafka calls later, when it would be too late to fall back."""
    signature = inspect.signature(function)
    if list(signature.parameters) != parameters.split():
        raise TypeError(f"{function.__qualname__} now takes {signature}")
    return function


def _try_out(unpack: Any) -> None:
    """Read a batch of our own making from its second record, as a fetch would."""
    from aiokafka.record.default_records import DefaultRecordBatchBuilder
    from aiokafka.record.memory_records import MemoryRecords

    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 2**16)
    written = [(n, 1000 + n, b"%d" % n) for n in range(_FEWEST)]
    for offset, timestamp, value in written:
        builder.append(offset, timestamp, None, value, [])
    records = unpack(None, MemoryRecords(bytes(builder.build())), None, 1, None, None, True, 1)
    read = [(record.offset, record.timestamp, record.value) for record in records]
    if read != written[1:] or records.next_fetch_offset != _FEWEST:
        raise TypeError("PartitionRecords reads a batch in another way")


class _Run(NamedTuple):
    """All the records of a batch. aiokafka takes it for one record, with the last one's offset."""

    offset: int
    records: list[Any]


class _WholeBatch:
    """A record batch that yields a single `_Run` in place of its records."""

    def __init__(self, batch: Any) -> None:
        self._batch = batch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[_Run]:
        if records := list(self._batch):  # compaction can empty it
            yield _Run(records[-1].offset, records)


class _Batches:
    """The batches of one fetch, with the long ones wrapped in `_WholeBatch`."""

    def __init__(self, fetched: Any) -> None:
        self._fetched, self.has_next = fetched, fetched.has_next

    def next_batch(self) -> Any:
        batch = self._fetched.next_batch()
        is_old = batch.producer_id is None  # the formats before Kafka 0.11 have no base offset
        return (
            batch
            if is_old or batch.next_offset - batch.base_offset < _FEWEST
            else _WholeBatch(batch)
        )


class _Runs:
    """Mixed into aiokafka's PartitionRecords, so that it yields sequences of records, uncopied."""

    next_fetch_offset: int

    def _consumer_record(self, tp: Any, record: Any) -> Sequence[Any]:
        if not isinstance(record, _Run):
            return (record,)
        if record.records[0].offset >= self.next_fetch_offset:
            return record.records
        return [r for r in record.records if r.offset >= self.next_fetch_offset]


class _Records:
    """What aiokafka reads a fetch from. It flattens the runs, and knows the next unread offset."""

    def __init__(self, runs: Any) -> None:
        self._runs = runs
        self._run: Sequence[Any] = ()
        self._unread = iter(self._run)

    @property
    def next_fetch_offset(self) -> Any:
        left = length_hint(self._unread)
        return self._run[-left].offset if left else self._runs.next_fetch_offset

    def __iter__(self) -> Iterator[Any]:
        return chain(self._unread, chain.from_iterable(map(self._begin, self._runs)))

    def _begin(self, run: Sequence[Any]) -> Iterator[Any]:
        self._run, self._unread = run, iter(run)
        return self._unread
