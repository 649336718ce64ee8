"""The recent past of the gauges, for the page to draw. It is saved with the checkpoint."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.engine.output import Output, is_replaced
from core.engine.stress.attribution import (
    BASELINE,
    FIRST_SOURCE,
    OTHERS,
    OWN,
    Singles,
    named_sources,
)
from core.model import Model
from core.storage.checkpoint import Arrays
from core.times import NEVER

# The columns of `GaugeHistory.bars`. VaR is of the lowest level.
RETURN, VAR, EXCEEDED, JUMP, TRADES, QUOTES, VOLATILITY = range(_COLUMNS := 7)

_MOST_MOMENTS, _FEWEST_MOMENTS, _MOST_CELLS = 8_000, 400, 150_000
_BY_ROW = ("bar_times", "bar_market", "bars")
_MOMENTS_FROM_WARM_UP = 1_200


class GaugeHistory(NamedTuple):
    """Stress at each recent moment, and the bars and events of those moments.

    A moment is a timestamp that had an event. `RunningModel` replaces this value as events come.
    """

    times: Ints
    stress: Floats  # [moment, market], with a last column for all markets together
    split: Singles  # [moment, market, part]
    sources: Ints  # [market, rank]: who the parts of the split are
    level: Floats  # one entry: of the VaR
    bar_times: Ints
    bar_market: Ints
    bars: Singles  # [row, column]

    def extended(self, output: Output) -> "GaugeHistory":
        """A bar that is replaced goes. The stress that was shown meanwhile stays."""
        joined = self._joined(_of(output, self.sources, self.level))
        if not (standing := output.readings.standing[-joined.bar_market.size :]).any():
            return joined
        standing = np.pad(standing, (joined.bar_market.size - standing.size, 0))
        kept = ~is_replaced(joined.bar_market, standing)
        return joined._replace(**{f: getattr(joined, f)[kept] for f in _BY_ROW})

    def after(
        self, old: "GaugeHistory", old_names: Sequence[str], names: Sequence[str]
    ) -> "GaugeHistory":
        """After a swap, keep what the old model showed, and add only this model's later moments."""
        if np.isnan(old.stress).all() or old.level[0] != self.level[0] or not self.times.size:
            return self
        old = old._renamed(old_names, names, self.sources)
        if not self.times[0] <= old.bar_times.max(initial=NEVER) <= self.times[-1]:
            return self  # they are of different times, or of different markets
        return old._joined(self._since(old.times[-1] + 1))

    def restored(self, saved: Arrays) -> "GaugeHistory":
        """The history in a checkpoint. One from an older release has only stress."""
        if "split" in saved:
            return GaugeHistory(**saved)
        unknown = np.full((saved["times"].size, *self.split.shape[1:]), np.nan, np.float32)
        return self._replace(times=saved["times"], stress=saved["stress"], split=unknown)

    @property
    def _room(self) -> int:
        return min(max(_MOST_CELLS // self.stress.shape[1], _FEWEST_MOMENTS), _MOST_MOMENTS)

    def _joined(self, later: "GaugeHistory") -> "GaugeHistory":
        growing = set(self._fields) - {"sources", "level"}
        both = {f: np.concatenate([getattr(self, f), getattr(later, f)]) for f in growing}
        return self._replace(**both)._last(self._room)

    def _last(self, moments: int) -> "GaugeHistory":
        if self.times.size <= moments:
            return self
        return self._from(self.times.size - moments, int(self.times[-moments]))

    def _since(self, ts: int) -> "GaugeHistory":
        return self._from(int(np.searchsorted(self.times, ts)), ts)

    def _from(self, moment: int, ts: int) -> "GaugeHistory":
        """Drop what is older. Late rows break the order, so the cut is at the first new row."""
        row = int(np.argmax(np.r_[self.bar_times >= ts, True]))
        by_moment = {f: getattr(self, f)[moment:] for f in ("times", "stress", "split")}
        by_row = {f: getattr(self, f)[row:] for f in _BY_ROW}
        return self._replace(**by_moment, **by_row)

    def _renamed(self, old: Sequence[str], new: Sequence[str], sources: Ints) -> "GaugeHistory":
        """Renumber for another model's markets. A source that it does not name joins OTHERS."""
        if old == new and np.array_equal(sources, self.sources):
            return self
        index = {name: m for m, name in enumerate(old)}
        was = np.array([index.get(name, -1) for name in new])
        stress = np.where(np.r_[was >= 0, True], self.stress[:, np.r_[was, -1]], np.nan)
        is_same = self.sources[was][:, :, None] == was[sources][:, None, :]  # [market, old, new]
        moments, markets, width = self.split.shape
        parts = np.tile([BASELINE, OWN, *[BASELINE] * sources.shape[1], width - 1], (was.size, 1))
        m, old_rank, rank = np.nonzero(is_same)
        parts[m, FIRST_SOURCE + rank] = FIRST_SOURCE + old_rank
        split = self.split.reshape(moments, markets * width).take(was[:, None] * width + parts, 1)
        m, rank = np.nonzero(~is_same.any(axis=1))
        split[:, m, FIRST_SOURCE + rank] *= 0  # which keeps a NaN
        for n, is_gone in enumerate(~is_same.any(axis=2).T):
            split[:, is_gone, OTHERS] += self.split[:, was[is_gone], FIRST_SOURCE + n]
        split[:, was < 0] = np.nan
        becomes = np.full(len(old), -1)
        becomes[was[was >= 0]] = np.flatnonzero(was >= 0)
        kept = (market := becomes[self.bar_market]) >= 0
        rows = (self.bar_times[kept], market[kept], self.bars[kept])
        return GaugeHistory(self.times, stress, split, sources, self.level, *rows)


def history_after_warm_up(model: Model, output: Output) -> GaugeHistory:
    whole = _of(output, named_sources(model), np.array(model.method.var.levels[:1]))
    recent = whole._last(min(_MOMENTS_FROM_WARM_UP, whole._room))
    return GaugeHistory._make(array.copy() for array in recent)  # a view would keep all of it alive


def _of(output: Output, sources: Ints, level: Floats) -> GaugeHistory:
    rows, activity = output.readings, output.activity
    bars = np.empty((rows.ts.size, _COLUMNS), np.float32)
    bars[:, RETURN], bars[:, VAR], bars[:, EXCEEDED] = (
        rows.value,
        rows.var[:, 0],
        rows.exceeded[:, 0],
    )
    bars[:, JUMP], bars[:, VOLATILITY] = rows.jump, activity.volatility
    bars[:, [TRADES, QUOTES]] = activity.intensity
    return GaugeHistory(
        output.moments, output.stress, output.split, sources, level, rows.ts, rows.market, bars
    )
