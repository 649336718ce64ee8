"""Takes an engine through the archive, by the very steps that the service took."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from core.alerts import Alert
from core.config.settings import Config
from core.engine.engine import Engine
from core.engine.output import Output
from core.errors import InputError
from core.running.model import RunningModel
from core.running.provisional import provisional
from core.running.warm_start import WarmModel, warm_start_after_rollback
from core.storage.archive.filing import pruned_until
from core.storage.archive.layout import Archive
from core.storage.archive.segments import read_table, segments
from core.storage.archive.tables import EVENTS, REACHED_ENGINE, ArchiveMarker, event_batch
from core.storage.model_store import ModelStore

_ROWS_AT_ONCE = 200_000


class Step(NamedTuple):
    version: int
    engine: Engine
    output: Output | None  # None for a swap
    alerts: list[Alert]


def replay_archive(config: Config, note: Callable[[str], None]) -> Iterator[Step]:
    archive = Archive(config.state)
    with archive.reading():
        markers, start = _markers(archive), pruned_until(archive)
        beginnings = [n for n, marker in markers if marker.action in ("start", "resume")]
        if not beginnings:
            raise InputError(f"{archive.folder} holds nothing that the service consumed")
        if start > beginnings[0]:
            earlier = [
                c for n, c in markers if n < start and c.action in ("start", "resume", "swap")
            ]
            markers.append((start - 1, earlier[-1].model_copy(update={"action": "resume"})))
        start = max(start - 1, beginnings[0])
        markers = sorted(
            (entry for entry in markers if entry[0] >= start), key=lambda entry: entry[0]
        )
        if any(marker.action == "resume" for _, marker in markers):
            note("The archive lacks some of what the service saw, so some alerts may differ")
        yield from _steps(config, _in_order(_events(archive, start), markers))


def _steps(config: Config, record: Iterator[pa.Table | ArchiveMarker]) -> Iterator[Step]:
    running, prepared = None, None
    for item in record:
        if isinstance(item, ArchiveMarker) and item.action in ("start", "resume"):
            running = RunningModel(_warm(config, item))
        elif running is None:
            continue
        elif not isinstance(item, ArchiveMarker):
            yield _step(running, running.process(event_batch(item, running.published.model.names)))
        elif item.action == "time":
            yield _step(running, running.advance(item.ts))
        elif item.action == "rewind":
            running.rewind(item.ts)
        elif item.action == "prepare":
            prepared = (warm := _warm(config, item)).caught_up(running.recent_for(warm))
        elif item.action == "swap":
            is_prepared = prepared and prepared.marker("swap", item.ts) == item
            warm = prepared if prepared and is_prepared else _warm(config, item)
            yield Step(item.model, warm.engine, None, running.swap(warm, item.ts))
            prepared = None


def _step(running: RunningModel, output: Output) -> Step:
    return Step(running.published.version, running.engine, output, output.alerts)


def _warm(config: Config, marker: ArchiveMarker) -> WarmModel:
    store = ModelStore(config.state)
    published = (
        store.load(marker.model) if marker.model else provisional(marker.provisional, config)
    )
    if marker.model and published.fingerprint != marker.fingerprint:
        raise InputError(f"model {marker.model} is no longer the one that the service ran")
    newest = marker.bridge or marker.model
    return warm_start_after_rollback(store, published, config.gauges.horizons, newest)


def _markers(archive: Archive) -> list[tuple[int, ArchiveMarker]]:
    rows = (row for s in segments(archive.changes) for row in read_table(s.path).to_pylist())
    return [(row["sequence"], ArchiveMarker.model_validate_json(row["change"])) for row in rows]


def _events(archive: Archive, start: int) -> Iterator[pa.Table]:
    """Those that reached the engine, in their order. Only files that overlap are loaded at once."""
    files = sorted(s for folder in archive.own_folders() for s in segments(folder) if s.end > start)
    loaded, rows = [EVENTS.empty_table()], 0
    for file, following in zip(files, [*(s.first for s in files[1:]), None], strict=False):
        table = read_table(file.path).replace_schema_metadata()
        reached = pc.is_in(table["status"], pa.array(REACHED_ENGINE))
        loaded.append(table.filter(pc.and_(reached, pc.greater_equal(table["sequence"], start))))
        rows += loaded[-1].num_rows
        if following is None or (rows > _ROWS_AT_ONCE and following > file.first):
            table = pa.concat_tables(loaded).sort_by("sequence")
            ready = table.num_rows if following is None else _count_before(table, following)
            yield table.slice(0, ready)
            loaded, rows = [table.slice(ready)], 0


def _in_order(
    tables: Iterator[pa.Table], markers: list[tuple[int, ArchiveMarker]]
) -> Iterator[pa.Table | ArchiveMarker]:
    """A table may end anywhere, so its last timestamp waits for the next table or marker."""
    rest, waiting = EVENTS.empty_table(), markers[::-1]
    for table in tables:
        rest = pa.concat_tables([rest, table])
        while waiting and rest.num_rows and waiting[-1][0] < rest["sequence"][-1].as_py():
            sequence, marker = waiting.pop()
            before = _count_before(rest, sequence)
            if before:
                yield rest.slice(0, before)
            yield marker
            rest = rest.slice(before)
        ts = rest["ts"].to_numpy()
        if (others := np.flatnonzero(ts != ts[-1:])).size:
            yield rest.slice(0, others[-1] + 1)
            rest = rest.slice(others[-1] + 1)
    if rest.num_rows:
        yield rest
    yield from (marker for _, marker in reversed(waiting))


def _count_before(table: pa.Table, sequence: int) -> int:
    return int(np.searchsorted(table["sequence"].to_numpy(), sequence))
