"""Lets a bar be taken back after it was scored, so that it leaves no trace.

While any bar can still be replaced, this keeps the state from before it, and every bar since. To
withdraw one, it puts that state back and applies the others again.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.arrays import Bools, Ints
from core.engine.moments import moment_bounds, moment_of
from core.events import Batch, concatenate, empty_batch

Arrays = dict[str, NDArray[Any]]


class Revisions:
    """Owns the earlier state and the bars since. `MarketStage` calls it.

    `state` are the arrays that bars change, and `apply` changes them without raising an alert.
    """

    def __init__(self, state: Arrays, apply: Callable[[Batch], None], moments_at_once: int) -> None:
        self._state, self._apply, self._moments_at_once = state, apply, moments_at_once
        self._base: Arrays = {}
        self.rows, self._moments = empty_batch(), np.empty(0, np.int64)

    def begin(self) -> None:
        """Call this before a bar that may be replaced is scored."""
        self._base = self._base or _copy(self._state)

    def note(self, rows: Batch) -> Batch:
        """These have been scored. Returns them if no bar before them can change any more."""
        if not self._base:
            return rows
        moments = self._moments.max(initial=-1) + 1 + moment_of(moment_bounds(rows.ts))
        self.rows, self._moments = concatenate([self.rows, rows]), np.r_[self._moments, moments]
        return empty_batch()

    def withdraw(self, markets: Ints) -> None:
        """Take back the latest bar of each of these markets."""
        self._keep(~np.isin(np.arange(self.rows.size), self._latest(markets)))
        self._rerun(self.rows.size)

    def settle(self, is_replaceable: Bools) -> Batch:
        """Forget, and return, the bars from before the first that can still be replaced."""
        if not self._base:
            return empty_batch()
        if not is_replaceable.any():
            settled, self._base = self.rows, {}
            self._keep(np.zeros(settled.size, bool))
            return settled
        first = self._moments[self._latest(np.flatnonzero(is_replaceable)).min()]
        if not (count := int(np.searchsorted(self._moments, first))):
            return empty_batch()
        settled, present = self.rows.take(slice(count)), _copy(self._state)
        self._rerun(count)
        self._base = _copy(self._state)
        _put(self._state, present)
        self._keep(self._moments >= first)
        return settled

    def save(self) -> Arrays:
        rows = {f"rows.{name}": array for name, array in self.rows._asdict().items()}
        base = {f"base.{name}": array for name, array in self._base.items()}
        return rows | base | {"moments": self._moments}

    def restore(self, saved: Mapping[str, NDArray[Any]]) -> None:
        self.rows, self._moments = saved_rows(saved), saved["moments"]
        self._base = {
            name: saved[f"base.{name}"] for name in self._state if f"base.{name}" in saved
        }

    def _latest(self, markets: Ints) -> Ints:
        latest = np.full(max(self.rows.market.max(), markets.max()) + 1, -1)
        latest[self.rows.market] = np.arange(self.rows.size)
        return latest[markets]

    def _keep(self, rows: Bools) -> None:
        self.rows = self.rows.take(rows)
        self._moments = np.unique(self._moments[rows], return_inverse=True)[1]

    def _rerun(self, count: int) -> None:
        _put(self._state, self._base)
        cuts = piece_starts(self._moments[:count], self.rows.ts[:count], self._moments_at_once)
        for start, end in pairwise([*cuts, count]):
            self._apply(self.rows.take(slice(start, end)))


def saved_rows(saved: Mapping[str, NDArray[Any]]) -> Batch:
    return Batch._make(saved[f"rows.{name}"] for name in Batch._fields)


def piece_starts(moments: Ints, ts: Ints, most: int) -> Ints:
    """Cut rows into pieces of at most so many moments, within which a time is a single moment."""
    starts = moment_bounds(moments)[:-1]
    return np.union1d(starts[::most], starts[1:][ts[starts[1:]] == ts[starts[1:] - 1]])


def _copy(arrays: Arrays) -> Arrays:
    return {name: array.copy() for name, array in arrays.items()}


def _put(arrays: Arrays, values: Arrays) -> None:
    for name, array in arrays.items():
        array[...] = values[name]
