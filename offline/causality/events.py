"""Granger causality between streams of events: Kwok (2012), chapter 2."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from core.errors import InputError
from offline.causality.event_statistics.own_history import Intensity, OwnHistory, fit_own_history
from offline.causality.event_statistics.raw_form import raw_test
from offline.causality.event_statistics.residual_form import (
    Bandwidths,
    CrossCovariance,
    EventTest,
    cross_covariance,
    residual_test,
)
from offline.causality.streams import Stream, read_streams
from offline.causality_result import MIN_EVENTS, Causality, shortage
from offline.hawkes.targets import BarTarget

Form = Literal["residual", "raw", "raw_poisson"]

_SMOOTHING = 0.3  # of the window, as in the thesis's simulations
_WINDOWS_IN_A_SPAN = 4  # at least


@dataclass(frozen=True)
class EventSettings:
    test: EventTest = "qs"
    window: float | None = None
    smoothing: float | None = None
    intensity: Intensity = "parametric"
    form: Form = "residual"
    intensity_bandwidth: float | None = None
    min_events: int = MIN_EVENTS

    def __post_init__(self) -> None:
        for name, known in (("test", EventTest), ("intensity", Intensity), ("form", Form)):
            if (value := getattr(self, name)) not in get_args(known):
                raise InputError(f"{name} must be {', '.join(get_args(known))}, not {value!r}")
        for name in ("window", "smoothing", "intensity_bandwidth"):
            if (value := getattr(self, name)) is not None and not (
                isinstance(value, Real) and 0 < float(value) < np.inf
            ):
                raise InputError(f"{name} must be a positive number, not {value!r}")


@dataclass(frozen=True)
class Party:
    """A stream, whose own history is fitted once however many tests it is in."""

    stream: Stream
    intensity: Intensity

    @cached_property
    def own(self) -> OwnHistory:
        return fit_own_history(self.stream, self.intensity)

    def fitted(self) -> "Party":
        """This stream with its own history fitted, so that the fit goes with it to a worker."""
        _ = self.own
        return self


@dataclass(frozen=True, kw_only=True)
class EventCausality(Causality):
    """`statistic` is standardised, and `effect` counts the target's events within two windows."""

    window: float = float("nan")
    smoothing: float = float("nan")
    _inputs: tuple[Party, Party, EventSettings] = field(repr=False, compare=False)

    def profile(self, windows: Sequence[float] | None = None) -> list["EventCausality"]:
        """The same test at other windows; by default those that fit of 1/8 to 8 times this one.

        The smallest of these p-values is no p-value: choose the window before you look.
        """
        source, target, settings = self._inputs
        if self.shortage:
            return []
        results = []
        for window in self.window * 2.0 ** np.arange(-3, 4) if windows is None else windows:
            smoothing = self.smoothing * window / self.window
            try:
                changed = replace(settings, window=float(window), smoothing=float(smoothing))
                results.append(compare_streams(source, target, changed))
            except InputError:
                if windows is not None:
                    raise
        return results

    def cross_covariance(self) -> CrossCovariance:
        """The residuals' cross-covariance at lags from 0 to three windows.

        For negative lags, swap the streams.
        """
        source, target, _ = self._inputs
        if self.shortage:
            return CrossCovariance(np.empty(0), np.empty(0), np.empty(0))
        return cross_covariance(source.own, target.own, Bandwidths(self.window, self.smoothing))


def event_causality(
    source: ArrayLike,
    target: ArrayLike,
    end: float,
    window: float | None = None,
    *,
    start: float | None = None,
    test: EventTest = "qs",
    smoothing: float | None = None,
    intensity: Intensity = "parametric",
    period: float | None = None,
    source_marks: ArrayLike | None = None,
    target_marks: ArrayLike | None = None,
    form: Form = "residual",
    intensity_bandwidth: float | None = None,
) -> EventCausality:
    """Test whether the source's events predict the target's, beyond the target's own past.

    Args:
        source, target: Event times, in any order and any one unit, with closed hours cut out.
        end, start: When observation ended and began; `start` is 0 if not given.
        window: The bandwidth B of the Gaussian weight on lags; else the typical gap between events.
        test: "qs" looks for excitation. "q" squares the cross-covariance, so it finds any shape.
        smoothing: The bandwidth H of the cross-covariance; else 0.3 windows.
        intensity: Each stream's own history is a "parametric" Hawkes fit, or a mix of one-sided
            "kernel" smoothers.
        period: The length of a day, counted from `start`, to allow for an intraday pattern.
        source_marks, target_marks: The sizes of the events, if larger ones may excite more.
        form: "residual", or the thesis's own statistic with a variance that allows for
            autocovariance ("raw") or does not ("raw_poisson"). The raw forms give false arrows.
        intensity_bandwidth: M, for the raw Q; else the root of the window times the span.

    >>> rng = np.random.default_rng(0)
    >>> first = rng.uniform(0, 990, 100)
    >>> event_causality(first, first + rng.exponential(1, 100), end=1000).p_value < 1e-6
    True
    """
    settings = EventSettings(test, window, smoothing, intensity, form, intensity_bandwidth)
    times, marks = (
        {"source": source, "target": target},
        {"source": source_marks, "target": target_marks},
    )
    earlier, later = (Party(s, intensity) for s in read_streams(times, marks, (start, end), period))
    return compare_streams(earlier, later, settings)


def compare_streams(
    source: Party, target: Party, settings: EventSettings, given: Sequence[Party] = ()
) -> EventCausality:
    """With `given`, the residual form asks what the source adds to those streams' past."""
    spans = (source.stream.target, target.stream.target)
    start, end = max(s.start for s in spans), min(s.end for s in spans)
    counts = [int(np.sum((s.times >= start) & (s.times <= end))) for s in spans]
    result = EventCausality(
        source_events=counts[0],
        target_events=counts[1],
        shortage=shortage(counts[0], counts[1], settings.min_events),
        _inputs=(source, target, settings),
    )
    if any(isinstance(span, BarTarget) and span.jumped.mean() > 0.9 for span in spans):
        result = replace(
            result,
            shortage="nearly every step of time holds an event, so only a VAR on counts can tell",
        )
    if result.shortage:
        return result

    window = settings.window or _typical_gap(source.stream, target.stream, end - start)
    if window * _WINDOWS_IN_A_SPAN > end - start:
        raise InputError(
            f"a window of {window:g} is too long for {end - start:g} of data; it can be a quarter"
        )
    if window < (shortest := _shortest_lag(source.stream, target.stream)) / 2:
        raise InputError(
            f"a window of {window:g} is too short for times that are {shortest:g} apart"
        )
    bandwidths = Bandwidths(window, settings.smoothing or _SMOOTHING * window)
    if settings.form == "residual":
        own = target.own.given([party.stream for party in given], window) if given else target.own
        outcome = residual_test(source.own, own, bandwidths, settings.test)
    else:
        outcome = raw_test(
            (source.stream, target.stream),
            bandwidths,
            settings.test,
            settings.intensity_bandwidth or float(np.sqrt(window * (end - start))),
            is_poisson=settings.form == "raw_poisson",
        )
    return replace(result, **outcome._asdict(), window=window, smoothing=bandwidths.smoothing)


def _typical_gap(source: Stream, target: Stream, span: float) -> float:
    """The geometric mean of the two median gaps. It does not look at how the streams interlace."""
    gaps = [np.median(np.diff(stream.target.times)) for stream in (source, target)]
    least = span / max(1e5, source.events + target.events)
    return float(f"{np.clip(np.sqrt(gaps[0] * gaps[1]), least, span / 10):.2g}")


def _shortest_lag(source: Stream, target: Stream) -> float:
    """Between bars, a window that ends before the next close would see nothing."""
    earlier, later = source.target, target.target
    if not (isinstance(earlier, BarTarget) and isinstance(later, BarTarget)):
        return 0.0
    before = np.searchsorted(earlier.ends, later.ends - 1e-5 * (later.ends - later.starts)) - 1
    return float(np.min((later.ends - earlier.ends[before])[before >= 0], initial=np.inf))
