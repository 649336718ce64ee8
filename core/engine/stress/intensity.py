"""The online Hawkes intensity.

The past is summed up in traces, one for each distinct (source, decay): the impacts of that
source's events, each shrunk by exp(-decay * age). Every intensity is linear in the traces.

Intensities are worked out for each type of jump, and summed into markets (`core.stats.co_jumps`).

A kernel that is spent within a fraction of its target's bar says only that this bar is at risk.
Read as it stands it would spike, and be gone before the bar had closed. So it is read as what it
has added to the open bar's hazard, spread over that bar. Forecasts use the kernel itself.

The unit of work is a moment: all the events that share a timestamp.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, kernel
from core.stats.co_jumps import Groups, Types, jump_types
from core.stats.hawkes import SPREAD_ABOVE, HawkesModel


class Excitation(NamedTuple):
    """A Hawkes model laid out for the kernels. Targets and sources are types."""

    types: Types
    baseline: Floats
    branching: Floats  # [target, source, component]
    trace_of: Ints  # [target, source, component]
    source: Ints  # [trace]
    decay: Floats  # [trace]
    bar_span: Floats  # [type]; 0 if nothing is spread over its bars
    is_spread: Bools  # [target, source, component]
    first_link: Ints  # each target's first entry in `links`, and one past the last
    links: Ints  # itself, and the sources that have any weight


class IntensityState(NamedTuple):
    traces: Floats
    accrued: Floats  # [market]: its intensity, integrated since its last bar
    pending: Floats  # [target, source]: what the spread kernels add to the open bar


class Arrivals(NamedTuple):
    """Events cut into moments. Durations are in trading days."""

    first: Ints  # [moment]: its first event; and one past the last
    elapsed: Floats  # [moment]: since the moment before
    lateness: Floats  # [moment]: how far the clock had already passed it
    open_for: Floats  # [1 + moment, market]: the age of its unfinished bar, after the moment
    excess: Floats  # [1 + moment, type]: the baseline less its mean, after the moment
    market: Ints
    is_bar: Bools
    first_jump: Ints  # [moment], like `first`
    jump_type: Ints
    impact: Floats  # negative to take a jump back


class Path(NamedTuple):
    """The state after each moment."""

    traces: Floats
    accrued: Floats
    pending: Floats  # [moment, type]
    pending_parts: Floats  # [moment, target, source]; empty unless asked for
    parts: Floats  # [moment, target, source]: what each source's jumps add to the baseline
    intensity: Floats
    lasting: Floats  # without the spread kernels, which the next close takes away
    by_type: Floats
    before: Floats  # the intensity just before the moment


class Looks(NamedTuple):
    """Times at which to read a state that is left as it is. Arrays are [look, ...]."""

    base: Ints  # which state
    days: Floats  # that have passed since it
    ages: Floats  # [look, market]: of the open bars
    excess: Floats  # [look, type]
    impact: Floats  # [look, type]: of jumps that are supposed to come at that very time


class Reading(NamedTuple):
    """As in `Path`, for each look."""

    parts: Floats
    intensity: Floats
    lasting: Floats
    by_type: Floats


def excitation(model: HawkesModel, groups: Groups, bar_span: Floats) -> Excitation:
    sources = np.broadcast_to(np.arange(model.baseline.size)[None, :, None], model.decay.shape)
    decays, rank = np.unique(model.decay, return_inverse=True)
    distinct, trace_of = np.unique(
        sources * decays.size + rank.reshape(sources.shape), return_inverse=True
    )
    target, links = np.nonzero((model.branching > 0) | np.eye(model.baseline.size, dtype=bool))
    return Excitation(
        types=jump_types(model.baseline.size - len(groups), groups),
        baseline=model.baseline.copy(),
        branching=model.component_branching.copy(),
        trace_of=trace_of.reshape(model.decay.shape),
        source=distinct // decays.size,
        decay=decays[distinct % decays.size],
        bar_span=bar_span,
        is_spread=model.decay * bar_span[:, None, None] > SPREAD_ABOVE,
        first_link=np.searchsorted(target, np.arange(model.baseline.size + 1)),
        links=links.copy(),
    )


def initial_intensity(model: Excitation) -> IntensityState:
    shapes = (model.decay.size, model.types.is_grouped.size, model.branching.shape[:2])
    return IntensityState._make(map(np.zeros, shapes))


@kernel
def update_intensity(
    model: Excitation, state: IntensityState, arrivals: Arrivals, keeps_parts: bool
) -> Path:
    moments, markets = arrivals.elapsed.size, state.accrued.size
    path = Path(
        np.empty((moments, model.decay.size)),
        np.empty((moments, markets)),
        np.empty((moments, model.baseline.size)),
        np.empty((moments if keeps_parts else 0, *state.pending.shape)),
        np.empty((moments, markets, markets)),
        np.empty((moments, markets)),
        np.empty((moments, markets)),
        np.empty((moments, model.baseline.size)),
        np.empty((moments, markets)),
    )
    for g in range(moments):
        _advance(model, state, arrivals.excess[g], arrivals.elapsed[g])
        path.by_type[g] = model.baseline + arrivals.excess[g]
        ages = arrivals.open_for[g] + arrivals.elapsed[g]
        _read(model, state, ages, path.parts[g], path.before[g], path.by_type[g])
        lateness, events = arrivals.lateness[g], range(arrivals.first[g], arrivals.first[g + 1])
        for n in events:
            if arrivals.is_bar[n]:
                # After a late bar the next has been open for a while; it gets its share by time.
                m = arrivals.market[n]
                state.accrued[m] *= lateness / ages[m] if ages[m] > 0 else 0.0
                _open_bar(model, state, m)
        for n in range(arrivals.first_jump[g], arrivals.first_jump[g + 1]):
            source, open_for = arrivals.jump_type[n], arrivals.open_for[g + 1]
            _excite(model, state, source, arrivals.impact[n], lateness, open_for)
        path.by_type[g] = model.baseline + arrivals.excess[g + 1]
        ages = arrivals.open_for[g + 1]
        _read(model, state, ages, path.parts[g], path.intensity[g], path.by_type[g])
        path.traces[g], path.accrued[g] = state.traces, state.accrued
        if keeps_parts:
            path.pending_parts[g] = state.pending
        path.lasting[g] = path.intensity[g]
        _take_spread(model, state, ages, path.pending[g], path.lasting[g])
    return path


@kernel
def read_later(model: Excitation, traces: Floats, pending: Floats, looks: Looks) -> Reading:
    """`traces` and `pending` hold one state after another."""
    (count, markets), types = looks.ages.shape, model.baseline.size
    found = Reading(
        np.empty((count, markets, markets)),
        np.empty((count, markets)),
        np.empty((count, markets)),
        np.empty((count, types)),
    )
    state = IntensityState(np.empty(model.decay.size), np.zeros(markets), np.empty((types, types)))
    sums = np.empty(types)
    for n in range(count):
        state.traces[:] = traces[looks.base[n]] * np.exp(-model.decay * looks.days[n])
        state.pending[:] = pending[looks.base[n]]
        for source in range(types):
            if looks.impact[n, source] > 0:
                _excite(model, state, source, looks.impact[n, source], 0.0, looks.ages[n])
        found.by_type[n] = model.baseline + looks.excess[n]
        _read(model, state, looks.ages[n], found.parts[n], found.intensity[n], found.by_type[n])
        found.lasting[n] = found.intensity[n]
        _take_spread(model, state, looks.ages[n], sums, found.lasting[n])
    return found


@kernel
def _take_spread(
    model: Excitation, state: IntensityState, ages: Floats, sums: Floats, intensity: Floats
) -> None:
    """Sum what is pending for each type, and take it out of the markets' intensities."""
    for i in range(model.baseline.size):
        sums[i] = 0.0
        for j in _links(model, i):
            sums[i] += state.pending[i, j]
        if sums[i] > 0:
            for m in _members(model.types, i):
                intensity[m] -= sums[i] / _span(model, ages, i)


@kernel
def _open_bar(model: Excitation, state: IntensityState, market: int) -> None:
    """A new bar starts with what the last one left of the spread kernels."""
    for kind in range(state.accrued.size - 1, model.baseline.size):
        i = kind if kind >= state.accrued.size else market  # its own type, and then the groups
        if _members(model.types, i)[0] == market:
            for j in _links(model, i):
                state.pending[i, j] = 0.0
                for k in range(model.branching.shape[2]):
                    if model.is_spread[i, j, k]:
                        left = state.traces[model.trace_of[i, j, k]]
                        state.pending[i, j] += model.branching[i, j, k] * left


@kernel
def _advance(model: Excitation, state: IntensityState, excess: Floats, days: float) -> None:
    spent = -state.traces * np.expm1(-model.decay * days)
    state.traces[:] *= np.exp(-model.decay * days)
    targets, _, components = model.branching.shape
    for i in range(targets):
        total = (model.baseline[i] + excess[i]) * days
        for j in _links(model, i):
            for k in range(components):
                total += model.branching[i, j, k] * spent[model.trace_of[i, j, k]]
        for m in _members(model.types, i):
            state.accrued[m] += total


@kernel
def _excite(
    model: Excitation,
    state: IntensityState,
    source: int,
    impact: float,
    lateness: float,
    open_for: Floats,
) -> None:
    """A late jump is added as it would have decayed by now, so nothing is lost."""
    for u in range(model.decay.size):
        if model.source[u] == source:
            added = impact * np.exp(-model.decay[u] * lateness)
            state.traces[u] = max(state.traces[u] + added, 0.0)
    for i in range(model.baseline.size):
        unseen = max(lateness - open_for[_members(model.types, i)[0]], 0.0)
        for k in range(model.branching.shape[2]):
            if model.is_spread[i, source, k]:
                left = impact * np.exp(-model.decay[model.trace_of[i, source, k]] * unseen)
                added = model.branching[i, source, k] * left
                state.pending[i, source] = max(state.pending[i, source] + added, 0.0)
        if lateness > 0:
            for m in _members(model.types, i):
                unseen = max(lateness - open_for[m], 0.0)
                for k in range(model.branching.shape[2]):
                    decay = model.decay[model.trace_of[i, source, k]]
                    spent = np.exp(-decay * unseen) - np.exp(-decay * lateness)
                    state.accrued[m] += model.branching[i, source, k] * impact * spent


@kernel
def _read(
    model: Excitation,
    state: IntensityState,
    ages: Floats,
    parts: Floats,
    intensity: Floats,
    by_type: Floats,
) -> None:
    """`by_type` comes holding the baselines, and `ages` are those of the markets' open bars.

    A co-jump counts as a member's own jump, and for others is shared among its members.
    """
    targets, _, components = model.branching.shape
    first, members = model.types.first, model.types.members
    parts[:], intensity[:] = 0.0, 0.0
    for i in range(targets):
        span = _span(model, ages, i)
        for j in _links(model, i):
            part = state.pending[i, j] / span if state.pending[i, j] > 0 else 0.0
            for k in range(components):
                if not model.is_spread[i, j, k]:
                    u = model.trace_of[i, j, k]
                    part += model.branching[i, j, k] * model.decay[u] * state.traces[u]
            by_type[i] += part
            for at in range(first[i], first[i + 1]):
                if j < intensity.size:
                    parts[members[at], j] += part
                else:
                    _share_out(part, _members(model.types, j), members[at], parts)
        for m in _members(model.types, i):
            intensity[m] += by_type[i]


@kernel
def _span(model: Excitation, ages: Floats, kind: int) -> float:
    """As in the fit, a bar that spans a holiday has the mean of its days."""
    return float(max(model.bar_span[kind], ages[_members(model.types, kind)[0]]))


@kernel
def _share_out(part: float, group: Ints, target: int, parts: Floats) -> None:
    for source in group:
        if source == target:
            parts[target, target] += part
            return
    for source in group:
        parts[target, source] += part / group.size


@kernel
def _links(model: Excitation, target: int) -> Ints:
    return model.links[model.first_link[target] : model.first_link[target + 1]]


@kernel
def _members(types: Types, kind: int) -> Ints:
    return types.members[types.first[kind] : types.first[kind + 1]]
