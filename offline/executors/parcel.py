"""A job packed for another machine, which opens it only if it has the same software.

Dask is handed bytes and `pickle.loads`, and unpickling them does the job. So its scheduler needs no
Aftershock, and a worker that lacks it fails with a plain ImportError.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from offline.executors.executor import Job, Result
from offline.executors.pool import perform

# Those that a job's result depends on, or that its objects come from.
_LIBRARIES = (
    *("arch", "exchange_calendars", "numba", "numpy", "pandas"),
    *("pyarrow", "pydantic", "scipy", "statsmodels", "tzdata"),
)


class OtherSoftwareError(Exception):
    """Says what a worker has, in place of what the sender has."""


class _Parcel(NamedTuple):
    software: dict[str, str]
    content: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _open, tuple(self)


def parcel(work: Callable[[Job], Result], job: Job) -> bytes:
    """`pickle.loads` of this gives the job's outcome, to be `unpacked`."""
    return pickle.dumps(_Parcel(software(), _packed((work, job))))


def unpacked(content: bytes) -> Any:
    return pickle.loads(pa.input_stream(pa.py_buffer(content), "zstd").read())


@cache
def software() -> dict[str, str]:
    """Cached, because a process goes on with what it has imported when its files are upgraded.

    Two checkouts may have one version number, so Aftershock is also known by its source.
    """
    root, source = Path(__file__).parents[2], hashlib.sha256()
    for path in sorted([*root.glob("core/**/*.py"), *root.glob("offline/**/*.py")]):
        source.update(path.read_text("utf-8").encode())
    return {
        "Python": "{}.{}".format(*sys.version_info),
        "Aftershock": f"{version('aftershock')} (source {source.hexdigest()[:8]})",
        **{name: version(name) for name in _LIBRARIES},
    }


def _open(wanted: dict[str, str], content: bytes) -> bytes:
    """Other versions call this too, so its name and arguments must stay."""
    ours = software()
    if other := [name for name in wanted if wanted[name] != ours.get(name)]:
        raise OtherSoftwareError(
            ", and ".join(f"{name} {ours.get(name)} instead of {wanted[name]}" for name in other)
        )
    return _packed(perform(*unpacked(content)))


def _packed(value: object) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.output_stream(sink, "zstd") as stream:
        pickle.dump(value, stream, protocol=5)
    return bytes(sink.getvalue())
