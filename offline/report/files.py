"""Writes and reads the reports in the state folder."""

from pathlib import Path
from typing import TypeVar, cast

import msgspec
import numpy as np

from core.errors import InputError
from core.storage.files import read_document, write_atomically
from core.storage.nightly_status import report_path
from offline.report.html.page import report_page
from offline.report.schema import (
    Report,
)

FORMAT_VERSION = 1

_Section = TypeVar("_Section")


def write_report(state: Path, report: Report, kept: int) -> None:
    """Write the page and the JSON, and remove all but the latest `kept` reports."""
    write_atomically(report_path(state, report.date, "html"), report_page(report).encode())
    write_atomically(report_path(state, report.date, "json"), encoded(report))
    for date in set(_dates(state)[:-kept]) - {report.date}:
        report_path(state, date, "html").unlink(missing_ok=True)
        report_path(state, date, "json").unlink()


def read_report(path: Path) -> Report | None:
    """Returns None if the file is missing or damaged, since a run can do without it."""
    try:
        document = read_document(path, FORMAT_VERSION, "remove it") or {}
        return Report(**{key: document[key] for key in document.keys() & Report.__struct_fields__})
    except (InputError, TypeError):
        return None


def latest_report(state: Path) -> Report | None:
    dates = _dates(state)
    return read_report(report_path(state, dates[-1], "json")) if dates else None


def encoded(report: Report) -> bytes:
    return msgspec.json.encode({"format_version": FORMAT_VERSION, **msgspec.to_builtins(report)})


def plain(section: _Section) -> _Section:
    """The section as it would be read back from JSON: Python numbers, and None for NaN."""
    text = msgspec.json.encode(section, enc_hook=lambda a: np.asarray(a).tolist())
    return cast(_Section, msgspec.json.decode(text))


def _dates(state: Path) -> list[str]:
    pattern = report_path(state, "????-??-??", "json")
    return sorted(path.stem for path in pattern.parent.glob(pattern.name))
