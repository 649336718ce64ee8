"""A stream's intensity given its own past, and the residuals that it leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from offline.causality.event_statistics.pattern import Action, Pattern, PatternTarget, fit_pattern
from offline.causality.streams import Stream
from offline.hawkes.likelihood import Sample, Source
from offline.hawkes.search.newton import best_weights
from offline.hawkes.search.selection import Form, candidates
from offline.hawkes.targets import LOG_DECAY, BarTarget, ExactTarget, Target, Terms

Intensity = Literal["parametric", "kernel"]

_LOWEST = 0.1  # of the mean intensity, where weights stop growing
_JUST_AFTER = 1e-13  # of the window
_CLEAR_GAIN = 5.0  # in log-likelihood
_RUNG = 4.0  # between the bandwidths of kernel smoothers
_AFTER_AN_EVENT = np.array([0.3, 1.0, 2.0, 4.0])  # in mean lives of a fast component


class Smoother(NamedTuple):
    """An exponentially weighted sum of past events."""

    times: Floats
    impacts: Floats
    log_decay: float
    has_free_decay: bool = False
    action: Action = "none"

    @property
    def kernel(self) -> tuple[Floats, Floats, Floats]:
        return self.times, self.impacts, np.array([self.log_decay])


class Steps(NamedTuple):
    """A stream in the steps between nodes. A step includes its end."""

    residual: Floats  # events less their expectation
    variance: Floats
    third: Floats  # the residual's third cumulant
    length: Floats  # of time in which an event could come


class Directions(NamedTuple):
    """The ways in which estimation could have moved the expectation of each step."""

    slopes: Floats  # [parameter, step], over the step's variance
    slots: Ints  # [step]: each slot of the day has a level of its own
    unseen: Floats  # [parameter]: the part of the score that is lost within steps


@dataclass(frozen=True)
class OwnHistory:
    """A stream's fitted intensity given its own past.

    It holds a pattern by time of day, and weighted smoothers of past events. The tests between
    streams take their residuals from it.
    """

    stream: Stream
    pattern: Pattern | None
    target: Target  # the stream's, under the pattern
    smoothers: tuple[Smoother, ...] = ()
    weights: Floats = field(default_factory=lambda: np.empty(0))  # the baseline's, then theirs
    log_likelihood: float = float("nan")

    def given(self, others: Sequence[Stream], window: float) -> "OwnHistory":
        """The intensity when the past of other streams is known as well."""
        added = [
            Smoother(
                other.source.times, other.source.weights, -np.log(window * scale), action="scales"
            )
            for other in others
            for scale in (1 / _RUNG**2, 1 / _RUNG, 1.0, _RUNG)
        ]
        return replace(self, smoothers=(*self.smoothers, *added)).refitted()

    def nodes(self, cell: float) -> Floats:
        """Where the intensity changes too fast for cells of this length."""
        if isinstance(self.target, BarTarget):
            return self.target.ends
        lives = {np.exp(-s.log_decay) for s in self.smoothers if np.exp(-s.log_decay) < 2 * cell}
        rungs = np.unique(np.round(np.log2(np.outer(list(lives), _AFTER_AN_EVENT)) / 2))
        times = self.stream.target.times
        after = (times[:, None] + 4.0**rungs)[4.0**rungs < np.diff(times, append=np.inf)[:, None]]
        return np.concatenate([times, after, self.pattern.edges if self.pattern else []])

    def steps(self, nodes: Floats) -> Steps:
        """`nodes` must be sorted, and hold those of `nodes()`. Step n ends at node n."""
        target, seen = self.target, self.stream.target
        events = np.bincount(np.searchsorted(nodes, seen.times), minlength=nodes.size).astype(float)
        mean = np.maximum(self.weights @ self._hazards(nodes, with_slopes=False), 0)
        if isinstance(target, BarTarget):
            chance, length = -np.expm1(-mean), np.zeros(nodes.size)
            length[np.searchsorted(nodes, target.ends)] = target.ends - target.starts
            variance = chance * (1 - chance)
            return Steps(events - chance, variance, variance * (1 - 2 * chance), length)
        length = np.diff(np.clip(nodes, seen.start, seen.end), prepend=seen.start)
        return Steps(events - mean, mean, mean, length)

    def directions(self, nodes: Floats, steps: Steps) -> Directions:
        hazards, target = self._hazards(nodes, with_slopes=True), self.target
        mean = self.weights @ hazards[: self.weights.size]
        divisor = -np.expm1(-mean) if isinstance(target, BarTarget) else mean
        slopes = np.divide(hazards, divisor, out=np.zeros(hazards.shape), where=steps.variance > 0)
        terms = self._terms(with_slopes=True)
        link = target.link_slopes(self.weights @ terms.at_events[: self.weights.size])[0]
        unseen = terms.at_events @ link - terms.total - slopes @ steps.residual
        slots = self.pattern.slot(nodes) if self.pattern else np.zeros(nodes.size, np.int64)
        return Directions(slopes, slots, unseen)

    def calm(self, nodes: Floats) -> Floats:
        """The mean intensity over the one known at each step's start."""
        target, usual = self.target, self.target.events / (self.target.end - self.target.start)
        if isinstance(target, BarTarget):
            hazard = self.weights @ self._hazards(nodes, with_slopes=False)
            at = np.searchsorted(nodes, target.ends)
            intensity = np.ones(nodes.size)
            intensity[at] = hazard[at] / target.exposure
        else:
            starts = np.r_[nodes[0], nodes[:-1]] + _JUST_AFTER * (target.end - target.start)
            at_starts = replace(self, target=replace(target, times=starts))
            intensity = self.weights @ at_starts._terms(with_slopes=False).at_events
        return np.asarray(1 / np.maximum(intensity / usual, _LOWEST))

    def refitted(self) -> "OwnHistory":
        best = best_weights(self.target, self._terms(with_slopes=False))
        return replace(self, weights=best.values, log_likelihood=best.log_likelihood)

    def _rows(self, first: Floats, by_smoother: list[Floats], with_slopes: bool) -> Floats:
        """A row for each weight, and then on request for each decay that was estimated."""
        rows = [first[0], *(pair[0] for pair in by_smoother)]
        if with_slopes:
            estimated = zip(by_smoother, self.smoothers, self.weights[1:], strict=True)
            rows += [pair[1] for pair, s, weight in estimated if s.has_free_decay and weight > 0]
        return np.array(rows)

    def _terms(self, with_slopes: bool) -> Terms:
        target = self.target
        found = [
            (target if isinstance(target, BarTarget) else _acted_on(target, s)).excitation_terms(
                *s.kernel
            )
            for s in self.smoothers
        ]
        return Terms._make(
            self._rows(self.target.baseline_terms[part], [t[part] for t in found], with_slopes)
            for part in range(2)
        )

    def _hazards(self, nodes: Floats, with_slopes: bool) -> Floats:
        """[row, step]"""
        target = self.target
        if isinstance(target, BarTarget):
            by_smoother = [target.excitation_hazards(*s.kernel) for s in self.smoothers]
            rows = self._rows(target.exposure[None], by_smoother, with_slopes)
            hazards = np.zeros((len(rows), nodes.size))
            hazards[:, np.searchsorted(nodes, target.ends)] = rows
            return hazards
        until = np.clip(nodes, target.start, target.end)
        by_smoother = [
            _acted_on(target, s).excitation_integrals(*s.kernel, until) for s in self.smoothers
        ]
        rows = self._rows(target.baseline_integrals(until), by_smoother, with_slopes)
        return np.diff(rows, axis=1, prepend=0)


def fit_own_history(stream: Stream, intensity: Intensity) -> OwnHistory:
    """A Hawkes process with components by BIC, or one-sided smoothers at many bandwidths.

    The pattern of the day may leave excitation alone, scale it or hurry it. The wrong guess leaves
    residuals that other streams can predict, so every smoother comes in all three ways.
    """
    pattern, target = fit_pattern(stream), stream.target
    if pattern and isinstance(target, BarTarget):
        exposure = target.exposure * pattern.levels[pattern.slot(target.ends)]
        target = replace(target, exposure=exposure)
    elif pattern:
        target = PatternTarget(target.times, target.start, target.end, pattern)
    smoothers = _smoothers(stream.source, target, intensity)
    if isinstance(target, PatternTarget):
        shifts: dict[Action, float] = {"scales": 0.0, "hurries": np.log(target.levels).mean()}
        smoothers += [
            s._replace(action=action, log_decay=s.log_decay - shift)
            for s in smoothers
            for action, shift in shifts.items()
        ]
    return OwnHistory(stream, pattern, target, tuple(smoothers)).refitted()


def has_pattern(stream: Stream) -> bool:
    """Whether the time of day or week explains clearly more than clustering can."""
    own, flat = (fit_own_history(s, "kernel") for s in (stream, stream._replace(cycle=None)))
    slots = own.pattern.levels.size if own.pattern else 0
    return own.log_likelihood - flat.log_likelihood > _CLEAR_GAIN + slots


def _smoothers(source: Source, target: Target, intensity: Intensity) -> list[Smoother]:
    powers = (0.0, 1.0) if np.ptp(source.marks) > 0 else (0.0,)
    if intensity == "kernel":
        return [
            Smoother(source.times, source.weights * source.marks**power, log_decay)
            for log_decay in _ladder(source, target)
            for power in powers
        ]
    sample = Sample((source,), (target,))
    fits = (candidates(sample, Form("shared", "bic", power))[0] for power in powers)
    best = min(fits, key=lambda estimate: estimate.bic)
    impacts = source.weights * source.marks**best.mark_power
    return [Smoother(source.times, impacts, d, True) for d in best.shape[0, 0, :, LOG_DECAY]]


def _acted_on(target: ExactTarget, smoother: Smoother) -> ExactTarget:
    return replace(target, action=smoother.action) if isinstance(target, PatternTarget) else target


def _ladder(source: Source, target: Target) -> Floats:
    """Log decays, from the shortest gaps between events to a twentieth of the window."""
    shortest = np.quantile(np.diff(np.unique(source.times)), 0.05)
    rungs = np.log((target.end - target.start) / 20 / shortest) / np.log(_RUNG)
    return np.asarray(-np.log(shortest) - np.arange(max(int(rungs), 0) + 1) * np.log(_RUNG))
