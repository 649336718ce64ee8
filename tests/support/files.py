"""Writes small history files into the test's folder, and reads them."""

import io
import zipfile
from pathlib import Path

import numpy as np

from offline.history.hints import NO_HINTS, Hints
from offline.history.load import history_of
from offline.history.reading import read_files

CLEAN = "Date,Open,High,Low,Close\n2021-03-12,10,12,9,1100.5\n2021-03-15,11,13,10,1012.25\n"


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def load_history(paths, known, hints=NO_HINTS):
    return history_of(read_files(paths, hints), known)


def read(*paths, known=None, **hints):
    return load_history([Path(path) for path in paths], known or {}, Hints(**hints))


def load(content, name="SPX.csv", **hints):
    return read(write(name, content), **hints)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def assert_same(history, clean):
    assert list(history.markets) == list(clean.markets)
    np.testing.assert_equal(history.events[:3], clean.events[:3])
    np.testing.assert_allclose(history.events.values, clean.events.values, rtol=1e-12)
