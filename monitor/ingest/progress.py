"""How far behind the stream the service is. Times are monotonic."""

from collections import deque
from math import inf

from monitor.ingest.source import Delivery, Partition

_STALLED_SECONDS = 30


class Progress:
    """Owns the consumer lag, and the time up to which every message has been applied.

    `Intake` updates it at each poll.
    """

    def __init__(self, patience_seconds: float, now: float) -> None:
        self.settled = -inf  # all that was written before this has been applied, or cannot be
        self.lag: dict[Partition, int] = {}
        self.watermark_delay = 0.0
        self.moved = now  # when a message, or word that there is none, last came
        self.has_moved = False  # since the start
        self._wait = patience_seconds + 0.5  # for what has been read to get through the merger
        self._read = now
        self._reports: deque[tuple[float, float]] = deque()

    def update(self, delivery: Delivery, oldest_waiting: float, now: float) -> None:
        read = min(min(delivery.drained.values(), default=-inf), now)
        if delivery.records or read > self._read:
            self.moved, self.has_moved = now, True
        if read > (self._reports[-1][1] if self._reports else self.settled):
            self._reports.append((now, read))
        while self._reports and now - self._reports[0][0] >= self._wait:
            self.settled = max(self.settled, self._reports.popleft()[1])
        if now - self.moved > _STALLED_SECONDS:  # waiting longer would keep a real alert back
            self.settled = now
        self._read = max(self._read, read)
        self.watermark_delay = now - min(self._read, oldest_waiting)
        self.lag = {
            p: max(end - delivery.positions[p].offset, 0) for p, end in delivery.ends.items()
        }
