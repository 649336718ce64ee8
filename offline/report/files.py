"""Writes and reads the reports in the state folder."""

from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from core.errors import InputError
from core.storage.files import read_document, write_atomically
from core.storage.nightly_status import report_path
from offline.report.html.page import report_page

FORMAT_VERSION = 1


def encoded(report: dict[str, Any]) -> bytes:
    return msgspec.json.encode({"format_version": FORMAT_VERSION, **report})


def plain(value: object) -> Any:
    """As JSON would give it back: lists for arrays, and None for NaN."""
    return msgspec.json.decode(
        msgspec.json.encode(value, enc_hook=lambda a: np.asarray(a).tolist())
    )


def write_report(state: Path, report: dict[str, Any], kept: int) -> None:
    write_atomically(report_path(state, report["date"], "html"), report_page(report).encode())
    write_atomically(report_path(state, report["date"], "json"), encoded(report))
    for date in set(_dates(state)[:-kept]) - {report["date"]}:
        report_path(state, date, "html").unlink(missing_ok=True)
        report_path(state, date, "json").unlink()


def read_report(path: Path) -> dict[str, Any] | None:
    """None also for a damaged one, since a run can do without it."""
    try:
        return read_document(path, FORMAT_VERSION, "remove it")
    except InputError:
        return None


def latest_report(state: Path) -> dict[str, Any] | None:
    dates = _dates(state)
    return read_report(report_path(state, dates[-1], "json")) if dates else None


def _dates(state: Path) -> list[str]:
    pattern = report_path(state, "????-??-??", "json")
    return sorted(path.stem for path in pattern.parent.glob(pattern.name))
