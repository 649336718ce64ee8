"""The per-symbol half of the engine, which can also run by itself on a part of the stream."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.alerts import Alert
from core.arrays import Bools, Ints
from core.calendars.clock import Clocks
from core.engine.alerts.episodes import Episodes
from core.engine.moments import is_settled, moment_bounds, moment_of
from core.engine.output import Activity
from core.engine.session.scale import session_models
from core.engine.ticks.stage import TickOutput, TickStage
from core.events import TIME_PASSES, Batch, concatenate, is_tick
from core.model import Model
from core.times import NEVER, parse_utc

MADE, INSTANT = -1, -2  # the origins of a bar that was made of ticks, and of one tick's price


class Passed(NamedTuple):
    """The rows for the market stage.

    The bars and prices that come of ticks stand before the event that brought them about, among
    the bars, returns and events that came as they are.
    """

    rows: Batch
    origins: Ints  # each row's place in the batch
    positions: Ints  # comparable with those of the bursts
    verdicts: Ints  # of the batch's ticks
    ticked: TickOutput


def pass_through(stage: TickStage, batch: Batch, bursting: Bools | None) -> Passed:
    order = np.arange(batch.size)
    if not is_settled(batch):
        batch = batch.take(order := batch.order_within(moment_of(moment_bounds(batch.ts))))
    ticked = stage.process(batch, bursting)
    verdicts, are_ticks = np.zeros(batch.size, np.int64), is_tick(batch.kind)
    if ticked.cleaned.verdict.any():
        verdicts[order[are_ticks]] = ticked.cleaned.verdict
    direct = np.flatnonzero(~are_ticks & (batch.kind != TIME_PASSES))
    if not (direct.size or ticked.bars.size or ticked.instants.size):
        return Passed(ticked.bars, direct, direct, verdicts, ticked)
    rows = concatenate([ticked.bars, ticked.instants, batch.take(direct)])
    positions = np.r_[ticked.positions, ticked.instant_positions, direct]
    counts = (ticked.bars.size, ticked.instants.size)
    origins = np.r_[np.repeat([MADE, INSTANT], counts), order[direct]]
    merged = np.lexsort((rows.ts, origins >= 0, positions))
    return Passed(rows.take(merged), origins[merged], positions[merged], verdicts, ticked)


class SymbolEngine:
    """Owns a tick stage and its open bursts, for a worker's `Shard`.

    The symbols that it is given get the same bars, activity and bursts as `Engine` gives them.
    """

    def __init__(self, model: Model) -> None:
        self.model, configs = model, [market.config for market in model.markets]
        self._clocks, self._episodes = Clocks(configs), Episodes(model)
        ticks = [market.ticks for market in model.markets]
        self.ticks = TickStage(self._clocks, configs, ticks, model.method, session_models(model))
        self.ticks.cover(np.array([parse_utc(model.history_end)]))

    @property
    def now(self) -> int:
        """Every bar that ends by then has been made."""
        return int(self.ticks.clock.now[0])

    @property
    def firing(self) -> list[Alert]:
        return self._episodes.firing

    def process(self, batch: Batch) -> tuple[Passed, list[Alert]]:
        """No more events with the batch's last timestamp may follow."""
        self._clocks.cover(int(batch.ts.min()), int(batch.ts.max()))
        passed = pass_through(self.ticks, batch, self._episodes.is_bursting)
        return passed, [self._episodes.record_burst(*burst[1:]) for burst in passed.ticked.bursts]

    def snapshot(self) -> tuple[Activity, Bools]:
        """Also gives the markets that it has had ticks of."""
        return self.ticks.snapshot(), self.ticks.cleaning.last_ts != NEVER

    def save(self) -> dict[str, NDArray[Any]]:
        return {name: array.copy() for name, array in self.ticks.state().items()}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        for name, array in self.ticks.state().items():
            array[...] = arrays.get(name, array)  # an older checkpoint lacks some
        self.ticks.cover(arrays["cleaning.last_ts"])

    def adopt(self, firing: Sequence[Alert], ts: int) -> list[Alert]:
        """Take over open episodes. Returns resolutions, at `ts`, for those it has no market for."""
        return self._episodes.adopt(firing, ts)
