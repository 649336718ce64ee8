"""The engine that the service and `replay` both drive: the tick stage, then the market stage.

Its output depends on the model and on the ordered events, never on how they were cut into batches.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.alerts import Alert
from core.arrays import Ints
from core.engine.market_stage import MarketStage
from core.engine.moments import last_moment
from core.engine.output import Activity, Output, SimulationStart, Snapshot, no_activity
from core.engine.scoring.returns import APPLIED
from core.engine.stress.spillover import Spillover
from core.engine.symbol_engine import MADE, pass_through
from core.engine.ticks.stage import TickStage
from core.events import TIME_PASSES, Batch, concatenate, empty_batch, time_passes
from core.model import Model
from core.times import NEVER, parse_utc

_LATER_PARTS = ("co_jumps.", "spillover.", "intensity.pending", "activity.missed")


class Engine:
    """Owns all state of one model: the tick stage's and the market stage's.

    `RunningModel` drives it for the service and for replays; backtests drive it directly.
    """

    def __init__(self, model: Model, horizons: Sequence[str] = ()) -> None:
        self.model = model
        self.horizons = tuple(horizons) or model.default_horizons
        self._markets = MarketStage(model, self.horizons)
        configs, ticks = [m.config for m in model.markets], [m.ticks for m in model.markets]
        clocks = self._markets.scorer.clocks
        # Leaving the stage out also spares a model without ticks its compile time.
        self._ticks = TickStage(clocks, configs, ticks, model.method) if any(ticks) else None
        self._pending = empty_batch()
        self._cover(np.array([parse_utc(model.history_end)]))

    @property
    def now(self) -> int | None:
        """The time up to which the state has got."""
        now = max(
            self._markets.tracker.now, int(self._ticks.clock.now[0]) if self._ticks else NEVER
        )
        return None if now == NEVER else now

    @property
    def last_event(self) -> int | None:
        last = int(self._ticks.cleaning.last_ts.max()) if self._ticks else NEVER
        last = max(last, self._markets.tracker.now)
        return None if last == NEVER else last

    @property
    def firing(self) -> list[Alert]:
        return self._markets.episodes.firing

    @property
    def spillover(self) -> Spillover:
        """The rolling Q1, on hits of the highest VaR level."""
        return self._markets.spillover.now()

    def warm_up(self, history: Batch, forecasts: bool = True) -> Output:
        """Bring the state up to date from past events, raising no alerts."""
        return self._apply(history, alerting=False, forecasts=forecasts)

    def process(self, batch: Batch, *, complete: bool = False) -> Output:
        """Apply events in the order given.

        Events that share a timestamp are judged together, so those at the last one wait for
        the next call, unless `complete` says that no more with that timestamp will follow.
        """
        batch = concatenate([self._pending, batch]) if self._pending.size else batch
        cut = batch.size if complete or not batch.size else last_moment(batch.ts)
        self._pending = batch.take(np.arange(cut, batch.size))
        return self._apply(batch.take(slice(cut)), alerting=True)

    def advance(self, ts: int) -> Output:
        """Say that no event before `ts` is still to come: bars end, and decayed alerts resolve.

        These are the very rows and records that the next event would bring, only sooner.
        """
        is_later = self.now is not None and ts > self.now and not self._pending.size
        output = self._apply(time_passes(ts) if is_later else empty_batch(), alerting=True)
        resolved = self._markets.resolve_until(ts) if is_later else []
        return replace(output, alerts=output.alerts + resolved, verdicts=output.verdicts[:0])

    def snapshot(self, ts: int | None = None) -> Snapshot:
        """The gauges now, or as stress has decayed by a later `ts`."""
        return self.begin_snapshot(ts)()

    def begin_snapshot(self, ts: int | None = None) -> Callable[[], Snapshot]:
        """Reads the state. What it gives does the rest of the work, and events may come first."""
        at = self._reach(ts)
        activity = self._ticks.snapshot() if self._ticks else no_activity(len(self.model.markets))
        return self._markets.begin_snapshot(at, activity, has_begun=self.now is not None)

    def simulation_start(self, ts: int | None = None) -> SimulationStart:
        """The state that `snapshot` reads, to simulate from."""
        return self._markets.simulation_start(self._reach(ts))

    def adopt(self, firing: Sequence[Alert], ts: int) -> list[Alert]:
        """Take over open episodes. Returns resolutions, at `ts`, for those it has no market for."""
        return self._markets.episodes.adopt(firing, ts)

    def save(self) -> dict[str, NDArray[Any]]:
        """A copy of the state. With `firing`, it is all that a new engine needs to carry on."""
        pending = {f"held.{name}": array for name, array in self._pending._asdict().items()}
        return {name: array.copy() for name, array in (self._state() | pending).items()}

    def restore(self, arrays: Mapping[str, NDArray[Any]], firing: Sequence[Alert]) -> None:
        """A part that an older checkpoint lacks stays as it is."""
        for name, array in self._state().items():
            if name in arrays or not name.startswith(_LATER_PARTS):
                array[...] = arrays[name].reshape(array.shape)
        self._pending = Batch._make(arrays[f"held.{name}"] for name in Batch._fields)
        self._cover(self._pending.ts)
        self.adopt(firing, self.now or 0)

    def take_over_ticks(self, arrays: Mapping[str, NDArray[Any]], names: Sequence[str]) -> None:
        """From the state of an engine for these markets, under another model."""
        if self._ticks and "clock.now" in arrays:
            self._ticks.take_over(arrays, names, self.model.names)

    @cached_property
    def _nothing(self) -> Output:
        """Most batches of ticks end no bar, and so leave the market stage as it is."""
        return self._markets.process(empty_batch(), alerting=False, forecasts=False)[0]

    def _state(self) -> dict[str, NDArray[Any]]:
        scorer, tracker = self._markets.scorer, self._markets.tracker
        parts: dict[str, Any] = {
            "returns": scorer.returns,
            "var": scorer.var,
            "backtest": scorer.backtest,
            "jumps": scorer.jumps,
            "intensity": tracker.intensity,
            "timeline": tracker.timeline,
            "co_jumps": tracker.co_jumps,
            "spillover": self._markets.spillover.state,
        }
        return {
            f"{part}.{k}": a for part, state in parts.items() for k, a in state._asdict().items()
        } | (self._ticks.state() if self._ticks else {})

    def _reach(self, ts: int | None) -> int:
        now = self.now
        at = parse_utc(self.model.history_end) if now is None else max(now, ts or NEVER)
        self._cover(np.array([at]))
        return at

    def _cover(self, ts: Ints) -> None:
        """Tabulate the calendars for these times, and for all that the state refers to."""
        scorer = self._markets.scorer
        known = np.concatenate([scorer.returns.last_ts, ts, *self._markets.tracker.timeline])
        if self._ticks:
            self._ticks.cover(ts)
        if (known := known[known != NEVER]).size:
            scorer.clocks.cover(int(known.min()), int(known.max()))

    def _apply(self, batch: Batch, alerting: bool, forecasts: bool = True) -> Output:
        if batch.size:
            self._markets.scorer.clocks.cover(int(batch.ts.min()), int(batch.ts.max()))
        if self._ticks is None:
            rows = batch.take(batch.kind != TIME_PASSES)
            return self._markets.process(rows, alerting, forecasts)[0]

        episodes = self._markets.episodes
        passed = pass_through(self._ticks, batch, episodes.is_bursting if alerting else None)
        ticked, verdicts = passed.ticked, passed.verdicts
        if not (passed.rows.size or ticked.bursts):
            return replace(self._nothing, verdicts=verdicts, oddities=ticked.cleaned.oddities)

        output, causes = self._markets.process(passed.rows, alerting, forecasts)
        is_made = passed.origins == MADE
        verdicts[passed.origins[~is_made]] = output.verdicts[~is_made]
        activity = ticked.activity.spread(np.flatnonzero(is_made), is_made.size)

        alerts = list(zip(passed.positions[causes].tolist(), output.alerts, strict=True))
        alerts += [(burst.position, episodes.record_burst(*burst[1:])) for burst in ticked.bursts]
        return replace(
            output,
            activity=Activity._make(column[output.verdicts == APPLIED] for column in activity),
            alerts=[alert for _, alert in sorted(alerts, key=lambda entry: entry[0])],
            verdicts=verdicts,
            oddities=ticked.cleaned.oddities,
        )
