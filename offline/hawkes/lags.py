"""A source's kernel terms at fixed times, for one decay after another.

Which events each time sees does not depend on the decay, so that is worked out once. The
exponentials are then independent of each other, and are taken several at a time.
"""

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats, kernel
from core.fading import fade

_NEGLIGIBLE = 1e-86  # just above the least that `fade` gives


class Lags:
    """From each of a source's events to the first query that is strictly later. Both are sorted."""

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
    """exp(-decay * age), but no less than is negligible."""
    fade(exponents := decay * ages)
    return exponents


@kernel
def _next_queries(times: Floats, queries: Floats) -> NDArray[np.uint32]:
    """Events from the last query on are left out."""
    found, n, q = np.empty(times.size, np.uint32), 0, 0
    while n < times.size and q < queries.size:
        is_earlier = int(times[n] < queries[q])  # as a number, since a branch is mispredicted
        found[n] = q
        n, q = n + is_earlier, q + 1 - is_earlier
    return found[:n]


@kernel
def _exponents(times: Floats, queries: Floats, after: NDArray[np.uint32], decay: float) -> Floats:
    """For each event until its query, and then for each query since the one before."""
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
