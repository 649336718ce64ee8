"""Checks a caller's event times, marks and bars, and turns them into a sample to fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from core.arrays import Floats
from core.errors import InputError
from core.stats.hawkes import checked_knots
from core.times import SMALLEST_EPOCH
from offline.hawkes.likelihood import Sample, Source
from offline.hawkes.targets import BarTarget, ExactTarget, SessionTarget, Target

Bars = float | Sequence[ArrayLike | None]

_LATE = 0.05  # of the window; a first event before that casts no doubt on its start


def build_sample(
    times: Sequence[ArrayLike],
    window: tuple[float | None, float],
    marks: Sequence[ArrayLike] | None,
    bars: Bars | None,
) -> Sample:
    """Times come out sorted and measured from the window's start."""
    start, end = window
    origin = _numbers("start", 0 if start is None else start, dimensions=0)
    length = float(_since(_numbers("end", end, dimensions=0), origin))
    if length <= 0:
        raise InputError(f"end ({end}) must be later than start ({origin})")
    if isinstance(times, Mapping) or len(times) == 0 or np.ndim(times[0]) == 0:
        raise InputError(
            "times must be a list with one array for each type; for one type pass [times]"
        )
    if marks is not None and len(marks) != len(times):
        raise InputError(f"there are {len(times)} arrays of times but {len(marks)} of marks")
    edges = _bar_edges(bars, len(times), origin, length)

    sources: list[Source] = []
    targets: list[Target] = []
    for i, raw in enumerate(times):
        events = _since(_numbers(f"times[{i}]", raw), origin)
        if outside := int(np.sum((events < 0) | (events > length))):
            raise InputError(
                f"times[{i}] has {outside} events outside the window from {origin} to {end}; "
                "widen the window with start= and end=, or leave them out"
            )
        sizes = np.ones(events.size) if marks is None else _marks(i, marks[i], events.size)
        order = np.argsort(events, kind="stable")
        events = events[order]
        if (grid := edges[i]) is None:
            targets.append(ExactTarget(events, 0.0, length))
        else:
            target = _bar_target(i, events, grid)
            targets.append(target)
            events = target.times
        sources.append(Source(events, sizes[order], np.ones(events.size)))

    pooled = np.concatenate([source.times for source in sources])
    if pooled.size == 0:
        raise InputError("there are no events of any type to fit")
    if start is None and pooled.min() > _LATE * length:
        _check_default_start(np.sort(pooled), length)
    return Sample(tuple(sources), tuple(targets))


def in_sessions(
    sample: Sample, knots: ArrayLike | None, opens: ArrayLike | None, start: float
) -> Sample:
    """The same exact times, observed in trading sessions."""
    targets = [target for target in sample.targets if isinstance(target, ExactTarget)]
    if knots is None or len(targets) < len(sample.targets):
        raise InputError("sessions need knots, and exact times rather than bars")
    knots, end = checked_knots(knots), targets[0].end
    if opens is None:
        opens = np.arange(np.ceil(end / knots[-1] - 1e-9)) * knots[-1]
    else:
        opens = _since(_numbers("opens", opens), np.asarray(start))
        if opens.size == 0 or opens[0] > 0 or np.any(np.diff(opens) <= 0):
            raise InputError("opens must rise, and the first must not be later than start")
        opens = opens[opens < end]
    by_session = (SessionTarget(t.times, t.start, t.end, opens, knots) for t in targets)
    return Sample(sample.sources, tuple(by_session))


def _numbers(name: str, values: ArrayLike, dimensions: int = 1) -> NDArray[Any]:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise InputError(
            f"{name} must be numeric, not {array.dtype}; convert dates to days or seconds first"
        )
    if array.ndim != dimensions:
        raise InputError(f"{name} must have {dimensions} dimensions, not shape {array.shape}")
    if not np.all(np.isfinite(array)):
        raise InputError(f"{name} holds NaN or infinity")
    return array.astype(float if array.dtype.kind == "f" else np.int64)


def _since(values: NDArray[Any], origin: NDArray[Any]) -> Floats:
    # Subtracting first keeps the last digits of integer nanoseconds, which a float would drop.
    return np.asarray(values - origin, float)


def _marks(i: int, values: ArrayLike, events: int) -> Floats:
    marks = _numbers(f"marks[{i}]", values).astype(float)
    if marks.size != events:
        raise InputError(f"times[{i}] has {events} events but marks[{i}] has {marks.size}")
    if np.any(marks <= 0):
        raise InputError(f"marks[{i}] must be positive; for losses pass their size")
    return marks


def _bar_edges(
    bars: Bars | None, types: int, origin: NDArray[Any], length: float
) -> list[Floats | None]:
    if bars is None:
        return [None] * types
    if not isinstance(bars, Sequence | np.ndarray):
        if not 0 < bars <= length:
            raise InputError(f"bars ({bars}) must be a positive length that fits in the window")
        return [np.arange(int(length / bars + 1e-9) + 1, dtype=np.float64) * float(bars)] * types
    if len(bars) != types:
        raise InputError(f"bars must be one length, or an array of edges for all {types} types")
    edges = [
        None if raw is None else _since(_numbers(f"bars[{i}]", raw), origin)
        for i, raw in enumerate(bars)
    ]
    for i, grid in enumerate(edges):
        if grid is not None and (grid.size < 2 or np.any(np.diff(grid) <= 0)):
            raise InputError(f"bars[{i}] must hold two or more increasing edges")
        if grid is not None and (grid[0] < 0 or grid[-1] > length):
            raise InputError(f"bars[{i}] reaches outside the window")
    return edges


def _bar_target(i: int, events: Floats, edges: Floats) -> BarTarget:
    lengths = np.diff(edges)
    # An event stamped with its bar's end must stay in that bar despite rounding.
    bar = np.searchsorted(edges, events - 1e-6 * lengths.min()) - 1
    if np.any((bar < 0) | (bar >= lengths.size)):
        raise InputError(
            f"times[{i}] has events outside its bars; a bar includes its end but not its start"
        )
    if crowded := int(np.sum(np.bincount(bar) > 1)):
        raise InputError(
            f"times[{i}] has {crowded} bars with more than one event, but a bar holds at most one; "
            "keep one a bar, or leave out bars= to fit exact times"
        )
    jumped = np.zeros(lengths.size, bool)
    jumped[bar] = True
    return BarTarget(edges[:-1], edges[1:], lengths, jumped)


def _check_default_start(pooled: Floats, length: float) -> None:
    """Epoch times with the window starting at 0 would fit decades of silence as data."""
    longest_gap = np.diff(np.r_[pooled, length]).max()
    if pooled[0] >= SMALLEST_EPOCH or pooled[0] > max(20 * longest_gap, 1e3):
        raise InputError(
            f"the window starts at 0 but the first event is at {pooled[0]:.10g}, as with epoch "
            "times; pass start= with the time at which observation began (start=0 if it was 0)"
        )
