"""Plays history back at a pace that can be watched."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence, Set
from math import inf

import numpy as np

from core.events import Batch
from core.times import DAY
from monitor.feeds.decoder import encode
from monitor.ingest.source import Delivery, Partition, Records

_TICK_SECONDS = 0.1
_PARTITION = Partition("history", 0)


async def paced(events: Batch, days_per_second: float) -> AsyncIterator[Batch]:
    began, done = time.monotonic(), 0
    offsets = (events.ts - events.ts[0]) / DAY
    while done < events.size:
        await asyncio.sleep(_TICK_SECONDS)
        due = int(np.searchsorted(offsets, (time.monotonic() - began) * days_per_second, "right"))
        yield events.take(slice(done, due))
        done = due


class PacedSource:
    """The demo's `Source`. It gives the service the messages that it would get from Kafka."""

    def __init__(self, batches: AsyncIterator[Batch], names: Sequence[str]) -> None:
        self.problem: str | None = None
        self.notice: str | None = None
        self._batches = batches
        self._names = names

    async def poll(self, paused: Set[Partition], urgent: bool) -> Delivery:
        batch = await anext(self._batches, None)
        if batch is None:
            self.notice = "the history has been played to its end"
            await asyncio.sleep(1)
            return Delivery()
        return Delivery(
            {_PARTITION: Records(list(encode(batch, self._names)))}, {}, {_PARTITION: inf}
        )

    async def close(self) -> None:
        """There is nothing to release."""
