"""Takes bars, returns and events through scoring, stress and the alert rules."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy

import numpy as np

from core.alerts import Alert
from core.arrays import Bools, Ints
from core.engine.alerts.episodes import Episodes
from core.engine.alerts.transitions import DECAYED, Signals
from core.engine.moments import carry, latest_by_market, moment_bounds, moment_of
from core.engine.output import (
    Activity,
    Output,
    Readings,
    SimulationStart,
    Snapshot,
    join_outputs,
    no_activity,
)
from core.engine.scoring.returns import APPLIED
from core.engine.scoring.scorer import Scorer
from core.engine.scoring.var_backtest import backtest
from core.engine.stress.attribution import named_sources, split_intensity
from core.engine.stress.spillover import RollingSpillover
from core.engine.stress.tracker import Past, Stress, StressTracker
from core.engine.ticks.cleaning import ODDITIES
from core.events import Batch
from core.model import Model
from core.times import NEVER, rfc3339

_CELLS_AT_ONCE = 2**21  # bounds the [moment, target, source] and [moment, market, close] arrays


class MarketStage:
    """Owns the scorer, the stress tracker, the open episodes and the rolling Q1.

    `Engine` calls it, and sees to it that the clocks cover every time that is passed in.
    """

    def __init__(self, model: Model, horizons: Sequence[str]) -> None:
        markets = model.markets
        self.scorer = Scorer([m.config for m in markets], [m.bars for m in markets], model.method)
        self.tracker = StressTracker(model, self.scorer, horizons)
        self.episodes = Episodes(model)
        self.spillover = RollingSpillover(len(markets), model.method.causality)
        self._groups, self._is_provisional = model.groups, model.is_provisional
        self._sources = named_sources(model)
        self._markets, self._horizons = len(markets), len(horizons)

    def process(self, batch: Batch, alerting: bool, forecasts: bool) -> tuple[Output, list[int]]:
        """Also gives, for each alert, the row that brought it about."""
        step = max(1, _CELLS_AT_ONCE // (self._markets * max(self._markets, 32)))
        cuts = moment_bounds(batch.ts)[:-1][step::step]
        outputs, rows = [], []
        for start, end in zip([0, *cuts], [*cuts, batch.size], strict=True):
            output, causes = self._apply_piece(batch.take(slice(start, end)), alerting, forecasts)
            outputs.append(output)
            rows += [int(start + row) for row in causes]
        return join_outputs(outputs), rows

    def resolve_until(self, ts: int) -> list[Alert]:
        """The very records that the next event would bring for stress that has decayed by `ts`."""
        if self.tracker.now == NEVER or ts <= self.tracker.now:
            return []
        stress = self.tracker.at(self.tracker.last_whole_second(ts), self.scorer.returns.last_ts)
        # Everything but the decay is as it was at the last event.
        signals = Signals(
            before=stress.before,
            stress=stress.stress,
            lasting=stress.lasting,
            shares=np.ones_like(stress.shares),
            breaches=self.scorer.backtest.breaches[None, :, 0].copy(),
            reporting=np.zeros_like(stress.reporting),  # so that nothing fires
        )
        return [alert for _, alert in self._alerts(stress, signals, self._past(), True)]

    def begin_snapshot(
        self, at: int, activity: Activity, has_begun: bool
    ) -> Callable[[], Snapshot]:
        scorer, everyone = self.scorer, np.arange(self._markets)
        stress = self.tracker.at(at, scorer.returns.last_ts)
        shown = self._shown(stress, scorer.is_warm()[None])[0] & (self.tracker.now != NEVER)
        markets, has_var = shown[:-1], (stress.reporting[0, :-1] & scorer.is_warm())[:, None]
        var, shortfall = (np.where(has_var, f, np.nan) for f in scorer.next_forecasts(at))
        waiting, firing = list(self._waiting(markets, stress.reporting[0])), self.episodes.firing
        tests = backtest(scorer.windows, scorer.backtest, scorer.levels)

        def finish() -> Snapshot:
            """It reads nothing that later events change."""
            ready = np.flatnonzero(markets)
            probability = np.full((self._markets, self._horizons), np.nan)
            probability[ready] = self.tracker.probability(stress, np.zeros_like(ready), ready)
            return Snapshot(
                time=at if has_begun else None,
                waiting=waiting,
                intensity=np.where(markets, stress.path.intensity[0], np.nan),
                co_jump_intensity=np.where(
                    [markets[list(group)].all() for group in self._groups],
                    stress.path.by_type[0, self._markets :],
                    np.nan,
                ),
                stress=np.where(markets, stress.stress[0, :-1], np.nan),
                system_stress=float(stress.stress[0, -1]) if shown[-1] else np.nan,
                probability=probability,
                shares=np.where(markets[:, None], stress.shares[0], np.nan),
                var=var,
                shortfall=shortfall,
                backtest=tests,
                activity=activity,
                is_open=scorer.clocks.place(everyone, np.full(self._markets, at)).is_open,
                firing=firing,
            )

        return finish

    def simulation_start(self, at: int) -> SimulationStart:
        scorer, stress = self.scorer, self.tracker.at(at, self.scorer.returns.last_ts)
        has_begun, reporting = self.tracker.now != NEVER, stress.reporting[0]
        ready = reporting[:-1] & scorer.is_warm() & (has_begun and not self._is_provisional)
        return SimulationStart(
            ts=at,
            waiting=list(self._waiting(ready, reporting)),
            bar_start=stress.moments.bar_start[0],
            accrued=stress.path.accrued[0],
            traces=stress.path.traces[0],
            by_type=stress.path.by_type[0],
            lasting=stress.path.lasting[0],
            var=deepcopy(scorer.var),
            jumps=deepcopy(scorer.jumps),
        )

    def _past(self) -> Past:
        return self.tracker.past(self.scorer.returns.last_ts)

    def _apply_piece(self, batch: Batch, alerting: bool, forecasts: bool) -> tuple[Output, Ints]:
        scorer, tracker = self.scorer, self.tracker
        began, warm = self._past(), scorer.is_warm()
        breaches = scorer.backtest.breaches[:, 0].copy()

        scores, verdicts = scorer.score(batch)
        events, bounds = scores.events, moment_bounds(scores.events.ts)
        self.spillover.update(events.market, events.ts, scores.exceeded[:, -1].copy())
        latest = latest_by_market(bounds, events.market, self._markets)
        stress = tracker.update(scores, began, latest)
        counts = carry(latest[1:], breaches, scores.breaches)
        signals = Signals(
            stress.before, stress.stress, stress.lasting, stress.shares, counts, stress.reporting
        )
        alerts = self._alerts(stress, signals, began) if alerting else []

        shown = self._shown(stress, carry(latest[1:], warm, scores.warm))
        ratios = np.where(shown, stress.stress, np.nan)
        row = (moment_of(bounds), events.market)
        intensity = np.where(shown[row], stress.path.intensity[row], np.nan)
        probability = np.full((events.size, self._horizons), np.nan)
        if forecasts:
            probability[shown[row]] = tracker.probability(stress, *(c[shown[row]] for c in row))
        readings = Readings(
            ts=events.ts,
            market=events.market,
            spacing=scores.returns.spacing,
            value=scores.returns.value,
            var=scores.var,
            shortfall=scores.shortfall,
            exceeded=scores.exceeded,
            jump=scores.jumps.scored,
            mark=scores.jumps.mark,
            intensity=intensity,
            co_jump_intensity=intensity - stress.path.by_type[row],
            stress=ratios[row],
            system_stress=ratios[row[0], -1],
            probability=probability,
        )
        split = split_intensity(stress.path.intensity, stress.path.parts, self._sources)
        output = Output(
            readings=readings,
            activity=no_activity(events.size),
            events=events,
            alerts=[alert for _, alert in alerts],
            verdicts=verdicts,
            oddities=np.zeros((self._markets, len(ODDITIES)), np.int64),
            moments=stress.moments.now,
            stress=ratios,
            split=np.where(shown[:, :-1, None], split, np.nan),
        )
        return output, np.flatnonzero(verdicts == APPLIED)[bounds[[g for g, _ in alerts]]]

    def _alerts(
        self, stress: Stress, signals: Signals, began: Past, is_between_events: bool = False
    ) -> list[tuple[int, Alert]]:
        """Each with its moment. `began` is the state before the first of these moments."""
        episodes, now = self.episodes, stress.moments.now
        timed = []
        for finding in episodes.find(signals, is_between_events=is_between_events):
            change = finding.transition
            g, ts, silent = change.moment, int(now[change.moment]), False
            if change.cause == DECAYED:
                past = began
                if g > 0:
                    past = Past(
                        int(now[g - 1]),
                        stress.path.traces[g - 1],
                        stress.path.pending[g - 1],
                        stress.hazards[g - 1],
                        stress.last_ts[g - 1],
                    )
                level = episodes.stress.limits.resolve[change.market]
                ts = self.tracker.time_below(level, change.market, past, ts)
                silent = not self.tracker.reporting(np.array([ts]), past.last_ts[None])[
                    0, change.market
                ]
            timed.append((g, ts, episodes.record(finding, ts, silent)))
        return [(g, alert) for g, _, alert in sorted(timed, key=lambda entry: entry[:2])]

    def _shown(self, stress: Stress, warm: Bools) -> Bools:
        """Stress that misses unseen jumps is too low, so it is held back unless high even so."""
        high = stress.stress >= self.episodes.stress.limits.resolve
        shown = stress.reporting & high
        shown[:, :-1] |= stress.reporting[:, :-1] & warm
        shown[:, -1] |= (stress.reporting[:, :-1] & warm).any(axis=1)
        return shown & (not self._is_provisional)

    def _waiting(self, shown: Bools, reporting: Bools) -> Iterator[str | None]:
        state = self.scorer.returns
        for m in range(shown.size):
            if shown[m]:
                yield None
            elif state.last_ts[m] == NEVER:
                yield "no data yet"
            elif not reporting[m]:
                yield f"no bar since {rfc3339(state.last_ts[m])}"
            elif self._is_provisional and self.scorer.is_warm()[m]:
                yield "no model yet"
            else:
                yield f"warming up: {state.run[m]} of {self.scorer.warm_up_bars} returns"
