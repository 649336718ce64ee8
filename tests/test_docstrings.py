"""Runs the examples in the docstrings of every module that has any."""

import doctest
from importlib import import_module

import pytest

from tests.support.data import ROOT

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("core", "offline", "monitor")
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text()
]


def test_the_modules_are_found():
    assert "offline.hawkes.fit" in MODULES


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_give_what_they_show(name):
    result = doctest.testmod(import_module(name))
    assert not result.failed
    # Doctest passes over a docstring that it cannot reach, such as a compiled kernel's.
    assert result.attempted == import_module(name).__loader__.get_source(name).count(">>> ")
