"""Reads the files, folders and globs that a user names into series."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from core.errors import InputError
from offline.history.columns import is_index, normalised
from offline.history.formats.detect import read_tables
from offline.history.formats.lobster import lobster_pair, read_lobster
from offline.history.hints import Hints
from offline.history.series import Series, read_series
from offline.history.sources import Source, find_sources
from offline.history.symbols import symbol_of
from offline.history.table import NoRowsError, NoTableError, Table
from offline.history.vendors import by_vendor

# Takes the file being read, how many are done, and of how many.
Progress = Callable[[Path, int, int], None]


def read_files(
    paths: Sequence[Path], hints: Hints, progress: Progress = lambda *_: None
) -> list[Series]:
    """The first series carries the notes on all the files."""
    notes: list[str] = []
    sources = find_sources(paths, notes)
    found: list[Series] = []
    paired: set[Path] = set()
    seen: dict[tuple[str, bytes], Path] = {}
    passed: list[NoTableError] = []
    for done, source in enumerate(sources):
        if source.path in paired:
            continue
        progress(source.path, done, len(sources))
        content = source.read()
        # An archive often lies beside what was unpacked from it, and its ticks would count twice.
        key = (symbol_of(source.path), hashlib.sha256(content).digest())
        if (first := seen.setdefault(key, source.path)) != source.path:
            notes.append(f"Did not read {source.path}, which is a copy of {first}")
            continue
        try:
            if pair := lobster_pair(source, content, sources):
                paired |= {half.path for half in pair if half}
                tables = [read_lobster(*pair, hints)]
            else:
                tables = read_tables(source.path, content, hints)
            found += _series_in(tables, notes)
        except NoTableError as error:
            if not _may_be_no_data(source, error):
                raise
            passed.append(error)
    if not found:
        raise passed[0] if passed else InputError("no files were given")
    notes += [f"Did not read a file: {error}" for error in passed]
    return [replace(found[0], notes=tuple(notes)), *found[1:]]


def _series_in(tables: list[Table], notes: list[str]) -> list[Series]:
    found = []
    for table in tables:
        if table.cells.empty:
            raise NoRowsError(f"{table.path} has a header but no rows")
        # Tickers such as BRK.B and BRKB are not alike, as "Close" and "close" are.
        is_wide = len(table.role) <= 2 and "close" not in table.role
        spell = str.casefold if is_wide else normalised
        counts = Counter(spell(name) for name in table.cells.columns if not is_index(name))
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise InputError(
                f"{table.path} has more than one column named {repeated[0]}; rename or remove one"
            )
        for part in by_vendor(table):
            found += [] if part.cells.empty else read_series(part)
    if not found:
        raise InputError(f"{tables[0].path} has no usable values: no price, return, bid or ask")
    notes += dict.fromkeys(note for table in tables for note in table.notes)
    return found


def _may_be_no_data(source: Source, error: NoTableError) -> bool:
    """Downloads come with a ReadMe.txt, and Tardis sends an empty gzip for a day without data."""
    suffix = source.path.suffix.lower()
    if isinstance(error, NoRowsError):
        return suffix == ".gz" or not source.was_named
    return not source.was_named and suffix in (".txt", ".json")
