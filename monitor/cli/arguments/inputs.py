"""Turns a command's options into its history and its dates."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from core.config.markets import MarketConfig
from core.errors import InputError
from core.model import Model
from core.times import DAY, EARLIEST, LATEST, midnight
from monitor.cli.output.console import note, working
from offline.analysis.numeric_times import PlainEvents, plain_events
from offline.history.hints import Hints
from offline.history.load import History, history_of
from offline.history.reading import read_files
from offline.history.series import Series


def read_history(
    files: Sequence[Path],
    hints: Hints,
    known: Mapping[str, MarketConfig],
    model: Model | None = None,
) -> History:
    """With a model, each of its markets has the settings that it was fitted with."""
    return _history(_series(files, hints), known, model)


def read_data(
    files: Sequence[Path],
    hints: Hints,
    known: Mapping[str, MarketConfig],
    dates: tuple[datetime | None, datetime | None],
    numbers: tuple[float | None, float | None],
) -> History | PlainEvents:
    """Read history between two dates, or events with numeric times between two numbers."""
    found = _series(files, hints)
    if any(series.stamps.style == "plain" for series in found):
        if dates != (None, None):
            raise InputError("these times are plain numbers: use --start and --end, not dates")
        events = plain_events(found, *numbers)
        for text in (*found[0].notes, *events.notes):
            note(text)
        return events
    if numbers != (None, None):
        raise InputError("these times are dates: use --since and --until, not --start or --end")
    return between_dates(_history(found, known), *dates)


def between_dates(history: History, since: datetime | None, until: datetime | None) -> History:
    if (history := history.between(*period(since, until))).events.size == 0:
        raise InputError("the files have no rows between --since and --until")
    return history


def read_for_model(
    files: Sequence[Path], hints: Hints, known: Mapping[str, MarketConfig], model: Model, until: int
) -> History:
    """Read history, with the settings that each market had when the model was fitted."""
    history = read_history(files, hints, known, model).between(EARLIEST, until)
    if history.events.size == 0:
        raise InputError("the files have no rows up to --until")
    return history


def groups(text: str | None) -> Any:
    """The value of --co-jumps, as the config has it."""
    if text in (None, "auto"):
        return text
    found = [] if text == "none" else [group.split("+") for group in str(text).split(",")]
    if any(len(group) < 2 for group in found):
        raise InputError(f"--co-jumps takes auto, none, or groups such as SPX+DJI, not {text!r}")
    return [[name.strip() for name in group] for group in found]


def links(texts: Sequence[str] | None) -> list[list[str]] | None:
    """The values of --absent, as the config has them."""
    if bad := [text for text in texts or () if text.count(":") != 1]:
        raise InputError(f"--absent takes a link such as N225:SPX, not {bad[0]!r}")
    return [text.split(":") for text in texts] if texts else None


def _series(files: Sequence[Path], hints: Hints) -> list[Series]:
    with working("Finding the files") as show:
        return read_files(
            files, hints, lambda path, done, of: show(f"Reading {path.name}, {done + 1} of {of}")
        )


def _history(
    found: Sequence[Series], known: Mapping[str, MarketConfig], model: Model | None = None
) -> History:
    """Load the history, and tell the user what was assumed and what was left out."""
    with working("Putting the rows in time order"):
        history = history_of(found, known, model.configs if model else None)
    for assumption in history.assumed.values():
        note(f"Assumed {assumption}")
    for text in history.notes:
        note(text)
    return history


def period(since: datetime | None, until: datetime | None) -> tuple[int, int]:
    """The first and last nanosecond of these dates."""
    if since and until and since > until:
        raise InputError("--since is after --until")
    first = EARLIEST if since is None else midnight(since.date())
    last = LATEST if until is None else midnight(until.date()) + DAY - 1
    return min(max(first, EARLIEST), LATEST), min(max(last, EARLIEST), LATEST)
