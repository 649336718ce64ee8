"""Slow and obvious twins of the kernels, written from the formulas."""

import numpy as np


def intensity(model, times, marks, target, t, inclusive=False):
    total = model.baseline[target]
    for source, (when, sizes) in enumerate(zip(times, marks, strict=True)):
        past = when <= t if inclusive else when < t
        weights, decays = model.component_branching[target, source], model.decay[target, source]
        for weight, decay in zip(weights, decays, strict=True):
            impact = sizes[past] ** model.mark_power
            total += np.sum(weight * decay * impact * np.exp(-decay * (t - when[past])))
    return total


def compensator(model, times, marks, target, t):
    """The integral of the intensity from 0 to t."""
    total = model.baseline[target] * t
    for source, (when, sizes) in enumerate(zip(times, marks, strict=True)):
        past = when < t
        weights, decays = model.component_branching[target, source], model.decay[target, source]
        for weight, decay in zip(weights, decays, strict=True):
            impact = sizes[past] ** model.mark_power
            total += np.sum(weight * impact * (1 - np.exp(-decay * (t - when[past]))))
    return total


def log_likelihood(model, times, marks, end):
    return sum(
        sum(np.log(intensity(model, times, marks, i, t)) for t in times[i])
        - compensator(model, times, marks, i, end)
        for i in range(len(times))
    )


def bar_log_likelihood(model, times, marks, edges):
    total = 0.0
    for i, grid in enumerate(edges):
        hazards = np.diff([compensator(model, times, marks, i, t) for t in grid])
        jumped = np.isin(grid[1:], times[i])
        total += np.log(1 - np.exp(-hazards[jumped])).sum() - hazards[~jumped].sum()
    return total


def excitation_now(model, times, marks, t):
    """[target, source, component]: what past events add to the intensity at t."""
    state = np.zeros(model.decay.shape)
    for source, (when, sizes) in enumerate(zip(times, marks, strict=True)):
        for moment, size in zip(when[when <= t], sizes[when <= t], strict=True):
            decay = model.decay[:, source]
            jump = model.component_branching[:, source] * decay * size**model.mark_power
            state[:, source] += jump * np.exp(-decay * (t - moment))
    return state


def first_jump_times(model, state, horizon, paths, rng):
    """[path, type] by Ogata's thinning from a given excitation; infinite if past the horizon."""
    types = model.baseline.size
    state = np.tile(state, (paths, 1, 1, 1))
    now, first = np.zeros(paths), np.full((paths, types), np.inf)
    while (alive := np.flatnonzero(now < horizon)).size:
        bound = model.baseline.sum() + state[alive].sum(axis=(1, 2, 3))
        wait = rng.exponential(1 / bound)
        now[alive] += wait
        state[alive] *= np.exp(-model.decay * wait[:, None, None, None])
        rates = np.cumsum(model.baseline + state[alive].sum(axis=(2, 3)), axis=1)
        drawn = (rng.uniform(0, bound)[:, None] > rates).sum(axis=1)
        for source in range(types):
            hit = alive[(drawn == source) & (now[alive] < horizon)]
            first[hit, source] = np.minimum(first[hit, source], now[hit])
            impact = rng.choice(model.marks[source], hit.size) ** model.mark_power
            jump = model.component_branching[:, source] * model.decay[:, source]
            state[hit, :, source] += jump * impact[:, None, None]
    return first


def bar_jumps(model, closes, rng, state=None, paths=1, accrued=0.0):
    """Jumps that show only at closes, given as sorted (time, type) from time 0.

    Returns [path, close] of marks, with 0 where the bar held no jump.
    """
    state = np.tile(np.zeros(model.decay.shape) if state is None else state, (paths, 1, 1, 1))
    hazard, marks = np.zeros((paths, model.baseline.size)) + accrued, np.zeros((paths, len(closes)))
    now = 0.0
    for n, (time, kind) in enumerate(closes):
        kept = np.exp(-model.decay * (time - now))
        hazard += model.baseline * (time - now) + (state * (1 - kept) / model.decay).sum(
            axis=(2, 3)
        )
        state, now = state * kept, time
        jumped = rng.uniform(size=paths) < 1 - np.exp(-hazard[:, kind])
        marks[:, n] = jumped * rng.choice(model.marks[kind], paths)
        impact = np.where(jumped, marks[:, n] ** model.mark_power, 0)
        jump = model.component_branching[:, kind] * model.decay[:, kind]
        state[:, :, kind] += jump * impact[:, None, None]
        hazard[:, kind] = 0
    return marks


def session_parts(model, times, marks, opens, target, t, inclusive=False):
    """Bowsher's equation 25, as [source, component]."""
    parts = np.zeros(model.decay.shape[1:])
    for source, k in np.ndindex(parts.shape):
        at = (target, source, k)
        when, impact = times[source], marks[source] ** model.mark_power
        level = 0.0
        for start, end in zip(opens, [*opens[1:], np.inf], strict=True):
            if start <= t:
                now = min(t, end)
                today = (when >= start) & (when < end) & (when <= now if inclusive else when < now)
                jump = model.component_branching[at] * model.decay[at] * impact[today]
                level *= model.spillover[at] * np.exp(-model.spillover_decay[at] * (now - start))
                level += np.sum(jump * np.exp(-model.decay[at] * (now - when[today])))
        parts[source, k] = level
    return parts


def session_intensity(model, times, marks, opens, target, t, inclusive=False):
    since_open = t - max(start for start in opens if start <= t)
    baseline = np.interp(since_open, model.knots, model.baseline_at_knots[target])
    return baseline + session_parts(model, times, marks, opens, target, t, inclusive).sum()
