"""Keeps what an exchange's calendar gave, beside the compiled kernels.

Building one takes about a second, which would be most of a start.
"""

import hashlib
import io
import os
import uuid
import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from core.arrays import Ints
from core.kernel_cache import source_key


def remembered(question: str, answer: Callable[[], Ints]) -> Ints:
    """The stored answer to a question. If there is none, `answer` is called and its result stored.

    A file that is damaged, or cannot be written, only costs the time to work the answer out.
    """
    prefix = f"calendar-{_digest(_versions())}"
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__"))
    path = folder / f"{prefix}-{_digest(question)}.npz"
    with suppress(Exception), np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as stored:
        return np.asarray(stored["answer"])  # which has a checksum
    found, partial = answer(), folder / f"{uuid.uuid4().hex}.npz"
    with suppress(OSError):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            np.savez(partial, answer=found)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        for other in folder.glob("calendar-*.npz"):
            if not other.name.startswith(prefix):
                other.unlink(missing_ok=True)
    return found


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@cache
def _versions() -> str:
    """The versions of what an answer depends on: our code, the packages and the time zones."""
    code = source_key(Path(__file__).with_name("sessions.py"))
    zones = [path.stat().st_mtime for path in map(Path, zoneinfo.TZPATH) if path.exists()]
    return repr([code, zones, *map(version, ("exchange_calendars", "pandas", "tzdata"))])
