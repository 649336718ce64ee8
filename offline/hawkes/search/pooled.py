"""Kernels for one decay that all types share, which need only one pass over all their events."""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, kernel

_ROWS_AT_ONCE = 64  # of a target, gathered before BLAS multiplies them out
_STALE = 1e-12  # moments that have faded further would lose digits to cancellation
_NEGLIGIBLE = 1e-80  # is lost beside any baseline, and would soon turn subnormal and slow


class Pooled(NamedTuple):
    """The events of all types in time order."""

    gap: Floats  # since the event before; a last one runs to the end of observation
    kind: Ints
    impact: Floats


class Sums(NamedTuple):
    """A target's terms are its baseline's, then each source's. Slopes are in log decay."""

    intensity: Floats  # [event]
    products: Floats  # [target, row, row] of its terms, its slope and the intensity, all over that
    cross: Floats  # [target, source]: the slope of each term, over the intensity
    bend: Floats  # [target]: the intensity's second derivative, over it
    ending: Floats  # [power, source]: the sum of impact * age ** power * exp(-decay * age)


@kernel
def fill_terms(
    pooled: Pooled, seen: Ints, fades: tuple[Floats, Floats], decay: float, terms: Floats
) -> Floats:
    """Fills the sources' part of [query, term], given how many events each query has `seen`.

    One fade takes each event to the first query that sees it, and one each query from the last.
    Gives what is left of each source's impact at the last query.
    """
    (to_query, between), n = fades, 0
    traces = np.zeros(terms.shape[1] - 1)
    for q in range(seen.size):
        for j in range(traces.size):
            traces[j] *= between[q]
        while n < seen[q]:
            traces[pooled.kind[n]] += pooled.impact[n] * to_query[n]
            n += 1
        for j in range(traces.size):
            traces[j] = traces[j] if traces[j] > _NEGLIGIBLE else 0.0
            terms[q, j + 1] = decay * traces[j]
    return traces


@kernel
def sums_at(pooled: Pooled, fade: Floats, decay: float, weights: Floats, wanted: Bools) -> Sums:
    """`fade` is exp(-decay * gap), and `weights` is [target, term].

    Events that share a time do not excite each other. Targets that are not `wanted` get zeros.
    """
    types, last = len(weights), pooled.gap.size - 1
    gaps, kinds, impacts = pooled
    intensity, products = np.zeros(last), np.zeros((types, types + 3, types + 3))
    cross, bend, moments = np.zeros((types, types)), np.zeros(types), np.zeros((3, types))
    rows, filled = np.ones((types, _ROWS_AT_ONCE, types + 3)), np.zeros(types, np.int64)
    # The moments are as of `since` ago, with negative ages for the events after that. So an event
    # changes only its own type's, and time passing changes none.
    added, since, faded = 0, 0.0, 1.0
    for n in range(last + 1):
        if gaps[n] > 0 or n == last:
            while added < n:
                j, impact = kinds[added], impacts[added] / faded
                moments[0, j] += impact
                moments[1, j] -= impact * since
                moments[2, j] += impact * since * since
                added += 1
            since, faded = since + gaps[n], faded * fade[n]
            if faded < _STALE or n == last:
                for j in range(types):
                    kept = faded if moments[0, j] * faded > _NEGLIGIBLE else 0.0
                    moments[0, j], moments[1, j], moments[2, j] = _later(
                        moments[0, j], moments[1, j], moments[2, j], since, kept
                    )
                since, faded = 0.0, 1.0
        if n == last or not wanted[kinds[n]]:
            continue
        i = kinds[n]
        level = by_age = by_square = 0.0
        for j in range(types):
            level += weights[i, j + 1] * moments[0, j]
            by_age += weights[i, j + 1] * moments[1, j]
            by_square += weights[i, j + 1] * moments[2, j]
        level, by_age, by_square = _later(level, by_age, by_square, since, faded)
        intensity[n], row = weights[i, 0] + decay * level, filled[i]
        rows[i, row, 0] = inverse = 1 / intensity[n]
        scale = decay * inverse
        for j in range(types):
            decayed, aged, _ = _later(moments[0, j], moments[1, j], 0.0, since, scale * faded)
            rows[i, row, j + 1] = decayed
            cross[i, j] += decayed - decay * aged
        rows[i, row, types + 1] = scale * (level - decay * by_age)
        bend[i] += scale * (level - decay * (3 * by_age - decay * by_square))
        filled[i] += 1
        if filled[i] == _ROWS_AT_ONCE:
            _add_products(rows[i], products[i])
            filled[i] = 0
    for i in range(types):
        if filled[i]:
            _add_products(rows[i, : filled[i]], products[i])
    return Sums(intensity, products, cross, bend, moments)


@kernel
def _add_products(rows: Floats, products: Floats) -> None:
    more = np.dot(rows.T, rows)
    for j in range(len(more)):
        for k in range(len(more)):
            products[j, k] += more[j, k]


@kernel
def _later(
    decayed: float, aged: float, squared: float, by: float, fade: float
) -> tuple[float, float, float]:
    """Advance the sums of impact * age ** power * exp(-decay * age) `by` so much time."""
    older = aged + by * decayed
    return fade * decayed, fade * older, fade * (squared + by * (aged + older))
