"""Has aiokafka give our consumers each record as it was parsed, a batch at a time.

It would pass each through three Python calls and copy it into a ConsumerRecord, which takes longer
than all that we then do with it. Checksums, transactions and positions stay its own work.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from operator import length_hint
from typing import Any, NamedTuple

from aiokafka.consumer import fetcher

UNWRAPPED = object()  # as the key_deserializer, it marks a consumer as ours

_FEWEST = 8  # records for which a batch is worth taking whole
_Plain: Any = fetcher.PartitionRecords


class _Run(NamedTuple):
    """It passes for a single record, the last."""

    offset: int
    records: list[Any]


class _WholeBatch:
    def __init__(self, batch: Any) -> None:
        self._batch = batch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[_Run]:
        if records := list(self._batch):  # compaction can empty it
            yield _Run(records[-1].offset, records)


class _Batches:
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


class _Runs(_Plain):  # type: ignore[misc]
    def _consumer_record(self, tp: Any, record: Any) -> Sequence[Any]:
        if not isinstance(record, _Run):
            return (record,)
        if record.records[0].offset >= self.next_fetch_offset:
            return record.records
        return [r for r in record.records if r.offset >= self.next_fetch_offset]


class _Records:
    def __init__(self, runs: _Runs) -> None:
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


def _partition_records(tp: Any, fetched: Any, aborted: Any, offset: int, *options: Any) -> Any:
    if options[0] is not UNWRAPPED:
        return _Plain(tp, fetched, aborted, offset, *options)
    return _Records(_Runs(tp, _Batches(fetched), aborted, offset, *options))


fetcher.PartitionRecords = _partition_records
