"""Reads the manual's pages, tables and examples."""

import re
import shlex

from tests.support.data import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return next(path for path in PAGES if path.stem == name).read_text()


def section(name, heading):
    """Up to the next heading of any level."""
    return re.split(r"\n##+ ", re.split(rf"\n##+ {heading}\n", page(name))[1])[0]


def rows(text):
    """The other cells of each row, by each of the names in code that its first cell has."""
    found = re.findall(r"^\| (`.*?) \|(.*)\|$", text, re.MULTILINE)
    return {
        name: [cell.strip() for cell in rest.split("|")]
        for first, rest in found
        for name in re.findall(r"`(.*?)`", first)
    }


def examples(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def shell_lines(text):
    return "".join(examples(text, "sh")).replace("\\\n", "").splitlines()


def arguments(line):
    """Those after `aftershock`, if that is the command."""
    program, *rest = shlex.split(line, comments=True)
    return rest if program.split("/")[-1] == "aftershock" else None
