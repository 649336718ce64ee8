"""The Hawkes log-likelihood and its derivatives.

Given the kernels' shapes and the mark power, each target's intensity is linear in its weights:
the baseline, then the branching from every source and component. Every likelihood has the form

    sum over the target's events of link(weights @ at_events) - weights @ total

where the link is log(x) for exact times and log(1 - exp(-x)) for bars. Both are concave.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats
from core.stats.hawkes import HawkesModel
from offline.hawkes.targets import LOG_DECAY, ExactTarget, Target, Terms
from offline.hawkes.traces import Lags


class Source(NamedTuple):
    """Sorted events that excite. One event's impact is its weight times a power of its mark.

    A real event has weight 1. Lighter ones stand in for a stretch that was not observed.
    """

    times: Floats
    marks: Floats
    weights: Floats

    @property
    def observed(self) -> Bools:
        return self.weights >= 1


@dataclass(frozen=True)
class Sample:
    """Each type's events twice: as a source that excites, and as a target to be explained."""

    sources: tuple[Source, ...]
    targets: tuple[Target, ...]
    max_decay: Mapping[int, float] = field(default_factory=dict)  # for the targets that have one
    absent: frozenset[tuple[int, int]] = frozenset()  # (target, source) held at no effect


class Design:
    """One target's terms, with a row for each weight. Only kernels that move are worked out anew.

    `slopes` has a row for each (source, component, entry of the shape).
    """

    def __init__(self, sample: Sample, target: int, components: int) -> None:
        self.target = sample.targets[target]
        self._sources = sample.sources
        self._is_present = np.array(
            [(target, j) not in sample.absent for j in range(len(sample.sources))]
        )
        baseline, events = self.target.baseline_terms, self.target.events
        self.baselines = baseline.total.size
        self._shape = np.full((len(sample.sources), components, self.target.shape_size), np.nan)
        self._power, self._lags = np.nan, dict[int, Lags]()
        weights, slopes = self.baselines + len(sample.sources) * components, self._shape.size
        self.terms = Terms(np.zeros((weights, events)), np.zeros(weights))
        self.slopes = Terms(np.zeros((slopes, events)), np.zeros(slopes))
        self.terms.at_events[: self.baselines], self.terms.total[: self.baselines] = baseline

    def move(self, shape: Floats, mark_power: float) -> "Design":
        """Set the kernels' shapes, as [source, component, entry], and the mark power."""
        if mark_power != self._power:
            self._impacts = [s.weights * s.marks**mark_power for s in self._sources]
            self._shape[:], self._power = np.nan, mark_power
        size = shape.shape[2]
        for j, k in np.argwhere((shape != self._shape).any(axis=2) & self._is_present[:, None]):
            new = self._excitation(j, self._impacts[j], shape[j, k])
            kernel = j * shape.shape[1] + k
            for kept, slopes, rows in zip(self.terms, self.slopes, new, strict=True):
                kept[self.baselines + kernel] = rows[0]
                slopes[kernel * size : (kernel + 1) * size] = rows[1:]
        self._shape[:] = shape
        return self

    def by_shape(self, weights: Floats) -> Floats:
        """For each row of `slopes`, the weight that it belongs to."""
        return np.repeat(weights[self.baselines :], self._shape.shape[2])

    def by_mark_power(self, weights: Floats) -> Terms:
        """The derivative of the weighted terms in the mark power, as one row."""
        at_events, total = np.zeros((1, self.target.events)), np.zeros(1)
        for (j, k), weight in np.ndenumerate(
            weights[self.baselines :].reshape(self._shape.shape[:2])
        ):
            if weight > 0:
                impacts = self._impacts[j] * np.log(self._sources[j].marks)
                terms = self._excitation(j, impacts, self._shape[j, k])
                at_events += weight * terms.at_events[0]
                total += weight * terms.total[0]
        return Terms(at_events, total)

    def _excitation(self, source: int, impacts: Floats, shape: Floats) -> Terms:
        """The target's `excitation_terms`, by a quicker way for plain exact times."""
        times = self._sources[source].times
        if type(self.target) is not ExactTarget:
            return self.target.excitation_terms(times, impacts, shape)
        if source not in self._lags:
            self._lags[source] = Lags(times, self._queries)
        rows, total = self._lags[source].terms(impacts, np.exp(shape[LOG_DECAY]))
        return Terms(rows[:, 1:-1], total)

    @cached_property
    def _queries(self) -> Floats:
        return np.concatenate([[self.target.start], self.target.times, [self.target.end]])


def shape_of(model: HawkesModel) -> Floats:
    """[target, source, component, entry]"""
    return np.stack([np.log(model.decay), model.spillover, np.log(model.spillover_decay)], axis=-1)


def design_of(model: HawkesModel, sample: Sample, target: int) -> tuple[Design, Floats]:
    """A given model's terms and weights for one target of a sample."""
    design = Design(sample, target, model.decay.shape[2])
    design.move(shape_of(model)[target, :, :, : design.target.shape_size], model.mark_power)
    weights = np.r_[model.baseline_at_knots[target], model.component_branching[target].ravel()]
    return design, weights


def log_likelihood(target: Target, terms: Terms, weights: Floats) -> float:
    return likelihood_at(target, terms, weights)[0]


def likelihood_at(target: Target, terms: Terms, weights: Floats) -> tuple[float, Floats]:
    """The log-likelihood, and the intensity or hazard at each event."""
    at_events = weights @ terms.at_events
    if at_events.size and at_events.min() <= 0:
        return -np.inf, at_events
    return float(target.link(at_events).sum() - weights @ terms.total), at_events


def score(design: Design, weights: Floats, direction: Terms) -> Floats:
    """How fast the log-likelihood changes as each row of `direction` is added to the terms."""
    slope, _ = design.target.link_slopes(weights @ design.terms.at_events)
    return direction.at_events @ slope - direction.total
