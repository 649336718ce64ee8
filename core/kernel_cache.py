"""numba's cache of compiled kernels, keyed on all the source that can reach a kernel.

numba looks only at a kernel's own file, but it compiles in the constants and kernels of other
files too, and would keep their old values after an upgrade in place. It also refuses to start
without a folder that it can write to, even if everything is compiled.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

_PACKAGES = ("core", "offline", "monitor")
_ROOT = Path(__file__).parents[1]
# Parsing the files would slow every start. This also matches inside a string, which does no harm.
_IMPORT = re.compile(
    r"[\n;:][ \t]*+(?:from +([.\w]+) +)?import +(\((?:[\w\s,]|#.*+)*+\)|[\w., *]+)"
)


class _ReadOnlyLocator(caching.InTreeCacheLocator):
    def ensure_cache_path(self) -> None:
        """The folder beside the source is taken as it is."""


class _Results(caching.CompileResultCacheImpl):
    _locator_classes = [*caching.CompileResultCacheImpl._locator_classes, _ReadOnlyLocator]


class KernelCache(caching.FunctionCache):
    """Owns the files of one compiled kernel. numba calls it before and after it compiles.

    The source's key is part of the files' names, so files from other source are never opened. They
    could not always be read: they name classes, which may since have moved.
    """

    _impl_class = _Results

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self._source = Path(function.__code__.co_filename)
        self._key = source_key(self._source)
        name = f"{self._impl.filename_base}.{self._key}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, self._key)  # type: ignore[no-untyped-call]

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a read-only or full disk only costs the next start its time
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        with suppress(OSError):
            self._remove_stale_files()

    def _remove_stale_files(self) -> None:
        """Remove what was compiled from other versions of this module, or from modules now gone.

        A cache folder serves one source folder, and each file's name starts with its module's.
        """
        modules = {path.stem for path in self._source.parent.glob("*.py")}
        for path in Path(self.cache_path).glob("*.nb[ic]"):
            module = path.name.partition(".")[0]
            if module not in modules or (
                module == self._source.stem and self._key not in path.name
            ):
                path.unlink(missing_ok=True)


@cache
def source_key(path: Path) -> str:
    """A hash of the content of a file and of all that it imports from our packages.

    Times and locations play no part, so a cache stays good when it is copied with the source.
    """
    digests = sorted(_read(source)[0] for source in sources(path))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def sources(path: Path) -> set[Path]:
    """A file and every module of ours that it imports, directly or not, even inside a function."""
    found, unread = {path}, [path]
    while unread:
        new = _read(unread.pop())[1] - found
        found |= new
        unread += new
    return found


@cache
def _read(path: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's hash, and the files that it imports itself."""
    text = path.read_text(encoding="utf-8-sig")
    name = path.relative_to(_ROOT) if path.is_relative_to(_ROOT) else Path(path.name)
    digest = hashlib.sha256(f"{name.as_posix()}\n{text}".encode()).digest()
    return digest, frozenset(_imported(name, text))


def _imported(path: Path, text: str) -> Iterator[Path]:
    for module, listed in _IMPORT.findall("\n" + text.replace("\\\n", " ")):
        names = re.findall(r"([\w.]+)(?: +as +\w+)?", re.sub("#.*", "", listed))
        if not module:  # `import core.times` gives the name `core`, and so all that is in it
            for name in names:
                yield from _files(name.partition(".")[0], whole_package=True)
            continue
        if level := len(module) - len(module.lstrip(".")):
            module = ".".join([*path.parts[:-level], module[level:]]).rstrip(".")
        yield from _files(module, whole_package="*" in listed)
        for name in names:  # any of which may be a module
            yield from _files(f"{module}.{name}", whole_package=True)


@cache
def _files(module: str, whole_package: bool) -> list[Path]:
    """The file of a module of ours. For a package, its `__init__.py` or else all its files."""
    if module.partition(".")[0] not in _PACKAGES:
        return []
    path = _ROOT / module.replace(".", "/")
    found = [file] if (file := path.with_suffix(".py")).is_file() else []
    if path.is_dir():
        found += path.glob("**/*.py" if whole_package else "__init__.py")
    return found
