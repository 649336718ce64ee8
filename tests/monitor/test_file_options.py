"""Every command that reads history takes the same options, and long work shows on a terminal."""

import io
import sys
from types import SimpleNamespace

import pytest

from monitor.cli.output.console import note, working
from tests.support.commands import aftershock
from tests.support.files import write

COMMANDS = [
    *(["init"], ["calibrate"], ["fit"], ["causality"], ["risk"], ["produce"]),
    ["backtest", "--split", "2021-02-02"],
    ["replay", "--out", "results"],
]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
def test_a_command_reads_a_folder_with_the_options(command, monkeypatch):
    if command[0] == "replay":  # it wants a model before it reads
        published = SimpleNamespace(model=SimpleNamespace(configs={}))
        monkeypatch.setattr("core.storage.model_store.ModelStore.current", lambda _: published)
        monkeypatch.setattr("monitor.cli.arguments.settings.note_unapplied", lambda *_: None)
    write("data/SPX.csv", "date,close\n01/02/2021,1\n02/02/2021,oops")
    assert "--date-order dmy" in aftershock(*command, "data", expect=2).err
    assert "'oops'" in aftershock(*command, "data", "--date-order", "dmy", expect=2).err


def test_each_option_reaches_the_reader():
    write("A.csv", "time;ret\n09:31;0,125\n09:32;-0,250\n09:33;1,125")
    options = ["--values", "percent", "--decimal", "comma", "--trade-date", "2021-03-12"]
    result = aftershock("init", "A.csv", *options, "--timezone", "Asia/Tokyo", "--sheet", "A")
    assert "A: 1m bars" in result.err
    assert "no offset" not in result.err
    assert "such as America" in aftershock("fit", "A.csv", "--timezone", "Tokyo", expect=2).err


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(is_terminal, monkeypatch, capsys):
    stderr = io.StringIO()
    stderr.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stderr)
    monkeypatch.setenv("TERM", "xterm")
    with working("Starting") as show:
        show("Reading [a].csv")
        note("A note")
        print("A result")
    assert ("Reading [a].csv" in stderr.getvalue()) == is_terminal
    assert "A note\n" in stderr.getvalue()
    assert capsys.readouterr().out == "A result\n"
