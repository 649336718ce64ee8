"""The likelihood with the linear weights maximised out, and the two moves that climb it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from core.arrays import Floats, Ints
from offline.hawkes.likelihood import Design, Sample, score
from offline.hawkes.search.newton import TOLERANCE, Weights, best_weights
from offline.hawkes.search.subsample import ROUGHLY, contenders, thinned

MARK_POWER_RANGE = (0.0, 3.0)
GIVEN = -1  # the slot of an entry that is not estimated

_CLOSE_ENOUGH = 0.1  # standard errors from the peak, at most, for a fit to count as converged
_RESTARTS = 3


class Limits(NamedTuple):
    """Shaped like the kernels' shapes."""

    low: Floats
    high: Floats


class Profile:
    """`shape` is [target, source, component, entry]; see `targets` for the entries.

    Threads may scan and refine different targets at once, unless the mark power is free.
    """

    def __init__(self, sample: Sample, shape: Floats, mark_power: float) -> None:
        self.shape, self.mark_power = shape, mark_power
        self.designs = [Design(sample, i, shape.shape[2]) for i in range(len(sample.targets))]
        self._starts: dict[int, Floats] = {}
        self._solved: dict[tuple[int, bytes, float, float], Weights] = {}
        fewer = thinned(sample)
        self._thinned = Profile(fewer, shape, mark_power) if fewer else None

    def weights(self, i: int, tolerance: float = TOLERANCE) -> Weights:
        """The scans and climbs often come back to a point, so those that are solved are kept."""
        point = (i, self.shape[i].tobytes(), self.mark_power, tolerance)
        if (best := self._solved.get(point)) is None or not best.converged:
            design = self.designs[i].move(self.shape[i], self.mark_power)
            best = best_weights(design.target, design.terms, self._starts.get(i), tolerance)
            self._solved[point] = best
        self._starts[i] = best.counts
        return best

    def scan(self, block: Sequence[int], entries: tuple[Ints, ...], grid: Floats) -> None:
        """Try one value after another in these entries of the shape, and keep the best."""
        candidates = np.r_[self.shape[entries][0], grid]
        if self._thinned is not None:
            self._thinned.shape, self._thinned.mark_power = self.shape, self.mark_power
            rough = self._thinned._values(block, entries, candidates, ROUGHLY)
            candidates = candidates[contenders(rough, self.shape[block, ..., 0].size)]
        is_clear = candidates.size == 1
        values = np.zeros(1) if is_clear else self._values(block, entries, candidates, TOLERANCE)
        # Of equal values take the first, so that a decay with no effect stays where it was.
        self.shape[entries] = candidates[np.argmax(values > values.max() - 1e-7)]

    def _values(
        self, block: Sequence[int], entries: tuple[Ints, ...], candidates: Floats, tolerance: float
    ) -> Floats:
        values = np.empty(candidates.size)
        for n, candidate in enumerate(candidates):
            self.shape[entries] = candidate
            values[n] = sum(self.weights(i, tolerance).log_likelihood for i in block)
        return values

    def refine(self, block: Sequence[int], slots: Ints, limits: Limits, free_power: bool) -> bool:
        """Climb to the nearest peak. Entries with one slot are one parameter."""
        free = np.zeros(slots.shape, bool)
        free[block] = slots[block] != GIVEN
        _, first, owner = np.unique(slots[free], return_index=True, return_inverse=True)
        point = self.shape[free][first]
        bounds = np.column_stack([limits.low[free][first], limits.high[free][first]])
        if free_power:
            point, bounds = np.r_[point, self.mark_power], np.vstack([bounds, MARK_POWER_RANGE])
        parameter = np.full(slots.shape, GIVEN)
        parameter[free] = owner

        def objective(x: Floats, informed: bool = False) -> tuple[float, Floats, Floats]:
            self.shape[free] = x[owner]
            if free_power:
                self.mark_power = float(x[-1])
            value, slope, information = 0.0, np.zeros(x.size), np.zeros(x.size)
            for i in block:
                value += self._add(
                    i, parameter[i].ravel(), free_power, slope, information, informed
                )
            return -value, -slope, np.sqrt(np.maximum(information, 1.0))

        events = sum(self.designs[i].target.events for i in block)
        options = {
            "ftol": 1e-13,
            "gtol": 1e-5 * np.sqrt(100 + events),
            "maxiter": 150,
            "maxcor": 30,
        }
        precision = objective(point, True)[2]
        for _ in range(_RESTARTS):
            # Measured in standard errors, all parameters are about equally steep.
            def scaled(z: Floats, unit: Floats = precision) -> tuple[float, Floats]:
                value, slope, _ = objective(np.clip(z / unit, *bounds.T))
                return value, slope / unit

            found = optimize.minimize(
                scaled,
                point * precision,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds * precision[:, None],
                options=options,
            )
            # Judge by the slope that is left, not by the optimiser's reason for stopping.
            point = np.clip(found.x / precision, *bounds.T)
            _, slope, precision = objective(point, True)
            held = np.where(slope > 0, point - bounds[:, 0], bounds[:, 1] - point) < 1e-6
            if np.all(held | (np.abs(slope) < _CLOSE_ENOUGH * precision)):
                return True
        return False

    def _add(
        self,
        i: int,
        parameter: Ints,
        free_power: bool,
        slope: Floats,
        information: Floats,
        informed: bool,
    ) -> float:
        """Add one target's slopes, and on request its information; returns its likelihood.

        At the best weights, the profile's slopes equal those with the weights held still.
        """
        best, design = self.weights(i), self.designs[i].move(self.shape[i], self.mark_power)
        rows = np.flatnonzero(parameter != GIVEN)
        weights = design.by_shape(best.values)[rows]
        np.add.at(slope, parameter[rows], score(design, best.values, design.slopes)[rows] * weights)
        if free_power:
            by_power = design.by_mark_power(best.values)
            slope[-1] += score(design, best.values, by_power)[0]
        if informed and design.target.events:
            mine, index = np.unique(parameter[rows], return_inverse=True)
            moves = ((index == np.arange(mine.size)[:, None]) * weights) @ design.slopes.at_events[
                rows
            ]
            if free_power:
                mine, moves = np.r_[mine, -1], np.vstack([moves, by_power.at_events])
            information[mine] += _left_after_weights(design, best.values, moves)
        return best.log_likelihood


def _left_after_weights(design: Design, weights: Floats, moves: Floats) -> Floats:
    """The information in each move of the intensity that the weights cannot make up for."""
    root = np.sqrt(design.target.link_slopes(weights @ design.terms.at_events)[1])
    active = design.terms.at_events[weights > 0] * weights[weights > 0, None] * root
    moves = moves * root
    cross = active @ moves.T
    explained = cross * np.linalg.lstsq(active @ active.T, cross)[0]
    return np.asarray((moves**2).sum(axis=1) - explained.sum(axis=0))
