"""Cuts a batch into moments: runs of events that share a timestamp."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.arrays import Bools, Ints, kernel, tight_kernel
from core.events import QUOTE, SEQUENCE, Batch


def moment_bounds(ts: Ints) -> Ints:
    """The first event of each moment, and then the number of events."""
    if ts.size == 0:
        return np.zeros(1, np.int64)
    return np.concatenate([[0], np.flatnonzero(ts[1:] != ts[:-1]) + 1, [ts.size]])


@tight_kernel
def last_moment(ts: Ints) -> int:
    """Its first event."""
    first = ts.size - 1
    while first > 0 and ts[first - 1] == ts[first]:
        first -= 1
    return first


@tight_kernel
def is_settled(batch: Batch) -> bool:
    """Whether each moment is plainly in the order that `Batch.order_within` would give it."""
    for n in range(1, batch.ts.size):
        if batch.ts[n] == batch.ts[n - 1]:
            before, after = (
                (batch.market[n - 1], batch.kind[n - 1]),
                (batch.market[n], batch.kind[n]),
            )
            if before > after:
                return False
            first, second = batch.values[n - 1, SEQUENCE], batch.values[n, SEQUENCE]
            is_unnumbered = np.isnan(first) and np.isnan(second)
            if (
                before == after
                and batch.kind[n] == QUOTE
                and not (first <= second or is_unnumbered)
            ):
                return False
    return True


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


@kernel
def latest_of_own(market: Ints, is_event: Bools, markets: int) -> Ints:
    """For each row, where `carry` finds its own market's value after it. Only some are events."""
    latest, found, position = np.arange(markets), np.empty(market.size, np.int64), markets
    for n in range(market.size):
        if is_event[n]:
            latest[market[n]], position = position, position + 1
        found[n] = latest[market[n]]
    return found
