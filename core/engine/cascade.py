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

from core.arrays import Bools, Floats, Ints, kernel
from core.engine.intensity import Excitation
from core.hawkes import HawkesModel, equal_bins

_GRID_RATIO = 1.06
_MARK_BINS = 32


class Cascade(NamedTuple):
    horizons: Floats
    constant: Floats  # [horizon, target]
    weight: Floats  # [horizon, target, trace]
    by_excess: Floats  # [horizon, target, type]
    reach: Floats  # [horizon, target, type]; 0 for the target's own types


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
    owned = (layout.source[:, None] == np.arange(types)).astype(float)
    impacts = impact_bins(model)

    trading = np.where(own, 1.0, open_share)

    def reach_of(weight: Floats) -> Floats:
        reach = -np.expm1(-(weight @ owned)[:, :, None] * impacts).mean(axis=2)
        return np.where(own, 1.0, reach)

    constant = np.zeros((grid.size, markets))
    weight = np.zeros((grid.size, markets, traces))
    reach = np.repeat(own.astype(float)[None], grid.size, axis=0)
    by_excess = np.zeros(reach.shape)
    for n, step in enumerate(np.diff(grid)):
        # The decay is integrated exactly, which keeps fast components stable; the forcing is
        # taken as linear over the step, and its end value is found by iteration.
        exponent = layout.decay * step
        whole = -np.expm1(-exponent) / layout.decay
        late = (np.expm1(-exponent) + exponent) / (exponent * layout.decay)
        known = weight[n] * np.exp(-exponent) + (trading * reach[n] @ gain) * (whole - late)
        reach[n + 1] = reach[n]
        for _ in range(3):
            weight[n + 1] = known + (trading * reach[n + 1] @ gain) * late
            reach[n + 1] = reach_of(weight[n + 1])
        mean_reach = trading * (reach[n] + reach[n + 1]) / 2
        constant[n + 1] = constant[n] + step * mean_reach @ layout.baseline
        faded = -np.expm1(-fading * step)
        by_excess[n + 1] = by_excess[n] * (1 - faded) + mean_reach * faded / fading
    return Cascade(grid, constant, weight, by_excess, reach * ~own)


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
            for u in range(traces.shape[1]):
                total += cascade.weight[point, i, u] * traces[g, u]
            for j in range(unseen.shape[1]):
                total += cascade.reach[point, i, j] * unseen[g, j]
                total += cascade.by_excess[point, i, j] * excess[g, j]
            hazard[n] += part * total
    return hazard
