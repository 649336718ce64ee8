"""Streams of events, as the tests between them want them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Floats, Ints
from core.errors import InputError
from offline.hawkes.discrete_times import grid_step
from offline.hawkes.likelihood import Source
from offline.hawkes.sample import build_sample
from offline.hawkes.targets import BarTarget, ExactTarget, Target


class Cycle(NamedTuple):
    """Days, or any other stretches in which a pattern repeats."""

    bounds: Floats  # each one's start, and the end of the last
    kinds: Ints  # those of one kind have one pattern


class Stream(NamedTuple):
    source: Source
    target: Target
    cycle: Cycle | None = None
    step: float = 0.0  # if its times were rounded to a grid
    unmerged: Floats | None = None  # its times, before those that are equal became one

    @property
    def events(self) -> int:
        return self.target.events


def read_streams(
    times: Mapping[str, ArrayLike],
    marks: Mapping[str, ArrayLike | None],
    window: tuple[float | None, float],
    period: float | None,
) -> list[Stream]:
    """Times come out measured from the window's start."""
    given = [np.asarray(values) for values in times.values()]
    given = [values if values.size else np.empty(0) for values in given]
    sizes = [
        np.ones(values.shape) if (mark := marks.get(name)) is None else mark
        for name, values in zip(times, given, strict=True)
    ]
    if not any(values.size for values in given):
        nothing = np.empty(0)
        return [Stream(Source(nothing, nothing, nothing), ExactTarget(nothing, 0, 1))] * len(given)
    try:
        sample = build_sample(given, window, sizes, None)
    except InputError as error:
        message = str(error)
        for i, name in enumerate(times):
            message = message.replace(f"times[{i}]", name).replace(f"marks[{i}]", f"{name}'s marks")
        raise InputError(message) from None
    cycle = _cycle_of(period, 0.0, sample.targets[0].end)
    return [
        tidied(Stream(s, t, cycle)) for s, t in zip(sample.sources, sample.targets, strict=True)
    ]


def _cycle_of(period: float | None, start: float, end: float) -> Cycle | None:
    if period is None:
        return None
    if not (end - start) / 20_000 <= period < np.inf:
        raise InputError(
            f"period must be the length of a day in the unit of the times, not {period!r}; "
            "the window can hold at most 20,000 of them"
        )
    days = int(np.ceil((end - start) / period))
    return Cycle(start + np.arange(days + 1.0) * period, np.zeros(days, np.int64))


def _rounding(bars: BarTarget) -> float:
    """Rounding must not put one stream's bar a hair before the same bar of another."""
    return 1e-5 * float(np.median(bars.ends - bars.starts))


def doubtful_lag(source: Stream, target: Stream) -> float:
    """Within this, the order of two events is not known.

    A date beside a timestamp may mean the start of its day or the end, so a whole step is in doubt.
    """
    spans, step = (source.target, target.target), max(source.step, target.step)
    if step and np.isclose(source.step, target.step):
        offset = (spans[0].start - spans[1].start) / step
        if abs(offset - round(offset)) <= 1e-3:  # their bars line up
            step = 0.0
    return step + min((_rounding(s) for s in spans if isinstance(s, BarTarget)), default=0.0)


def tidied(stream: Stream) -> Stream:
    """Events at one time become one, as in the thesis. Times on a grid become bars.

    Taken as exact, two unrelated streams on one grid would seem to agree at every whole lag.
    """
    source, target = stream.source, stream.target
    if isinstance(target, BarTarget):
        return stream
    seen = source.observed & (source.times >= target.start)
    stream = stream._replace(unmerged=source.times[seen])
    times, index = np.unique(source.times[seen], return_inverse=True)
    source = Source(
        times, np.bincount(index, source.marks[seen]).astype(float), np.ones(times.size)
    )
    if (step := grid_step(times)) is None:
        return stream._replace(source=source, target=ExactTarget(times, target.start, target.end))
    bar = np.round((times - times[0]) / step).astype(np.int64)
    before = max(int(np.ceil((times[0] - target.start) / step - 1e-6)) - 1, 0)
    count = before + bar[-1] + 1 + int((target.end - times[-1]) / step + 1e-6)
    edges = times[0] + (np.arange(count + 1) - before - 1) * step
    bars = BarTarget(edges[:-1], edges[1:], np.diff(edges), np.isin(np.arange(count), before + bar))
    return stream._replace(source=source._replace(times=bars.times), target=bars, step=step)
