"""The daily bars that live prices have begun, and what each way of ending would make of them.

A path draws only the rest of such a day. The engine's own detector and VaR filter then judge the
whole day's return, so the path goes on from the very state that this close would leave.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.engine.output import SimulationStart
from core.engine.scoring.scorer import Scorer
from core.risk.bar_law import BarLaw
from core.times import NEVER

_NODES = np.linspace(-6, 6, 2001)  # the arcsinh of the rest of the day, in its deviations
_NORMAL = np.exp(-(np.sinh(_NODES) ** 2) / 2) * np.cosh(_NODES)


class OpenSessions(NamedTuple):
    is_live: Bools  # [market]
    remaining: Floats  # [market]: the share of its open bar's variance that is to come
    deviation: Floats  # [market]: of that rest
    marks: Floats  # [live market, node]: zero for no jump
    variances: Floats  # [live market, node]: of the bar after

    def ended(self, markets: Ints, rest: Floats) -> tuple[Floats, Floats]:
        """[market, path]: the mark and the next variance, if the rest has this log return."""
        place = np.arcsinh(rest / self.deviation[markets, None]) - _NODES[0]
        node = np.clip(np.rint(place / (_NODES[1] - _NODES[0])), 0, _NODES.size - 1)
        at = (np.cumsum(self.is_live)[markets, None] - 1, node.astype(np.int64))
        return self.marks[at], self.variances[at]

    def expected(self, variance: Floats) -> Floats:
        """These variances, with that of the bar after for each live market."""
        found = variance.copy()
        found[self.is_live] = self.variances @ _NORMAL / _NORMAL.sum()
        return found


def is_live(start: SimulationStart) -> Bools:
    return np.asarray((start.day.close != NEVER) & ~np.isnan(start.day.value))


def open_sessions(scorer: Scorer, law: BarLaw, start: SimulationStart) -> OpenSessions:
    live, variance = is_live(start), law.variance(start.var)
    remaining = np.where(live, start.day.remaining, 1.0)
    deviation, var = np.sqrt(variance * remaining), start.var._replace(variance=variance)
    marks, variances = np.empty((2, live.sum(), _NODES.size))
    for row, m in enumerate(np.flatnonzero(live).tolist()):
        whole = start.day.value[m] + deviation[m] * np.sinh(_NODES)
        marks[row], after = scorer.suppose_each(m, whole, var, start.jumps)
        variances[row] = law.variance(after, np.full(_NODES.size, m))
    return OpenSessions(live, remaining, deviation, np.nan_to_num(marks), variances)


def no_sessions(markets: int) -> OpenSessions:
    whole, nothing = np.ones(markets), np.empty((0, _NODES.size))
    return OpenSessions(np.zeros(markets, bool), whole, whole, nothing, nothing)
