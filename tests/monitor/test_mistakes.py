"""Slips that any command can meet end in one line, and never in a traceback."""

import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pytest
from typer.main import get_command

from monitor.cli.app import app
from tests.support.commands import aftershock

_HELP_OF_EACH = """
import sys
from monitor.cli.app import app
for name in sys.argv[1:]:
    app([name, "--help"], standalone_mode=False)
print(sorted({"numba", "numpy", "pandas", "aiokafka"} & sys.modules.keys()))
"""


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate --days 3", "set by --end, not --days"),
        ("simulate --ticks --end 9", "set by --days, not --end"),
        ("fit a.csv --aci --decay pair", "--decay cannot go with --aci"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(command, message):
    assert message in aftershock(*command.split(), expect=2).err


@pytest.mark.process
def test_no_command_s_help_imports_anything_heavy():
    command = [sys.executable, "-c", _HELP_OF_EACH, *get_command(app).commands]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert out.count("Usage:") == len(get_command(app).commands)
    assert out.endswith("[]\n")


@pytest.mark.parametrize(
    "command",
    ["check", "run", "nightly", "risk", "simulate", "models list", "calibrate a", "produce a"],
)
def test_a_folder_for_the_config_is_explained(command):
    Path("folder").mkdir()
    error = aftershock(*command.split(), "--config", "folder", expect=2).err
    assert error == "Error: the config, folder, cannot be read (Is a directory)\n"


@pytest.mark.process
@pytest.mark.parametrize(
    ("redirection", "code", "error"),
    [("", 1, ""), (">&-", 0, ""), (">/dev/full", 2, "Error: [Errno 28] No space left on device\n")],
    ids=["broken pipe", "closed", "full disk"],
)
def test_output_that_goes_nowhere(redirection, code, error, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    reader, writer = os.pipe()
    os.close(reader)
    command = ["sh", "-c", f'"$0" -m monitor --version {redirection}', sys.executable]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (result.returncode, result.stderr) == (code, error)


@pytest.mark.parametrize(
    ("cause", "code", "message"), [(KeyboardInterrupt, 130, ""), (MemoryError, 1, "enough memory")]
)
def test_ctrl_c_and_a_lack_of_memory(cause, code, message):
    with patch("monitor.cli.arguments.settings.load_config", side_effect=cause):
        assert message in aftershock("models", "list", expect=code).err


@pytest.mark.parametrize(("out", "cause"), [(".", "is a folder"), ("pipe", "is a device or pipe")])
def test_only_a_file_is_written_over(out, cause):
    os.mkfifo("pipe")
    Path("m.json").write_text('{"baseline": [0.1], "branching": [[0.1]], "decay": 1}')
    assert cause in aftershock("simulate", "--model", "m.json", "--out", out, expect=2).err
    assert Path("pipe").is_fifo()
