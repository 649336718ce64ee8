"""Finds the files behind the paths that a user gives: in folders, globs and archives."""

import bz2
import glob
import gzip
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath

from core.errors import InputError
from core.wording import listed

SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".txt", ".jsonl", ".ndjson", ".json"),
    *(".parquet", ".pq", ".feather", ".arrow", ".xlsx", ".xlsm", ".xls"),
    *(".gz", ".bz2", ".xz", ".zip"),
)
_MOST_NAMED = 5


@dataclass(frozen=True)
class Source:
    """A file to read, or one member of a zip archive."""

    file: Path
    member: str | None = None  # of a zip archive
    is_alone: bool = True  # in that archive
    was_named: bool = True  # and not only found, in a folder or an archive

    @property
    def path(self) -> Path:
        return self.file if self.is_alone else self.file / str(self.member).lstrip("/")

    def read(self) -> bytes:
        with readable(self.path):
            if self.member is None:
                content = self.file.read_bytes()
            else:
                with zipfile.ZipFile(self.file) as archive:
                    content = archive.read(self.member)
            for magic, packer in ((b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)):
                if content.startswith(magic):
                    return bytes(packer.decompress(content))
            return content


def find_sources(paths: Sequence[Path], notes: list[str]) -> list[Source]:
    found: dict[tuple[Path, str | None], Source] = {}
    for given in paths:
        for path in _matches(given):
            with readable(path):
                files = _in_folder(path, notes) if path.is_dir() else [path]
            for file in files:
                for source in _members(file, file == given, notes):
                    found.setdefault((Path(os.path.realpath(file)), source.member), source)
    return list(found.values())


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turns what the libraries raise for a damaged file into an error that names it."""
    damaged = (EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from error
    except damaged as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"{path} cannot be read: {cause}; download or save it again") from error


def _matches(path: Path) -> list[Path]:
    """A pattern arrives unexpanded if it was quoted, and from Windows shells."""
    if path.exists() or not glob.has_magic(str(path)):
        return [path]
    matches = sorted(glob.glob(str(path.expanduser()), recursive=True))  # noqa: PTH207
    if not matches:
        raise InputError(f"no file matches {path}; check the pattern and the current folder")
    return [Path(match) for match in matches]


def _in_folder(folder: Path, notes: list[str]) -> list[Path]:
    """Subfolders count only where there is no data beside them, as they often hold results."""
    entries = sorted(entry for entry in folder.iterdir() if not _is_hidden(entry.name))
    if not any(_is_data(entry) and entry.is_file() for entry in entries):
        below = (entry for entry in folder.rglob("*") if entry.is_file())
        entries = sorted(entry for entry in below if not _is_hidden(str(entry.relative_to(folder))))
    files = [entry for entry in entries if _is_data(entry) and entry.is_file()]
    if not files:
        raise InputError(f"{folder} holds no file that ends in {', '.join(SUFFIXES)}")
    _note_passed(folder, [entry.name for entry in sorted(set(entries) - set(files))], notes)
    return files


def _members(file: Path, was_named: bool, notes: list[str]) -> list[Source]:
    with readable(file):
        if file.is_file():  # a pipe can be read only once
            with file.open("rb") as opened:
                is_archive = opened.read(4) == b"PK\x03\x04"
        if not file.is_file() or not is_archive:
            return [Source(file, was_named=was_named)]
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
    if "[Content_Types].xml" in names or "mimetype" in names:  # a workbook
        return [Source(file, was_named=was_named)]
    names = sorted(name for name in names if not name.endswith("/") and not _is_hidden(name))
    data = names if len(names) == 1 else [name for name in names if _is_data(PurePath(name))]
    if not data:
        raise InputError(f"{file} holds no file that ends in {', '.join(SUFFIXES)}")
    _note_passed(file, sorted(set(names) - set(data)), notes)
    return [Source(file, name, len(data) == 1, was_named and len(data) == 1) for name in data]


def _is_data(path: PurePath) -> bool:
    return path.suffix.lower() in SUFFIXES


def _is_hidden(name: str) -> bool:
    """Excel keeps a lock file, whose name starts with ~$, beside an open workbook."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in PurePath(name).parts)


def _note_passed(holder: Path, names: Sequence[str], notes: list[str]) -> None:
    if names:
        notes.append(f"{holder}: did not read {listed(names, _MOST_NAMED)}")
