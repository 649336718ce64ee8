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
from core.engine.stress.spillover import Spillover
from core.engine.symbol_engine import INSTANT, MADE, Passed, pass_through
from core.engine.ticks.stage import TickStage
from core.events import LENGTH, TIME_PASSES, Batch, concatenate, empty_batch, is_tick, time_passes
from core.model import Model
from core.times import DAY, NEVER, SECOND, parse_utc

_LATER_PARTS = (
    *("co_jumps.", "spillover.", "intensity.pending", "activity.missed"),
    *("session.", "view.", "instants.", "cleaning.trade_ts"),
)


class Engine:
    """Owns all state of one model: the tick stage's and the market stage's.

    `RunningModel` drives it for the service and for replays; backtests drive it directly.
    """

    def __init__(self, model: Model, horizons: Sequence[str] = ()) -> None:
        self.model = model
        self.horizons = tuple(horizons) or model.default_horizons
        self._markets = MarketStage(model, self.horizons)
        self._is_priced = np.array([market.bars is not None for market in model.markets])
        # Without a model of ticks it waits for the first, which spares most its compile time.
        self._ticks = self._tick_stage() if any(m.ticks for m in model.markets) else None
        self._pending = empty_batch()
        self._cover(np.array([parse_utc(model.history_end)]))

    @property
    def now(self) -> int | None:
        """The time up to which the state has got."""
        now = max(self._latest_row, int(self._ticks.clock.now[0]) if self._ticks else NEVER)
        return None if now == NEVER else now

    @property
    def last_event(self) -> int | None:
        last = int(self._ticks.cleaning.last_ts.max()) if self._ticks else NEVER
        last = max(last, self._latest_row)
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
        return self._apply(history, alerting=False, forecasts=forecasts, is_history=True)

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

    def live_spacings(self, applied: Batch) -> dict[int, int]:
        """By daily market that has live prices among these events: the time between its prices."""
        state, length = (
            self._markets.sessions.state[["bar_ns", "bar_ts", "spacing"]],
            applied.values[:, LENGTH],
        )
        if not (is_daily := state["bar_ns"] == DAY).any():
            return {}
        is_followed = (applied.ts == state["bar_ts"][applied.market]) & (state["spacing"] > 0)[
            applied.market
        ]
        spacing = np.where(is_followed, state["spacing"][applied.market], np.nan)
        spacing = np.where(np.isnan(length), spacing, length * SECOND)
        spacing = np.where(is_tick(applied.kind), 0, spacing)
        rows = is_daily[applied.market] & (spacing < DAY)
        latest = np.full(is_daily.size, -1)
        latest[applied.market[rows]] = spacing[rows]
        return {m: int(latest[m]) for m in np.flatnonzero(latest >= 0).tolist()}

    def adopt(self, firing: Sequence[Alert], ts: int) -> list[Alert]:
        """Take over open episodes. Returns resolutions, at `ts`, for those it has no market for."""
        return self._markets.episodes.adopt(firing, ts)

    def save(self) -> dict[str, NDArray[Any]]:
        """A copy of the state. With `firing`, it is all that a new engine needs to carry on."""
        pending = {f"held.{name}": array for name, array in self._pending._asdict().items()}
        arrays = self._state() | self._markets.save_revisions() | pending
        return {name: array.copy() for name, array in arrays.items()}

    def restore(
        self,
        arrays: Mapping[str, NDArray[Any]],
        firing: Sequence[Alert],
        recent: Batch | None = None,
    ) -> None:
        """A part that an older checkpoint lacks stays as it is. Its sessions come from `recent`."""
        if self._ticks is None and "clock.now" in arrays:
            self._ticks = self._tick_stage()
        for name, array in self._state().items():
            if name in arrays or not name.startswith(_LATER_PARTS):
                array[...] = arrays[name].reshape(array.shape)
        self._pending = Batch._make(arrays[f"held.{name}"] for name in Batch._fields)
        self._cover(self._pending.ts)
        if "session.made" in arrays:
            self._markets.restore_revisions(arrays)
        else:
            returns, recent = self._markets.scorer.returns, recent or empty_batch()
            self._cover(recent.ts)
            self._markets.sessions.rebuild(recent, returns.last_ts, returns.last_close)
        self.adopt(firing, self.now or 0)

    def take_over(self, arrays: Mapping[str, NDArray[Any]], names: Sequence[str]) -> Output:
        """Go on with the ticks and sessions of an engine for these markets, under another model.

        Gives the rows of the bars that were not yet settled there, and are scored again here.
        """
        if "clock.now" in arrays and self._is_priced.any():
            self._ticks = self._ticks or self._tick_stage()
            self._ticks.take_over(arrays, names, self.model.names)
        if "session.made" not in arrays:
            return self._nothing
        self._cover(np.r_[arrays["session.heard"], arrays["revisions.rows.ts"]])
        return self._markets.take_over(arrays, names, self.model.names)

    @property
    def _latest_row(self) -> int:
        return max(self._markets.tracker.now, int(self._markets.sessions.state["heard"].max()))

    def _tick_stage(self) -> TickStage:
        markets, stage = self.model.markets, self._markets
        configs, ticks = [m.config for m in markets], [m.ticks for m in markets]
        return TickStage(
            stage.scorer.clocks, configs, ticks, self.model.method, stage.session_models
        )

    @cached_property
    def _nothing(self) -> Output:
        """Most batches of ticks end no bar, and so leave the market stage as it is."""
        return self._markets.process(empty_batch(), alerting=False, forecasts=False)[0]

    def _state(self) -> dict[str, NDArray[Any]]:
        return self._markets.state() | (self._ticks.state() if self._ticks else {})

    def _reach(self, ts: int | None) -> int:
        now = self.now
        at = parse_utc(self.model.history_end) if now is None else max(now, ts or NEVER)
        self._cover(np.array([at]))
        return at

    def _cover(self, ts: Ints) -> None:
        """Tabulate the calendars for these times, and for all that the state refers to."""
        scorer = self._markets.scorer
        known = np.concatenate(
            [
                scorer.returns.last_ts,
                ts,
                *self._markets.tracker.timeline,
                self._markets.sessions.state["heard"],
            ]
        )
        if self._ticks:
            self._ticks.cover(ts)
        if (known := known[known != NEVER]).size:
            scorer.clocks.cover(int(known.min()), int(known.max()))

    def _apply(
        self, batch: Batch, alerting: bool, forecasts: bool = True, is_history: bool = False
    ) -> Output:
        markets = self._markets
        if batch.size:
            markets.scorer.clocks.cover(int(batch.ts.min()), int(batch.ts.max()))
        if self._ticks is None and (is_tick(batch.kind) & self._is_priced[batch.market]).any():
            self._ticks = self._tick_stage()
            self._ticks.clock.now[0] = self._latest_row
        if self._ticks is None:
            output = markets.process(batch, alerting, forecasts, is_history)[0]
            return replace(output, verdicts=output.verdicts[batch.kind != TIME_PASSES])

        episodes, times = markets.episodes, np.maximum.accumulate(batch.ts)
        passed = pass_through(self._ticks, batch, episodes.is_bursting if alerting else None)
        ticked, verdicts = passed.ticked, passed.verdicts
        if not (
            passed.rows.size or ticked.bursts or (times[-1:] > markets.sessions.next_due).any()
        ):
            return replace(self._nothing, verdicts=verdicts, oddities=ticked.cleaned.oddities)

        rows, origins, positions = _with_time_passing(passed, times)
        output, found = markets.process(rows, alerting, forecasts, is_history)
        verdicts[origins[origins >= 0]] = output.verdicts[origins >= 0]
        is_made = origins == MADE
        activity = ticked.activity.spread(np.flatnonzero(is_made), is_made.size + 1)

        # What time alone brought about stands where that time passed, whatever row showed it.
        passed_at = np.searchsorted(times, [parse_utc(a.time) for a in output.alerts], "right")
        is_by_time = rows.kind[found.alerts] == TIME_PASSES
        at = np.where(
            is_by_time, np.minimum(passed_at, positions[found.alerts]), positions[found.alerts]
        )
        alerts = list(zip(np.maximum.accumulate(at).tolist(), output.alerts, strict=True))
        alerts += [(burst.position, episodes.record_burst(*burst[1:])) for burst in ticked.bursts]
        return replace(
            output,
            activity=Activity._make(column[found.readings] for column in activity),
            made=rows.take(is_made & (rows.values[:, LENGTH] > 0)),
            alerts=[alert for _, alert in sorted(alerts, key=lambda entry: entry[0])],
            verdicts=verdicts,
            oddities=ticked.cleaned.oddities,
        )


def _with_time_passing(passed: Passed, times: Ints) -> tuple[Batch, Ints, Ints]:
    """Its rows, origins and positions, with word of the time that only ticks have shown.

    That is needed at the end, and before a late row. `times` are the batch's, never falling.
    """
    rows, positions = passed.rows, passed.positions
    is_late = (passed.origins >= 0) & (rows.ts < times[positions])
    at = np.r_[np.flatnonzero(is_late & (np.diff(rows.ts, prepend=0) != 0)), rows.size]
    where = np.r_[positions, times.size - 1][at]
    word = (times[where], 0, TIME_PASSES, np.nan)
    return (
        Batch._make(
            np.insert(column, at, new, axis=0) for column, new in zip(rows, word, strict=True)
        ),
        np.insert(passed.origins, at, INSTANT),
        np.insert(positions, at, where),
    )
