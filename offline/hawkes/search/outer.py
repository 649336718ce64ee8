"""The outer problem: which kernels, and of what shape.

The likelihood can have several peaks in a decay, so components are added one at a time: the new
decay is scanned over a grid, and all are then refined together. The forms of overnight spillover
start from the result, which makes each at least as good as those it nests.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.stats.hawkes import HawkesModel
from offline.hawkes.likelihood import Sample, shape_of
from offline.hawkes.search.newton import Weights
from offline.hawkes.search.profile import GIVEN, Limits, Profile
from offline.hawkes.search.shared_decay import shared_peak
from offline.hawkes.search.threads import each
from offline.hawkes.targets import (
    LOG_DECAY,
    LOG_SPILLOVER_DECAY,
    SPILLOVER,
    BarTarget,
    SessionTarget,
)

Sharing = Literal["shared", "target", "pair"]
# None at all; that of a plain Hawkes process; from each type's slowest effect on itself; from all.
Spillover = Literal["none", "plain", "own", "all"]

MAX_COMPONENTS = 8
_GRID_RATIO = 3.0
_MAX_SPILLOVER = 100.0
_SLOWEST_BESIDE_VOLATILITY = 0.02  # a trading day; a slower one fits the sample's trend
_RANGE_STEP, _OBJECTION = 1.0, 4.0


@dataclass(frozen=True)
class Estimate:
    """A peak. Arrays are [target, source, component, entry of the shape]."""

    shape: Floats
    slots: Ints  # entries with one slot are one parameter
    on_bound: Bools
    spillover: Spillover
    mark_power: float
    has_free_power: bool
    weights: list[Weights]
    converged: bool
    parameters: int
    events: int
    information: Floats | None = None  # if the search had it at hand; see `Peak`

    @property
    def log_likelihood(self) -> float:
        return sum(w.log_likelihood for w in self.weights)

    @property
    def branching(self) -> Floats:
        """[target, source, component]"""
        kernels = self.shape[0, ..., 0].size
        return np.reshape([w.values[-kernels:] for w in self.weights], self.shape.shape[:3])

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.parameters * float(np.log(self.events)) - 2 * self.log_likelihood


class Search:
    """The search for a sample's decays and mark power. `selection` makes one for each fit.

    An array of decays is held fixed, and a mark power of None is estimated.
    """

    def __init__(
        self, sample: Sample, decay: Sharing | Floats, mark_power: float | None, threads: int
    ) -> None:
        self._sample, self._decay, self._threads = sample, decay, threads
        self._free_power = mark_power is None
        self._power = 1.0 if mark_power is None else mark_power
        self._types, self._entries = len(sample.targets), sample.targets[0].shape_size
        everyone = list(range(self._types))
        is_shared = isinstance(decay, str) and decay == "shared"
        self._blocks = [everyone] if is_shared else [[i] for i in everyone]
        self._ranges = np.zeros((self._types, 2))
        for block in self._blocks:
            self._ranges[block] = np.log(_decay_range(sample, block))

    def grow(self, spillover: Literal["none", "plain"]) -> Iterator[Estimate]:
        """Estimates with one component, two, and so on; or the one with the given decays."""
        if not isinstance(self._decay, str):
            shape = self._new_kernels(np.log(self._decay), spillover)
            yield self._finish(Profile(self._sample, shape, self._power), spillover)
            return
        shape, power = self._new_kernels(np.empty(0), spillover), self._power
        for component in range(MAX_COMPONENTS):
            estimate = self._shared_peak(spillover) if component == 0 else None
            estimate = estimate or self._with_another(shape, power, spillover)
            shape, power = estimate.shape, estimate.mark_power
            yield estimate

    def with_spillover(self, start: Estimate, spillover: Spillover) -> Estimate:
        shape = start.shape.copy()
        if spillover == "plain":
            shape[..., SPILLOVER], shape[..., LOG_SPILLOVER_DECAY] = 1, shape[..., LOG_DECAY]
        profile = Profile(self._sample, shape, start.mark_power)
        if spillover in ("own", "all"):
            # At zero spillover its decay has no slope, so it must start somewhere sensible.
            session = _session_length(self._sample)
            idle = shape[..., SPILLOVER] == 0
            shape[idle, LOG_SPILLOVER_DECAY] = np.clip(np.log(10 / session), *self._ranges[0])
        return self._finish(profile, spillover, _slowest_own(start.branching, start.shape))

    def again(self, start: Estimate) -> Estimate:
        """The nearest peak of the same form, for a sample that has changed a little."""
        profile = Profile(self._sample, start.shape.copy(), start.mark_power)
        return self._finish(profile, start.spillover, _slowest_own(start.branching, start.shape))

    def resume(self, model: HawkesModel, spillover: Spillover) -> Estimate:
        """The peak nearest to an earlier model of this form."""
        shape = shape_of(model)[..., : self._entries]
        shape = np.clip(shape, *self._limits(shape))
        power = model.mark_power if self._free_power else self._power
        own = _slowest_own(model.component_branching, shape)
        return self._finish(Profile(self._sample, shape, power), spillover, own)

    def open_range(self, peak: Estimate, target: int, sources: Sequence[int]) -> float:
        """How far, in logs, these kernels' decays can move, weighted by their likelihood."""
        block, width = next(block for block in self._blocks if target in block), 0.0
        best = sum(peak.weights[i].log_likelihood for i in block)
        for slot in np.setdiff1d(peak.slots[target, sources, :, LOG_DECAY], [GIVEN]):
            for step in (-_RANGE_STEP, _RANGE_STEP):
                profile = Profile(self._sample, peak.shape.copy(), peak.mark_power)
                entries, (low, high) = peak.slots == slot, self._ranges[target]
                while low <= profile.shape[entries][0] + step <= high:
                    profile.shape[entries] += step
                    drop = best - sum(profile.weights(i).log_likelihood for i in block)
                    if drop > _OBJECTION:
                        break
                    width += _RANGE_STEP * float(np.exp(-max(drop, 0)))
        return width

    def _with_another(self, shape: Floats, power: float, spillover: Spillover) -> Estimate:
        added = self._new_kernels(self._ranges[:, None, :1], spillover)
        profile = Profile(self._sample, np.concatenate([shape, added], axis=2), power)
        place = partial(self._place, profile, new=shape.shape[2], spillover=spillover)
        each(place, self._blocks, self._threads)
        return self._finish(profile, spillover)

    def _shared_peak(self, spillover: Spillover) -> Estimate | None:
        if len(self._blocks) > 1 or self._free_power:
            return None
        if (peak := shared_peak(self._sample, self._power, self._grid(0), self._threads)) is None:
            return None
        shape = self._new_kernels(np.array(peak.log_decay), spillover)
        return Estimate(
            shape=shape,
            slots=self._slots(shape, "shared", spillover, None),
            on_bound=np.zeros(shape.shape, bool),
            spillover=spillover,
            mark_power=self._power,
            has_free_power=False,
            weights=peak.weights,
            converged=True,
            parameters=sum(w.values.size for w in peak.weights) + 1,
            events=sum(target.events for target in self._sample.targets),
            information=peak.information,
        )

    def _grid(self, target: int) -> Floats:
        low, high = self._ranges[target]
        return np.linspace(low, high, max(4, int((high - low) / np.log(_GRID_RATIO)) + 2))

    def _new_kernels(self, log_decay: Floats, spillover: Spillover) -> Floats:
        log_decay = log_decay * np.ones((self._types, self._types, 1))
        share = np.full(log_decay.shape, float(spillover == "plain"))
        return np.stack([log_decay, share, log_decay][: self._entries], axis=-1)

    def _place(self, profile: Profile, block: list[int], new: int, spillover: Spillover) -> None:
        """Find a start for a new component's decay, for all sources and then for each."""
        grid = self._grid(block[0])[1:]

        def entries(sources: range) -> tuple[Ints, ...]:
            chosen = np.zeros(profile.shape.shape, bool)
            chosen[np.ix_(block, sources, [new], range(0, self._entries, 2))] = True
            return np.nonzero(chosen)

        profile.scan(block, entries(range(self._types)), grid)
        if self._decay == "pair" and self._types > 1:
            if new == 0:
                slots = self._slots(profile.shape, "target", spillover, None)
                profile.refine(block, slots, self._limits(profile.shape), free_power=False)
            for source in range(self._types):
                profile.scan(block, entries(range(source, source + 1)), grid)

    def _finish(self, profile: Profile, spillover: Spillover, own: Bools | None = None) -> Estimate:
        sharing = self._decay if isinstance(self._decay, str) else None
        slots = self._slots(profile.shape, sharing, spillover, own)
        limits, everyone = self._limits(profile.shape), list(range(self._types))
        refine = partial(profile.refine, slots=slots, limits=limits, free_power=False)
        converged = all(each(refine, self._blocks if np.any(slots != GIVEN) else [], self._threads))
        if self._free_power:
            converged = profile.refine(everyone, slots, limits, free_power=True)
        if sharing is not None:
            order = np.argsort(-profile.shape[..., :1], axis=2, kind="stable")
            profile.shape = np.take_along_axis(profile.shape, order, axis=2)
            slots = np.take_along_axis(slots, order, axis=2)

        weights = [profile.weights(i) for i in everyone]
        margin = np.minimum(profile.shape - limits.low, limits.high - profile.shape)
        shapes = np.unique(slots[slots != GIVEN]).size
        return Estimate(
            shape=profile.shape.copy(),
            slots=slots,
            on_bound=(margin < 1e-3) & (slots != GIVEN),
            spillover=spillover,
            mark_power=profile.mark_power,
            has_free_power=self._free_power,
            weights=weights,
            converged=converged and all(w.converged for w in weights),
            parameters=sum(w.values.size for w in weights) + shapes + self._free_power,
            events=sum(target.events for target in self._sample.targets),
        )

    def _slots(
        self, shape: Floats, sharing: Sharing | None, spillover: Spillover, own: Bools | None
    ) -> Ints:
        numbers = np.arange(shape.size).reshape(shape.shape)
        slots = np.full(shape.shape, GIVEN)
        if sharing is not None:
            distinct = {"shared": numbers[:1, :1], "target": numbers[:, :1], "pair": numbers}
            slots[..., LOG_DECAY] = distinct[sharing][..., LOG_DECAY]
        if self._entries > 1 and spillover == "plain":
            slots[..., LOG_SPILLOVER_DECAY] = slots[..., LOG_DECAY]
        elif spillover in ("own", "all") and own is not None:
            spills = own | (spillover == "all")
            slots[spills, SPILLOVER:] = numbers[spills, SPILLOVER:]
        return slots

    def _limits(self, shape: Floats) -> Limits:
        low, high = (np.ones(shape.shape) * edge[:, None, None, None] for edge in self._ranges.T)
        if self._entries > 1:
            low[..., SPILLOVER], high[..., SPILLOVER] = 0, _MAX_SPILLOVER
        return Limits(low, high)


def _slowest_own(branching: Floats, shape: Floats) -> Bools:
    """[target, source, component]: the slowest component by which each type excites itself."""
    chosen = np.zeros(branching.shape, bool)
    for i, row in enumerate(branching):
        chosen[i, i, np.argmin(np.where(row[i] > 0, shape[i, i, :, LOG_DECAY], np.inf))] = True
    return chosen


def _session_length(sample: Sample) -> float:
    return max(float(t.knots[-1]) for t in sample.targets if isinstance(t, SessionTarget))


def _decay_range(sample: Sample, block: list[int]) -> tuple[float, float]:
    """From a memory as long as the window to one as short as the data resolves."""
    targets = [sample.targets[i] for i in block]
    spans = [target.end - target.start for target in targets]
    if any(isinstance(target, BarTarget) for target in targets):
        moments = [t.ends for t in sample.targets if isinstance(t, BarTarget)]
        gaps, smallest = np.diff(np.unique(np.concatenate(moments))), 0.05
    else:
        # Sorted runs are merged, which is far quicker than sorting them anew.
        gaps = np.diff(np.sort(np.concatenate([s.times for s in sample.sources]), kind="stable"))
        gaps, smallest = gaps[gaps > 0], 0.001
    fastest = 5 / float(np.quantile(gaps, smallest)) if gaps.size else 0.0
    low = 1 / max(spans)
    if isinstance(targets[0], SessionTarget):
        low = max(low, 1 / targets[0].knots[-1])  # anything slower is the baseline's to explain
    if any(target.volatility_share for target in targets):
        low = max(low, _SLOWEST_BESIDE_VOLATILITY)
    cap = max((sample.max_decay[i] for i in block if i in sample.max_decay), default=np.inf)
    low = min(low, cap / 10)
    return low, max(min(fastest, cap), 10 * low)
