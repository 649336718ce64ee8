"""The three ways in which a type's events can have been observed, each with its likelihood.

A target gives the terms that multiply its baseline, and those that multiply the branching of one
source and component. The latter depend on that kernel's shape: its log decay, and for sessions
also its spillover and log spillover decay. Row 0 holds the terms, and the following rows their
derivatives in the shape.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats
from offline.hawkes.traces import decayed_trace, session_terms

LOG_DECAY, SPILLOVER, LOG_SPILLOVER_DECAY = range(3)


class Terms(NamedTuple):
    """What multiplies each weight: [weight, event], and in the part that is linear, [weight]."""

    at_events: Floats
    total: Floats


@dataclass(frozen=True)
class ExactTarget:
    """Events seen at their exact times, in the window from `start` to `end`."""

    times: Floats
    start: float
    end: float
    open_share, volatility_share = 1.0, 0.0
    shape_size = 1

    @property
    def events(self) -> int:
        return self.times.size

    @cached_property
    def baseline_terms(self) -> Terms:
        return Terms(np.ones((1, self.times.size)), np.array([self.end - self.start]))

    def excitation_terms(self, times: Floats, impacts: Floats, shape: Floats) -> Terms:
        decay = np.exp(shape[LOG_DECAY])
        trace = decayed_trace(times, impacts, decay, np.r_[self.start, self.times, self.end])
        intensity = decay * trace.decayed[1:-1]
        ends = np.array(
            [trace.impact[[0, -1]] - trace.decayed[[0, -1]], decay * trace.aged[[0, -1]]]
        )
        slope = intensity - decay**2 * trace.aged[1:-1]
        return Terms(np.array([intensity, slope]), ends[:, 1] - ends[:, 0])

    def baseline_integrals(self, until: Floats) -> Floats:
        """[knot, time]: each of the baseline's terms, integrated from `start`."""
        return (until - self.start)[None]

    def excitation_integrals(
        self, times: Floats, impacts: Floats, shape: Floats, until: Floats
    ) -> Floats:
        """[row, time]: the terms, integrated from `start`."""
        decay = np.exp(shape[LOG_DECAY])
        trace = decayed_trace(times, impacts, decay, np.r_[self.start, until])
        integrals = np.array([trace.impact - trace.decayed, decay * trace.aged])
        return np.asarray(integrals[:, 1:] - integrals[:, :1])

    @staticmethod
    def link(intensity: Floats) -> Floats:
        return np.log(intensity)

    @staticmethod
    def link_slopes(intensity: Floats) -> tuple[Floats, Floats]:
        """The link's first derivative, and minus its second."""
        slope = 1 / intensity
        return slope, slope**2


@dataclass(frozen=True)
class SessionTarget(ExactTarget):
    """Exact times on a clock of trading sessions: Bowsher's generalised model."""

    opens: Floats  # the first is at or before `start`, and the last before `end`
    knots: Floats
    shape_size = 3

    @cached_property
    def bounds(self) -> Floats:
        return np.append(self.opens, self.end)

    @cached_property
    def baseline_terms(self) -> Terms:
        since_open = self.times - self.opens[np.searchsorted(self.opens, self.times, "right") - 1]
        hats = np.array([np.interp(since_open, self.knots, one) for one in np.eye(self.knots.size)])
        return Terms(hats, self.baseline_integrals(np.array([self.end]))[:, 0])

    def baseline_integrals(self, until: Floats) -> Floats:
        times = np.r_[self.start, until]
        session = np.searchsorted(self.opens, times, "right") - 1
        whole = np.cumsum(_hat_integrals(self.knots, np.r_[0, np.diff(self.opens)]), axis=1)
        integrals = whole[:, session] + _hat_integrals(self.knots, times - self.opens[session])
        return np.asarray(integrals[:, 1:] - integrals[:, :1])

    def excitation_terms(self, times: Floats, impacts: Floats, shape: Floats) -> Terms:
        return Terms(*session_terms(times, impacts, _natural(shape), self.times, self.bounds)[:2])

    def excitation_integrals(
        self, times: Floats, impacts: Floats, shape: Floats, until: Floats
    ) -> Floats:
        """Row 0 alone."""
        return session_terms(times, impacts, _natural(shape), until, self.bounds)[2][None]


@dataclass(frozen=True)
class BarTarget:
    """Bars that each hold a jump or not. A bar's hazard is `exposure` times its mean intensity."""

    starts: Floats
    ends: Floats
    exposure: Floats
    jumped: Bools
    tail_hazard: Floats | None = None
    volatility_share: float = 0.0  # of the baseline, which follows it
    shape_size = 1

    @property
    def events(self) -> int:
        return int(self.jumped.sum())

    @property
    def times(self) -> Floats:
        return self.ends[self.jumped]

    @property
    def start(self) -> float:
        return float(self.starts[0])

    @property
    def end(self) -> float:
        return float(self.ends[-1])

    @property
    def span(self) -> float:
        return float(np.median(self.ends - self.starts))

    @property
    def open_share(self) -> float:
        return float(self.exposure.sum() / (self.ends - self.starts).sum())

    @cached_property
    def baseline_terms(self) -> Terms:
        return self._split(self.baseline_hazards[None])

    @property
    def baseline_hazards(self) -> Floats:
        """[bar]: for a baseline whose mean is 1."""
        relative = 1 if self.tail_hazard is None else self.tail_hazard / self.tail_hazard.mean()
        return np.asarray(self.exposure * (1 + self.volatility_share * (relative - 1)))

    def excitation_terms(self, times: Floats, impacts: Floats, shape: Floats) -> Terms:
        return self._split(self.excitation_hazards(times, impacts, shape))

    def excitation_hazards(self, times: Floats, impacts: Floats, shape: Floats) -> Floats:
        """[row, bar]"""
        decay = np.exp(shape[LOG_DECAY])
        first = decayed_trace(times, impacts, decay, self.starts)
        last = decayed_trace(times, impacts, decay, self.ends)
        integral = (last.impact - first.impact) - (last.decayed - first.decayed)
        rows = np.array([integral, decay * (last.aged - first.aged)])
        return np.asarray(rows * self.exposure / (self.ends - self.starts))

    def _split(self, hazard: Floats) -> Terms:
        return Terms(hazard[:, self.jumped], hazard[:, ~self.jumped].sum(axis=1))

    @staticmethod
    def link(hazard: Floats) -> Floats:
        return np.log(-np.expm1(-hazard))

    @staticmethod
    def link_slopes(hazard: Floats) -> tuple[Floats, Floats]:
        """The link's first derivative, and minus its second."""
        odds = np.exp(-hazard) / -np.expm1(-hazard)
        return odds, odds * (1 + odds)


Target = ExactTarget | BarTarget


def _natural(shape: Floats) -> Floats:
    return np.array(
        [np.exp(shape[LOG_DECAY]), shape[SPILLOVER], np.exp(shape[LOG_SPILLOVER_DECAY])]
    )


def _hat_integrals(knots: Floats, since_open: Floats) -> Floats:
    """[knot, time]. A session that outlasts the last knot stays at that knot's level."""
    widths = np.diff(knots)[:, None]
    inside = np.clip(since_open - knots[:-1, None], 0, widths)
    rising = inside**2 / (2 * widths)
    integrals = np.zeros((knots.size, since_open.size))
    integrals[:-1] += inside - rising
    integrals[1:] += rising
    integrals[-1] += np.maximum(since_open - knots[-1], 0)
    return integrals
