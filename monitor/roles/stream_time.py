"""How far the other partitions have got, so that a quiet one can end its bars as well.

In one process, any symbol's event shows that time has passed for all. Workers learn the same from
each other's watermarks.
"""

from collections import deque
from math import inf

from core.times import NEVER
from monitor.roles.derived_message import Message


class StreamTime:
    """Owns the watermarks heard from all partitions. `DerivedTopic` tells it; shards ask it."""

    def __init__(self) -> None:
        self._rises: deque[tuple[float, int]] = deque(maxlen=10_000)
        self._live: set[int] = set()
        self.last_events = -inf  # when any partition last reported an event

    @property
    def is_live(self) -> bool:
        return bool(self._live)

    def hear(self, message: Message, now: float) -> None:
        (self._live.add if message.live else self._live.discard)(message.partition)
        if message.heard:
            self.last_events = now
        if message.watermark is not None and message.watermark > self.known_at(now):
            self._rises.append((now, message.watermark))

    def known_at(self, when: float) -> int:
        """The highest watermark that had been heard by this monotonic time."""
        return next((ts for heard, ts in reversed(self._rises) if heard <= when), NEVER)
