"""Merges partitions by event time.

Each partition has a watermark: the time of its last event, less the allowed lateness. An event is
released once every partition has either moved its watermark past it, or been found empty at the
broker some time after the event arrived. A timer alone never releases an event, so a backlog stays
in order however unevenly it arrives.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from core.arrays import Bools
from core.events import Batch, concatenate, empty_batch, is_tick
from core.times import DAY, HOUR, LATEST, NEVER, SECOND
from monitor.ingest.source import Partition

_LEAP, _TICK_LEAP = 7 * DAY, DAY  # how far ahead a lone event must be to be doubted
_NO_PARTITION = -1


class Merger:
    """Owns the pending events and each partition's watermark. `Intake` adds and releases events."""

    def __init__(self, settle_ns: int, lateness_ns: int, capacity: int = 200_000) -> None:
        self._pending = empty_batch()
        self._added: list[tuple[Batch, float, int]] = []  # and not yet joined to it
        self._last: dict[int, int] = {}  # each origin's latest time
        self._suspects: set[int] = set()  # origins whose pending times may leap back
        # How long a partition must have stayed empty, on the wall clock, to bring nothing earlier.
        self.patience_seconds = (settle_ns + lateness_ns) / SECOND
        self._arrived, self._origin = np.empty(0), np.empty(0, np.int64)
        self._watermarks: dict[Partition, int] = {}
        self._numbers: dict[Partition | None, int] = {None: _NO_PARTITION}
        self._released = NEVER
        self.arrivals = np.empty(0)  # of the events that were last released
        self._lateness, self._capacity = lateness_ns, capacity

    @property
    def pending(self) -> Batch:
        self._join()
        return self._pending

    @property
    def oldest_arrival(self) -> float:
        self._join()
        return float(self._arrived.min(initial=np.inf))

    def add(self, partition: Partition | None, events: Batch, now: float) -> Batch:
        """Add events that arrived at the monotonic time `now`. Restored events have no partition.

        Removes and returns any pending event that these show to be misdated far ahead.
        """
        origin = self._numbers.setdefault(partition, len(self._numbers))
        self._added.append((events, now, origin))
        if partition is None or not events.size:
            return empty_batch()
        # The last two rather than the latest, so that one stray date cannot move the watermark.
        newest = (events.ts if events.size > 1 else self.pending.ts[self._origin == origin])[-2:]
        self._watermarks[partition] = int(
            newest.min() if np.ptp(newest) > _TICK_LEAP else newest[-1]
        )
        self._watermarks[partition] -= self._lateness
        steps = np.diff(events.ts, prepend=self._last.get(origin, events.ts[0]))
        self._last[origin] = int(events.ts[-1])
        if origin not in self._suspects and steps.min() >= -_TICK_LEAP:
            return empty_batch()
        self._suspects.add(origin)
        return self._take(self._misdated(origin))

    def release(self, drained: Mapping[Partition, float], wall: int = LATEST) -> Batch:
        """The events that are safe to apply, in order. A timestamp is never split.

        One dated a little ahead of the wall clock waits for its time, or those still to come would
        be late.
        """
        ts = self.pending.ts
        waiting = (ts > wall) | self._unconfirmed(wall) | (not drained)
        lowest: dict[float, int] = {}
        for partition, empty_at in drained.items():
            watermark = self._watermarks.get(partition, NEVER)
            lowest[empty_at] = min(watermark, lowest.get(empty_at, watermark))
        for empty_at, watermark in lowest.items():
            waiting |= (self._arrived + self.patience_seconds > empty_at) & (ts >= watermark)
        safe = ts < ts[waiting].min() if waiting.any() else ~waiting
        if ts.size - safe.sum() > 2 * self._capacity:
            # Pausing did not help, so a partition is badly out of order. Late beats lost.
            safe = ts <= np.sort(ts)[(ts.size - 1) // 2]
        return self._release(safe)

    def release_until(self, ts: int) -> Batch:
        """Release all events up to this time. The caller knows the watermark from elsewhere."""
        return self._release(self.pending.ts <= ts)

    def confirm(self, ts: int) -> None:
        """Note that other partitions have reached `ts`, so a lone tick up to then is trusted."""
        self._released = max(self._released, ts)

    def rename(self, old: Sequence[str], new: Sequence[str]) -> Batch:
        """Renumber the events for a new list of markets. Removes and returns those it lacks."""
        gone = self._take(~np.isin(old, new)[self.pending.market])
        self._pending = self.pending.renamed(old, new)
        return gone

    def too_far_ahead(self, drained: Mapping[Partition, float]) -> set[Partition]:
        """The partitions to pause while the buffer is full: all but the one that is behind."""
        if self.pending.size <= self._capacity:
            return set()
        oldest = self.oldest_arrival + self.patience_seconds
        unread = [p for p, empty_at in drained.items() if empty_at < oldest] or list(drained)
        behind = min((self._watermarks.get(p, NEVER) for p in unread), default=NEVER)
        return {p for p in drained if self._watermarks.get(p, NEVER) > behind}

    def _release(self, rows: Bools) -> Batch:
        self.confirm(int(self.pending.ts[rows].max(initial=NEVER)))
        self.arrivals = self._arrived[rows]
        return self._take(rows).in_time_order()

    def _unconfirmed(self, wall: int) -> Bools:
        """In replayed history, a lone tick far past all others waits for a second such event."""
        ts = self.pending.ts
        if ts.size > 1 and np.ptp(ts) <= _TICK_LEAP:
            return np.zeros(ts.size, bool)
        last = ts == ts.max(initial=NEVER)
        before = int(ts[~last].max(initial=self._released))
        if last.sum() != 1 or before == NEVER:
            return np.zeros(ts.size, bool)
        return np.asarray(
            last & is_tick(self.pending.kind) & (ts > before + _TICK_LEAP) & (ts < wall - HOUR)
        )

    def _misdated(self, origin: int) -> Bools:
        """Lone events far ahead of their market's next. Applying one would make the rest late."""
        misdated = np.zeros(self.pending.size, bool)
        rows = np.flatnonzero(self._origin == origin)
        if rows.size and np.ptp(self.pending.ts[rows]) <= _TICK_LEAP:
            self._suspects.discard(origin)
        elif np.any(np.diff(self.pending.ts[rows]) < -_TICK_LEAP):
            rows = rows[np.argsort(self.pending.market[rows], kind="stable")]
            ts, same = self.pending.ts[rows], np.diff(self.pending.market[rows]) == 0
            leap = np.where(is_tick(self.pending.kind[rows[:-1]]), _TICK_LEAP, _LEAP)
            ahead = same & (ts[:-1] - ts[1:] > leap + self._lateness)
            alone = np.r_[True, ~same[:-1] | (ts[:-2] <= ts[2:] + self._lateness)]
            misdated[rows[:-1]] = ahead & alone
        return misdated

    def _join(self) -> None:
        if self._added:
            batches, arrived, origin = zip(*self._added, strict=True)
            sizes, self._added = [batch.size for batch in batches], []
            self._pending = concatenate([self._pending, *batches])
            self._arrived = np.concatenate([self._arrived, np.repeat(arrived, sizes)])
            self._origin = np.concatenate([self._origin, np.repeat(origin, sizes)])

    def _take(self, rows: Bools) -> Batch:
        if not rows.any():
            return empty_batch()
        taken, self._pending = self.pending.take(rows), self.pending.take(~rows)
        self._arrived, self._origin = self._arrived[~rows], self._origin[~rows]
        return taken
