"""Runs ticks through cleaning, bars and activity. Symbols share only the time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.arrays import Bools, Floats, Ints
from core.calendars.clock import Clocks, Place
from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.output import Activity, no_activity
from core.engine.scoring.time_of_day import day_shapes, read_shapes, time_of_day
from core.engine.ticks.activity import (
    ActivityState,
    Levels,
    Steps,
    activity_rules,
    type_indices,
    update_activity,
)
from core.engine.ticks.bars import NO_BAR, Prices, bar_ends, initial_bars, make_bars
from core.engine.ticks.cleaning import (
    NO_EVENT,
    QUOTE_EVENT,
    Cleaned,
    CleaningRules,
    Doubt,
    clean_ticks,
    initial_cleaning,
)
from core.engine.ticks.instants import (
    STANDS_NS,
    InstantRules,
    TickPrices,
    find_instants,
    initial_instants,
)
from core.events import CLOSE, LENGTH, Batch, is_tick
from core.model import DayShape, SessionModel, TickModel
from core.times import HOUR, MINUTE, NEVER, SECOND, duration_ns

_NO_ACTIVITY = no_activity(0)
_WARM_UP_HOURS = 5 / 60
_TYPICAL_SESSION = 12 * HOUR  # between an exchange's and a whole day
_REBOUND = 0.25  # of the daily jump threshold


class Burst(NamedTuple):
    position: int  # the row at which it became known
    market: int
    ts: int
    ratio: float
    fired: bool


class TickOutput(NamedTuple):
    cleaned: Cleaned  # one row for each tick
    bars: Batch
    positions: Ints  # the row that each bar comes before
    activity: Activity  # as each bar ended
    peaks: Floats  # each bar's highest burst ratio
    bursts: list[Burst]
    instants: Batch  # prices that must not wait for their bar
    instant_positions: Ints


class Clock(NamedTuple):
    now: Ints  # one entry: every bar that ends by then has been made


class TickStage:
    """Owns each symbol's quotes, open bar and activity. `Engine` and `SymbolEngine` call it."""

    def __init__(
        self,
        clocks: Clocks,
        markets: Sequence[MarketConfig],
        models: Sequence[TickModel | None],
        method: Method,
        sessions: Sequence[SessionModel | None] = (),
    ) -> None:
        """With `sessions`, it also takes the ticks of markets of bars, as their live prices."""
        self._clocks, sessions = clocks, sessions or [None] * len(models)
        is_live = np.array([bool(s and not m) for s, m in zip(sessions, models, strict=True)])
        bar_ns = np.array([duration_ns(market.bar) for market in markets])
        own_ns = np.array([market.intraday_ns for market in markets])
        self._intraday_ns = np.where(is_live, np.gcd(bar_ns, MINUTE), own_ns)
        self._length = np.where(is_live, self._intraday_ns / SECOND, np.nan)
        models = [
            _live_rules(market, session) if session and not model else model
            for market, model, session in zip(markets, models, sessions, strict=True)
        ]
        self._rules = CleaningRules(
            takes_ticks=np.array([model is not None for model in models]),
            from_mid=np.array([model is not None and model.price == "mid" for model in models]),
            from_either=is_live & [market.price is None for market in markets],
            quote_threshold=np.array([(m and m.quote_threshold) or np.inf for m in models], float),
            bad_print=np.array([(m and m.bad_print) or np.inf for m in models], float),
        )
        sizes = np.array(
            [(s.fall_threshold, s.rise_threshold) if s else (None,) * 2 for s in sessions], float
        )
        rebound = np.exp(sizes * [_REBOUND, -_REBOUND])
        is_sampled = (bar_ns > MINUTE) & ~is_live & [session is not None for session in sessions]
        self._instant_rules = InstantRules(rebound[:, 0].copy(), rebound[:, 1].copy(), is_sampled)
        self.instants = initial_instants(len(models))
        activities = [model.activity if model else None for model in models]
        window = duration_ns(method.activity.burst_window)
        # By then any burst has faded, and is read once more to end it.
        self._silence_ns = 10 * window
        self._activity_rules, self.activity = activity_rules(activities, window)
        self.cleaning, self.bars = initial_cleaning(len(models)), initial_bars(len(models))
        self.clock = Clock(np.full(1, NEVER))

        self._has_type = np.zeros((len(models), 2), bool)
        baselines: list[DayShape | None] = [None] * (2 * len(models))
        norms = baselines.copy()
        for m, model in enumerate(activities):
            for n, kind in enumerate(type_indices(model) if model else []):
                assert model is not None
                self._has_type[m, kind], norms[2 * m + kind] = True, model.norms[n]
                offsets = np.round(np.asarray(model.hawkes.knots) * HOUR).astype(int).tolist()
                values = model.hawkes.baseline_at_knots[n].tolist()
                baselines[2 * m + kind] = DayShape(offsets=offsets, values=values)
        self._unmodelled = np.flatnonzero(~self._has_type.any(axis=1))
        self._session_ns = np.round(self._activity_rules.session * HOUR).astype(np.int64)
        self._baselines, self._norms = day_shapes(baselines), day_shapes(norms)
        self._typical_move = np.array([a and a.typical_move for a in activities], float)
        self._hours_a_year = np.array([a.hours_a_year if a else np.nan for a in activities])

    def process(self, batch: Batch, bursting: Bools | None) -> TickOutput:
        """Take the ticks of a batch, and the time from all its rows. None raises no bursts."""
        rows = np.flatnonzero(is_tick(batch.kind))
        are_all = rows.size == batch.size
        ticks = batch if are_all else batch.take(rows)
        place = self._clocks.place(ticks.market, ticks.ts)

        # A tick whose bar has gone goes into the one that is open, so its price is not lost.
        times = np.maximum.accumulate(np.concatenate([self.clock.now, batch.ts]))
        self.clock.now[0], now = times[-1], times[1:] if are_all else times[1:][rows]
        present = place if np.array_equal(now, ticks.ts) else self._clocks.place(ticks.market, now)
        length = self._intraday_ns[ticks.market]
        # A print that stands for ten seconds, and to the end of that bar, is real.
        doubt = Doubt(now, bar_ends(now + STANDS_NS, present, length))
        cleaned = clean_ticks(self._rules, self.cleaning, ticks, place, doubt)

        prices = Prices(
            now, ticks.market, bar_ends(now, present, length), cleaned.prices, doubt.until
        )
        if not are_all:
            of_ticks, no_bar = prices, np.full(batch.size, NO_BAR)
            no_price = np.full((batch.size, 3), np.nan)
            prices = Prices(times[1:], batch.market, no_bar, no_price, no_bar.copy())
            for wide, narrow in zip(prices[2:], of_ticks[2:], strict=True):
                wide[rows] = narrow
        bars, positions = make_bars(self.bars, prices, self._silence_ns)
        bars.values[:, LENGTH] = self._length[bars.market]
        priced = TickPrices(rows, ticks.market, cleaned.price, present.session_close)
        instants = find_instants(self._instant_rules, self.instants, times[1:], priced)

        found = np.flatnonzero(cleaned.event != NO_EVENT)
        value = np.fmax(cleaned.mid, cleaned.size)  # a tick has one or the other
        columns: list[NDArray[Any]] = [rows, ticks.ts, ticks.market, cleaned.event, value]
        columns = [column[found] for column in columns]
        if bars.size:  # each is read just before the row that ended it
            readings: list[Any] = [positions, bars.ts, bars.market, NO_EVENT, np.nan]
            at = np.searchsorted(columns[0], positions)
            columns = [np.insert(c, at, read) for c, read in zip(columns, readings, strict=True)]
        position, steps = columns[0], self._steps(*columns[1:])
        activity, levels, changes = self._run(self.activity, steps, bursting)
        # Without a norm these mean nothing, and a later model would take them over.
        self.activity.recent[self._unmodelled] = self.activity.peak[self._unmodelled] = 0
        bursts = [
            Burst(int(position[n]), int(steps.market[n]), int(steps.ts[n]), ratio, fired)
            for n, ratio, fired in changes
        ]
        real = ~np.isnan(bars.values[:, CLOSE])
        activity = Activity._make(column[real] for column in activity)
        return TickOutput(
            cleaned,
            bars.take(real),
            positions[real],
            activity,
            levels.peak[real],
            bursts,
            *instants,
        )

    def state(self) -> dict[str, NDArray[Any]]:
        parts = {
            part: getattr(self, part)
            for part in ("cleaning", "bars", "instants", "activity", "clock")
        }
        return {f"{p}.{k}": a for p, state in parts.items() for k, a in state._asdict().items()}

    def cover(self, ts: Ints) -> None:
        """Tabulate the calendars for these times, and for all that the state refers to."""
        known = np.concatenate([ts, self.activity.ts, self.clock.now])
        if (known := known[known != NEVER]).size:
            self._clocks.cover(int(known.min()), int(known.max()))

    def take_over(
        self, arrays: Mapping[str, NDArray[Any]], old_names: Sequence[str], names: Sequence[str]
    ) -> None:
        """Carry on the quotes, unfinished bars and bursts from the state under another model.

        Excitation belongs to its model's components. If ticks have come since this model's history,
        the old model's stands in if it has as many, and the gauges wait until they have warmed up.
        """
        index = {name: m for m, name in enumerate(old_names)}
        was = np.array([index.get(name, -1) for name in names])
        self.cover(np.r_[arrays["cleaning.last_ts"], arrays["clock.now"]])
        rows = np.flatnonzero(self._rules.takes_ticks & (was >= 0))
        rows = rows[arrays["cleaning.last_ts"][was[rows]] != NEVER]
        rows, activity = rows[arrays["clock.now"] >= self.activity.ts[rows]], self.activity
        self.clock.now[:] = arrays["clock.now"]
        for name, array in self.state().items():
            if name.startswith(("cleaning.", "bars.", "instants.")) and name in arrays:
                array[rows] = arrays[name][was[rows]]
        last_tick, fitted = (
            self._clocks.own(rows, ts[rows]) for ts in (self.cleaning.last_ts, activity.ts)
        )
        missed = rows[last_tick > fitted]
        level, spill = (arrays[f"activity.{name}"][was[missed]] for name in ("level", "spill"))
        counts, width = _components(level), min(level.shape[3], activity.level.shape[3])
        counts *= counts == _components(activity.level[missed])
        is_kept = np.arange(width) < counts[:, None, None, None]
        activity.level[missed] = activity.spill[missed] = activity.observed[missed] = 0
        activity.level[missed, ..., :width] = level[..., :width] * is_kept
        activity.spill[missed, ..., :width] = spill[..., :width] * is_kept
        for name, at in (
            ("ts", missed),
            ("is_inherited", missed),
            ("recent", rows),
            ("peak", rows),
        ):
            getattr(activity, name)[at] = arrays[f"activity.{name}"][was[at]]
        activity.mid[rows] = arrays["activity.mid"][was[rows]]

    def snapshot(self) -> Activity:
        """As of the stage's own time, since ticks after it are still to come. Changes nothing."""
        state = ActivityState._make(array.copy() for array in self.activity)
        live = np.flatnonzero(self._has_type.any(axis=1) & (self.cleaning.last_ts != NEVER))
        now, nothing = np.full(live.size, self.clock.now[0]), np.full(live.size, np.nan)
        steps = self._steps(now, live, np.full(live.size, NO_EVENT), nothing)
        return self._run(state, steps, None)[0].spread(live, state.ts.size)

    def _steps(self, ts: Ints, market: Ints, event: Ints, value: Floats) -> Steps:
        place = self._clocks.place(market, ts)
        usual = self._usual(market, place, self._activity_rules.burst_type[market])
        return Steps(ts, market, event, value, usual, place)

    def _usual(self, market: Ints, place: Place, kind: Ints | int) -> Floats:
        when = time_of_day(place.offset, place.length, self._session_ns[market])
        return read_shapes(self._norms, 2 * market + kind, when)

    def _run(
        self, state: ActivityState, steps: Steps, bursting: Bools | None
    ) -> tuple[Activity, Levels, list[tuple[int, float, bool]]]:
        rules, everyone = self._activity_rules, np.arange(state.ts.size)
        if bursting is None:
            rules = rules._replace(fire=np.full(everyone.size, np.inf))
            bursting = np.zeros(everyone.size, bool)
        last = self._clocks.place(everyone, state.ts)
        levels, changes = update_activity(rules, state, steps, last, bursting)
        if not (readings := np.flatnonzero(steps.event == NO_EVENT)).size:
            return _NO_ACTIVITY, levels, changes

        market, place = steps.market[readings], steps.place.take(readings)
        baseline = np.column_stack(
            [read_shapes(self._baselines, 2 * market + k, place.offset) for k in (0, 1)]
        )
        usual = np.column_stack([self._usual(market, place, kind) for kind in (0, 1)])
        shown = self._has_type[market] & (levels.observed >= _WARM_UP_HOURS)[:, None]
        own, cross = levels.parts[:, [0, 1], [0, 1]], levels.parts[:, [0, 1], [1, 0]]
        intensity = np.where(shown, baseline + own + cross, np.nan)
        whole = np.maximum(intensity, np.finfo(float).tiny)
        # Equation 29, with the moves that events really make: most pass the threshold.
        step = self._typical_move[market] / levels.mid
        activity = Activity(
            intensity=intensity / 3600,
            relative=intensity / usual,
            self_share=own / whole,
            cross_share=cross / whole,
            volatility=step * np.sqrt(intensity[:, QUOTE_EVENT] * self._hours_a_year[market]),
            burst=np.where(shown.any(axis=1), levels.burst, np.nan),
        )
        return activity, levels, changes


def _live_rules(market: MarketConfig, session: SessionModel) -> TickModel:
    """For a market that was calibrated without ticks: a step of one bar's deviation is doubted."""
    share_of_day = (market.intraday_ns or 5 * MINUTE) / _TYPICAL_SESSION
    bad_print = float(np.sqrt(session.variance * share_of_day)) or None
    return TickModel(price=market.price or "trade", quote_threshold=None, bad_print=bad_print)


def _components(level: Floats) -> Ints:
    """For each market, up to the slowest that holds anything."""
    numbers = level.any(axis=(1, 2)) * np.arange(1, level.shape[3] + 1)
    return np.asarray(numbers.max(axis=1, initial=0))
