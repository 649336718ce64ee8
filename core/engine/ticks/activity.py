"""The online intensities of trades and mid-quote events: Bowsher's equations 24 and 25.

Every market is laid out with two types, trades first. A type that it lacks has zeros. Time is in
trading hours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Index, Ints, tight_kernel
from core.calendars.clock import Place
from core.engine.ticks.cleaning import NO_EVENT, QUOTE_EVENT, TRADE_EVENT
from core.model import ActivityModel
from core.stats.fast_exp import SPENT, fade
from core.times import HOUR, NEVER

# The burst ratio starts each session as if this many events had come at the usual rate, so that a
# few early ones do not make it leap.
_PRIOR_EVENTS = 20.0
# So many events were due since the last one that the feed must have been away.
_MISSED_EVENTS = 200.0
_NEGLIGIBLE = 1e-100  # a level that is well short of slow subnormals
_FADES_AT_ONCE = 2**18


class ActivityRules(NamedTuple):
    """Kernels are [market, target, source, component]."""

    jump: Floats
    decay: Floats
    spillover: Floats
    spillover_decay: Floats
    size_power: Floats
    typical_size: Floats
    session: Floats
    is_continuous: Bools
    burst_type: Ints
    burst_window: float
    fire: Floats
    resolve: Floats


class ActivityState(NamedTuple):
    ts: Ints
    is_inherited: Bools  # the state is where the model's history ended
    level: Floats  # from this session's events
    spill: Floats  # from earlier sessions
    recent: Floats  # [market, (events, events expected)], fading over the burst window
    peak: Floats  # of the burst ratio since it was last read
    observed: Floats  # hours since the start, or since the feed was away
    missed: Floats  # events that were due since the last one
    mid: Floats


class Steps(NamedTuple):
    """Events, and between them the times at which to read the state (NO_EVENT)."""

    ts: Ints
    market: Ints
    event: Ints
    value: Floats  # a trade's size, or the mid-quote
    usual: Floats  # the usual rate of the market's burst type
    place: Place


class Levels(NamedTuple):
    """One row for each reading."""

    parts: Floats  # [reading, target, source]
    burst: Floats
    peak: Floats
    observed: Floats
    mid: Floats


class _Elapsed(NamedTuple):
    """For each step, the time since its market's last."""

    nights: Ints
    rest: Floats  # the hours that were left of the session before the first night
    observed: Floats
    fades: Floats  # [step, each kernel's and then the burst window's], since then or the open
    hours: Floats  # over which they fade


class _Changes(NamedTuple):
    step: Ints
    ratio: Floats
    fired: Bools


def type_indices(model: ActivityModel) -> list[int]:
    return [TRADE_EVENT if name == "trade" else QUOTE_EVENT for name in model.types]


def activity_rules(
    models: Sequence[ActivityModel | None], burst_window_ns: int
) -> tuple[ActivityRules, ActivityState]:
    markets = len(models)
    shape = (markets, 2, 2, max([m.hawkes.decay.shape[2] for m in models if m], default=0))
    rules = ActivityRules(
        jump=np.zeros(shape),
        decay=np.ones(shape),
        spillover=np.zeros(shape),
        spillover_decay=np.ones(shape),
        size_power=np.array([m.hawkes.mark_power if m else 0.0 for m in models]),
        typical_size=np.array([m.typical_size if m else 1.0 for m in models]),
        session=np.array([m.session_hours if m else 1.0 for m in models]),
        is_continuous=np.array([bool(m and m.is_continuous) for m in models]),
        burst_type=np.array([type_indices(m)[0] if m else TRADE_EVENT for m in models]),
        burst_window=burst_window_ns / HOUR,
        fire=np.array([m.burst.fire if m else np.inf for m in models]),
        resolve=np.array([m.burst.resolve if m else np.inf for m in models]),
    )
    state = ActivityState(
        ts=np.full(markets, NEVER),
        is_inherited=np.zeros(markets, bool),
        level=np.zeros(shape),
        spill=np.zeros(shape),
        recent=np.zeros((markets, 2)),
        peak=np.zeros(markets),
        observed=np.zeros(markets),
        missed=np.zeros(markets),
        mid=np.full(markets, np.nan),
    )
    for m, model in enumerate(models):
        if model is None:
            continue
        hawkes, types = model.hawkes, type_indices(model)
        at = np.ix_([m], types, types, range(hawkes.decay.shape[2]))
        rules.jump[at], rules.decay[at] = hawkes.component_branching * hawkes.decay, hawkes.decay
        rules.spillover[at], rules.spillover_decay[at] = hawkes.spillover, hawkes.spillover_decay
        if model.closing is not None:
            state.ts[m], state.is_inherited[m], state.observed[m] = model.closing.ts, True, np.inf
            state.level[at], state.spill[at] = model.closing.level, model.closing.spill
    return rules, state


def update_activity(
    rules: ActivityRules, state: ActivityState, steps: Steps, last: Place, bursting: Bools
) -> tuple[Levels, list[tuple[int, float, bool]]]:
    """`last` is the place of `state.ts`. Also gives (step, ratio, fired) as bursts come and go."""
    count = np.count_nonzero(steps.event == NO_EVENT)
    levels = Levels(np.zeros((count, 2, 2)), *np.empty((4, count)))
    changes = _Changes(*(np.empty(steps.ts.size, kind) for kind in (np.int64, float, bool)))
    width, counts = rules.decay[0].size + 1, (0, 0)
    # Once even with no step, so that warming up compiles the kernels.
    for first in range(0, max(steps.ts.size, 1), at_once := _FADES_AT_ONCE // width):
        size = min(at_once, steps.ts.size - first)
        rest, observed, hours = np.zeros((3, size))
        elapsed = _Elapsed(np.zeros(size, int), rest, observed, np.empty((size, width)), hours)
        _elapse(rules, state, steps, first, last, elapsed)
        fade(elapsed.fades.ravel())
        counts = _update(rules, state, steps, (first, *counts), elapsed, bursting, levels, changes)
    return levels, list(zip(*(column[: counts[1]].tolist() for column in changes), strict=True))


@tight_kernel
def _elapse(
    rules: ActivityRules, state: ActivityState, steps: Steps, first: int, last: Place, out: _Elapsed
) -> None:
    """Moves each market's time on, and leaves the exponents in `fades`."""
    now, decay = steps.place, rules.decay.reshape(state.ts.size, out.fades.shape[1] - 1)
    for row in range(out.hours.size):
        n = Index(first + row)
        m, hours = Index(steps.market[n]), 0.0
        if state.is_inherited[m] and steps.ts[n] < state.ts[m]:  # the history is being replayed
            state.ts[m], state.observed[m] = NEVER, 0
            _decay(rules, state, m, np.inf)
        state.is_inherited[m] = False
        if steps.ts[n] > state.ts[m]:
            if state.ts[m] != NEVER:
                hours = (now.reading[n] - last.reading[m]) / HOUR
                state.missed[m] += hours * steps.usual[n]
                was_away = state.missed[m] > _MISSED_EVENTS
                state.observed[m] = 0 if was_away else state.observed[m] + hours
                if now.session[n] > last.session[m] and not rules.is_continuous[m]:
                    out.nights[row], hours = now.session[n] - last.session[m], now.offset[n] / HOUR
                    out.rest[row] = (last.length[m] - last.offset[m]) / HOUR
            state.ts[m] = steps.ts[n]
            last.session[m], last.offset[m] = now.session[n], now.offset[n]
            last.length[m], last.reading[m] = now.length[n], now.reading[n]
        state.missed[m] *= steps.event[n] == NO_EVENT
        out.hours[row], out.observed[row] = hours, state.observed[m]
        for k in range(decay.shape[1]):
            out.fades[row, k] = decay[m, k] * hours
        out.fades[row, -1] = hours / rules.burst_window


@tight_kernel
def _update(
    rules: ActivityRules,
    state: ActivityState,
    steps: Steps,
    at: tuple[int, int, int],
    elapsed: _Elapsed,
    bursting: Bools,
    levels: Levels,
    changes: _Changes,
) -> tuple[int, int]:
    """`at` is the first step, and how many readings and changes there are. Gives those two anew."""
    (first, reading, changed), components = at, rules.jump.shape[3]
    flat = (state.ts.size, 4 * components)
    level, spill = state.level.reshape(flat), state.spill.reshape(flat)
    jump = rules.jump.reshape(flat)
    for row in range(elapsed.hours.size):
        n = Index(first + row)
        m, event, has_spill = Index(steps.market[n]), steps.event[n], False
        for night in range(elapsed.nights[row]):
            _pass_night(rules, state, m, elapsed.rest[row] if night == 0 else rules.session[m])
        for k in range(level.shape[1]):
            left = level[m, k] * elapsed.fades[row, k]
            level[m, k] = left if left > _NEGLIGIBLE else 0.0
            has_spill |= spill[m, k] != 0
        if has_spill:
            _fade_all(state.spill[m], rules.spillover_decay[m], elapsed.hours[row])
        kept = elapsed.fades[row, -1]
        events = state.recent[m, 0] * kept + (event == rules.burst_type[m])
        expected = state.recent[m, 1] * kept + steps.usual[n] * rules.burst_window * (1 - kept)
        state.recent[m, 0], state.recent[m, 1] = events, expected

        if event != NO_EVENT:
            impact = 1.0
            state.mid[m] = steps.value[n] if event == QUOTE_EVENT else state.mid[m]
            if rules.size_power[m] != 0 and event == TRADE_EVENT and steps.value[n] > 0:
                impact = (steps.value[n] / rules.typical_size[m]) ** rules.size_power[m]
            for k in range(components):
                for i in range(2):
                    cell = Index((2 * i + event) * components + k)
                    level[m, cell] += impact * jump[m, cell]

        ratio = (events + _PRIOR_EVENTS) / (expected + _PRIOR_EVENTS)
        state.peak[m] = max(state.peak[m], ratio)
        is_over = ratio < rules.resolve[m] or not steps.place.is_open[n]
        if is_over if bursting[m] else ratio > rules.fire[m] and event == rules.burst_type[m]:
            bursting[m] = not bursting[m]
            changes.step[changed], changes.ratio[changed] = n, ratio
            changes.fired[changed], changed = bursting[m], changed + 1
        if event == NO_EVENT:
            for i, j, k in np.ndindex(2, 2, components):
                levels.parts[reading, i, j] += state.level[m, i, j, k] + state.spill[m, i, j, k]
            levels.burst[reading], levels.peak[reading] = ratio, state.peak[m]
            levels.observed[reading], levels.mid[reading] = elapsed.observed[row], state.mid[m]
            state.peak[m] = 0
            reading += 1
    return reading, changed


@tight_kernel
def _pass_night(rules: ActivityRules, state: ActivityState, m: int, hours_to_close: float) -> None:
    _decay(rules, state, m, hours_to_close)
    for i, j, k in np.ndindex(2, 2, rules.jump.shape[3]):
        at = (m, i, j, k)
        state.spill[at] = rules.spillover[at] * (state.level[at] + state.spill[at])
        state.level[at] = 0
    state.recent[m, 0] = state.recent[m, 1] = 0


@tight_kernel
def _decay(rules: ActivityRules, state: ActivityState, m: int, hours: float) -> None:
    _fade_all(state.level[m], rules.decay[m], hours)
    _fade_all(state.spill[m], rules.spillover_decay[m], hours)


@tight_kernel
def _fade_all(levels: Floats, decay: Floats, hours: float) -> None:
    for k in range(levels.shape[2]):
        for pair in range(4):
            at = (pair >> 1, pair & 1, k)
            is_left = levels[at] > _NEGLIGIBLE and decay[at] * hours < SPENT
            levels[at] = levels[at] * np.exp(-decay[at] * hours) if is_left else 0.0
