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


def remembered(question: str, answer: Callable[[], Ints]) -> Ints:
    """A file that is damaged, or cannot be written, only costs the time."""
    name = hashlib.sha256(f"{_versions()} {question}".encode()).hexdigest()[:32]
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__"))
    path = folder / f"calendar-{name}.npz"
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
    return found


@cache
def _versions() -> str:
    """Of all that an answer depends on: our code, the packages, and the system's time zones."""
    code = hashlib.sha256(Path(__file__).with_name("sessions.py").read_bytes()).hexdigest()
    zones = [path.stat().st_mtime for path in map(Path, zoneinfo.TZPATH) if path.exists()]
    return repr([code, zones, *map(version, ("exchange_calendars", "pandas", "tzdata"))])
