"""What the service expects of a source of messages."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol


class Partition(NamedTuple):
    topic: str
    number: int


@dataclass(frozen=True)
class Delivery:
    messages: Mapping[Partition, list[bytes | None]] = field(default_factory=dict)
    offsets: Mapping[Partition, int] = field(default_factory=dict)  # the next to read
    # For every partition: everything written to it before this monotonic time has been delivered.
    drained: Mapping[Partition, float] = field(default_factory=dict)


class Source(Protocol):
    problem: str | None  # why the service is not ready
    notice: str | None  # what else its operator should know

    async def poll(self, paused: Set[Partition], urgent: bool) -> Delivery:
        """Wait briefly for messages. `urgent` says that events are waiting on `drained`."""

    async def close(self) -> None: ...
