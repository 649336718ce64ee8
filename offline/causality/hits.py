"""Checks a caller's VaR hits and the times at which their bars closed."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from core.arrays import Floats, Ints
from core.calendars.sessions import nanoseconds
from core.errors import InputError
from core.times import DAY, HOUR, SMALLEST_EPOCH


class Hits(NamedTuple):
    """One market's scored bars, in time order."""

    ts: Ints
    hit: Floats


def read_hits(given: dict[str, ArrayLike]) -> list[Hits]:
    """Series are placed by their index, and plain arrays by position. NaN is a missing bar."""
    indexed = [isinstance(values, pd.Series) for values in given.values()]
    hits = [hit_values(name, values) for name, values in given.items()]
    if all(indexed):
        times = _comparable({name: pd.Series(values).index for name, values in given.items()})
    elif not all(_is_in_step(values, given.values()) for values in given.values()):
        raise InputError("pass all markets as Series, so that their indexes can be matched")
    elif len({hit.size for hit in hits}) == 1:
        times = [np.arange(hits[0].size)] * len(hits)
    else:
        sizes = " and ".join(f"{n} has {h.size}" for n, h in zip(given, hits, strict=True))
        raise InputError(
            f"{sizes} bars; pass arrays of one length, or pandas Series indexed by closing time"
        )
    found = []
    for ts, hit in zip(times, hits, strict=True):
        order = np.argsort(ts)
        order = order[~np.isnan(hit[order])]
        found.append(Hits(ts[order], hit[order]))
    return found


def _is_in_step(values: ArrayLike, others: Iterable[ArrayLike]) -> bool:
    """Whether a Series can be placed by position without contradicting any index."""
    return not isinstance(values, pd.Series) or (
        values.index.is_monotonic_increasing
        and all(
            values.index.equals(other.index) for other in others if isinstance(other, pd.Series)
        )
    )


def hit_values(name: str, values: ArrayLike) -> Floats:
    try:
        is_series = isinstance(values, pd.Series)
        plain = pd.Series(values).to_numpy(float, na_value=np.nan) if is_series else values
        hit = np.array(plain, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a row of 0 and 1, or of booleans") from error
    if hit.ndim != 1:
        raise InputError(f"{name} must be one row or Series, not of shape {hit.shape}")
    if not np.all(np.isin(hit, (0, 1)) | np.isnan(hit)):
        raise InputError(
            f"{name} must hold 1 for each bar whose loss passed VaR and 0 for the others, "
            "not returns or times"
        )
    return hit


def same_bar_correlation(a: Hits, b: Hits) -> float:
    """The correlation of hits in bars that close together. Daily bars pair by date in UTC."""
    if min(a.ts.size, b.ts.size) < 2:
        return np.nan
    is_daily = all(
        abs(h.ts[-1]) > SMALLEST_EPOCH**2 // 10 and np.median(np.diff(h.ts)) > 20 * HOUR
        for h in (a, b)
    )
    unit = DAY if is_daily else 1
    _, in_a, in_b = np.intersect1d(a.ts // unit, b.ts // unit, return_indices=True)
    return correlation(a.hit[in_a], b.hit[in_b])


def correlation(a: Floats, b: Floats) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if a.size and a.std() * b.std() > 0 else np.nan


def _comparable(indexes: dict[str, Any]) -> list[Ints]:
    for name, index in indexes.items():
        if index.has_duplicates or index.isna().any():
            raise InputError(f"the index of {name} has a repeated or missing time")
    if all(isinstance(index, pd.DatetimeIndex) for index in indexes.values()):
        if len({index.tz is None for index in indexes.values()}) > 1:
            raise InputError("some indexes have a time zone and some do not; give all one")
        return [nanoseconds(index) for index in indexes.values()]
    if any(index.dtype.kind not in "iuf" for index in indexes.values()):
        raise InputError("indexes must all be a DatetimeIndex, or all be numbers")
    every = np.unique(np.concatenate(list(indexes.values())))
    return [np.searchsorted(every, index) for index in indexes.values()]
