"""A stream's pattern by time of day, as a step function, and the ways in which it can act."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import xlogy

from core.arrays import Bools, Floats, Ints
from offline.causality.streams import Stream
from offline.hawkes.targets import BarTarget, ExactTarget, Target, Terms

# What a busy time of day does to excitation: nothing, scale it, or run its clock faster.
Action = Literal["none", "scales", "hurries"]

_CELLS = 2016  # of a day: slots can end on any fifth minute, and on a seventh
_EVEN_SLOTS = (1, 2, 3, 4, 6, 7, 12, 24, 48, 96)
_COST_OF_A_BREAK = 6.0  # in log-likelihood; more than AIC's 1, since its place is searched for
_FINER, _EVENTS_A_SLOT = 6, 20
_FLOOR = 1e-6  # keeps time running through a slot that never holds an event


class Pattern(NamedTuple):
    """A stream's usual rate by time of day, as a step function."""

    edges: Floats  # of every slot of every day
    slots: Ints  # which slot lies between each two
    levels: Floats  # for each slot, with a mean of 1

    def slot(self, times: Floats) -> Ints:
        """A slot includes its end, as a bar does."""
        at = np.searchsorted(self.edges, times - 1e-7 * np.median(np.diff(self.edges))) - 1
        return self.slots[np.clip(at, 0, self.slots.size - 1)]

    def business_time(self, times: Floats) -> Floats:
        """A clock that runs faster when the stream is usually busy."""
        readings = np.r_[0, np.cumsum(np.diff(self.edges) * self.levels[self.slots])]
        return np.asarray(np.interp(times, self.edges, readings))


@dataclass(frozen=True)
class PatternTarget(ExactTarget):
    """Exact times whose baseline follows the pattern."""

    pattern: Pattern
    action: Action = "none"

    @cached_property
    def _hurried(self) -> ExactTarget:
        start, end = self.pattern.business_time(np.array([self.start, self.end]))
        return ExactTarget(self.pattern.business_time(self.times), start, end)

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
        if self.action == "none":
            return super().excitation_terms(times, impacts, shape)
        if self.action == "hurries":
            plain = self._hurried.excitation_terms(
                self.pattern.business_time(times), impacts, shape
            )
        else:
            plain = super().excitation_terms(times, impacts, shape)
        total = self.excitation_integrals(times, impacts, shape, np.array([self.end]))[:, 0]
        return Terms(plain.at_events * self.levels, total)

    def excitation_integrals(
        self, times: Floats, impacts: Floats, shape: Floats, until: Floats
    ) -> Floats:
        if self.action == "hurries":
            clock = self.pattern.business_time
            return self._hurried.excitation_integrals(clock(times), impacts, shape, clock(until))
        plain = super().excitation_integrals(times, impacts, shape, until)
        if self.action == "none":
            return plain
        edges = np.clip(self.pattern.edges, self.start, self.end)
        at_edges = super().excitation_integrals(times, impacts, shape, edges)
        levels = np.append(self.pattern.levels[self.pattern.slots], 0)
        whole = np.cumsum(np.diff(at_edges, prepend=0) * np.roll(levels, 1), axis=1)
        last = np.maximum(np.searchsorted(edges, until, side="right") - 1, 0)
        return np.asarray(whole[:, last] + (plain - at_edges[:, last]) * levels[last])


def fit_pattern(stream: Stream) -> Pattern | None:
    """Each kind of day is cut into even slots, and also wherever its rate breaks sharply.

    None if a flat rate is as good, or the stream has no cycle.
    """
    if stream.cycle is None or stream.events == 0:
        return None
    (bounds, kinds), starts, slots = stream.cycle, [], []
    totals: list[Floats] = []
    for kind in np.unique(kinds):
        cells = _by_cell(stream.target, bounds, kinds == kind)
        cuts, days = _cuts(cells), np.flatnonzero(kinds == kind)
        starts.append((days[:, None] + cuts / _CELLS).ravel())
        slots.append(np.tile(len(totals) + np.arange(cuts.size), days.size))
        totals += list(np.add.reduceat(cells, cuts, axis=1).T)
    events, exposure = np.array(totals).T
    expected = exposure * events.sum() / exposure.sum()
    levels = np.divide(events, expected, out=np.ones(events.size), where=expected > 0)
    if xlogy(events, levels).sum() <= np.count_nonzero(exposure) - 1 + 1e-9:
        return None
    order = np.argsort(positions := np.concatenate(starts))
    edges = np.interp(np.append(positions[order], kinds.size), range(bounds.size), bounds)
    return Pattern(edges, np.concatenate(slots)[order], np.maximum(levels, _FLOOR))


def _by_cell(target: Target, bounds: Floats, days: Bools) -> Floats:
    """[(events, time observed), cell], over these days."""

    def position(times: Floats) -> Floats:
        return np.asarray(np.interp(times, bounds, range(bounds.size)))

    def counted(times: Floats, weights: Floats) -> Floats:
        index = np.maximum(np.ceil(position(times) * _CELLS - 1e-4).astype(np.int64) - 1, 0)
        return np.bincount(index % _CELLS, weights * days[index // _CELLS], _CELLS).astype(float)

    events = counted(target.times, np.ones(target.events))
    if isinstance(target, BarTarget):
        return np.array([events, counted(target.ends, target.exposure)])
    first, last = position(np.array([target.start, target.end]))
    lengths, day = np.diff(bounds) * days, np.arange(days.size)
    is_whole, exposure = (day >= first) & (day + 1 <= last), np.zeros(_CELLS)
    for d in day[~is_whole & (day + 1 > first) & (day < last)]:
        exposure += lengths[d] * np.diff(np.clip(d + np.arange(_CELLS + 1) / _CELLS, first, last))
    return np.array([events, exposure + lengths[is_whole].sum() / _CELLS])


def _cuts(cells: Floats) -> Ints:
    """The first cell of each slot."""
    used = np.flatnonzero(cells[1] > 0)
    if used.size < 2:
        return np.zeros(1, np.int64)
    events, exposure = np.cumsum(np.pad(cells[:, used], ((0, 0), (1, 0))), axis=1)

    def fit(count: Floats, time: Floats) -> Floats:
        return np.asarray(xlogy(count, count / np.maximum(time, np.finfo(float).tiny ** 0.5)))

    # The best partition, by dynamic programming.
    best, previous = np.zeros(used.size + 1), np.zeros(used.size + 1, np.int64)
    for n in range(1, best.size):
        values = best[:n] + fit(events[n] - events[:n], exposure[n] - exposure[:n])
        previous[n], best[n] = values.argmax(), values.max() - _COST_OF_A_BREAK
    breaks = [previous[-1]]
    while breaks[-1]:
        breaks.append(previous[breaks[-1]])

    def cut_into(count: int) -> Ints:
        return np.union1d(used[breaks[:-1]], np.arange(0, _CELLS, _CELLS // count))

    def gain(cuts: Ints) -> float:
        return float(fit(*np.add.reduceat(cells, cuts, axis=1)).sum() - cuts.size)

    # What the steps miss is shared between streams, so they are cut finer than would fit best.
    count = max(_EVEN_SLOTS, key=lambda count: gain(cut_into(count)))
    if cut_into(count).size == 1:
        return cut_into(count)
    finer = min(_FINER * cut_into(count).size, events[-1] / _EVENTS_A_SLOT)
    return cut_into(max([count, *(n for n in _EVEN_SLOTS if n <= finer)]))
