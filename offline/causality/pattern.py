"""A stream's pattern by time of day, as a step function, and the ways in which it can act."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from core.arrays import Floats, Ints
from offline.causality.streams import Stream
from offline.hawkes.targets import BarTarget, ExactTarget, Terms

# Sevenths serve a week of dates, and thirteenths the half hours of New York.
_SLOT_COUNTS = (1, 2, 3, 4, 6, 7, 12, 13, 24, 26, 48, 96)
_FLOOR = 1e-6  # keeps time running through a slot that never holds an event


class Pattern(NamedTuple):
    edges: Floats  # of every slot of every day
    levels: Floats  # one for each slot of a day, with a mean of 1

    def slot(self, times: Floats) -> Ints:
        """A slot includes its end, as a bar does."""
        at = np.searchsorted(self.edges, times - 1e-7 * np.median(np.diff(self.edges))) - 1
        return np.asarray(np.clip(at, 0, self.edges.size - 2) % self.levels.size)

    def business_time(self, times: Floats) -> Floats:
        """A clock that runs faster when the stream is usually busy."""
        widths = np.diff(self.edges)
        readings = np.r_[0, np.cumsum(widths * np.resize(self.levels, widths.size))]
        return np.asarray(np.interp(times, self.edges, readings))


@dataclass(frozen=True)
class PatternTarget(ExactTarget):
    """Exact times whose baseline follows the pattern, as may the excitation of a given past."""

    pattern: Pattern
    scales_excitation: bool

    @cached_property
    def levels(self) -> Floats:
        return self.pattern.levels[self.pattern.slot(self.times)]

    @cached_property
    def baseline_terms(self) -> Terms:
        return Terms(self.levels[None], self.baseline_integrals(np.array([self.end]))[0])

    def baseline_integrals(self, until: Floats) -> Floats:
        readings = self.pattern.business_time(np.r_[self.start, until])
        return np.asarray(readings[None, 1:] - readings[0])

    def excitation_terms(self, times: Floats, impacts: Floats, shape: Floats) -> Terms:
        plain = super().excitation_terms(times, impacts, shape)
        if not self.scales_excitation:
            return plain
        total = self.excitation_integrals(times, impacts, shape, np.array([self.end]))[:, 0]
        return Terms(plain.at_events * self.levels, total)

    def excitation_integrals(
        self, times: Floats, impacts: Floats, shape: Floats, until: Floats
    ) -> Floats:
        plain = super().excitation_integrals(times, impacts, shape, until)
        if not self.scales_excitation:
            return plain
        edges = np.clip(self.pattern.edges, self.start, self.end)
        at_edges = super().excitation_integrals(times, impacts, shape, edges)
        levels = np.resize(self.pattern.levels, edges.size)
        whole = np.cumsum(np.diff(at_edges, prepend=0) * np.roll(levels, 1), axis=1)
        last = np.maximum(np.searchsorted(edges, until, side="right") - 1, 0)
        return np.asarray(whole[:, last] + (plain - at_edges[:, last]) * levels[last])


def fit_pattern(stream: Stream) -> Pattern | None:
    """The number of slots is chosen by AIC. None if one is best, or the stream has no cycle."""
    if stream.cycle is None:
        return None
    fits = [_with_slots(stream, stream.cycle.bounds, count) for count in _SLOT_COUNTS]
    best = max(fits, key=lambda fit: fit[0] - fit[1].levels.size)[1]
    return best if best.levels.size > 1 else None


def _with_slots(stream: Stream, bounds: Floats, count: int) -> tuple[float, Pattern]:
    """With its Poisson log-likelihood."""
    target = stream.target
    edges = np.interp(np.arange((bounds.size - 1) * count + 1) / count, range(bounds.size), bounds)
    flat = Pattern(edges, np.ones(count))
    if isinstance(target, BarTarget):
        exposure = np.bincount(flat.slot(target.ends), target.exposure, count)
    else:
        exposure = np.diff(np.clip(edges, target.start, target.end)).reshape(-1, count).sum(axis=0)
    events = np.bincount(flat.slot(target.times), minlength=count)
    expected = exposure * target.events / exposure.sum()
    levels = np.divide(events, expected, out=np.ones(count), where=expected > 0)
    return float(xlogy(events, levels).sum()), Pattern(edges, np.maximum(levels, _FLOOR))
