"""Kernels that sum a source's past events at a target's times, in one pass over both.

The target's times are called queries. `decayed_trace` gives the plain sums, and `session_terms`
gives them on a clock of trading sessions. `Lags` is the quick way for a search over decays: which
events each query sees does not depend on the decay, so it works that out once. The exponentials
are then independent of each other, and are taken several at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats, kernel
from core.stats.fast_exp import SPENT, fade

_NEGLIGIBLE = 1e-86  # just above the least that `fade` gives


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


class Lags:
    """Keeps, for each of a source's events, the first query that is strictly later.

    Both sets of times must be sorted. The likelihood keeps one for each source of a target, and
    calls `terms` for each decay that it tries.
    """

    def __init__(self, times: Floats, queries: Floats) -> None:
        self._times, self._queries = times, queries
        self._next = _next_queries(times, queries)

    def terms(self, impacts: Floats, decay: float) -> tuple[Floats, Floats]:
        """[row, query] and [row]: the intensity, and its integral from the first query to the last.

        Row 0 is for one unit of branching, and row 1 is its derivative in the log decay. Impacts
        may be negative, as they are in the derivative in the mark power.
        """
        fades = _exponents(self._times, self._queries, self._next, decay)
        fade(fades)
        return _terms(self._times, impacts, self._queries, self._next, fades, decay)


def faded(ages: Floats, decay: float) -> Floats:
    """exp(-decay * age), with a floor that is too small to matter."""
    fade(exponents := decay * ages)
    return exponents


@kernel
def _fade(exponent: float) -> float:
    """exp(-exponent), or 0 from SPENT on, where it is negligible and would soon be slow."""
    return float(np.exp(-exponent)) if exponent < SPENT else 0.0


@kernel
def _next_queries(times: Floats, queries: Floats) -> NDArray[np.uint32]:
    """The first query after each event. Events from the last query on are left out."""
    found, n, q = np.empty(times.size, np.uint32), 0, 0
    while n < times.size and q < queries.size:
        is_earlier = int(times[n] < queries[q])  # as a number, since a branch is mispredicted
        found[n] = q
        n, q = n + is_earlier, q + 1 - is_earlier
    return found[:n]


@kernel
def _exponents(times: Floats, queries: Floats, after: NDArray[np.uint32], decay: float) -> Floats:
    """The decay times each lag: from each event to its query, then between the queries."""
    exponents = np.zeros(after.size + queries.size)
    for n in range(after.size):
        exponents[n] = decay * (queries[after[n]] - times[n])
    between = exponents[after.size + 1 :]
    for q in range(between.size):
        between[q] = decay * (queries[q + 1] - queries[q])
    return exponents


@kernel
def _terms(
    times: Floats,
    impacts: Floats,
    queries: Floats,
    after: NDArray[np.uint32],
    fades: Floats,
    decay: float,
) -> tuple[Floats, Floats]:
    rows, between, inside = np.zeros((2, queries.size)), fades[after.size :], 0.0
    for n in range(after.size):
        q = after[n]
        left = impacts[n] * fades[n] if fades[n] > _NEGLIGIBLE else 0.0
        rows[0, q] += left
        rows[1, q] += left * (queries[q] - times[n])
        inside += impacts[n] if q else 0.0
    decayed, aged = rows[0, 0], rows[1, 0]
    total = np.array([inside + decayed, -decay * aged])
    rows[0, 0], rows[1, 0] = decay * decayed, decay * (decayed - decay * aged)
    for q in range(1, queries.size):
        kept = between[q] if between[q] > _NEGLIGIBLE else 0.0
        aged = (aged + (queries[q] - queries[q - 1]) * decayed) * kept + rows[1, q]
        decayed = decayed * kept + rows[0, q]
        if abs(decayed) < _NEGLIGIBLE:
            decayed = aged = 0.0
        rows[0, q], rows[1, q] = decay * decayed, decay * (decayed - decay * aged)
    total[0] -= decayed
    total[1] += decay * aged
    return rows, total
