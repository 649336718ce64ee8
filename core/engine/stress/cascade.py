"""The exact chance that a market jumps within a horizon, counting cascades through the others.

With `horizon` left, let reach[j] be the chance that a jump of market j now leads, by itself or
through its descendants, to one of the target in time. Jumps that do so arrive as a thinned Poisson
stream, so

    -log P(no jump of the target) = constant + weight @ traces

    reach[target] = 1
    reach[j]      = 1 - E exp(-impact of j's mark * sum of weight over j's traces)
    weight[u]'    = -decay[u] * weight[u] + sum over markets j of gain[j, u] * reach[j]
    constant'     = baseline @ reach

where gain[j, u] is what one unit of trace u adds to j's intensity. The equations are solved once
for each model, on a grid of horizons. With co-jumps, j runs over the types, and reach is 1 for each
type that the target belongs to.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from core.arrays import Bools, Floats, Ints, kernel
from core.engine.stress.intensity import Excitation
from core.stats.hawkes import HawkesModel, equal_bins

_GRID_RATIO = 1.06
_MARK_BINS = 32


class Cascade(NamedTuple):
    """Only the types and traces that can lead to a target have entries for it."""

    horizons: Floats
    first_type: Ints  # each target's first entry in `types`, and one past the last
    types: Ints
    first_trace: Ints
    traces: Ints
    constant: Floats  # [horizon, target]
    weight: Floats  # [horizon, entry of traces]
    by_excess: Floats  # [horizon, entry of types]
    reach: Floats  # [horizon, entry of types]; 0 for the target's own


class Outlook(NamedTuple):
    """Questions to a `Cascade`: one row each, about the state at `moment`."""

    moment: Ints
    target: Ints
    horizon: Floats


def solve_cascade(
    model: HawkesModel,
    layout: Excitation,
    own: Bools,
    by_type: tuple[Floats, Floats],
    horizons: Floats,
) -> Cascade:
    """Tabulate up to the longest of `horizons`, which are all among the grid's points.

    `own` is [market, type]. A type on the way jumps only in the `open_share` of the clock's days on
    which it trades. The excess of its baseline is one more trace, which fades at its own rate.
    """
    open_share, fading = by_type
    shortest = min(0.01 / layout.decay.max(), horizons.min())
    points = int(np.log(horizons.max() / shortest) / np.log(_GRID_RATIO)) + 2
    grid = np.unique(np.r_[0.0, np.geomspace(shortest, horizons.max(), points)[:-1], horizons])

    (markets, types), traces = own.shape, layout.decay.size
    gain = np.zeros((types, traces))
    rows = np.broadcast_to(np.arange(types)[:, None, None], layout.trace_of.shape)
    np.add.at(gain, (rows, layout.trace_of), layout.branching * layout.decay[layout.trace_of])
    owned = sparse.csr_array((np.ones(traces), (layout.source, np.arange(traces))), (types, traces))

    matters = leading_to(model, own)
    (target, kind), (whose, trace) = (
        np.nonzero(matters),
        np.nonzero(matters @ sparse.csr_array(gain)),
    )
    by_type_at, by_trace_at = target * types + kind, whose * traces + trace
    each = sparse.eye_array(markets)
    forcing = sparse.kron(each, sparse.csr_array(gain.T), "csr")[by_trace_at][:, by_type_at]
    summing = sparse.kron(each, owned, "csr")[by_type_at][:, by_trace_at]
    is_own, impacts, decay = own[target, kind], impact_bins(model)[kind], layout.decay[trace]
    trading, fading = np.where(is_own, 1.0, open_share[kind]), fading[kind]

    def reach_of(weight: Floats) -> Floats:
        return np.where(is_own, 1.0, -np.expm1(-(summing @ weight)[:, None] * impacts).mean(axis=1))

    constant, weight = np.zeros((grid.size, markets)), np.zeros((grid.size, trace.size))
    reach = np.repeat(is_own.astype(float)[None], grid.size, axis=0)
    by_excess = np.zeros(reach.shape)
    for n, step in enumerate(np.diff(grid)):
        # The decay is integrated exactly, which keeps fast components stable; the forcing is
        # taken as linear over the step, and its end value is found by iteration.
        exponent = decay * step
        whole = -np.expm1(-exponent) / decay
        late = (np.expm1(-exponent) + exponent) / (exponent * decay)
        known = weight[n] * np.exp(-exponent) + forcing @ (trading * reach[n]) * (whole - late)
        reach[n + 1] = reach[n]
        for _ in range(3):
            weight[n + 1] = known + forcing @ (trading * reach[n + 1]) * late
            reach[n + 1] = reach_of(weight[n + 1])
        mean_reach = trading * (reach[n] + reach[n + 1]) / 2
        constant[n + 1] = constant[n] + step * np.bincount(
            target, mean_reach * layout.baseline[kind]
        )
        faded = -np.expm1(-fading * step)
        by_excess[n + 1] = by_excess[n] * (1 - faded) + mean_reach * faded / fading
    reach[:, is_own] = 0
    first_type, first_trace = (
        np.searchsorted(of, np.arange(markets + 1)) for of in (target, whose)
    )
    entries = (first_type, kind.copy(), first_trace, trace.copy())
    return Cascade(grid, *entries, constant, weight, by_excess, reach)


def leading_to(model: HawkesModel, own: Bools) -> Bools:
    """[market, type]: its jumps can lead to one of the market's."""
    is_upstream = np.isfinite(shortest_path(model.branching > 0, unweighted=True))
    return np.asarray(own.astype(float) @ is_upstream > 0)


def impact_bins(model: HawkesModel) -> Floats:
    """[type, bin]: equally likely impacts of a mark."""
    return np.array([equal_bins(marks**model.mark_power, _MARK_BINS) for marks in model.marks])


@kernel
def cascade_hazard(
    cascade: Cascade, outlook: Outlook, traces: Floats, excess: Floats, unseen: Floats
) -> Floats:
    """-log P(no jump). `unseen` is [moment, type]: jumps expected but not yet reported."""
    hazard = np.zeros(outlook.target.size)
    grid = cascade.horizons
    for n in range(hazard.size):
        i, g = outlook.target[n], outlook.moment[n]
        upper = min(max(np.searchsorted(grid, outlook.horizon[n]), 1), grid.size - 1)
        share = (outlook.horizon[n] - grid[upper - 1]) / (grid[upper] - grid[upper - 1])
        for point, part in ((upper - 1, 1 - share), (upper, share)):
            total = cascade.constant[point, i]
            for at in range(cascade.first_trace[i], cascade.first_trace[i + 1]):
                total += cascade.weight[point, at] * traces[g, cascade.traces[at]]
            for at in range(cascade.first_type[i], cascade.first_type[i + 1]):
                total += cascade.reach[point, at] * unseen[g, cascade.types[at]]
                total += cascade.by_excess[point, at] * excess[g, cascade.types[at]]
            hazard[n] += part * total
    return hazard
