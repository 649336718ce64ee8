"""Kernels that sum a source's past events at a target's times, in one pass over both."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, kernel
from core.fading import SPENT


class Trace(NamedTuple):
    """Sums over the events strictly before each query time, with age = query time - event time."""

    impact: Floats  # of impact
    decayed: Floats  # of impact * exp(-decay * age)
    aged: Floats  # of impact * age * exp(-decay * age)


@kernel
def decayed_trace(times: Floats, impacts: Floats, decay: float, queries: Floats) -> Trace:
    trace = Trace(np.zeros(queries.size), np.zeros(queries.size), np.zeros(queries.size))
    impact = decayed = aged = last = 0.0
    event = 0
    for q in range(queries.size):
        while event < times.size and times[event] < queries[q]:
            if event > 0:
                age = times[event] - last
                factor = _fade(decay * age)
                aged = (aged + age * decayed) * factor
                decayed *= factor
            decayed += impacts[event]
            impact += impacts[event]
            last = times[event]
            event += 1
        if event > 0:
            age = queries[q] - last
            factor = _fade(decay * age)
            trace.impact[q] = impact
            trace.decayed[q] = decayed * factor
            trace.aged[q] = (aged + age * decayed) * factor
    return trace


@kernel
def session_terms(
    times: Floats, impacts: Floats, shape: Floats, queries: Floats, bounds: Floats
) -> tuple[Floats, Floats, Floats]:
    """Bowsher's equation 17 for one unit of branching, with shape = (decay, spillover, its decay).

    Gives the intensity as [4, query], and its integral over all sessions as [4]: the value, then
    the derivatives in log decay, spillover and log spillover decay. Last comes the value's
    integral up to each query.
    """
    decay, share, rate = shape
    at_queries, total = np.zeros((4, queries.size)), np.zeros(4)
    so_far, spill = np.zeros(queries.size), np.zeros(4)
    for session in range(bounds.size - 1):
        start, end = bounds[session], bounds[session + 1]
        is_last = session == bounds.size - 2
        first, last = np.searchsorted(times, start), np.searchsorted(times, end)
        low = np.searchsorted(queries, start)
        high = queries.size if is_last else np.searchsorted(queries, end)
        asked = np.append(queries[low:high], end)
        trace = decayed_trace(times[first:last], impacts[first:last], decay, asked)
        for n in range(high - low):
            q, since = low + n, asked[n] - start
            at_queries[0, q] = decay * trace.decayed[n]
            at_queries[1, q] = decay * (trace.decayed[n] - decay * trace.aged[n])
            so_far[q] = total[0] + trace.impact[n] - trace.decayed[n]
            if spill[0] != 0 or spill[2] != 0:
                kept = _fade(rate * since)
                for part in range(4):
                    at_queries[part, q] += spill[part] * kept
                at_queries[3, q] -= spill[0] * kept * rate * since
                so_far[q] += spill[0] * (1 - kept) / rate

        length = end - start
        kept, mean_life = _fade(rate * length), -np.expm1(-rate * length) / rate
        total += spill * mean_life
        total[0] += trace.impact[-1] - trace.decayed[-1]
        total[1] += decay * trace.aged[-1]
        total[3] += spill[0] * (length * kept - mean_life)
        closing = spill * kept
        closing[0] += decay * trace.decayed[-1]
        closing[1] += decay * (trace.decayed[-1] - decay * trace.aged[-1])
        closing[3] -= spill[0] * kept * rate * length
        spill = share * closing
        spill[2] += closing[0]
    return at_queries, total, so_far


@kernel
def _fade(exponent: float) -> float:
    """From SPENT on it is lost beside any baseline, and further out turns subnormal and slow."""
    return float(np.exp(-exponent)) if exponent < SPENT else 0.0
