"""The chance of a jump in a market's next bars, taking the closes before them one by one.

A jump in a bar is known, and excites, only from that bar's close. So Tokyo's next bar owes nothing
to Hong Kong's, which ends two hours later, however likely that is to jump. Going back from the last
close, with `hazard` that of a bar if nothing jumps meanwhile,

    -log P(no jump of the target) = sum over bars of -log(1 - reach * (1 - exp(-hazard)))
    reach = 1 - E exp(-impact of the mark * sum over later bars of slope * hazard added to them)

`slope` is the derivative of a bar's term in its hazard, and reach is 1 for the target's own bars.
Holding the slopes still is the only approximation. A type whose closes are too many to list, or
that has none, is cut into even steps in which it can jump any number of times.

Where live prices say how likely an open bar is to jump, and how far, they take the model's place.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, kernel
from core.engine.stress.cascade import Outlook
from core.engine.stress.intensity import Excitation
from core.engine.stress.provisional import LiveBars

MOST_CLOSES = 120  # before the target's last; the work grows with their square
_STEPS = 12
_SAME_TIME = 1e-9  # trading days


class Schedule(NamedTuple):
    """Times are trading days on the shared clock, from each moment."""

    closes: Floats  # [moment, market, close]; NaN for a market of events
    open_for: Floats  # [moment, market]
    bar_days: Floats  # [market]


class Types(NamedTuple):
    own: Bools  # [market, type]
    matters: Bools  # [market, type]: its jumps can lead to one of the market's
    market: Ints  # whose closes the type has
    impacts: Floats  # [type, equally likely value]
    open_share: Floats
    fading: Floats  # of the excess of its baseline


class Present(NamedTuple):
    """Arrays over [moment, ...]."""

    traces: Floats
    excess: Floats
    accrued: Floats  # [moment, type]
    live: LiveBars


class _Bars(NamedTuple):
    kind: Ints
    start: Floats
    end: Floats
    known: Floats  # when a jump in it excites
    scale: Floats  # its hazard for a unit of integrated intensity
    carried: Floats  # the share of what has accrued that it holds
    holds_one: Bools


@kernel
def hazard_by_closes(
    model: Excitation, types: Types, schedule: Schedule, present: Present, outlook: Outlook
) -> Floats:
    """-log P(no jump) until each horizon, which is a close. NaN if too many come before it."""
    hazard = np.full(outlook.target.size, np.nan)
    size = MOST_CLOSES + schedule.closes.shape[2] + _STEPS
    times = np.empty((5, size))
    bars = _Bars(
        np.empty(size, np.int64),
        times[0],
        times[1],
        times[2],
        times[3],
        times[4],
        np.empty(size, np.bool_),
    )
    for n in range(hazard.size):
        g, own = outlook.moment[n], types.own[outlook.target[n]]
        count = _list_bars(types, schedule, g, outlook.target[n], outlook.horizon[n], bars)
        if count == 0:
            continue
        order = np.argsort(-bars.known[:count], kind="mergesort")
        own_chance = present.live.of_market[g, outlook.target[n]]
        slopes, hazard[n] = np.ones(count), 0.0 if np.isnan(own_chance) else _hazard(own_chance)
        for at, b in enumerate(order):
            j, quiet = bars.kind[b], _quiet_hazard(model, types, present, g, bars, b)
            is_live = bars.carried[b] > 0 and not np.isnan(present.live.chance[g, j])
            if is_live:
                quiet = _hazard(present.live.chance[g, j])
            if own[j]:
                hazard[n] += 0.0 if is_live and not np.isnan(own_chance) else quiet
                slopes[b] = not is_live
                continue
            weight = 0.0
            for later in order[:at]:
                weight += slopes[later] * _added(model, bars, later, j, bars.known[b])
            reach = -np.expm1(-weight * types.impacts[j]).mean() if weight > 0 else 0.0
            if is_live:
                reach = -np.expm1(-weight * present.live.impact[g, j])
            if bars.holds_one[b]:
                spared = 1 + reach * np.expm1(-quiet)
                hazard[n] -= np.log(max(spared, 1e-300))
                slopes[b] = 0.0 if is_live else reach * np.exp(-quiet) / max(spared, 1e-300)
            else:
                hazard[n] += reach * quiet
                slopes[b] = reach
    return hazard


@kernel
def _hazard(chance: float) -> float:
    return float(-np.log1p(-min(chance, 1 - 1e-12)))


@kernel
def _list_bars(
    types: Types, schedule: Schedule, g: int, target: int, end: float, bars: _Bars
) -> int:
    """The target's bars, and the others' that close before `end`. Gives 0 for too many."""
    count, own = 0, types.own[target]
    for j in range(own.size):
        if not types.matters[target, j]:
            continue
        m = types.market[j]
        closes, start = schedule.closes[g, m], 0.0
        until = end + _SAME_TIME if own[j] else end - _SAME_TIME
        if closes[-1] >= end - _SAME_TIME:
            for k in range(np.searchsorted(closes, until)):
                span = closes[k] - start + (schedule.open_for[g, m] if k == 0 else 0.0)
                bars.kind[count], bars.start[count], bars.end[count] = j, start, closes[k]
                bars.known[count], bars.holds_one[count] = closes[k], True
                bars.scale[count] = schedule.bar_days[m] / max(span, _SAME_TIME)
                bars.carried[count] = k == 0
                count, start = count + 1, closes[k]
        elif own[j]:
            return 0
        else:
            for k in range(_STEPS):
                bars.kind[count], bars.holds_one[count] = j, False
                bars.start[count], bars.end[count] = k * end / _STEPS, (k + 1) * end / _STEPS
                bars.known[count] = (k + 0.5) * end / _STEPS
                bars.scale[count], bars.carried[count] = types.open_share[j], 0.0
                count += 1
        if count > MOST_CLOSES:
            return 0
    return count


@kernel
def _quiet_hazard(
    model: Excitation, types: Types, present: Present, g: int, bars: _Bars, b: int
) -> float:
    i, start, end = bars.kind[b], bars.start[b], bars.end[b]
    baseline = model.baseline[i] + present.excess[g, i] * np.exp(-types.fading[i] * start)
    total = bars.carried[b] * present.accrued[g, i] + baseline * (end - start)
    for j in model.links[model.first_link[i] : model.first_link[i + 1]]:
        for k in range(model.branching.shape[2]):
            if model.branching[i, j, k] > 0:
                u = model.trace_of[i, j, k]
                spent = _spent(model.decay[u], start, end)
                total += model.branching[i, j, k] * present.traces[g, u] * spent
    return float(bars.scale[b] * total)


@kernel
def _added(model: Excitation, bars: _Bars, b: int, source: int, time: float) -> float:
    """To a bar's hazard, by a unit of impact at that time."""
    i, total = bars.kind[b], 0.0
    if bars.end[b] > time:
        for k in range(model.branching.shape[2]):
            if model.branching[i, source, k] > 0:
                decay = model.decay[model.trace_of[i, source, k]]
                spent = _spent(decay, max(bars.start[b] - time, 0.0), bars.end[b] - time)
                total += model.branching[i, source, k] * spent
    return float(bars.scale[b] * total)


@kernel
def _spent(decay: float, first_age: float, last_age: float) -> float:
    return float(np.exp(-decay * first_age) - np.exp(-decay * last_age))
