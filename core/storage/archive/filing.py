"""Files a checkpoint's rows in the archive, and keeps the archive within its limits."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from core.config.settings import ArchiveConfig
from core.storage.archive.history import pieces
from core.storage.archive.layout import PARTS, Archive
from core.storage.archive.segments import (
    FORMAT_VERSION,
    merge_small,
    read_table,
    segment_path,
    segments,
    write_segment,
    write_table,
)
from core.storage.archive.tables import Entry, holds_tick, times_of
from core.storage.files import read_document, write_document
from core.times import DAY


def file_entry(archive: Archive, entry: Entry) -> set[Path]:
    """Write an entry's rows, and return the folders written to. Doing it again adds nothing."""
    tables = {archive.rejected: entry.rejected, archive.changes: entry.changes}
    is_tick = holds_tick(entry.events)
    for part, rows in zip(PARTS, (pc.invert(is_tick), is_tick), strict=True):
        table = entry.events if pc.all(rows).as_py() else entry.events.filter(rows)
        days = times_of(table) // DAY
        if days.size and days.min() == days.max():
            tables[archive.day(part, int(days[0]) * DAY)] = table
            continue
        order = np.argsort(days, kind="stable")
        found, starts = np.unique(days[order], return_index=True)
        for day, mine in zip(found.tolist(), np.split(order, starts[1:]), strict=False):
            tables[archive.day(part, day * DAY)] = table.take(mine)
    written = {folder for folder, table in tables.items() if table.num_rows}
    for folder in sorted(written):
        write_segment(folder, entry.first, entry.end, tables[folder])
    return written


def cut_back(archive: Archive, end: int) -> None:
    """Remove the rows from this sequence number on. Doing it again after a crash finishes it."""
    for folder in (archive.rejected, archive.changes, *archive.own_folders()):
        while later := [segment for segment in segments(folder) if segment.end > end]:
            for first, _, path in later:
                if first < end:
                    table = (whole := read_table(path)).filter(pc.less(whole["sequence"], end))
                    if table.num_rows:
                        write_table(segment_path(folder, first, end), table)
                path.unlink()


def tidy(archive: Archive, folders: set[Path], settings: ArchiveConfig, prune: bool) -> bool:
    """Merge the small files in these folders. False if a reader has the archive."""
    limit = round(settings.rejected_megabytes * 1e6)
    with archive.tidying() as is_ours:
        if not is_ours:
            return False
        for folder in folders - {archive.rejected}:
            merge_small(folder)
        if archive.rejected in folders:
            merge_small(archive.rejected, min(limit // 30, 1_000_000))
            _keep_newest(archive.rejected, limit)
        if prune and archive.is_main:
            _prune(archive, settings)
    return True


def pruned_until(archive: Archive) -> int:
    """From this sequence number on, no event that came in time has been removed."""
    document = read_document(archive.pruned, FORMAT_VERSION, "remove it")
    return int(document["sequence"]) if document else 0


def _end_of_timely(path: Path) -> int:
    """One stale tick of today, filed under a day long past, must not put today out of reach."""
    table = read_table(path, ["sequence", "late", "status"])
    timely = pc.and_not(pc.equal(table["status"], "applied"), table["late"])
    return int(np.max(table.filter(timely)["sequence"].to_numpy(), initial=-1)) + 1


def _keep_newest(folder: Path, limit: int) -> None:
    for segment in reversed(segments(folder)):
        if (limit := limit - segment.path.stat().st_size) < 0:
            segment.path.unlink()


def _prune(archive: Archive, settings: ArchiveConfig) -> None:
    """Days count back from the newest data, not from today, so a dead feed erases nothing."""
    given = pieces(archive)
    for part, kept in zip(PARTS, (settings.bar_days, settings.tick_days), strict=True):
        days = archive.days(part)
        if kept is None or not days:
            continue
        oldest = max(days) - kept * DAY
        if expired := [folder for start, folder in days.items() if start < oldest]:
            ends = [_end_of_timely(s.path) for folder in expired for s in segments(folder)]
            until = max([pruned_until(archive), *ends])
            write_document(archive.pruned, FORMAT_VERSION, {"sequence": until})
        for folder in expired:
            shutil.rmtree(folder)
        for piece in given:
            if all(piece.spans[name][1] < oldest for name in piece.symbols(part)):
                piece.path(part).unlink(missing_ok=True)
