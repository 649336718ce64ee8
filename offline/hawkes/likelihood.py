"""The Hawkes log-likelihood and its derivatives, for exact times and for jumps found in bars.

Given the decays and the mark power, each target's intensity is linear in its weights: the
baseline, then the branching from every source and component. Both likelihoods then have the form

    sum over the target's events of link(at_events @ weights) - total @ weights

where the link is log(x) for exact times and log(1 - exp(-x)) for bars. Both are concave.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, kernel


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


class Trace(NamedTuple):
    """Sums over the events strictly before each query time, with age = query time - event time."""

    impact: Floats  # of impact
    decayed: Floats  # of impact * exp(-decay * age)
    aged: Floats  # of impact * age * exp(-decay * age)


class Terms(NamedTuple):
    """What multiplies a weight: at each event, and in the part that is linear."""

    at_events: Floats
    total: Floats


@dataclass(frozen=True)
class ExactTarget:
    """Events seen at their exact times, in the window from `start` to `end`."""

    times: Floats
    start: float
    end: float
    open_share = 1.0

    @property
    def events(self) -> int:
        return self.times.size

    def baseline_terms(self) -> Terms:
        return Terms(np.ones(self.times.size), np.array(self.end - self.start))

    def excitation_terms(self, times: Floats, impacts: Floats, decay: float) -> tuple[Terms, Terms]:
        """The terms of one source and component, and their derivatives in log(decay)."""
        trace = decayed_trace(times, impacts, decay, np.r_[self.start, self.times, self.end])
        intensity = decay * trace.decayed[1:-1]
        integral = trace.impact - trace.decayed
        return (
            Terms(intensity, integral[-1] - integral[0]),
            Terms(
                intensity - decay**2 * trace.aged[1:-1], decay * (trace.aged[-1] - trace.aged[0])
            ),
        )

    @staticmethod
    def link(intensity: Floats) -> Floats:
        return np.log(intensity)

    @staticmethod
    def link_slopes(intensity: Floats) -> tuple[Floats, Floats]:
        """The link's first derivative, and minus its second."""
        return 1 / intensity, 1 / intensity**2


@dataclass(frozen=True)
class BarTarget:
    """Bars that each hold a jump or not. A bar's hazard is `exposure` times its mean intensity."""

    starts: Floats
    ends: Floats
    exposure: Floats
    jumped: Bools

    @property
    def events(self) -> int:
        return int(self.jumped.sum())

    @property
    def open_share(self) -> float:
        return float(self.exposure.sum() / (self.ends - self.starts).sum())

    def baseline_terms(self) -> Terms:
        return self._split(self.exposure)

    def excitation_terms(self, times: Floats, impacts: Floats, decay: float) -> tuple[Terms, Terms]:
        """The terms of one source and component, and their derivatives in log(decay)."""
        first = decayed_trace(times, impacts, decay, self.starts)
        last = decayed_trace(times, impacts, decay, self.ends)
        scale = self.exposure / (self.ends - self.starts)
        integral = (last.impact - first.impact) - (last.decayed - first.decayed)
        return self._split(scale * integral), self._split(scale * decay * (last.aged - first.aged))

    def _split(self, hazard: Floats) -> Terms:
        return Terms(hazard[self.jumped], np.array(hazard[~self.jumped].sum()))

    @staticmethod
    def link(hazard: Floats) -> Floats:
        return np.log(-np.expm1(-hazard))

    @staticmethod
    def link_slopes(hazard: Floats) -> tuple[Floats, Floats]:
        """The link's first derivative, and minus its second."""
        odds = np.exp(-hazard) / -np.expm1(-hazard)
        return odds, odds * (1 + odds)


Target = ExactTarget | BarTarget


@dataclass(frozen=True)
class Sample:
    """Each type of event twice over: as what excites, and as what the likelihood explains."""

    sources: tuple[Source, ...]
    targets: tuple[Target, ...]
    max_decay: float = np.inf


class Design(NamedTuple):
    """One target's terms, with a column for the baseline and then each (source, component)."""

    value: Terms
    by_log_decay: Terms


def design(sample: Sample, target: int, decay: Floats, mark_power: float) -> Design:
    """The terms of one target, for its decays as [source, component]."""
    impacts = [source.weights * source.marks**mark_power for source in sample.sources]
    return _design(sample, target, decay, impacts)


def terms_by_mark_power(sample: Sample, target: int, decay: Floats, mark_power: float) -> Terms:
    """The derivative of a target's terms in the mark power."""
    impacts = [s.weights * s.marks**mark_power * np.log(s.marks) for s in sample.sources]
    terms = _design(sample, target, decay, impacts).value
    terms.at_events[:, 0] = terms.total[0] = 0
    return terms


def log_likelihood(target: Target, terms: Terms, weights: Floats) -> float:
    at_events = terms.at_events @ weights
    if at_events.size and at_events.min() <= 0:
        return -np.inf
    return float(target.link(at_events).sum() - terms.total @ weights)


def score(target: Target, terms: Terms, weights: Floats, direction: Terms) -> Floats:
    """For each column, how fast the log-likelihood changes as weight is added along `direction`."""
    slope, _ = target.link_slopes(terms.at_events @ weights)
    return slope @ direction.at_events - direction.total


def _design(sample: Sample, target: int, decay: Floats, impacts: list[Floats]) -> Design:
    explained = sample.targets[target]
    shape = (explained.events, 1 + decay.size)
    value, slope = (Terms(np.zeros(shape, order="F"), np.zeros(shape[1])) for _ in range(2))
    value.at_events[:, 0], value.total[0] = explained.baseline_terms()
    for column, ((source, _), rate) in enumerate(np.ndenumerate(decay), start=1):
        terms = explained.excitation_terms(sample.sources[source].times, impacts[source], rate)
        value.at_events[:, column], value.total[column] = terms[0]
        slope.at_events[:, column], slope.total[column] = terms[1]
    return Design(value, slope)


@kernel
def decayed_trace(times: Floats, impacts: Floats, decay: float, queries: Floats) -> Trace:
    """One pass over sorted events and sorted query times."""
    trace = Trace(np.zeros(queries.size), np.zeros(queries.size), np.zeros(queries.size))
    impact = decayed = aged = last = 0.0
    event = 0
    for q in range(queries.size):
        while event < times.size and times[event] < queries[q]:
            if event > 0:
                age = times[event] - last
                factor = np.exp(-decay * age)
                aged = (aged + age * decayed) * factor
                decayed *= factor
            decayed += impacts[event]
            impact += impacts[event]
            last = times[event]
            event += 1
        if event > 0:
            age = queries[q] - last
            factor = np.exp(-decay * age)
            trace.impact[q] = impact
            trace.decayed[q] = decayed * factor
            trace.aged[q] = (aged + age * decayed) * factor
    return trace
