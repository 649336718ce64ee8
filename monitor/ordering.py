"""Merges partitions by event time.

An event is let go once no partition can still bring an earlier one. A partition clears it either
by delivering a later event, or by being empty at the broker `settle` after the event arrived. A
timer alone never clears it, so reading a backlog keeps the order however unevenly it arrives.
"""

from collections.abc import Mapping

import numpy as np

from core.events import Batch, concatenate, empty_batch
from core.times import NEVER
from monitor.source import Partition


class Merger:
    def __init__(self, settle_seconds: float, capacity: int = 200_000) -> None:
        self.held = empty_batch()
        self._arrived = np.empty(0)
        self._frontier: dict[Partition, int] = {}
        self._settle = settle_seconds
        self._capacity = capacity

    def add(self, partition: Partition | None, events: Batch, now: float) -> None:
        """`now` is monotonic time. Events from a checkpoint have no partition."""
        if events.size and partition is not None:
            # The last rather than the latest, so that one stray date does not stick.
            self._frontier[partition] = int(events.ts[-1])
        self.held = concatenate([self.held, events])
        self._arrived = np.concatenate([self._arrived, np.full(events.size, now)])

    def release(self, drained: Mapping[Partition, float]) -> Batch:
        """The events that are safe to apply, in order. A timestamp is never split."""
        ts = self.held.ts
        waiting = np.full(ts.size, not drained)
        for partition, empty_at in drained.items():
            unsettled = self._arrived + self._settle > empty_at
            waiting |= unsettled & (ts >= self._frontier.get(partition, NEVER))
        safe = ts < ts[waiting].min() if waiting.any() else ~waiting
        if ts.size - safe.sum() > 2 * self._capacity:
            # Pausing did not help, so a partition is badly out of order. Late beats lost.
            safe = ts <= np.median(ts)
        released = self.held.take(safe).in_time_order()
        self.held, self._arrived = self.held.take(~safe), self._arrived[~safe]
        return released

    def too_far_ahead(self, drained: Mapping[Partition, float]) -> set[Partition]:
        """The partitions to pause while the buffer is full: all but the one that is behind."""
        if self.held.size <= self._capacity:
            return set()
        oldest = self._arrived.min() + self._settle
        unread = [p for p, empty_at in drained.items() if empty_at < oldest] or list(drained)
        behind = min((self._frontier.get(p, NEVER) for p in unread), default=NEVER)
        return {p for p in drained if self._frontier.get(p, NEVER) > behind}
