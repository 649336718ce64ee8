"""Takes bars, returns, events and live prices through sessions, scoring, stress and the alerts.

Only finished bars change the scorer and the tracker, and each row of `Readings` knows only those.
The day in progress is laid over that state for the gauges and the alert rules.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.alerts import Alert
from core.arrays import Bools, Ints
from core.engine.alerts.episodes import Episodes
from core.engine.alerts.transitions import DECAYED, LAPSED, Signals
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
from core.engine.scoring.scorer import Scorer, Scores
from core.engine.scoring.var_backtest import backtest
from core.engine.session.records import REPLACEABLE, Records
from core.engine.session.revisions import Arrays, Revisions, piece_starts, saved_rows
from core.engine.session.scale import session_models
from core.engine.session.stage import SessionStage, Steps
from core.engine.session.views import SessionViews
from core.engine.stress.attribution import named_sources, split_intensity
from core.engine.stress.spillover import RollingSpillover
from core.engine.stress.tracker import Past, Stress, StressTracker
from core.engine.ticks.cleaning import ODDITIES
from core.events import Batch, concatenate, empty_batch
from core.model import Model
from core.times import NEVER, rfc3339

_CELLS_AT_ONCE = 2**21  # bounds the [moment, target, source] and [moment, market, close] arrays


class Origins(NamedTuple):
    """Which row of the batch each part of an output comes from."""

    readings: Ints  # -1 for a bar that was made of live prices
    alerts: Ints


class _Timed(NamedTuple):
    """An alert, and what puts it in order."""

    moment: int
    ts: int
    row: int
    alert: Alert


class MarketStage:
    """Owns the sessions, the scorer, the stress tracker, the open episodes and the rolling Q1.

    `Engine` calls it, and sees to it that the clocks cover every time that is passed in.
    """

    def __init__(self, model: Model, horizons: Sequence[str]) -> None:
        markets, configs = model.markets, [market.config for market in model.markets]
        self.scorer = Scorer(configs, [market.bars for market in markets], model.method)
        self.tracker = StressTracker(model, self.scorer, horizons)
        self.episodes = Episodes(model)
        self.spillover = RollingSpillover(len(markets), model.method.causality)
        self.session_models = session_models(model)
        self.sessions = SessionStage(self.scorer.clocks, configs, self.session_models, model.method)
        self._views = SessionViews(model, self.session_models, self.scorer)
        self._groups, self._is_provisional = model.groups, model.is_provisional
        self._sources = named_sources(model)
        self._markets, self._horizons = len(markets), len(horizons)
        self._at_once = max(1, _CELLS_AT_ONCE // (self._markets * max(self._markets, 32)))
        self._revisions = Revisions(self._of_bars(), self._score_again, self._at_once)
        self._nothing: Output | None = None  # the output with no rows, once it has been made

    def process(
        self, batch: Batch, alerting: bool, forecasts: bool, is_history: bool = False
    ) -> tuple[Output, Origins]:
        """In history, a bar with no length is always the market's own."""
        output, origins = self._process(batch, alerting, forecasts, is_history)
        settled = self._revisions.settle(self.sessions.state["made"] != NEVER)
        return replace(output, settled=concatenate([output.settled, settled])), origins

    def resolve_until(self, ts: int) -> list[Alert]:
        """The very records that the next event would bring for what has ended by `ts`."""
        if self.tracker.now == NEVER or ts <= self.tracker.read_until:
            return []
        past = self._past()
        stress = self.tracker.at(self.tracker.last_whole_second(ts), past)
        # Everything but the decay is as it was at the last event.
        signals = Signals(
            before=stress.before,
            stress=stress.before,
            lasting=stress.lasting,
            shares=np.ones_like(stress.shares),
            breaches=self.scorer.backtest.breaches[None, :, 0].copy(),
            reporting=np.zeros_like(stress.reporting),  # so that nothing fires
            has_lapsed=stress.has_lapsed,
            session_chance=np.full((2, self._markets), past.day.chance if past.day else np.nan),
        )
        return [alert for *_, alert in self._alerts(stress, signals, lambda _: past, True)]

    def begin_snapshot(
        self, at: int, activity: Activity, has_begun: bool
    ) -> Callable[[], Snapshot]:
        scorer, everyone = self.scorer, np.arange(self._markets)
        stress = self.tracker.at(at, self._past())
        shown = self._shown(stress, scorer.is_warm()[None])[0] & (self.tracker.now != NEVER)
        markets, has_var = shown[:-1], stress.reporting[0, :-1] & scorer.is_warm()
        var, shortfall = (np.where(has_var[:, None], f, np.nan) for f in scorer.next_forecasts(at))
        waiting, firing = list(self._waiting(markets, stress.reporting[0])), self.episodes.firing
        tests = backtest(scorer.windows, scorer.backtest, scorer.levels)
        session = self._views.gauges(at, has_var)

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
                session=session,
                is_open=scorer.clocks.place(everyone, np.full(self._markets, at)).is_open,
                firing=firing,
            )

        return finish

    def simulation_start(self, at: int) -> SimulationStart:
        scorer, past = self.scorer, self._past()
        stress = self.tracker.at(at, past.without_the_day())
        with_day = self.tracker.at(at, past) if past.has_day else stress
        has_begun, reporting = self.tracker.now != NEVER, stress.reporting[0]
        ready = reporting[:-1] & scorer.is_warm() & (has_begun and not self._is_provisional)
        return SimulationStart(
            ts=at,
            waiting=list(self._waiting(ready, reporting)),
            bar_start=stress.moments.bar_start[0],
            accrued=stress.path.accrued[0],
            traces=stress.path.traces[0],
            by_type=with_day.path.by_type[0],
            lasting=with_day.path.lasting[0],
            var=scorer.var_in_step(stress.has_lapsed[0, :-1]),
            jumps=deepcopy(scorer.jumps),
            day=self._views.day_so_far(at),
        )

    def state(self) -> Arrays:
        """The arrays themselves, which a restore writes into."""
        parts = {"session": self.sessions.state, "view": self._views.state}
        records = {f"{p}.{name}": a[name] for p, a in parts.items() for name in a.dtype.names or ()}
        return self._of_bars() | records | {"view.read_until": self.tracker.read_at}

    def save_revisions(self) -> Arrays:
        return {f"revisions.{name}": array for name, array in self._revisions.save().items()}

    def restore_revisions(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._revisions.restore(_part(arrays, "revisions"))

    def take_over(
        self, arrays: Mapping[str, NDArray[Any]], old_names: Sequence[str], names: Sequence[str]
    ) -> Output:
        """Go on with the sessions of another model's state, and score its unsettled bars."""
        rows = saved_rows(_part(arrays, "revisions")).renamed(old_names, names)
        rows = rows.take(rows.ts > self.scorer.returns.last_ts[rows.market])
        if rows.size:
            self._revisions.begin()
        output = self._process(rows, alerting=False, forecasts=False, is_history=True)[0]
        index = {name: m for m, name in enumerate(old_names)}
        kept = np.array([m for m, name in enumerate(names) if name in index], np.int64)
        was = np.array([index[names[m]] for m in kept], np.int64)
        old = _records(_part(arrays, "session"), self.sessions.state)
        taken = self.sessions.take_over(old, kept, was, np.isin(range(self._markets), rows.market))
        views = _records(_part(arrays, "view"), self._views.state)
        self._views.state[taken] = views[was[np.isin(kept, taken)]]
        self._views.state["is_open"] &= self.sessions.state["is_open"]
        self.tracker.read_at[:] = np.maximum(self.tracker.read_at, arrays["view.read_until"])
        return join_outputs([output, self.process(empty_batch(), False, False)[0]])

    def _of_bars(self) -> Arrays:
        """All that a finished bar changes."""
        scorer, tracker = self.scorer, self.tracker
        parts: dict[str, Any] = {
            "returns": scorer.returns,
            "var": scorer.var,
            "backtest": scorer.backtest,
            "jumps": scorer.jumps,
            "intensity": tracker.intensity,
            "timeline": tracker.timeline,
            "co_jumps": tracker.co_jumps,
            "spillover": self.spillover.state,
        }
        return {f"{p}.{k}": a for p, state in parts.items() for k, a in state._asdict().items()}

    def _past(self) -> Past:
        return self.tracker.past(self.scorer.returns.last_ts, self._views.now())

    def _process(
        self, batch: Batch, alerting: bool, forecasts: bool, is_history: bool
    ) -> tuple[Output, Origins]:
        is_moving = self.episodes.is_moving if alerting else None
        infers = not (is_history or self._is_provisional)
        steps, moves, verdicts = self.sessions.process(batch, is_moving, infers)
        outputs, origins, alerts = [], [], self._large_moves(moves)
        for start, end in pairwise([*self._cuts(steps.records), steps.records.size]):
            piece = steps.take(slice(start, end))
            withdrawn = piece.records[piece.records["withdraws"]]
            if withdrawn.size:
                moment, ts, row = withdrawn[["moment", "ts", "row"]][0].tolist()
                ended = self.resolve_until(ts) if alerting else []
                alerts += [_Timed(moment, NEVER, row, alert) for alert in ended]
                self._revisions.withdraw(withdrawn["market"])
                self.spillover.forget()
            output, timed = self._apply_piece(piece, alerting, forecasts)
            bars = piece.records[piece.records["is_bar"]]
            verdicts[bars["row"][bars["is_given"]]] = output.verdicts[bars["is_given"]]
            origins.append(np.where(bars["is_given"], bars["row"], -1)[output.verdicts == APPLIED])
            outputs.append(output)
            alerts += timed
        alerts.sort(key=lambda timed: timed[:2])
        output = replace(join_outputs(outputs), alerts=[t.alert for t in alerts], verdicts=verdicts)
        return output, Origins(np.concatenate(origins), np.array([t.row for t in alerts], np.int64))

    def _cuts(self, steps: Records) -> Ints:
        """Pieces bound the memory. One begins where a bar is withdrawn, or a time comes again."""
        moments, bars = steps["moment"], steps[["moment", "ts"]][steps["is_bar"]]
        read = moments[steps["is_bar"] | self._views.moves_stress(steps)]
        firsts = bars["moment"][piece_starts(bars["moment"], bars["ts"], bars.size + 1)[1:]]
        spaced = read[moment_bounds(read)[self._at_once : -1 : self._at_once]]
        cuts = np.searchsorted(moments, np.r_[firsts, spaced, moments[steps["withdraws"]]])
        return np.union1d(cuts, [0])

    def _large_moves(self, moves: Records) -> list[_Timed]:
        return [
            _Timed(
                int(move["moment"]),
                int(move["ts"]),
                int(move["row"]),
                self.episodes.record_move(move, self.session_models[move["market"]]),
            )
            for move in moves
        ]

    def _score(self, bars: Batch, began: Past, keeps: bool) -> tuple[Scores, Ints, Ints, Stress]:
        scores, verdicts = self.scorer.score(bars)
        events = scores.events
        self.spillover.update(events.market, events.ts, scores.exceeded[:, -1].copy())
        latest = latest_by_market(moment_bounds(events.ts), events.market, self._markets)
        return scores, verdicts, latest, self.tracker.update(scores, began, latest, keeps)

    def _score_again(self, bars: Batch) -> None:
        self._score(bars, self.tracker.past(self.scorer.returns.last_ts, None), keeps=False)

    def _apply_piece(
        self, steps: Steps, alerting: bool, forecasts: bool
    ) -> tuple[Output, list[_Timed]]:
        scorer, tracker, records = self.scorer, self.tracker, steps.records
        # Most batches of ticks bring only prices of intraday markets, which move no stress.
        is_quiet = not (records["is_bar"].any() or records["withdraws"].any())
        is_quiet = is_quiet and not self._views.moves_stress(records).any()
        if is_quiet and self._nothing:
            self._views.move(records)
            return self._nothing, []
        began, warm, known = self._past(), scorer.is_warm(), self._views.filters()
        breaches = scorer.backtest.breaches[:, 0].copy()
        if (records["standing"] & REPLACEABLE).any():
            self._revisions.begin()
        is_live = self._views.is_live(records) or began.has_day or tracker.read_until > tracker.now

        scores, verdicts, latest, closed = self._score(steps.bars, began, keeps=is_live)
        is_scored = records["is_bar"].copy()
        is_scored[is_scored] = verdicts == APPLIED
        # The rules run at each moment that has a bar, or a price that moves stress.
        is_read = is_scored | self._views.moves_stress(records)
        firsts = np.flatnonzero(is_read)[moment_bounds(records["moment"][is_read])[:-1]]
        moments = records["moment"][firsts]
        closed_by = np.searchsorted(np.unique(records["moment"][is_scored]), moments, "right")
        day = self._views.follow(records, is_scored, known, scores, warm)
        stress, past_of = closed, lambda g: tracker.past_of(closed, began, g)
        chance = np.full((1 + moments.size, self._markets), np.nan)
        if is_live:
            provisional = day.provisional(np.searchsorted(records["moment"], moments, "right"))
            chance[:] = provisional.chance
            stress, past_of = tracker.with_day(
                closed, began, closed_by, records["ts"][firsts], provisional
            )
        is_warm = carry(latest, warm, scores.warm)

        timed = []
        if alerting:
            signals = Signals(
                stress.before,
                stress.stress,
                stress.lasting,
                stress.shares,
                carry(latest[closed_by], breaches, scores.breaches),
                stress.reporting,
                stress.has_lapsed,
                chance,
            )
            if records["withdraws"].any():  # the state without that bar was never a real one
                signals.before[:1], signals.has_lapsed[:1] = np.inf, False
            rows = records["row"][firsts].tolist()
            timed = [
                _Timed(int(moments[g]), ts, rows[g], alert)
                for g, ts, alert in self._alerts(stress, signals, past_of)
            ]
        output = self._output(scores, verdicts, closed, is_warm[1:], records[is_scored], forecasts)
        if forecasts:
            ratios = np.where(self._shown(stress, is_warm[closed_by]), stress.stress, np.nan)
            output = replace(output, session=day.rows(moments, ratios))
        self._nothing = output if is_quiet else self._nothing
        return replace(output, settled=self._revisions.note(scores.events)), timed

    def _output(
        self,
        scores: Scores,
        verdicts: Ints,
        stress: Stress,
        is_warm: Bools,
        steps: Records,
        forecasts: bool,
    ) -> Output:
        events, shown = scores.events, self._shown(stress, is_warm)
        ratios = np.where(shown, stress.stress, np.nan)
        row = (moment_of(moment_bounds(events.ts)), events.market)
        intensity = np.where(shown[row], stress.path.intensity[row], np.nan)
        probability = np.full((events.size, self._horizons), np.nan)
        if forecasts:
            probability[shown[row]] = self.tracker.probability(
                stress, *(c[shown[row]] for c in row)
            )
        readings = Readings(
            ts=events.ts,
            market=events.market,
            standing=steps["standing"].copy(),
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
        return Output(
            readings=readings,
            activity=no_activity(events.size),
            events=events,
            session=self._views.no_rows,
            settled=events,
            made=empty_batch(),
            alerts=[],
            verdicts=verdicts,
            oddities=np.zeros((self._markets, len(ODDITIES)), np.int64),
            moments=stress.moments.now,
            stress=ratios,
            split=np.where(shown[:, :-1, None], split, np.nan),
        )

    def _alerts(
        self,
        stress: Stress,
        signals: Signals,
        past_of: Callable[[int], Past],
        is_between_events: bool = False,
    ) -> list[tuple[int, int, Alert]]:
        """Each with its moment and its time. `past_of` gives the state before a moment."""
        episodes, timed = self.episodes, []
        for finding in episodes.find(signals, is_between_events=is_between_events):
            g, market, cause, _ = finding.transition
            ts, has_lapsed = int(stress.moments.now[g]), False
            if cause == DECAYED:
                level = episodes.stress.limits.resolve[market]
                ts = self.tracker.time_below(level, market, past_of(g), ts)
            if cause in (DECAYED, LAPSED) and signals.has_lapsed[g, market]:
                lapse = self.tracker.lapse_time(market, past_of(g).last_ts)
                ts, has_lapsed = min(ts, lapse), cause == LAPSED or lapse <= ts
            timed.append((g, ts, episodes.record(finding, ts, has_lapsed)))
        return sorted(timed, key=lambda entry: entry[:2])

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


def _part(arrays: Mapping[str, NDArray[Any]], prefix: str) -> Arrays:
    start = f"{prefix}."
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}


def _records(columns: Arrays, like: Records) -> Records:
    names = like.dtype.names or ()
    records = np.zeros(columns[names[0]].size, like.dtype)
    for name in names:
        records[name] = columns[name]
    return records
