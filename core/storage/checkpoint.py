"""The service's checkpoint: state and offsets in one file, replaced atomically.

It is a NumPy .npz archive with no pickles. The entry `header` holds JSON, and the rest are arrays.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.alerts import Alert
from core.config.markets import MarketConfig
from core.errors import InputError
from core.events import WIDTH
from core.frozen import Frozen
from core.storage.files import check_format, write_atomically

FORMAT_VERSION = 4

# The values of events. Before version 4 they had no column for a bar's length.
_VALUES = ("held/values", "recent/values", "engine/held.values")

Arrays = dict[str, NDArray[Any]]


class DamagedError(InputError):
    """The checkpoint cannot be read. A sound one from a newer release raises another error."""


class Position(NamedTuple):
    """How far a partition has been read. Its last record shows whether it is still the same log."""

    offset: int  # the next to read
    last_offset: int = -1
    last_time_ms: int = -1


Positions = dict[str, dict[int, Position]]  # by topic and partition


class Cursor(NamedTuple):
    """How many of a partition's rows have gone over the derived topic."""

    lineage: str  # they are numbered anew when the partition starts without a state
    sequence: int


class LiveFeed(NamedTuple):
    """The latest live price of a daily market. All are in nanoseconds."""

    heard: int  # by the wall clock
    spacing: int  # between its prices
    delay: int  # from the price's own time until it was heard


class Header(Frozen):
    """All of a checkpoint but its arrays. The names of these fields are stored, and must stay."""

    model_version: int
    model_fingerprint: str
    markets: list[str]  # what the arrays' market numbers mean
    positions: Positions
    is_live: bool
    has_taken_over: bool = True  # whether any of the stream has reached the engine
    firing: list[Alert]
    recent_alerts: list[Alert] = []
    outbox: list[Alert]  # for the Kafka topic
    counts: dict[str, list[tuple[list[str], int]]] = {}  # by counter: label values and total
    provisional: dict[str, MarketConfig] = {}  # the markets seen while there is no model
    stale: Alert | None = None  # ModelStale, if it is firing
    unsent: dict[str, list[Alert]] = {}  # by receiver
    held: list[Alert] = []  # deferred: raised by old data, and not yet known to be going on
    stale_feeds: list[Alert] = []
    heard: dict[str, int] = {}  # when each market's latest event came, by the wall clock
    live_feeds: dict[str, LiveFeed] = {}
    brokers: str = ""
    topics: tuple[str, ...] = ()
    cursors: dict[int, Cursor] = {}  # by partition: a worker's own, or all that `markets` has read
    unpublished: list[str] = []  # a worker's messages that the derived topic may lack
    epoch: int = 0  # the starts of one process for both stages; see monitor/roles/changeover.py
    arrays: list[str] = []  # their names, which `write_checkpoint` fills in
    has_stopped: bool = True  # rather than being written while the service ran


@dataclass(frozen=True)
class Checkpoint:
    header: Header
    arrays: Arrays

    @classmethod
    def of(cls, header: Header, parts: Mapping[str, Arrays]) -> "Checkpoint":
        arrays = {f"{part}/{name}": a for part, named in parts.items() for name, a in named.items()}
        return cls(header, arrays)

    def part(self, prefix: str) -> Arrays:
        return {
            name.removeprefix(f"{prefix}/"): array
            for name, array in self.arrays.items()
            if name.startswith(f"{prefix}/")
        }


def checkpoint_path(state: Path) -> Path:
    return state / "checkpoint.npz"


def previous_path(path: Path) -> Path:
    return path.with_suffix(".previous.npz")


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    write_atomically(path, partial(dump_checkpoint, checkpoint), keep_as=previous_path(path))


def dump_checkpoint(checkpoint: Checkpoint, file: BinaryIO) -> None:
    header = {"format_version": FORMAT_VERSION, **checkpoint.header.model_dump(mode="json")}
    header["arrays"] = sorted(checkpoint.arrays)
    encoded = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(file, allow_pickle=False, header=encoded, **checkpoint.arrays)


def read_checkpoint(path: Path) -> Checkpoint | None:
    if not path.exists():
        return None
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = dict(json.loads(arrays.pop("header").tobytes()))
            if (version := int(header.pop("format_version"))) <= FORMAT_VERSION:
                return _whole(Checkpoint(Header.model_validate(header), _widened(arrays)))
        except Exception as error:  # damage to a zip file can raise nearly anything
            raise DamagedError(f"{path} is damaged") from error
    check_format(path, version, FORMAT_VERSION)
    return None


def _widened(arrays: Arrays) -> Arrays:
    return arrays | {
        name: np.pad(array, ((0, 0), (0, WIDTH - array.shape[1])), constant_values=np.nan)
        for name, array in arrays.items()
        if name in _VALUES
    }


def _whole(checkpoint: Checkpoint) -> Checkpoint:
    """Each entry has a checksum, but the list of them has none."""
    if (names := checkpoint.header.arrays) and names != sorted(checkpoint.arrays):
        raise ValueError("entries are missing")
    return checkpoint
