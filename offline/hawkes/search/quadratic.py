"""Kernels for a Newton step: the quadratic model, and its peak where no weight is negative."""

import numpy as np

from core.arrays import Bools, Floats, kernel

_EVENTS_AT_ONCE = 256
_RIDGE = 1e-10  # keeps the factor defined when two rows are alike or events are few
_ROUNDING = 1e-24  # a gain in log-likelihood too small to free a weight for


@kernel
def event_sums(
    rows: Floats, scale: Floats, link_slopes: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """With terms = rows / scale: terms @ slope, and (terms * curvature) @ terms.T.

    A few events at a time stay in the cache, where copies of whole rows would not.
    """
    (size, events), (slopes, curvatures) = rows.shape, link_slopes
    terms, weighted = np.empty((size, 0)), np.empty((size + 1, 0))
    sums, more = np.zeros((size + 1, size)), np.empty((size + 1, size))
    for first in range(0, events, _EVENTS_AT_ONCE):
        last = min(first + _EVENTS_AT_ONCE, events)
        slope, curvature = slopes[first:last], curvatures[first:last]
        if slope.size != terms.shape[1]:
            terms, weighted = np.empty((size, slope.size)), np.empty((size + 1, slope.size))
        for j in range(size):
            row, unit = rows[j, first:last], 1 / scale[j]
            for n in range(row.size):
                terms[j, n] = row[n] * unit
                weighted[j, n] = row[n] * unit * curvature[n]
        for n in range(slope.size):
            weighted[size, n] = slope[n]
        np.dot(weighted, terms.T, more)
        for j in range(size + 1):
            for k in range(size):
                sums[j, k] += more[j, k]
    return sums[size], sums[:size]


@kernel
def newton_point(information: Floats, gradient: Floats, point: Floats) -> Floats:
    """The non-negative point that maximises the quadratic model around `point`.

    By the active-set method, from the weights that are positive: mostly the others stay zero.
    """
    size, curvature = point.size, information.copy()
    moved, slope, free = point.copy(), gradient.copy(), np.empty(size, np.bool_)
    for j in range(size):
        curvature[j, j] += _RIDGE * (information[j, j] + information[0, 0]) + 1e-30
        free[j] = point[j] > 0
    for _ in range(50 * size):
        step, length, blocking = _solve(curvature, slope, free), 1.0, -1
        for j in range(size):
            if moved[j] + length * step[j] < 0:
                length, blocking = moved[j] / -step[j], j
        for j in range(size):
            if free[j]:
                moved[j] = max(moved[j] + length * step[j], 0.0)
                for k in range(size):
                    slope[k] -= length * step[j] * curvature[j, k]
        if blocking >= 0:
            moved[blocking], free[blocking] = 0.0, False
            continue
        is_best = True
        for j in range(size):
            if not free[j] and slope[j] > np.sqrt(_ROUNDING * curvature[j, j]):
                free[j], is_best = True, False
        if is_best:
            break
    return moved


@kernel
def _solve(matrix: Floats, right: Floats, free: Bools) -> Floats:
    """By elimination, in the free rows and columns of a positive definite matrix. 0 elsewhere."""
    rows, size = np.empty(free.size, np.int64), 0
    for j in range(free.size):
        rows[size] = j
        size += free[j]
    upper, solution = np.empty((size, size + 1)), np.zeros(free.size)
    for i in range(size):
        for k in range(i, size):
            upper[i, k] = matrix[rows[i], rows[k]]
        upper[i, size] = right[rows[i]]
        for j in range(i):
            share = upper[j, i] / upper[j, j]
            for k in range(i, size + 1):
                upper[i, k] -= share * upper[j, k]
        if not upper[i, i] > 0:
            raise np.linalg.LinAlgError("the information is not positive definite")
    for i in range(size - 1, -1, -1):
        left = upper[i, size]
        for k in range(i + 1, size):
            left -= upper[i, k] * solution[rows[k]]
        solution[rows[i]] = left / upper[i, i]
    return solution
