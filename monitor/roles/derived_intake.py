"""`run --role markets`: the service, reading the workers' derived topic instead of the feeds.

A row is applied once every partition's watermark has reached it, so that all bars of one time are
judged together, as in one process. No timer ever passes a partition over.
"""

import logging
from collections import deque
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import msgspec
import numpy as np

from core.arrays import Bools
from core.config.settings import Config
from core.events import LENGTH, Batch
from core.storage.checkpoint import Checkpoint, Cursor
from core.times import NEVER, SECOND
from core.wording import listed
from monitor.feeds.decoder import Rejection
from monitor.ingest.archive_buffer import ArchiveBuffer
from monitor.ingest.counters import Counters
from monitor.ingest.intake import Intake
from monitor.ingest.source import Delivery, Gap, Now, Partition, Records
from monitor.roles.derived_message import Message, decode

log = logging.getLogger("aftershock")

_SILENT_SECONDS, _BEHIND_SECONDS, _SPLIT_SECONDS = 30, 60, 600


def markets_config(config: Config) -> Config:
    kafka = config.kafka
    own = {"topics": (kafka.derived_topic,), "start": "earliest"}
    own |= {"group": kafka.group and f"{kafka.group}-markets"}
    return config.model_copy(update={"kafka": kafka.model_copy(update=own), "feeds": {}})


@dataclass
class _PartitionProgress:
    """How far one worker's partition has got. `read` and `heard` are monotonic times."""

    watermark: int = NEVER
    read: float = -inf
    heard: float = -inf


class DerivedIntake(Intake):
    """Owns how far each worker's partition has got. It is the markets process's intake."""

    reads_ticks = False

    def __init__(
        self,
        config: Config,
        counters: Counters,
        archive_buffer: ArchiveBuffer,
        now: Now,
        **callbacks: Any,
    ) -> None:
        super().__init__(config, counters, archive_buffer, now, **callbacks)
        self._cursors: dict[int, Cursor] = {}
        self._progress_of: dict[int, _PartitionProgress] = {}
        self._partitions, self._reached = 0, NEVER
        self._late: deque[tuple[float, int]] = deque()  # when such rows came, and their earliest
        self._partition_of: dict[str, int] = {}
        self._split_at: dict[str, float] = {}  # when each was last seen to change partitions

    def release(self, delivery: Delivery, now: Now) -> Batch:
        """Release the rows up to the lowest watermark.

        A row that came behind its watermark, as a live daily bar does, waits a little for the other
        markets' rows of the same time.
        """
        while self._late and now.monotonic - self._late[0][0] >= self.merger.patience_seconds:
            self._late.popleft()
        return self.merger.release_until(min([self._watermark, *(ts - 1 for _, ts in self._late)]))

    def quiet_until(self, delivery: Delivery, now: Now, is_live: bool) -> int | None:
        return None if self._watermark == NEVER else self._watermark

    def is_passed_on(self, events: Batch) -> Bools:
        length, markets = events.values[:, LENGTH] * SECOND, self._model.markets
        bar_ns = np.array([m.config.intraday_ns if m.ticks else 0 for m in markets])
        return np.asarray((length == 0) | (length < bar_ns[events.market]))

    def note_progress(self, delivery: Delivery, now: Now) -> None:
        """The stream has been read only as far as the slowest worker has."""
        expected, topic = self._expected, self._config.kafka.derived_topic
        drained = {Partition(topic, n): latest.read for n, latest in enumerate(expected)}
        has_moved, self._reached = self._watermark > self._reached, self._watermark
        records = delivery.records if has_moved else {}
        super().note_progress(replace(delivery, drained=drained, records=records), now)
        self._split_at = {
            n: t for n, t in self._split_at.items() if now.monotonic - t < _SPLIT_SECONDS
        }
        self.split_symbols = sorted(self._split_at)
        silent = [
            n for n, latest in enumerate(expected) if now.monotonic - latest.heard > _SILENT_SECONDS
        ]
        behind = [
            n for n, latest in enumerate(expected) if now.monotonic - latest.read > _BEHIND_SECONDS
        ]
        if not expected:
            self.problem = "no worker has been heard from"
        elif silent:
            if self.problem != (problem := f"no worker has been heard from for {_named(silent)}"):
                is_news = any(expected[n].heard > -inf for n in silent)  # rather than a start
                log.log(logging.ERROR if is_news else logging.DEBUG, "%s", problem)
            self.problem = problem
        else:
            self.problem = f"the workers are behind on {_named(behind)}" if behind else None

    def save(self) -> dict[str, Any]:
        return super().save() | {"cursors": self._cursors}

    def restore(self, saved: Checkpoint, now: Now) -> None:
        super().restore(saved, now)
        self._cursors = dict(saved.header.cursors)

    @property
    def _expected(self) -> list[_PartitionProgress]:
        return [
            self._progress_of.setdefault(number, _PartitionProgress())
            for number in range(self._partitions)
        ]

    @property
    def _watermark(self) -> int:
        return min((latest.watermark for latest in self._expected), default=NEVER)

    def _add_records(self, partition: Partition, records: Records, now: Now) -> None:
        for text in records.values:
            try:
                message = decode(text)
            except msgspec.DecodeError as error:
                cause = f"a message on {partition.topic} is no worker's: {str(error)[:200]}"
                self._refuse(Rejection("bad_value", cause, text), partition, now)
            else:
                self._add_message(message, partition, now)

    def _add_message(self, message: Message, partition: Partition, now: Now) -> None:
        rows = self._unseen(message)
        latest = self._progress_of.setdefault(message.partition, _PartitionProgress())
        if rows and (events := self._events(partition, Records(rows), now)).size:
            self.merger.add(None, events, now.monotonic)
            if (earliest := int(events.ts.min())) <= latest.watermark:
                self._late.append((now.monotonic, earliest))
        self._partitions, latest.heard = message.partitions, now.monotonic
        if message.watermark is not None:
            latest.watermark = max(latest.watermark, message.watermark)
        if message.read is not None:
            latest.read = max(latest.read, now.monotonic - max(now.wall - message.read, 0) / SECOND)
        self._hear(message.heard, now.wall)
        for name in message.heard:
            if (
                home := self._partition_of.setdefault(name, message.partition)
            ) != message.partition:
                self._report_split(name, home, message.partition, now)

    def _unseen(self, message: Message) -> list[bytes]:
        number, cursor = message.partition, self._cursors.get(message.partition)
        if cursor is None or cursor.lineage != message.lineage:
            if cursor is not None:
                self._progress_of.pop(number, None)
                text = f"partition {number} has begun anew; do all workers share one state folder?"
                self._counters.warn("lineage", text, logging.ERROR)
            cursor = Cursor(message.lineage, message.sequence)
        if (missed := message.sequence - cursor.sequence) > 0:
            self._counters.count_gaps([Gap("expired")])
            text = f"{missed} bars and jumps of partition {number} were MISSED on the derived topic"
            self._counters.warn("missed", text, logging.ERROR)
        repeats = min(max(-missed, 0), len(message.events))
        self._counters.add("duplicate_events", by=repeats)
        self._cursors[number] = cursor._replace(sequence=max(cursor.sequence, message.end))
        return [bytes(row) for row in message.events[repeats:]]

    def _report_split(self, name: str, home: int, number: int, now: Now) -> None:
        if name not in self._split_at:
            text = (
                f"{name!r} has come on partitions {home} and {number}, so its bars and activity "
                "are each made of a part of it; key the messages by symbol, and give all topics "
                "as many partitions"
            )
            self._counters.warn("stray", text, logging.ERROR)
        self._partition_of[name], self._split_at[name] = number, now.monotonic


def _named(numbers: list[int]) -> str:
    return f"{'partitions' if len(numbers) > 1 else 'partition'} {listed(numbers)}"
