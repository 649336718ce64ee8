"""Gathers what goes into the archive, until a checkpoint has made it safe to file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from core.arrays import Bools, Ints
from core.config.settings import ArchiveConfig
from core.events import Batch, concatenate
from core.storage.archive.tables import (
    CHANGES,
    EVENTS,
    REJECTED,
    ArchiveMarker,
    Entry,
    compact_table,
)
from core.storage.checkpoint import Arrays
from core.times import NEVER
from monitor.feeds.rows import Rejection
from monitor.ingest.source import Partition

_LONGEST_MESSAGE = 65_536
_REJECTED_BYTES_AT_ONCE = 8_000_000
# Tables are made as the rows come, or each checkpoint would hold up the stream to make them.
_MOST_LOOSE_BATCHES, _MOST_LOOSE_ROWS = 200, 20_000


class _Rows(NamedTuple):
    events: Batch
    sequence: Ints
    late: Bools
    status: Ints


class ArchiveBuffer:
    """Owns the rows that are not yet in the archive, and gives each its sequence number.

    A `Stage` and its `Intake` add rows. The stage removes them once a save has filed them.
    """

    def __init__(self, settings: ArchiveConfig, sequence: int) -> None:
        self._is_on, self._sequence = settings.enabled, sequence
        self._room = min(round(settings.rejected_megabytes * 1e6 / 2), _REJECTED_BYTES_AT_ONCE)
        self._first = sequence
        self._events: list[pa.Table] = []
        self._loose: list[_Rows] = []  # a table for each batch would cost more than its rows
        self._names: Sequence[str] = ()
        self._rejected: list[tuple[object, ...]] = []
        self._changes: list[tuple[int, str]] = []
        self._rejected_bytes = 0
        self._last = self._newest = NEVER  # of the times that the engine was given
        self._clock: int | None = None  # how far the wall clock has taken it since

    @property
    def unfiled(self) -> int:
        return self._sequence - self._first

    def note_batch(self, events: Batch) -> None:
        """Call this before the engine takes a batch.

        The boundary between two batches is recorded only if a replay would differ without it.
        """
        if self._clock is not None and events.ts[0] > self._clock:
            self._clock = None
        self._note_clock()
        if events.ts[0] <= self._newest and np.isin([self._last, self._newest], events.ts).any():
            self.mark(ArchiveMarker(action="cut"))
        self._last = int(events.ts[-1])
        self._newest = max(self._newest, self._last)

    def time_passed(self, ts: int) -> None:
        """Record that the engine was advanced to this time without an event."""
        self._clock = max(ts, self._clock or ts)

    def events(self, events: Batch, names: Sequence[str], late: Bools, status: Ints) -> None:
        """Add events, each with whether it came late and what became of it."""
        if self._is_on and events.size:
            if names != self._names:
                self._tabulate()
            sequence, self._names = self._sequence + np.arange(events.size), names
            self._loose.append(_Rows(events, sequence, late, status))
            self._sequence += events.size
            rows = self._sequence - self._loose[0].sequence[0]
            if len(self._loose) >= _MOST_LOOSE_BATCHES or rows >= _MOST_LOOSE_ROWS:
                self._tabulate()

    def set_aside(self, events: Batch, names: Sequence[str], status: int) -> None:
        """Add events that never reach the engine. `status` says why."""
        self.events(events, names, np.zeros(events.size, bool), np.full(events.size, status))

    def reject(self, rejection: Rejection, partition: Partition, wall: int) -> None:
        message = (rejection.message or b"")[:_LONGEST_MESSAGE]
        size = len(message) + len(rejection.detail)
        if self._is_on and self._rejected_bytes + size <= self._room:
            detail = rejection.detail.encode(errors="backslashreplace").decode()
            self._rejected.append(
                (self._sequence, wall, *partition, rejection.reason, detail, message)
            )
            self._sequence, self._rejected_bytes = self._sequence + 1, self._rejected_bytes + size

    def mark(self, marker: ArchiveMarker) -> None:
        self._note_clock()
        if self._is_on:
            self._changes.append((self._sequence, marker.model_dump_json(exclude_defaults=True)))
            self._sequence += 1

    def save(self) -> Arrays:
        return self.entry().to_arrays() if self._is_on else {}

    def entry(self) -> Entry:
        """All the rows that are not known to be in the archive yet."""
        self._note_clock()
        self._tabulate()
        events = pa.concat_tables(self._events or [EVENTS.empty_table()], promote_options="default")
        rejected, changes = _table(self._rejected, REJECTED), _table(self._changes, CHANGES)
        return Entry(self._first, self._sequence, events, rejected, changes)

    def filed(self, entry: Entry) -> None:
        """Forget this entry's rows, which are now in the archive."""
        self._events = [
            table for table in self._events if table["sequence"][0].as_py() >= entry.end
        ]
        del self._rejected[: entry.rejected.num_rows], self._changes[: entry.changes.num_rows]
        self._first, self._rejected_bytes = entry.end, 0

    def give_up(self) -> None:
        """Drop all rows, because they cannot be written.

        The next entry starts a new range, so it cannot replace what a failed save did write.
        """
        self._events, self._loose, self._rejected, self._changes = [], [], [], []
        self._first, self._rejected_bytes = self._sequence, 0

    def _tabulate(self) -> None:
        if self._loose:
            events, *columns = zip(*self._loose, strict=True)
            joined = map(np.concatenate, columns)
            self._events.append(compact_table(concatenate(events), self._names, *joined))
            self._loose = []

    def _note_clock(self) -> None:
        clock, self._clock = self._clock, None
        if clock is not None:
            self.mark(ArchiveMarker(action="time", ts=clock))


def _table(rows: Sequence[tuple[object, ...]], schema: pa.Schema) -> pa.Table:
    return (
        pa.table(list(map(list, zip(*rows, strict=True))), schema=schema)
        if rows
        else schema.empty_table()
    )
