"""Events whose times are plain numbers, in a unit of the user's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.events import EVENT, MARK
from offline.history.series import Series

_LATE = 2  # times the longest gap between events


@dataclass(frozen=True)
class PlainEvents:
    times: dict[str, Floats]
    marks: dict[str, Floats]
    start: float
    end: float
    notes: list[str]
    unit = "file unit"


def plain_events(found: Sequence[Series], start: float | None, end: float | None) -> PlainEvents:
    """Without an `end`, observation ends with the last event."""
    if other := [s for s in found if s.stamps.style != "plain" or s.kind != EVENT]:
        raise InputError(
            f"{other[0].path}: times that are plain numbers suit only files of events, "
            "and cannot be mixed with dates"
        )
    parts = {name: [s for s in found if s.name == name] for name in sorted({s.name for s in found})}
    times = {n: np.concatenate([s.stamps.values for s in p], dtype=float) for n, p in parts.items()}
    marks = {n: np.concatenate([s.values[:, MARK] for s in p]) for n, p in parts.items()}
    pooled = np.concatenate(list(times.values()))
    end = float(pooled.max()) if end is None else end
    if pooled.min() < (start or 0) or pooled.max() > end:
        raise InputError(
            f"the events run from {pooled.min():.10g} to {pooled.max():.10g}, but observation from "
            f"{start or 0:.10g} to {end:.10g}; widen it with --start and --end"
        )
    notes = []
    if start is None and pooled.min() > _LATE * np.diff(np.sort(pooled)).max(initial=0) > 0:
        start = float(pooled.min())  # a silence of all types would pass for a link between them
        notes.append(
            f"Assumed that observation began with the first event, at {start:.10g}; see --start"
        )
    return PlainEvents(times, marks, start or 0.0, end, notes)
