"""Kwok's Q and Q^s, on residuals and in a form that keeps its error rate.

The source's residuals, smoothed over strictly earlier times, predict the target's. What the
target's own fit could have absorbed is projected out of each predictor z. The integral of z against
the target's residuals is then a martingale, whose cumulants are integrals of powers of z.

Time is cut into cells much shorter than the bandwidths, and further at every event, so the cost is
near linear and an event counts from the instant after it.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import signal, stats

from core.arrays import Floats
from core.errors import InputError
from offline.causality.event_statistics.own_history import OwnHistory, Steps
from offline.causality.streams import doubtful_lag
from offline.hawkes.targets import BarTarget

EventTest = Literal["qs", "q"]

_REACH = 3.0  # the lags that count, in windows
_EFFECT_REACH = 2.0
_MOST_CELLS, _MOST_NUMBERS = 1_000_000, 60_000_000


class Bandwidths(NamedTuple):
    """The two bandwidths of Kwok's statistics, and the grid of lags that follows from them."""

    window: float  # B, of the weight on lags
    smoothing: float  # H, of the cross-covariance

    @property
    def lags(self) -> Floats:
        return np.arange(0, _REACH * self.window + self.smoothing / 2, self.smoothing)

    @property
    def lag_weights(self) -> Floats:
        """For the integral over `lags` of a function times the Gaussian weight."""
        weights = stats.norm.pdf(self.lags, scale=self.window) * self.smoothing
        weights[0] /= 2
        return np.asarray(weights)

    def cell(self, span: float, events: int, smoothed: bool) -> float:
        scale = min(self.window / 4, self.smoothing) if smoothed else self.window / 4
        cell = max(scale / 2, span / max(_MOST_CELLS, 4 * events))
        if cell > 4 * scale:
            raise InputError(
                f"a window of {self.window:g} with smoothing {self.smoothing:g} is too short for "
                f"{span:g} of data; make them {cell / 4 / scale:.2g} times longer, or test a part"
            )
        return cell


@dataclass(frozen=True)
class CrossCovariance:
    """Covariance of the target's residuals with the source's `lags` earlier, per time squared."""

    lags: Floats
    values: Floats
    standard_errors: Floats


class Outcome(NamedTuple):
    statistic: float
    p_value: float
    effect: float


def residual_test(
    source: OwnHistory, target: OwnHistory, bandwidths: Bandwidths, test: EventTest
) -> Outcome:
    pair = _Pair(source, target, bandwidths, smoothed=test == "q")
    outcome = _weighted_squares(pair) if test == "q" else _weighted_sum(pair)
    return Outcome(*outcome, pair.effect())


def cross_covariance(
    source: OwnHistory, target: OwnHistory, bandwidths: Bandwidths
) -> CrossCovariance:
    pair = _Pair(source, target, bandwidths, smoothed=True)
    predictors, sums = pair.by_lag()
    errors = np.sqrt(predictors**2 @ pair.steps.variance)
    # Near zero, part of the kernel would lie at lags that are not earlier.
    scale = pair.shared_time * stats.norm.cdf(bandwidths.lags / bandwidths.smoothing)
    return CrossCovariance(bandwidths.lags, sums / scale, errors / scale)


class _Pair:
    """A source's and a target's residuals on one grid of times, to sum the statistics from."""

    def __init__(
        self, source: OwnHistory, target: OwnHistory, bandwidths: Bandwidths, smoothed: bool
    ) -> None:
        self.bandwidths, spans = bandwidths, (source.stream.target, target.stream.target)
        start, end = min(s.start for s in spans), max(s.end for s in spans)
        self.shared_time = min(s.end for s in spans) - max(s.start for s in spans)
        cell = bandwidths.cell(end - start, sum(s.events for s in spans), smoothed)
        edges = start + np.arange(-1, np.ceil((end - start) / cell) + 1) * cell
        nodes = np.unique(np.r_[edges, source.nodes(cell), target.nodes(cell)])

        steps = target.steps(nodes)
        slopes, slots, self._unseen = target.directions(nodes, steps)
        live = np.flatnonzero((steps.variance > 0) | (steps.residual != 0))
        self.steps, self._slots = Steps._make(column[live] for column in steps), slots[live]
        self._slopes = self._less_slot_means(slopes[:, live])
        self.calm = target.calm(nodes)[live]
        if smoothed and bandwidths.lags.size * live.size > _MOST_NUMBERS:
            raise InputError(
                f"smoothing of {bandwidths.smoothing:g} gives too many lags here; raise it"
            )

        # A step knows the source's residuals as far as they surely came before it.
        is_bars = isinstance(spans[1], BarTarget)
        known = nodes[live if is_bars else np.maximum(live - 1, 0)]
        known = known - doubtful_lag(source.stream, target.stream)
        began = np.searchsorted(nodes, known, side="left" if is_bars else "right") - 1
        so_far = np.cumsum(source.steps(nodes).residual)
        at_edges = so_far[np.searchsorted(nodes, edges)]
        self._cell_of = np.searchsorted(edges, nodes[np.maximum(began, 0)], side="right") - 1
        self._by_cell = np.diff(at_edges, prepend=0)
        self._unfinished = (so_far[began] - at_edges[self._cell_of]) * (began >= 0)
        reach = (_REACH + 1) * bandwidths.window + 4 * bandwidths.smoothing * smoothed
        self.ages = np.r_[0.25, 1 : min(reach / cell, edges.size) + 1] * cell

    def integrate(self, weights: Floats, emphasis: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Predictors [row, step] from weights [row, age], and their integrals against residuals."""
        rows = np.empty((len(weights), self._cell_of.size))
        for row, weight in zip(rows, weights, strict=True):
            row[:] = signal.oaconvolve(self._by_cell, weight[1:])[self._cell_of]
            row += weight[0] * self._unfinished
            row *= emphasis
        rows, weighted = self._less_slot_means(rows), self._slopes * self.steps.variance
        information = weighted @ self._slopes.T
        unit = np.sqrt(np.diag(information))
        unit = np.where(unit > 1e-12 * unit.max(), unit, np.inf)
        inverse = np.linalg.pinv(information / np.outer(unit, unit), 1e-9, hermitian=True)
        absorbed = (rows @ weighted.T / unit) @ inverse / unit
        rows -= absorbed @ self._slopes
        return rows, rows @ self.steps.residual - absorbed @ self._unseen

    def by_lag(self, emphasis: Floats | float = 1.0) -> tuple[Floats, Floats]:
        lags, smoothing = self.bandwidths.lags, self.bandwidths.smoothing
        return self.integrate(stats.norm.pdf(self.ages, lags[:, None], smoothing), emphasis)

    def effect(self) -> float:
        """The slope on a predictor that spreads each residual evenly over the next two windows."""
        reach = _EFFECT_REACH * self.bandwidths.window
        rows, sums = self.integrate((self.ages <= reach)[None] / reach)
        return float(sums[0] / max(rows[0] ** 2 @ self.steps.length, np.finfo(float).tiny))

    def _less_slot_means(self, rows: Floats) -> Floats:
        variance = self.steps.variance
        totals = np.maximum(np.bincount(self._slots, variance), np.finfo(float).tiny)
        for row in rows:
            row -= (np.bincount(self._slots, row * variance) / totals)[self._slots]
        return rows


def _weighted_sum(pair: _Pair) -> tuple[float, float]:
    """Q^s, standardised. It is one-sided, and its law is matched in three moments."""
    rows, sums = pair.integrate(stats.norm.pdf(pair.ages / pair.bandwidths.window)[None], pair.calm)
    deviation = np.sqrt(rows[0] ** 2 @ pair.steps.variance)
    statistic, skew = sums[0] / deviation, rows[0] ** 3 @ pair.steps.third / deviation**3
    return float(statistic), float(stats.pearson3.sf(statistic, max(skew, 0)))


def _weighted_squares(pair: _Pair) -> tuple[float, float]:
    """Q, standardised. Its law is matched in two moments by a scaled chi-square."""
    rows, sums = pair.by_lag(pair.calm)
    weights, variance = pair.bandwidths.lag_weights, pair.steps.variance
    rows *= np.sqrt(weights)[:, None]
    covariance, total = (rows * variance) @ rows.T, weights @ sums**2
    # The last term is the fourth cumulant, which matters when a lag holds few pairs of events.
    mean = np.trace(covariance)
    spread = 2 * np.sum(covariance**2) + np.einsum("ls,ls->s", rows, rows) ** 2 @ variance
    p_value = stats.gamma.sf(total, mean**2 / spread, scale=spread / mean)
    return float((total - mean) / np.sqrt(spread)), float(p_value)
