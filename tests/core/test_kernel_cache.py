"""The cache of compiled kernels, tried on a small installation in processes of its own."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from core import kernel_cache
from core.calendars import cache as calendar_cache

ROOT = Path(__file__).parents[2]

FILES = {
    "core/limits.py": "LIMIT = 1\n",
    "offline/__init__.py": "",
    "offline/scale.py": "from core.limits import LIMIT\n\nSCALE = 10 * LIMIT\n",
    "monitor/__init__.py": "",
    "monitor/web.py": "PORT = 1\n",
    "monitor/scaled.py": """
from core.arrays import kernel
from offline.scale import SCALE

@kernel
def scaled(x):
    return SCALE * x
""",
}
CALL = """
import monitor.web
from monitor.scaled import scaled
print(scaled(2), "compiled" if scaled.stats.cache_misses else "loaded")
"""
# Permissions do not bind root, so the refusal is made where Python opens a file.
READ_ONLY = """
import os, sys
def refuse(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writes or event in ("os.mkdir", "os.remove", "os.rename"):
        raise PermissionError(30, "Read-only file system")
sys.addaudithook(refuse)
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def call(folder, script=CALL):
    """Python's own cache is off: it would miss an edit within a second of the last."""
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    result = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=folder, env=env, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def cached(folder):
    return {path.name for path in folder.rglob("*.nb[ic]")}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    ours = ["core/__init__.py", "core/arrays.py", "core/kernel_cache.py"]
    write(folder, FILES | {name: (ROOT / name).read_text() for name in ours})
    assert call(folder) == "20 compiled"
    return folder


@pytest.fixture
def installed(original, tmp_path):
    """A copy of the source and the compiled kernel, in another place and with other times."""
    return shutil.copytree(original, tmp_path / "copy", copy_function=shutil.copyfile)


@pytest.mark.process
def test_a_copy_is_not_compiled_again_even_if_an_unrelated_module_changes(installed):
    write(installed, {"monitor/web.py": "PORT = 2\n"})
    assert call(installed) == "20 loaded"


@pytest.mark.process
def test_a_constant_two_imports_away_reaches_the_kernel(installed):
    before = (installed / "core/limits.py").stat()
    write(installed, {"core/limits.py": "LIMIT = 3\n"})
    os.utime(installed / "core/limits.py", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert [call(installed), call(installed)] == ["60 compiled", "60 loaded"]


@pytest.mark.process
def test_stale_files_are_removed_and_a_neighbours_are_kept(installed):
    stale, kept = cached(installed), "web.serve-1.py311.nbi"
    write(installed / "monitor/__pycache__", {kept: "", "gone.old-1.py311.1.nbc": ""})
    write(installed, {"monitor/scaled.py": "\n\n" + FILES["monitor/scaled.py"]})
    assert call(installed) == "20 compiled"
    assert cached(installed) & (stale | {kept}) == {kept}
    assert len(cached(installed)) == len(stale) + 1


@pytest.mark.process
def test_where_nothing_can_be_written_a_good_cache_is_used_and_a_stale_one_is_not(installed):
    files = cached(installed)
    assert call(installed, READ_ONLY + CALL) == "20 loaded"
    write(installed, {"core/limits.py": "LIMIT = 3\n"})
    assert call(installed, READ_ONLY + CALL) == "60 compiled"
    assert cached(installed) == files


@pytest.fixture
def root(tmp_path, monkeypatch):
    def forget():
        kernel_cache._read.cache_clear()
        kernel_cache._files.cache_clear()

    monkeypatch.setattr(kernel_cache, "_ROOT", tmp_path)
    forget()
    yield tmp_path
    forget()


@pytest.mark.parametrize(
    "statement",
    [
        "from core.stats.limits import LIMIT",
        "from core.stats import other as x, limits as y",
        "from core.stats import (\n    other,  # (a remark)\n    limits,\n)",
        "from core.stats import other, \\\n    limits",
        "from core.stats import *",
        "from core import stats",
        "import os, core.stats.limits as limits",
        "from ..stats.limits import LIMIT",
        "from .. import stats",
        "def later():\n    from core.stats.limits import LIMIT",
        "if True: import os; from core.stats import limits",
    ],
)
def test_every_way_to_import_is_followed(root, statement):
    ast.parse(statement)
    write(root, {"core/stats/limits.py": "", "monitor/web.py": "", "core/engine/a.py": statement})
    found = kernel_cache.sources(root / "core/engine/a.py")
    assert found == {root / "core/engine/a.py", root / "core/stats/limits.py"}


def test_no_import_in_our_source_is_missed():
    """Python's own parser is the slow and obvious twin."""
    checked = 0
    for path in (
        p for name in ("core", "offline", "monitor") for p in ROOT.glob(f"{name}/**/*.py")
    ):
        modules = set()
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                modules.update([node.module], (f"{node.module}.{a.name}" for a in node.names))
        ends = (".py", "/__init__.py")
        files = {ROOT / (module.replace(".", "/") + end) for module in modules for end in ends}
        files = set(filter(Path.is_file, files))
        assert files <= kernel_cache._read(path)[1], path
        checked += len(files)
    assert checked > 500


def test_calendars_of_other_source_are_not_used_and_are_removed(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    for question in "ab":
        calendar_cache.remembered(question, lambda: np.arange(3))
    assert len(list(Path("cache").iterdir())) == 2
    monkeypatch.setattr(calendar_cache, "_versions", lambda: "later")
    assert calendar_cache.remembered("a", lambda: np.arange(5)).size == 5
    assert len(list(Path("cache").iterdir())) == 1
