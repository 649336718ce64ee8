"""Published models: numbered folders under the state folder, never changed once written.

models/000001/model.json        the parameters, and the settings they were fitted with
models/000001/history.parquet   the latest events of the calibration, to warm the engine up
models/000001/report.json       of the nightly run that made it, if one did
models/held.json                after a rollback: the pinned model, which runs instead of the newest
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from core.errors import InputError
from core.events import LENGTH, WIDTH, Batch
from core.model import Model
from core.storage.files import (
    check_format,
    numbered,
    numbered_folder,
    read_document,
    sync_folder,
    write_atomically,
    write_document,
)
from core.times import SECOND, parse_utc, rfc3339

FORMAT_VERSION = 4

REPORT = "report.json"
_PIN_FILE = "held.json"
_PIECES = list[msgspec.Raw]


@dataclass(frozen=True)
class Published:
    version: int
    model: Model
    history: Batch
    fingerprint: str  # tells apart two models that were given one number
    time: str | None = None  # when it was published


class _Span(msgspec.Struct):
    history_end: str


class ModelStore:
    """Owns the models/ folder. Calibration publishes to it, and the service polls it."""

    def __init__(self, state: Path) -> None:
        self.folder = state / "models"

    def versions(self) -> list[int]:
        return numbered(self.folder)

    def publish(
        self, model: Model, history: Batch, time: str | None = None, report: bytes | None = None
    ) -> int:
        document = {"format_version": FORMAT_VERSION, "published": time}
        document |= model.model_dump(mode="json")
        with numbered_folder(self.folder) as folder:
            write_atomically(folder / "model.json", json.dumps(document, indent=1).encode())
            write_atomically(folder / "history.parquet", _to_parquet(history))
            if report is not None:
                write_atomically(folder / REPORT, report)
        return self.versions()[-1]

    def current(self) -> Published:
        return self.load(self.current_version())

    def current_if_any(self) -> Published | None:
        return self.current() if self.versions() else None

    def current_version(self) -> int:
        if not (versions := self.versions()):
            raise InputError(
                f"there is no model in {self.folder}; run `aftershock calibrate FILE...` first, "
                "or point --state at the folder that has one"
            )
        return self.pinned() or versions[-1]

    def pinned(self) -> int | None:
        """The version that a rollback keeps in use, if there is one."""
        path, remedy = self.folder / _PIN_FILE, "run `aftershock models release`"
        document = read_document(path, FORMAT_VERSION, remedy)
        if document is not None and not isinstance(document.get("version"), int):
            raise InputError(f"{path} is damaged; {remedy}")
        return None if document is None else int(document["version"])

    def pin(self, version: int) -> None:
        """Keep this version in use until `release`. Raises InputError if it does not open."""
        write_document(
            self.folder / _PIN_FILE, FORMAT_VERSION, {"version": self.load(version).version}
        )

    def release(self) -> None:
        if (path := self.folder / _PIN_FILE).exists():
            path.unlink()
            sync_folder(self.folder)

    def load(self, version: int) -> Published:
        if not self.path(version).exists():
            raise InputError(
                f"there is no model {version} in {self.folder}; see `aftershock models list`"
            )
        path = self.path(version) / "model.json"
        try:
            content = path.read_bytes()
            parts = msgspec.json.decode(content, type=dict[str, msgspec.Raw])
            written = msgspec.json.decode(parts.pop("format_version", b"null"))
            check_format(path, written, FORMAT_VERSION)
            document = _in_pieces(parts)
            if written == 1:  # it lacks these keys, and today's defaults would misdescribe it
                document["method"]["hawkes"] |= {"follow_volatility": False, "co_jumps": []}
                document["published"] = rfc3339(int(path.stat().st_mtime) * SECOND)
            time, model = document.pop("published", None), Model.model_validate(document)
            path = path.with_name("history.parquet")
            history = _from_parquet(path, len(model.markets), written)
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError, msgspec.DecodeError) as error:
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"{path} is damaged ({cause}); calibrate again") from error
        return Published(version, model, history, hashlib.sha256(content).hexdigest(), time)

    def history_end(self, version: int) -> int | None:
        """Far quicker than loading the model. None if it is damaged."""
        try:
            content = (self.path(version) / "model.json").read_bytes()
            return parse_utc(msgspec.json.decode(content, type=_Span).history_end)
        except (OSError, ValueError, msgspec.DecodeError):
            return None

    def path(self, version: int) -> Path:
        return self.folder / f"{version:06d}"


def _in_pieces(parts: dict[str, msgspec.Raw]) -> dict[str, Any]:
    """A wide model parsed at one go would keep the service's other threads waiting for a second."""
    decode = msgspec.json.decode
    hawkes = decode(parts.pop("hawkes"), type=dict[str, msgspec.Raw])
    matrices: dict[str, Any] = {
        name: [np.array(decode(row), float) for row in decode(hawkes.pop(name), type=_PIECES)]
        for name in ("branching", "decay")
        if memoryview(hawkes[name])[0] == ord("[")
    }
    markets = [decode(market) for market in decode(parts.pop("markets"), type=_PIECES)]
    matrices |= {name: decode(part) for name, part in hawkes.items()}
    return {name: decode(part) for name, part in parts.items()} | {
        "hawkes": matrices,
        "markets": markets,
    }


def _to_parquet(batch: Batch) -> bytes:
    values = {f"value_{i}": batch.values[:, i] for i in range(WIDTH)}
    table = pa.table({"ts": batch.ts, "market": batch.market, "kind": batch.kind, **values})
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
    return bytes(sink.getvalue())


def _from_parquet(path: Path, markets: int, version: int) -> Batch:
    table = pq.ParquetFile(path, page_checksum_verification=True).read()
    ts, market, kind = (np.array(table[name], np.int64) for name in ("ts", "market", "kind"))
    if np.any((market < 0) | (market >= markets)):
        raise ValueError("it names markets that the model lacks")
    values = np.full((ts.size, WIDTH), np.nan)
    for i in range(WIDTH if version >= 4 else LENGTH):  # older bars have no length
        values[:, i] = table[f"value_{i}"].to_numpy()
    return Batch(ts, market, kind, values)
