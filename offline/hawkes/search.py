"""The outer problem: decays and the mark power, with the linear weights maximised out.

The profile likelihood can have several peaks in a decay, so each decay is first scanned over a
grid, and all are then refined together on the analytic gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize

from core.arrays import Bools, Floats, Ints
from offline.hawkes.likelihood import BarTarget, Sample, design, score, terms_by_mark_power
from offline.hawkes.newton import Weights, best_weights

Sharing = Literal["shared", "target", "pair"]

MARK_POWER_RANGE = (0.0, 3.0)
_GRID_RATIO = 3.0


@dataclass(frozen=True)
class Estimate:
    """The best point found. Decay arrays are [target, source, component]."""

    decay: Floats
    slots: Ints  # entries with one slot are one parameter; -1 is a decay that was given
    on_bound: Bools
    mark_power: float
    weights: list[Weights]
    converged: bool


def search(
    sample: Sample, decay: Sharing | Floats, components: int, mark_power: float | None
) -> Estimate:
    """Maximise the likelihood. An array of decays is held fixed; a mark power of None is free."""
    types = len(sample.targets)
    shape = (types, types, components)
    profile = _Profile(sample, shape, 1.0 if mark_power is None else mark_power)
    everyone = range(types)
    if isinstance(decay, str):
        slots = _slots(decay, shape)
        blocks = [everyone] if decay == "shared" else [range(i, i + 1) for i in everyone]
        converged = all([profile.fit_block(block, decay) for block in blocks])  # noqa: C419
    else:
        slots, converged = np.full(shape, -1), True
        profile.decay[:] = decay
    if mark_power is None:
        converged = profile.refine(everyone, slots, free_power=True)
    if isinstance(decay, str):
        profile.decay = -np.sort(-profile.decay, axis=2)

    weights = [
        best_weights(target, design(sample, i, profile.decay[i], profile.mark_power).value)
        for i, target in enumerate(sample.targets)
    ]
    at_limit = (profile.decay < 1.001 * profile.lowest) | (profile.decay > 0.999 * profile.highest)
    converged = converged and all(w.converged for w in weights)
    on_bound = at_limit & (slots >= 0)
    return Estimate(profile.decay, slots, on_bound, profile.mark_power, weights, converged)


def _slots(sharing: Sharing, shape: tuple[int, int, int]) -> Ints:
    distinct = {"shared": (1, 1, shape[2]), "target": (shape[0], 1, shape[2]), "pair": shape}
    numbers = np.arange(np.prod(distinct[sharing])).reshape(distinct[sharing])
    return np.broadcast_to(numbers, shape)


class _Profile:
    """The current decays and mark power, and the moves that improve them."""

    def __init__(self, sample: Sample, shape: tuple[int, int, int], mark_power: float) -> None:
        self.sample = sample
        self.mark_power = mark_power
        self.decay = np.ones(shape)
        self.lowest = np.zeros(shape)
        self.highest = np.full(shape, np.inf)
        self._starts: dict[tuple[int, int], Floats] = {}

    def fit_block(self, block: range, sharing: Sharing) -> bool:
        """Find the decays of targets that share none with the others, a component at a time."""
        types, _, components = self.decay.shape
        rows = slice(block.start, block.stop)
        low, high = _decay_range(self.sample, block)
        self.lowest[rows], self.highest[rows] = low, high
        points = max(3, int(np.log(high / low) / np.log(_GRID_RATIO)) + 1)
        grid = np.geomspace(low, high, points + 1)[1:]
        slots = _slots("shared" if sharing == "shared" else "target", (types, types, components))
        for used in range(1, components + 1):
            self.decay[rows, :, used - 1] = grid[0]
            self._scan(block, (rows, slice(None), used - 1), grid, used)
            converged = self.refine(block, slots[:, :, :used])
        if sharing == "pair":
            for source, component in np.ndindex(types, components):
                self._scan(block, (rows, slice(source, source + 1), component), grid, components)
            converged = self.refine(block, _slots("pair", (types, types, components)))
        return converged

    def refine(self, block: range, slots: Ints, free_power: bool = False) -> bool:
        """Climb to the nearest peak. `slots` covers the components that are in use."""
        used = slots.shape[2]
        free = np.zeros(self.decay.shape, bool)
        free[block.start : block.stop, :, :used] = slots[block.start : block.stop] >= 0
        _, first, owner = np.unique(
            slots[free[:, :, :used]], return_index=True, return_inverse=True
        )
        point = np.log(self.decay[free][first])
        bounds = np.log(np.column_stack([self.lowest[free][first], self.highest[free][first]]))
        if free_power:
            point, bounds = np.r_[point, self.mark_power], np.vstack([bounds, MARK_POWER_RANGE])
        events = max(1, sum(self.sample.targets[i].events for i in block))

        def objective(x: Floats) -> tuple[float, Floats]:
            self.decay[free] = np.exp(x[owner])
            if free_power:
                self.mark_power = float(x[-1])
            value, by_decay, by_power = self._evaluate(block, used, free_power)
            gradient = np.bincount(owner, by_decay[free], x.size).astype(float)
            gradient[-1] += by_power
            return -value / events, -gradient / events

        options = {"ftol": 1e-14, "gtol": 1e-4 / events, "maxiter": 500}
        result = optimize.minimize(
            objective, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        # Judge by the slope that is left, not by the optimiser's reason for stopping. The slope's
        # sampling error grows as the root of the number of events.
        slope = objective(result.x)[1] * events
        held = np.where(slope > 0, result.x - bounds[:, 0], bounds[:, 1] - result.x) < 1e-6
        return bool(np.all(held | (np.abs(slope) < 0.01 + 1e-3 * np.sqrt(events))))

    def _scan(
        self, block: range, entries: tuple[slice, slice, int], grid: Floats, used: int
    ) -> None:
        candidates = np.r_[self.decay[entries].flat[0], grid]
        values = []
        for candidate in candidates:
            self.decay[entries] = candidate
            values.append(self._evaluate(block, used, False)[0])
        # Of equal values take the first, so that a decay with no effect stays where it was.
        self.decay[entries] = candidates[np.argmax(np.array(values) > max(values) - 1e-7)]

    def _evaluate(self, block: range, used: int, by_power: bool) -> tuple[float, Floats, float]:
        """The profile likelihood, with its slopes in each log decay and in the mark power.

        At the best weights, these equal the partial derivatives with the weights held still.
        """
        value, decay_slope, power_slope = 0.0, np.zeros(self.decay.shape), 0.0
        for i in block:
            target, decay = self.sample.targets[i], self.decay[i, :, :used]
            terms, by_decay = design(self.sample, i, decay, self.mark_power)
            best = best_weights(target, terms, self._starts.get((i, used)))
            self._starts[i, used] = best.counts
            value += best.log_likelihood
            slopes = score(target, terms, best.values, by_decay) * best.values
            decay_slope[i, :, :used] = slopes[1:].reshape(decay.shape)
            if by_power:
                direction = terms_by_mark_power(self.sample, i, decay, self.mark_power)
                power_slope += float(score(target, terms, best.values, direction) @ best.values)
        return value, decay_slope, power_slope


def _decay_range(sample: Sample, block: Sequence[int]) -> tuple[float, float]:
    """From a memory as long as the window to one as short as the data resolves."""
    targets = [sample.targets[i] for i in block]
    spans = [
        t.ends[-1] - t.starts[0] if isinstance(t, BarTarget) else t.end - t.start for t in targets
    ]
    if any(isinstance(target, BarTarget) for target in targets):
        moments = [t.ends for t in sample.targets if isinstance(t, BarTarget)]
        gaps, smallest = np.diff(np.unique(np.concatenate(moments))), 0.05
    else:
        moments = [source.times for source in sample.sources]
        gaps, smallest = np.diff(np.unique(np.concatenate(moments))), 0.001
    fastest = 5 / float(np.quantile(gaps, smallest)) if gaps.size else 0.0
    low = 1 / max(spans)
    return low, max(min(fastest, sample.max_decay), 10 * low)
