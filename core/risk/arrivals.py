"""The Hawkes intensities along many paths at once. Arrays are [..., path]."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from core.arrays import Bools, Floats, Ints
from core.engine.stress.intensity import Excitation
from core.stats.co_jumps import Groups, jump_types, membership

Cells = tuple[Ints, ...]


class Process(NamedTuple):
    """What makes jumps come. A row is a market, or past those a co-jump type.

    Jumps that are found in bars come at most one to a bar, and excite from its close. The row of
    such a market sums all its types. The others are `counted`, and come at any time.
    """

    groups: Groups
    counted: Bools  # [row]
    gather: sparse.csr_array  # [row, type]
    weights: sparse.csr_array  # [row, trace]
    source: Ints  # [trace]; -1 for one that no jump adds to
    decay: Floats  # [trace]
    baseline: Floats  # [row]
    # From the markets' variances to each type's baseline less its mean, if that moves.
    excess: Callable[[Floats], Floats] | None = None

    def steady(self, rates: Floats) -> "Process":
        """Poisson jumps at these rates, by row."""
        traces = {
            "weights": self.weights[:, :0],
            "source": self.source[:0],
            "decay": self.decay[:0],
        }
        return self._replace(baseline=rates, excess=None, **traces)


def hawkes_process(layout: Excitation, groups: Groups, counted: Bools) -> Process:
    """`counted` is by market."""
    types, markets = layout.baseline.size, counted.size
    counted = np.r_[counted, [counted[group[0]] for group in groups]].astype(bool)
    gather = np.diag(counted.astype(float))
    gather[:markets] += membership(markets, groups) * ~counted[:markets, None]
    target = np.indices(layout.branching.shape)[0]
    weights = sparse.csr_array(
        (layout.branching.ravel(), (target.ravel(), layout.trace_of.ravel())),
        (types, layout.decay.size),
    )
    rows = sparse.csr_array(gather)
    return Process(
        groups, counted, rows, rows @ weights, layout.source, layout.decay, rows @ layout.baseline
    )


class Arrivals:
    """Owns each path's excitation and integrated intensity. The walk in paths.py advances it."""

    def __init__(self, process: Process, traces: Floats, accrued: Floats, paths: int) -> None:
        self._process = process
        self.traces = np.tile(traces[: process.decay.size, None], paths)
        self._accrued = np.tile(accrued[:, None], paths)
        self._baseline = process.baseline[:, None]

    def follow(self, variance: Floats) -> None:
        if (process := self._process).excess:
            self._baseline = process.baseline[:, None] + process.gather @ process.excess(variance)

    def advance(self, days: float) -> None:
        spent = self.traces * -np.expm1(-self._process.decay * days)[:, None]
        self.traces -= spent
        self._accrued += self._process.weights @ spent + self._baseline * days

    def ahead(self, rows: Ints, days: Floats) -> Floats:
        """Their mean intensity over so many days each, if nothing happens."""
        process = self._process
        weights = process.weights[rows].tocoo()
        weights.data *= -np.expm1(-process.decay[weights.col] * days[weights.row])
        return np.asarray(weights.tocsr() @ self.traces / days[:, None] + self._baseline[rows])

    def take(self, rows: Ints) -> Floats:
        """The intensity that they have integrated since they were last taken."""
        taken, self._accrued[rows] = self._accrued[rows], 0
        return np.asarray(np.maximum(taken, 0))

    def excite(self, kinds: Ints, impacts: Floats) -> None:
        row = np.full(self._process.counted.size + 1, -1)  # the last is for a source of -1
        row[kinds] = np.arange(kinds.size)
        traces = np.flatnonzero(row[self._process.source] >= 0)
        self.traces[traces] += impacts[row[self._process.source[traces]]]

    def excite_together(
        self, markets: Ints, jumped: Bools, impact: Callable[[int, Cells], Floats]
    ) -> None:
        """For jumps at one time, typed as in `core.stats.co_jumps`.

        `impact` takes a type and its jumps' places in `jumped`, which select [member, jump].
        """
        groups, left = self._process.groups, jumped.copy()
        row = {market: n for n, market in enumerate(markets.tolist())}
        count = self._process.counted.size - len(groups)
        grouped = jump_types(count, groups).by_priority.tolist() if groups else []
        kinds = [k for k in grouped if row.keys() >= set(groups[k - count])] + list(row)
        impacts = np.zeros((len(kinds), jumped.shape[1]))
        for n, kind in enumerate(kinds):
            members = np.array(
                [row[m] for m in (groups[kind - count] if kind >= count else [kind])]
            )
            if (paths := np.flatnonzero(left[members].all(axis=0))).size:
                impacts[n, paths] = impact(kind, cells := np.ix_(members, paths))
                left[cells] = False
        self.excite(np.array(kinds), impacts)
