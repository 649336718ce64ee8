"""Cuts a batch into moments: runs of events that share a timestamp."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.arrays import Ints


def moment_bounds(ts: Ints) -> Ints:
    """The first event of each moment, and then the number of events."""
    if ts.size == 0:
        return np.zeros(1, np.int64)
    return np.concatenate([[0], np.flatnonzero(ts[1:] != ts[:-1]) + 1, [ts.size]])


def moment_of(bounds: Ints) -> Ints:
    """The moment that each event belongs to."""
    return np.repeat(np.arange(bounds.size - 1), np.diff(bounds))


def latest_by_market(bounds: Ints, market: Ints, markets: int) -> Ints:
    """[1 + moment, market]: where `carry` finds each market's latest value.

    Row 0 is before the batch. Positions count the markets' earlier values first, then the events.
    """
    latest = np.tile(np.arange(markets), (bounds.size, 1))
    np.maximum.at(latest, (1 + moment_of(bounds), market), markets + np.arange(market.size))
    return np.maximum.accumulate(latest, axis=0)


def carry(latest: Ints, before: NDArray[Any], by_event: NDArray[Any]) -> NDArray[Any]:
    """Each market's value at each moment, given its value before the batch and at its events."""
    return np.concatenate([before, by_event])[latest]
