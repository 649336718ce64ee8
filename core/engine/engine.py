"""The engine that the service and `replay` both drive.

Its output depends on the model and on the ordered events, never on how they were cut into batches.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.alerts import Alert
from core.arrays import Bools, Floats, Ints
from core.engine.alert_rules import DECAYED, Signals, update_alerts
from core.engine.backtest import backtest
from core.engine.episodes import Episodes
from core.engine.moments import carry, latest_by_market, moment_bounds
from core.engine.output import Output, Readings, Snapshot, join_outputs
from core.engine.scoring import Scorer
from core.engine.stress import Stress, StressTracker
from core.events import Batch, concatenate, empty_batch
from core.model import Model
from core.times import NEVER, parse_utc, rfc3339

Arrays = dict[str, NDArray[Any]]

_CELLS_AT_ONCE = 2**21  # bounds the [moment, target, source] arrays


class Engine:
    def __init__(self, model: Model, horizons: Sequence[str]) -> None:
        self.model = model
        self.horizons = tuple(horizons)
        markets = model.markets
        self._scorer = Scorer([m.config for m in markets], [m.bars for m in markets], model.method)
        self._tracker = StressTracker(model, self._scorer, horizons)
        self._episodes = Episodes(model)
        self._held = empty_batch()
        self._cover(np.array([parse_utc(model.history_end)]))

    @property
    def now(self) -> int | None:
        """The time of the latest event applied."""
        return None if self._tracker.now == NEVER else self._tracker.now

    def warm_up(self, history: Batch) -> Output:
        """Bring the state up to date from past events, raising no alerts."""
        return self._apply(history, alerting=False)

    def process(self, batch: Batch, *, complete: bool = False) -> Output:
        """Apply events in the order given.

        Events that share a timestamp are judged together, so those at the last one are held for
        the next call, unless `complete` says that no more with that timestamp will follow.
        """
        batch = concatenate([self._held, batch])
        cut = batch.size if complete or not batch.size else int(moment_bounds(batch.ts)[-2])
        self._held = batch.take(slice(cut, None))
        return self._apply(batch.take(slice(cut)), alerting=True)

    def resolve_until(self, ts: int) -> list[Alert]:
        """Resolve the alerts whose stress decays away by `ts` if no event comes.

        These are the very records that the next event would bring, only sooner.
        """
        if self.now is None or ts <= self.now or self._held.size:
            return []
        self._cover(np.array([ts]))
        stress = self._tracker.at(self._tracker.last_whole_second(ts), self._scorer.returns.last_ts)
        # Everything but the decay is as it was at the last event.
        signals = Signals(
            before=stress.before,
            stress=np.zeros_like(stress.stress),
            shares=np.ones_like(stress.shares),
            breaches=self._scorer.backtest.breaches[None, :, 0].copy(),
            reporting=stress.reporting,
        )
        return self._alerts(stress, signals, self.now, self._tracker.intensity.traces)

    def snapshot(self, ts: int | None = None) -> Snapshot:
        """The gauges at the latest event, or as they have decayed by a later `ts`."""
        scorer, levels = self._scorer, self._scorer.levels.size
        time = self.now if ts is None or self.now is None else max(ts, self.now)
        at = parse_utc(self.model.history_end) if time is None else time
        self._cover(np.array([at]))
        stress = self._tracker.at(at, scorer.returns.last_ts)
        shown = self._shown(stress, scorer.is_warm()[None])[0] & (time is not None)
        markets, has_var = shown[:-1], (stress.reporting[0, :-1] & scorer.is_warm())[:, None]
        ready = np.flatnonzero(markets)
        probability = np.full((markets.size, len(self.horizons)), np.nan)
        probability[ready] = self._tracker.probability(stress, np.zeros_like(ready), ready)
        return Snapshot(
            time=time,
            waiting=list(self._waiting(markets, stress.reporting[0])),
            intensity=np.where(markets, stress.path.intensity[0], np.nan),
            stress=np.where(markets, stress.stress[0, :-1], np.nan),
            system_stress=float(stress.stress[0, -1]) if shown[-1] else np.nan,
            probability=probability,
            shares=np.where(markets[:, None], stress.shares[0], np.nan),
            var=np.where(has_var, scorer.var.var[:, :levels], np.nan),
            shortfall=np.where(has_var, scorer.var.shortfall[:, :levels], np.nan),
            backtest=backtest(scorer.windows, scorer.backtest, scorer.levels),
            firing=self.firing,
        )

    @property
    def firing(self) -> list[Alert]:
        return self._episodes.firing

    def adopt(self, firing: Sequence[Alert]) -> list[Alert]:
        """Carry on open episodes. Returns those about markets that this model lacks."""
        return self._episodes.adopt(firing)

    def save(self) -> Arrays:
        """A copy of the state. With `firing`, it is all that a new engine needs to carry on."""
        held = {f"held.{name}": array for name, array in self._held._asdict().items()}
        return {name: array.copy() for name, array in (self._state() | held).items()}

    def restore(self, arrays: Mapping[str, NDArray[Any]], firing: Sequence[Alert]) -> None:
        for name, array in self._state().items():
            array[...] = arrays[name].reshape(array.shape)
        self._held = Batch._make(arrays[f"held.{name}"] for name in Batch._fields)
        self.adopt(firing)

    def _state(self) -> Arrays:
        parts = {
            "returns": self._scorer.returns._asdict(),
            "var": self._scorer.var._asdict(),
            "backtest": self._scorer.backtest._asdict(),
            "jumps": self._scorer.jumps._asdict(),
            "intensity": self._tracker.intensity._asdict(),
            "timeline": self._tracker.timeline._asdict(),
        }
        return {f"{part}.{name}": a for part, arrays in parts.items() for name, a in arrays.items()}

    def _cover(self, ts: Ints) -> None:
        known = np.concatenate([ts, self._scorer.returns.last_ts, self._tracker.timeline.first])
        if (known := known[known != NEVER]).size:
            self._scorer.clocks.cover(int(known.min()), int(known.max()))

    def _apply(self, batch: Batch, alerting: bool) -> Output:
        self._cover(batch.ts)
        step = max(1, _CELLS_AT_ONCE // len(self.model.markets) ** 2)
        cuts = moment_bounds(batch.ts)[:-1][step::step]
        pieces = zip([0, *cuts], [*cuts, batch.size], strict=True)
        return join_outputs([self._apply_piece(batch.take(slice(*p)), alerting) for p in pieces])

    def _apply_piece(self, batch: Batch, alerting: bool) -> Output:
        scorer, tracker = self._scorer, self._tracker
        last_ts, warm = scorer.returns.last_ts.copy(), scorer.is_warm()
        breaches = scorer.backtest.breaches[:, 0].copy()
        began, traces = tracker.now, tracker.intensity.traces.copy()

        scores, verdicts = scorer.score(batch)
        events, bounds = scores.events, moment_bounds(scores.events.ts)
        latest = latest_by_market(bounds, events.market, last_ts.size)
        stress = tracker.update(scores, carry(latest, last_ts, events.ts))
        counts = carry(latest[1:], breaches, scores.breaches)
        signals = Signals(stress.before, stress.stress, stress.shares, counts, stress.reporting)
        alerts = self._alerts(stress, signals, began, traces) if alerting else []

        shown = self._shown(stress, carry(latest[1:], warm, scores.warm))
        ratios = np.where(shown, stress.stress, np.nan)
        row = (np.repeat(np.arange(bounds.size - 1), np.diff(bounds)), events.market)
        readings = Readings(
            ts=events.ts,
            market=events.market,
            kind=events.kind,
            spacing=scores.returns.spacing,
            value=scores.returns.value,
            var=scores.var,
            shortfall=scores.shortfall,
            exceeded=scores.exceeded,
            jump=scores.jumps.scored,
            mark=scores.jumps.mark,
            intensity=np.where(shown[row], stress.path.intensity[row], np.nan),
            stress=ratios[row],
            system_stress=ratios[row[0], -1],
            probability=np.where(shown[row][:, None], tracker.probability(stress, *row), np.nan),
        )
        return Output(readings, alerts, verdicts, stress.moments.now, ratios)

    def _alerts(self, stress: Stress, signals: Signals, began: int, traces: Floats) -> list[Alert]:
        """`began` and `traces` are the time and the state before the first of these moments."""
        episodes, now = self._episodes, stress.moments.now
        timed = []
        for change in update_alerts(episodes.rules, episodes.state, signals):
            g, ts = change.moment, int(now[change.moment])
            if change.cause == DECAYED:
                since, start = (
                    (int(now[g - 1]), stress.path.traces[g - 1]) if g else (began, traces)
                )
                level = episodes.rules.resolve_stress[change.market]
                span = (ts if since == NEVER else since, ts)
                ts = self._tracker.time_below(level, change.market, start, span)
            timed.append((ts, episodes.record(change, ts, signals)))
        return [alert for _, alert in sorted(timed, key=lambda pair: pair[0])]

    def _shown(self, stress: Stress, warm: Bools) -> Bools:
        """Stress that misses unseen jumps is too low, so it is held back unless high even so."""
        high = stress.stress >= self._episodes.rules.resolve_stress
        shown = stress.reporting & high
        shown[:, :-1] |= stress.reporting[:, :-1] & warm
        shown[:, -1] |= (stress.reporting[:, :-1] & warm).any(axis=1)
        return shown

    def _waiting(self, shown: Bools, reporting: Bools) -> Iterator[str | None]:
        state = self._scorer.returns
        for m in range(shown.size):
            if shown[m]:
                yield None
            elif state.last_ts[m] == NEVER:
                yield "no data yet"
            elif not reporting[m]:
                yield f"no bar since {rfc3339(state.last_ts[m])}"
            else:
                yield f"warming up: {state.run[m]} of {self._scorer.warm_up_bars} returns"
