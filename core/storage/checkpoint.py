"""The service's checkpoint: state and offsets in one file, replaced atomically.

It is a NumPy .npz archive with no pickles. The entry `header` holds JSON, and the rest are arrays.
"""

import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.alerts import Alert
from core.errors import InputError
from core.frozen import Frozen
from core.market_config import MarketConfig
from core.storage.files import check_format, write_atomically

FORMAT_VERSION = 2

Arrays = dict[str, NDArray[Any]]


class Position(NamedTuple):
    """How far a partition has been read. Its last record shows whether it is still the same log."""

    offset: int  # the next to read
    last_offset: int = -1
    last_time_ms: int = -1


class Header(Frozen):
    model_version: int
    model_fingerprint: str
    markets: list[str]  # what the arrays' market numbers mean
    positions: dict[str, dict[int, Position]]  # by topic and partition
    is_live: bool
    has_taken_over: bool  # whether any of the stream has reached the engine
    firing: list[Alert]
    recent_alerts: list[Alert]
    outbox: list[Alert]
    counts: dict[str, list[tuple[list[str], int]]]  # by counter: label values and total
    provisional: dict[str, MarketConfig] = {}  # the markets seen while there is no model
    stale: Alert | None = None  # ModelStale, if it is firing


@dataclass(frozen=True)
class Checkpoint:
    header: Header
    arrays: Arrays

    def part(self, prefix: str) -> Arrays:
        return {
            name.removeprefix(f"{prefix}/"): array
            for name, array in self.arrays.items()
            if name.startswith(f"{prefix}/")
        }


def checkpoint_path(state: Path) -> Path:
    return state / "checkpoint.npz"


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    header = {"format_version": FORMAT_VERSION, **checkpoint.header.model_dump(mode="json")}
    content = io.BytesIO()
    encoded = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(content, allow_pickle=False, header=encoded, **checkpoint.arrays)
    write_atomically(path, content.getvalue())


def read_checkpoint(path: Path) -> Checkpoint | None:
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = dict(json.loads(arrays.pop("header").tobytes()))
        check_format(path, header.pop("format_version", None), FORMAT_VERSION)
        return Checkpoint(Header.model_validate(header), arrays)
    except InputError:
        raise
    except (EOFError, ValueError, TypeError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged; move it away to start again from the model and the topics"
        ) from error
