"""The JSON about the recent past. A number that is not available is null."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats, Ints
from core.engine.stress.attribution import BASELINE, FIRST_SOURCE, OTHERS, OWN
from core.model import Model
from core.running.gauge_history import (
    EXCEEDED,
    JUMP,
    QUOTES,
    RETURN,
    TRADES,
    VAR,
    VOLATILITY,
    GaugeHistory,
)
from core.times import rfc3339

Document = dict[str, Any]

_MARKETS_IN_HISTORY = 7
_COUNTED_BARS = 250
_SPARKLINE_BARS, _SPARKLINE_POINTS = 60, 30


class HistoryDocuments:
    """Owns the JSON of one gauge history. The server keeps it until that history changes."""

    def __init__(self, model: Model, past: GaugeHistory) -> None:
        self.gauge_history, self._model = past, model

    def history(self, stress_now: Floats) -> Document:
        """Stress for all markets together and for those that are most stressed now; all jumps."""
        past, names = self.gauge_history, self._model.names
        shown = sorted(np.argsort(-stress_now, kind="stable")[:_MARKETS_IN_HISTORY])
        jumps = np.flatnonzero(past.bars[:, JUMP] == 1)
        return {
            "time_ms": _milliseconds(past.times),
            "system": past.stress[:, -1].round(4).tolist(),
            "highest": np.fmax.reduce(past.stress[:, :-1], axis=1).round(4).tolist(),
            "markets": [
                {"name": names[m], "stress": past.stress[:, m].round(4).tolist()}
                for m in shown
                if not self._model.is_provisional
            ],
            "jumps": {
                "time_ms": _milliseconds(past.bar_times[jumps]),
                "market": [names[m] for m in past.bar_market[jumps]],
                "return": _numbers(past.bars[jumps, RETURN]),
            },
        }

    def market(self, m: int) -> Document:
        past, model, rows = self.gauge_history, self._model, self._rows[m]
        bars, split = past.bars[rows], past.split[:, m]
        columns = {
            "trade_intensity": TRADES,
            "quote_intensity": QUOTES,
            "spot_volatility": VOLATILITY,
        }
        return {
            "name": model.markets[m].name,
            "intensity": {
                "time_ms": _milliseconds(past.times),
                "baseline": _numbers(split[:, BASELINE]),
                "own": _numbers(split[:, OWN]),
                "sources": [
                    {"name": model.markets[j].name, "values": _numbers(split[:, part])}
                    for part, j in enumerate(past.sources[m], FIRST_SOURCE)
                    if np.any(split[:, part] > 0)
                ],
                "others": _numbers(split[:, OTHERS]),
                "mean": None if model.is_provisional else model.markets[m].mean_intensity,
            },
            "bars": {
                "time_ms": _milliseconds(past.bar_times[rows]),
                "return": _numbers(bars[:, RETURN]),
                "level": float(past.level[0]),
                "var": _numbers(bars[:, VAR]),
                "exceeded": (bars[:, EXCEEDED] == 1).tolist(),
                "jump": (bars[:, JUMP] == 1).tolist(),
            }
            | {key: _numbers(bars[:, c]) for key, c in columns.items() if model.markets[m].ticks},
        }

    @cached_property
    def summaries(self) -> list[Document]:
        """For each market: its last bar, its exceedances, its sparkline, and who has excited it."""
        lines, names = self._sparklines().T.round(2).tolist(), self._model.names
        has_excited = np.any(self.gauge_history.split[..., FIRST_SOURCE:OTHERS] > 0, axis=0)
        return [
            self._latest(rows)
            | {"sparkline": lines[m], "linked": [names[j] for j in sources[has_excited[m]]]}
            for m, (rows, sources) in enumerate(
                zip(self._rows, self.gauge_history.sources, strict=True)
            )
        ]

    @cached_property
    def _rows(self) -> list[Ints]:
        order = np.argsort(self.gauge_history.bar_market, kind="stable")
        starts = np.searchsorted(
            self.gauge_history.bar_market[order], range(1, len(self._model.markets))
        )
        return np.split(order, starts)

    def _latest(self, rows: Ints) -> Document:
        if not rows.size:
            return {"last": None, "exceedances": None}
        hits, last = self.gauge_history.bars[rows, EXCEEDED], self.gauge_history.bars[rows[-1]]
        hits = hits[~np.isnan(hits)][-_COUNTED_BARS:]
        counted = {
            "level": float(self.gauge_history.level[0]),
            "count": int(hits.sum()),
            "bars": hits.size,
        }
        return {
            "last": {
                "time": rfc3339(self.gauge_history.bar_times[rows[-1]]),
                "return": _numbers(last)[RETURN],
                "exceeded": bool(last[EXCEEDED] == 1),
                "jump": bool(last[JUMP] == 1),
            },
            "exceedances": counted if hits.size else None,
        }

    def _sparklines(self) -> Floats:
        """[point, market]. Each point is the highest of its stretch, so that no spike is lost."""
        times, busiest = self.gauge_history.times, max(self._rows, key=len)[-_SPARKLINE_BARS:]
        first = (
            np.searchsorted(times, self.gauge_history.bar_times[busiest[0]]) if busiest.size else 0
        )
        stress = self.gauge_history.stress[first:, :-1]
        starts = np.unique(np.arange(_SPARKLINE_POINTS) * len(stress) // _SPARKLINE_POINTS)
        return np.fmax.reduceat(stress, starts) if len(stress) else stress


def _milliseconds(ts: Ints) -> list[int]:
    return list((ts // 1_000_000).tolist())


def _numbers(values: NDArray[Any]) -> list[float]:
    return list(values.astype(float).round(7).tolist())
