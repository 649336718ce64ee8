"""What a partition has yet to send over the derived topic.

Rows are numbered and put in a checkpoint before they leave. So a worker that has lost the
partition sends nothing new, and its next owner can only repeat the very same rows.
"""

import uuid
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import msgspec

from core.events import Batch
from core.storage.checkpoint import Cursor, Header
from monitor.feeds.decoder import encode
from monitor.roles.derived_message import FORMAT_VERSION, Message, decode

_ROWS_A_MESSAGE = 2_000  # well within Kafka's default megabyte


class Marks(NamedTuple):
    """How far the partition has got. These are the fields of the same names in `Message`."""

    watermark: int | None
    read: int | None
    live: bool


class DerivedOutbox:
    """Owns one partition's unsent messages. Its `Shard` fills it; `DerivedTopic` empties it."""

    def __init__(self, number: int, saved: Header | None) -> None:
        self._number = number
        self._cursor = saved.cursors[number] if saved else Cursor(uuid.uuid4().hex[:16], 0)
        self._messages = deque(map(decode, saved.unpublished if saved else ()))
        self._rows: list[msgspec.Raw] = []
        self._saved = -1  # the rows that a checkpoint of this owner has
        self._heard: set[str] = set()

    @property
    def waits_for_save(self) -> bool:
        return bool(self._rows) or self._cursor.sequence > self._saved

    @property
    def is_empty(self) -> bool:
        return not (self._rows or self._messages)

    def add(self, rows: Batch, names: Sequence[str]) -> None:
        self._rows += map(msgspec.Raw, encode(rows, names))

    def hear(self, names: Iterable[str]) -> None:
        """These symbols have had an event, which the next message will say."""
        self._heard.update(names)

    def heartbeat(self, marks: Marks) -> None:
        """Queue a message with no rows, unless rows are waiting, which it must not overtake."""
        if self.is_empty:
            self._queue([], marks)

    def seal(self, marks: Marks) -> dict[str, Any]:
        """Put the waiting rows into messages. Returns the fields for a checkpoint's header."""
        rows, self._rows = self._rows, []
        for start in range(0, len(rows), _ROWS_A_MESSAGE):
            is_last = (end := start + _ROWS_A_MESSAGE) >= len(rows)
            self._queue(rows[start:end], marks if is_last else Marks(None, None, marks.live))
        unpublished = [msgspec.json.encode(m).decode() for m in self._messages if m.events]
        return {"cursors": {self._number: self._cursor}, "unpublished": unpublished}

    def saved(self, header: Header) -> None:
        self._saved = header.cursors[self._number].sequence

    def due(self) -> list[Message]:
        """The messages that may be sent, because a checkpoint holds their rows."""
        return list(takewhile(lambda message: message.end <= self._saved, self._messages))

    def sent(self, count: int) -> None:
        for _ in range(count):
            self._messages.popleft()

    def _queue(self, rows: list[msgspec.Raw], marks: Marks) -> None:
        message = Message(
            format_version=FORMAT_VERSION,
            partition=self._number,
            partitions=0,  # filled in as it is sent
            lineage=self._cursor.lineage,
            sequence=self._cursor.sequence,
            events=rows,
            heard=sorted(self._heard),
            **marks._asdict(),
        )
        self._messages.append(message)
        self._cursor, self._heard = self._cursor._replace(sequence=message.end), set()
