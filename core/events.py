"""Market events in columns: the one shape in which they pass between parts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints

# Stored files hold these numbers, so new kinds go at the end.
KINDS = ("return", "bar", "event", "trade", "quote")
RETURN, BAR, EVENT, TRADE, QUOTE = range(len(KINDS))
TIME_PASSES = -1  # no event, only word that the time has come; never stored
_KINDS = len(KINDS) + 1

# The columns of `Batch.values`. A field that a message left out is NaN.
WIDTH = 5
VALUE = 0  # of a return
# Of a bar. Its length is in seconds; 0 makes it a price at an instant.
OPEN, HIGH, LOW, CLOSE, LENGTH = range(WIDTH)
MARK = 0  # of an event
PRICE, SIZE = range(2)  # of a trade
BID, ASK, SEQUENCE = range(3)  # of a quote; the sequence orders quotes that share a timestamp


class Batch(NamedTuple):
    """One row for each event. `market` indexes a list of names that the holder keeps."""

    ts: Ints
    market: Ints
    kind: Ints
    values: Floats

    @property
    def size(self) -> int:
        return self.ts.size

    def take(self, rows: Ints | Bools | slice) -> "Batch":
        if isinstance(rows, slice):
            return Batch(self.ts[rows], self.market[rows], self.kind[rows], self.values[rows])
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        # For rows of values, `take` is several times as fast as an index.
        return Batch(self.ts[rows], self.market[rows], self.kind[rows], self.values.take(rows, 0))

    def in_time_order(self) -> "Batch":
        return self.take(self.order_within(self.ts))

    def order_within(self, groups: Ints) -> Ints:
        """By group, market, kind and a quote's sequence. Rows alike in these keep their order."""
        order = np.argsort(groups, kind="stable")  # which is quick on what is nearly in order
        rows = _tied(groups[order])
        own = order[rows]
        if own.size:
            rank = np.cumsum(np.diff(groups[own], prepend=groups[own[0]]) != 0)
            key = (rank * (self.market.max() + 1) + self.market[own]) * _KINDS + self.kind[own]
            again = np.argsort(key, kind="stable")
            own, key = own[again], key[again]
            alike = _tied(key)
            sequence = np.nan_to_num(self.values[own[alike], SEQUENCE])
            sequence[self.kind[own[alike]] != QUOTE] = 0
            own[alike] = own[alike][np.lexsort((sequence, key[alike]))]
            order[rows] = own
        return order

    def renamed(self, old: Sequence[str], new: Sequence[str]) -> "Batch":
        """Index another list of names, leaving out the markets that it lacks."""
        position = {name: i for i, name in enumerate(new)}
        market = np.array([position.get(name, -1) for name in old], np.int64)[self.market]
        return self._replace(market=market).take(market >= 0)


def _tied(values: Ints) -> Ints:
    """The rows that equal a neighbour."""
    same = np.zeros(values.size + 1, bool)
    same[1:-1] = values[1:] == values[:-1]
    return np.flatnonzero(same[1:] | same[:-1])


def is_tick(kind: Ints) -> Bools:
    return np.asarray((kind == TRADE) | (kind == QUOTE))


def time_passes(ts: int) -> Batch:
    kind, values = np.array([TIME_PASSES]), np.full((1, WIDTH), np.nan)
    return Batch(np.array([ts]), np.zeros(1, np.int64), kind, values)


def empty_batch() -> Batch:
    nothing = np.empty(0, np.int64)
    return Batch(nothing, nothing, nothing, np.empty((0, WIDTH)))


def concatenate(batches: Sequence[Batch]) -> Batch:
    filled = [batch for batch in batches if batch.size]
    return Batch(*(np.concatenate(column) for column in zip(empty_batch(), *filled, strict=True)))
