"""The peak for many exact times and one shared decay, found without a design for each target.

The grid of decays is tried on a thinned sample. If that shows one clear peak, Newton steps in all
parameters at once climb it on the whole sample. Anything less clear is left to the general search.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from offline.hawkes.likelihood import Sample
from offline.hawkes.search.newton import Weights, best_weights
from offline.hawkes.search.pooled import Pooled, Sums, fill_terms, sums_at
from offline.hawkes.search.quadratic import newton_point
from offline.hawkes.search.subsample import ROUGHLY, contenders, stride
from offline.hawkes.search.threads import each
from offline.hawkes.targets import ExactTarget, Terms
from offline.hawkes.traces import faded

_MAX_STEPS, _LONGEST_STEP, _SHORTEST_STEP = 40, 0.7, 1e-3
_TOLERANCE = 1e-7  # on the gain in log-likelihood that the next step promises


class Peak(NamedTuple):
    log_decay: float
    weights: list[Weights]
    information: Floats  # [target, parameter, parameter], in its weights and then the log decay


class _Point(NamedTuple):
    """Derivatives are [target, parameter]; `curvature` is minus the Hessian."""

    log_decay: float
    weights: Floats
    totals: Floats
    values: Floats
    gradient: Floats
    information: Floats
    curvature: Floats


class _Events:
    def __init__(self, sample: Sample, mark_power: float) -> None:
        self.targets, first = sample.targets, sample.targets[0]
        self.span, self.counts = first.end - first.start, [t.events for t in sample.targets]
        impacts = [source.weights * source.marks**mark_power for source in sample.sources]
        self.impact = np.array([own.sum() for own in impacts])
        times = np.concatenate([source.times for source in sample.sources])
        order = np.argsort(times, kind="stable")
        self.times, kind = times[order], np.repeat(np.arange(len(impacts)), self.counts)[order]
        gap = np.diff(self.times, prepend=first.start, append=first.end)
        self.pooled = Pooled(gap, kind, np.concatenate(impacts)[order])


def shared_peak(sample: Sample, mark_power: float, grid: Floats, threads: int) -> Peak | None:
    """`grid` is of log decays, and its ends are the limits."""
    if not _suits(sample):
        return None
    events = _Events(sample, mark_power)
    if (start := _start(events, grid)) is None:
        return None
    point = _at(events, *start, threads)
    for _ in range(_MAX_STEPS):
        step, move = _newton_step(point)
        promise = float(np.sum(point.gradient[:, :-1] * step) + point.gradient[:, -1].sum() * move)
        if abs(promise) < _TOLERANCE + 1e-14 * abs(point.values.sum()):
            rows = zip(point.weights, point.values.tolist(), strict=True)
            weights = [Weights(own, own * point.totals, value, True) for own, value in rows]
            return Peak(point.log_decay, weights, point.information)
        if promise < 0 or not grid[0] < point.log_decay + move < grid[-1]:
            return None
        length = 1.0
        while True:
            moved = point.log_decay + length * move, point.weights + length * step
            trial = _at(events, *moved, threads)
            if trial.values.sum() >= point.values.sum() + 0.1 * length * promise:
                break
            if (length := length / 2) < _SHORTEST_STEP:
                return None
        point = trial
    return None


def _suits(sample: Sample) -> bool:
    first = sample.targets[0]
    return (
        not sample.absent
        and all(
            type(target) is ExactTarget
            and (target.start, target.end) == (first.start, first.end)
            and target.events > 10 * len(sample.targets)
            and np.array_equal(target.times, source.times)
            for target, source in zip(sample.targets, sample.sources, strict=True)
        )
        and max(stride(target.events, len(sample.targets)) for target in sample.targets) > 1
    )


def _start(events: _Events, grid: Floats) -> tuple[float, Floats] | None:
    types = len(events.counts)
    kept = [target.times[:: stride(target.events, types)] for target in events.targets]
    found = _thinned_fits(events, kept, grid)
    values = np.array([sum(w.log_likelihood for w in row) for row in found])
    is_peak = np.r_[True, values[1:] > values[:-1]] & np.r_[values[:-1] >= values[1:], True]
    near, best = contenders(values, types * (types + 1)), int(values.argmax())
    if np.sum(is_peak & near) > 1 or near[0] or near[-1]:
        return None
    before, at, after = values[best - 1 : best + 2]
    shift = (grid[1] - grid[0]) * (after - before) / (2 * (2 * at - before - after))
    scale = np.divide(events.counts, [own.size for own in kept])[:, None]
    weights = np.array([w.values for w in found[best]]) * scale
    weights[:, 0] = np.maximum(weights[:, 0], 0.01 * np.array(events.counts) / events.span)
    return float(grid[best] + shift), weights


def _thinned_fits(events: _Events, kept: list[Floats], grid: Floats) -> list[list[Weights]]:
    """[decay, target], for the events that are kept of each target."""
    first = events.targets[0]
    targets = [ExactTarget(own, first.start, first.end) for own in kept]
    queries = np.unique(np.concatenate([*kept, [first.end]]))
    rows, seen = [queries.searchsorted(own) for own in kept], events.times.searchsorted(queries)
    lags = np.repeat(queries, np.diff(seen, prepend=0)) - events.times[: seen[-1]]
    gaps, pooled = np.diff(queries, prepend=first.start), events.pooled
    impact = np.bincount(pooled.kind[: seen[-1]], pooled.impact[: seen[-1]], len(kept))

    terms, found = np.ones((queries.size, 1 + len(kept))), list[list[Weights]]()
    for decay in np.exp(grid):
        left = fill_terms(pooled, seen, (faded(lags, decay), faded(gaps, decay)), decay, terms)
        totals = np.r_[events.span, impact - left]
        starts = [w.counts for w in found[-1]] if found else [None] * len(kept)
        found.append(
            [
                best_weights(target, Terms(terms[own].T, totals), start, ROUGHLY)
                for target, own, start in zip(targets, rows, starts, strict=True)
            ]
        )
    return found


def _at(events: _Events, log_decay: float, weights: Floats, threads: int) -> _Point:
    decay, weights = float(np.exp(log_decay)), np.maximum(weights, 0)
    sums = _sums(events.pooled, decay, weights, threads)
    left, aged, squared = sums.ending
    totals, slopes = np.r_[events.span, events.impact - left], np.r_[0, decay * aged]
    with np.errstate(divide="ignore"):
        logs = np.bincount(events.pooled.kind, np.log(sums.intensity))
    gradient = sums.products[:, :-1, -1] - np.c_[np.tile(totals, (len(logs), 1)), weights @ slopes]
    information = sums.products[:, :-1, :-1]
    curvature = information.copy()
    curvature[:, 1:-1, -1] -= sums.cross - slopes[1:]
    curvature[:, -1, -1] -= sums.bend - weights[:, 1:] @ (decay * aged - decay**2 * squared)
    return _Point(
        log_decay, weights, totals, logs - weights @ totals, gradient, information, curvature
    )


def _sums(pooled: Pooled, decay: float, weights: Floats, threads: int) -> Sums:
    """Each thread takes whole targets, so that no sum depends on how many there are."""
    owner = np.arange(len(weights)) % threads
    shares = [owner == thread for thread in range(owner.max() + 1)]
    parts = each(
        partial(sums_at, pooled, faded(pooled.gap, decay), decay, weights), shares, threads
    )
    by_target = (reduce(np.add, part) for part in zip(*(p[:-1] for p in parts), strict=True))
    return Sums._make([*by_target, parts[0].ending])


def _newton_step(point: _Point) -> tuple[Floats, float]:
    """In the weights and in the log decay. The decay's allows for how the free weights follow."""
    step = _weights_step(point, np.zeros_like(point.weights))
    free, own = point.weights + step > 0, point.information[:, :-1, :-1]
    scale = free / np.sqrt(np.where(free, np.einsum("ijj->ij", own), 1))
    own = own * scale[:, :, None] * scale[:, None] + 1e-10 * np.eye(free.shape[1])
    for curvature in (point.curvature, point.information):  # the second is always positive
        cross = curvature[:, :-1, -1]
        scaled = (cross * scale)[..., None]
        left = float(curvature[:, -1, -1].sum() - np.sum(scaled * np.linalg.solve(own, scaled)))
        if left > 0:
            slope = point.gradient[:, -1].sum() - np.sum(cross * step)
            move = float(np.clip(slope / left, -_LONGEST_STEP, _LONGEST_STEP))
            return _weights_step(point, cross * move), move
    return step, np.inf


def _weights_step(point: _Point, loss_of_slope: Floats) -> Floats:
    """As in `best_weights`, the problem is posed in counts of events, which have no unit."""
    totals, slopes = point.totals, (point.gradient[:, :-1] - loss_of_slope) / point.totals
    information = point.information[:, :-1, :-1] / np.outer(totals, totals)
    counts = map(newton_point, information, slopes, point.weights * totals)
    return np.asarray(np.array(list(counts)) / totals - point.weights)
