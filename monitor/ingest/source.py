"""What the service expects of a source of messages."""

import time
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from core.storage.checkpoint import Position

GAPS = ("expired", "recreated")


class Now(NamedTuple):
    """The wall clock in nanoseconds, and the monotonic clock in seconds, at one instant."""

    wall: int
    monotonic: float


def now() -> Now:
    return Now(time.time_ns(), time.monotonic())


class Gap(NamedTuple):
    """A saved offset that could not be used, for one of the reasons in `GAPS`."""

    reason: str
    messages: int = 0  # that were missed, where that is known


class Partition(NamedTuple):
    topic: str
    number: int


class Records(NamedTuple):
    values: Sequence[bytes | None]
    times_ms: Iterable[int] | None = None  # few formats read them, and then only once


@dataclass(frozen=True)
class Delivery:
    """What one poll of a source gave: undecoded messages, and how far each partition is read."""

    records: Mapping[Partition, Records] = field(default_factory=dict)
    positions: Mapping[Partition, Position] = field(default_factory=dict)
    # For every partition: everything written to it before this monotonic time has been delivered.
    drained: Mapping[Partition, float] = field(default_factory=dict)
    ends: Mapping[Partition, int] = field(default_factory=dict)  # as the broker last gave them
    gaps: Sequence[Gap] = ()

    def only(self, number: int) -> "Delivery":
        """The part that is about the partitions with this number. It leaves out the gaps."""
        parts: list[Mapping[Partition, Any]] = [
            self.records,
            self.positions,
            self.drained,
            self.ends,
        ]
        kept: list[Any] = [{p: v for p, v in part.items() if p.number == number} for part in parts]
        return Delivery(*kept)


class Source(Protocol):
    """Where messages come from: `KafkaSource`, or `PacedSource` in the demo. `Service` polls it."""

    problem: str | None  # why the service is not ready
    notice: str | None  # what else its operator should know

    async def poll(self, paused: Set[Partition], urgent: bool) -> Delivery:
        """Wait briefly for messages. `urgent` says that events are waiting on `drained`."""

    async def close(self) -> None: ...
