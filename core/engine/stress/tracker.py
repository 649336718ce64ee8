"""The cross-market stage: from each market's jumps to intensities, stress and forecasts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, kernel
from core.engine.moments import carry, moment_bounds
from core.engine.scoring.scorer import Scorer, Scores
from core.engine.stress.baseline import MovingBaseline
from core.engine.stress.forecast import Forecaster, Moments
from core.engine.stress.intensity import (
    Arrivals,
    IntensityState,
    Looks,
    Path,
    Reading,
    excitation,
    initial_intensity,
    read_later,
    update_intensity,
)
from core.engine.stress.provisional import Provisional, ProvisionalTypes
from core.engine.stress.system import system_weights
from core.model import Model
from core.stats.co_jumps import initial_co_jumps, type_jumps
from core.times import NEVER, SECOND


class Timeline(NamedTuple):
    """Both are NEVER until an event has been applied."""

    first: Ints  # one entry: the first event's time
    now: Ints  # one entry: the latest event's time


class Past(NamedTuple):
    """The state after some finished bar, from which it then decays, and the day so far by then."""

    now: int
    traces: Floats
    pending: Floats  # [target, source]
    hazards: Floats
    last_ts: Ints
    day: Provisional | None  # for one moment
    read_until: int  # when that last changed

    @property
    def has_day(self) -> bool:
        return self.day is not None

    def without_the_day(self) -> "Past":
        return self._replace(day=None)


class Stress(NamedTuple):
    """The cross-market state at some moments. A last column is for all markets together."""

    moments: Moments
    path: Path
    hazards: Floats
    last_ts: Ints
    before: Floats
    stress: Floats
    lasting: Floats
    shares: Floats
    reporting: Bools
    has_lapsed: Bools  # its bars had stopped coming, until this moment at least
    day: Provisional | None = None  # what the rest includes of the day so far


class _Happened(NamedTuple):
    """The events of `Arrivals`; by default, one moment without any."""

    first: Ints = np.zeros(2, np.int64)
    market: Ints = np.empty(0, np.int64)
    is_bar: Bools = np.empty(0, bool)
    first_jump: Ints = np.zeros(2, np.int64)
    jump_type: Ints = np.empty(0, np.int64)
    impact: Floats = np.empty(0)


class StressTracker:
    """Owns the Hawkes intensities and the time that they have reached. `MarketStage` calls it."""

    def __init__(self, model: Model, scorer: Scorer, horizons: Sequence[str]) -> None:
        self._clocks = scorer.clocks
        self._rules = scorer.return_rules
        self._day_ns = model.day_ns
        self._mark_power = model.hawkes.mark_power
        self._layout = excitation(model.hawkes, model.groups, model.bar_spans)
        self._mean = np.array([market.mean_intensity for market in model.markets])
        self._weights = system_weights([market.config for market in model.markets], self._mean)
        self._usual_hazard = np.array([market.usual_tail_hazard for market in model.markets])
        self._follows_volatility = model.hawkes.volatility_share[: len(model.markets)] > 0
        self._variance = scorer.var.variance
        self._baseline = MovingBaseline(model, scorer.bar_days)
        self._types = ProvisionalTypes(model)
        self._forecaster = Forecaster(
            model, self._layout, self._baseline.decay, scorer.bar_days, horizons
        )
        self.intensity = initial_intensity(self._layout)
        self.co_jumps = initial_co_jumps(len(model.markets))
        self.timeline = Timeline(np.full(1, NEVER), np.full(1, NEVER))
        self.read_at = np.full(1, NEVER)  # the latest moment at which live prices were read

    @property
    def now(self) -> int:
        return int(self.timeline.now[0])

    @property
    def read_until(self) -> int:
        return max(self.now, int(self.read_at[0]))

    def past(self, last_ts: Ints, day: Provisional | None) -> Past:
        traces, pending = self.intensity.traces.copy(), self.intensity.pending.copy()
        hazards = self._baseline.hazards(np.arange(self._mean.size), self._variance)
        has_lapsed = self._has_lapsed(np.array([self.now]), last_ts[None])[0, :-1]
        hazards = self._in_step(hazards[None], has_lapsed[None])[0][0]
        return Past(self.now, traces, pending, hazards, last_ts.copy(), day, self.read_until)

    def past_of(self, stress: Stress, began: Past, moment: int) -> Past:
        """The state before a moment of what `update` gave. `began` is that before the first."""
        if (g := moment - 1) < 0:
            return began
        path, now = stress.path, int(stress.moments.now[g])
        pending = path.pending_parts[g] if len(path.pending_parts) else np.diag(path.pending[g])
        return Past(now, path.traces[g], pending, stress.hazards[g], stress.last_ts[g], None, now)

    def update(self, scores: Scores, began: Past, latest: Ints, keeps_parts: bool) -> Stress:
        """Apply events to the state that was `began`. `latest` is as from `latest_by_market`.

        `with_day` needs a result that `keeps_parts`.
        """
        events, bounds = scores.events, moment_bounds(scores.events.ts)
        if self.now == NEVER and events.size:
            self.timeline.first[0] = self.timeline.now[0] = events.ts[0]
        stamps = events.ts[bounds[:-1]]
        now = np.maximum.accumulate(np.r_[self.now, stamps])
        self.timeline.now[0] = now[-1]
        marks = np.where(scores.jumps.scored == 1, scores.jumps.mark, np.nan)
        jumps = type_jumps(
            self._layout.types, self.co_jumps, bounds, events.ts, events.market, marks
        )
        happened = _Happened(
            first=bounds,
            market=events.market,
            is_bar=scores.returns.is_bar,
            first_jump=np.searchsorted(jumps.moment, np.arange(bounds.size)),
            jump_type=jumps.kind,
            impact=jumps.sign * jumps.mark**self._mark_power,
        )
        hazards = self._baseline.hazards(events.market, scores.variance[:, 1])
        by_market = (carry(latest, began.last_ts, events.ts), carry(latest, began.hazards, hazards))
        return self._step(self.intensity, now, stamps, by_market, happened, keeps_parts)

    def at(self, ts: int, past: Past) -> Stress:
        """The state at a later time if nothing happens until then. `past` must be the present."""
        state = IntensityState(*(array.copy() for array in self.intensity))
        now = np.array([self.now, ts])
        by_market = (np.tile(past.last_ts, (2, 1)), np.tile(past.hazards, (2, 1)))
        closed = self._step(state, now, now[1:], by_market, _Happened(), past.has_day)
        if past.day is None:
            return closed
        day = Provisional._make(np.repeat(column, 2, axis=0) for column in past.day)
        return self._read_with(closed, past, np.ones(1, np.int64), now[1:], day)

    def with_day(
        self, closed: Stress, began: Past, closed_by: Ints, ts: Ints, day: Provisional
    ) -> tuple[Stress, Callable[[int], Past]]:
        """The day so far laid over what `update` gave, and the state before each of its moments.

        `closed_by` says how many of the update's moments have passed by each of the times `ts`.
        """
        now = np.maximum.accumulate(np.r_[began.read_until, ts])
        self.read_at[0] = now[-1]

        def past_of(moment: int) -> Past:
            base = self.past_of(closed, began, int(closed_by[moment - 1]) if moment else 0)
            own = Provisional._make(column[moment : moment + 1] for column in day)
            return base._replace(day=own, read_until=int(now[moment]))

        stress = self._read_with(closed, began, closed_by, now[1:], day)
        return stress, past_of

    def probability(self, stress: Stress, moment: Ints, market: Ints) -> Floats:
        live = self._types.live_bars(stress.day, len(stress.stress))
        rows = (moment, market)
        return self._forecaster.probability(self._clocks, stress.moments, stress.path, live, rows)

    def time_below(self, level: float, market: int, past: Past, until: int) -> int:
        """When stress, decaying from `past`, passes under `level`, to a second of open time."""
        span = (until if past.now == NEVER else past.now, until)
        start, end = self._clocks.shared(np.array(span))
        counted = self.reporting(np.array([past.now]), past.last_ts[None])
        excess, impact = self._supposed(past.hazards[None], past.day)
        ages = (start - self._clocks.shared(self._bar_starts(past.last_ts))) / self._day_ns
        pending = np.diag(_row_sums(past.pending))[None]  # however it was kept, it rounds alike
        low, high = -1, (end - start) // SECOND + 1
        while high - low > 1:
            middle = (low + high) // 2
            days = np.array([middle * SECOND / self._day_ns])
            look = Looks(np.zeros(1, np.int64), days, ages[None] + days, excess, impact)
            intensity = read_later(self._layout, past.traces[None].copy(), pending, look).intensity
            below = self._ratios(intensity, counted)[0, market] < level
            low, high = (low, middle) if below else (middle, high)
        found = self._clocks.time_of_shared(np.array([start + high * SECOND]))[0]
        return int(np.clip(found, min(max(span[0], past.read_until), until), until))

    def lapse_time(self, market: int, last_ts: Ints) -> int:
        """When a market's bars count as having stopped; for the system, when all markets' do."""
        markets = np.flatnonzero(last_ts != NEVER) if market == last_ts.size else np.array([market])
        allowed = (self._rules.max_missed + 1.5 * self._rules.bar[markets]).astype(np.int64)
        reading = self._clocks.own(markets, last_ts[markets]) + allowed
        return int(self._clocks.time_of_own(markets, reading).max())

    def last_whole_second(self, ts: int) -> int:
        """The last time up to `ts` at which `time_below` could place a crossing."""
        start, end = self._clocks.shared(np.array([self.now, ts]))
        reading = np.array([end - (end - start) % SECOND])
        return int(np.clip(self._clocks.time_of_shared(reading)[0], self.read_until, ts))

    def reporting(self, now: Ints, last_ts: Ints) -> Bools:
        """Whether each market's bars are still coming. Silence from events is news in itself."""
        market = np.tile(np.arange(self._mean.size), now.size)
        silence = self._clocks.own(market, np.repeat(now, self._mean.size))
        silence -= self._clocks.own(market, last_ts.ravel())
        recent = silence.reshape(last_ts.shape) <= self._rules.max_missed + 1.5 * self._rules.bar
        reporting = (self._rules.bar == 0) | (recent & (last_ts != NEVER))
        return np.column_stack([reporting, reporting.any(axis=1)])

    def _has_lapsed(self, now: Ints, last_ts: Ints) -> Bools:
        return _stopped(self.reporting(now, last_ts), last_ts)

    def _in_step(self, hazards: Floats, has_stopped: Bools) -> tuple[Floats, Floats]:
        """A market whose bars have stopped is taken to be as calm or as wild as the others are.

        Gives the hazards, and that level for each moment, where 1 is average.
        """
        counts = self._follows_volatility & ~has_stopped
        total = _row_sums(np.where(counts, hazards / self._usual_hazard, 0.0))[:, None]
        count = counts.sum(axis=1, keepdims=True)
        level = np.where(count > 0, total / np.maximum(count, 1), 1.0)
        return np.where(has_stopped, level * self._usual_hazard, hazards), level

    def _step(
        self,
        state: IntensityState,
        now: Ints,
        stamps: Ints,
        by_market: tuple[Ints, Floats],
        happened: _Happened,
        keeps_parts: bool,
    ) -> Stress:
        last_ts, reporting = by_market[0], self.reporting(now, by_market[0])
        has_stopped = _stopped(reporting, last_ts)[:, :-1]
        hazards, level = self._in_step(by_market[1], has_stopped)
        excess = self._baseline.excess(hazards)
        clock = self._clocks.shared(now)
        bar_start = self._bar_starts(last_ts)
        open_for = (clock[:, None] - self._clocks.shared(bar_start)) / self._day_ns
        lateness = (clock[1:] - self._clocks.shared(stamps)) / self._day_ns
        elapsed = np.diff(clock) / self._day_ns
        arrivals = Arrivals(
            elapsed=elapsed,
            lateness=lateness,
            open_for=open_for,
            excess=excess,
            **happened._asdict(),
        )
        path = update_intensity(self._layout, state, arrivals, keeps_parts)
        np.copyto(path.accrued, self._mean * (level * open_for)[1:], where=has_stopped[1:])
        return Stress(
            moments=Moments(now[1:], bar_start[1:], open_for[1:], excess[1:]),
            path=path,
            hazards=hazards[1:],
            last_ts=last_ts[1:],
            before=self._ratios(path.before, reporting[:-1]),
            stress=self._ratios(path.intensity, reporting[1:]),
            lasting=self._ratios(path.lasting, reporting[1:]),
            shares=_shares(path),
            reporting=reporting[1:],
            has_lapsed=self._has_lapsed(now[1:], last_ts[:-1]),
        )

    def _read_with(
        self, closed: Stress, began: Past, closed_by: Ints, now: Ints, day: Provisional
    ) -> Stress:
        """At a finished bar's own moment with nothing provisional, it gives `closed` to the bit."""
        path = closed.path
        traces, pending = (
            np.r_[[began.traces], path.traces],
            np.r_[[began.pending], path.pending_parts],
        )
        last_ts, hazards = (
            np.r_[[began.last_ts], closed.last_ts],
            np.r_[[began.hazards], closed.hazards],
        )
        base_now = np.r_[began.now, closed.moments.now]
        base_clock, clock = self._clocks.shared(base_now), self._clocks.shared(now)
        bar_start = self._bar_starts(last_ts)
        base_ages = (base_clock[:, None] - self._clocks.shared(bar_start)) / self._day_ns
        base = np.r_[0, closed_by]
        excess, impact = self._supposed(hazards[base], day)

        def read(which: slice) -> Reading:
            days = (clock - base_clock[base[which]]) / self._day_ns
            ages = base_ages[base[which]] + days[:, None]
            looks = Looks(base[which], days, ages, excess[which], impact[which])
            return read_later(self._layout, traces, pending, looks)

        before, after = read(slice(-1)), read(slice(1, None))
        reporting = self.reporting(now, last_ts[closed_by])
        # Only `at` wants the rest of the path, and its one moment is that of `closed`.
        path = path._replace(**after._asdict())
        return Stress(
            moments=closed.moments._replace(now=now, excess=excess[1:]),
            path=path,
            hazards=hazards[closed_by],
            last_ts=last_ts[closed_by],
            before=self._ratios(before.intensity, self.reporting(base_now, last_ts)[base[:-1]]),
            stress=self._ratios(after.intensity, reporting),
            lasting=self._ratios(after.lasting, reporting),
            shares=_shares(path),
            reporting=reporting,
            has_lapsed=self._has_lapsed(now, last_ts[base[:-1]]),
            day=Provisional._make(column[1:] for column in day),
        )

    def _supposed(self, hazards: Floats, day: Provisional | None) -> tuple[Floats, Floats]:
        """[moment, type]: the excess of each baseline, and the impact of provisional jumps."""
        if day is not None:
            moment, market = np.nonzero(~np.isnan(day.variance))
            hazards = hazards.copy()
            hazards[moment, market] = self._baseline.hazards(market, day.variance[moment, market])
        live = self._types.live_bars(day, len(hazards))
        return self._baseline.excess(hazards), np.nan_to_num(live.chance * live.impact)

    def _bar_starts(self, last_ts: Ints) -> Ints:
        return np.where(last_ts == NEVER, self.timeline.first[0], last_ts)

    def _ratios(self, intensity: Floats, reporting: Bools) -> Floats:
        """A silent market would read as calm, so the system's ratio leaves it out if it can."""
        counted = (reporting[:, :-1] | ~reporting[:, -1:]) * self._weights
        total, usual = (_row_sums(x * counted) for x in (intensity, self._mean))
        return np.column_stack([intensity / self._mean, total / usual])


def _stopped(reporting: Bools, last_ts: Ints) -> Bools:
    """Those that have sent bars, and no longer do."""
    has_sent = last_ts != NEVER
    return np.asarray(~reporting & np.column_stack([has_sent, has_sent.any(axis=1)]))


def _shares(path: Path) -> Floats:
    return np.asarray(path.parts / np.maximum(path.intensity, np.finfo(float).tiny)[:, :, None])


@kernel
def _row_sums(values: Floats) -> Floats:
    """From left to right. How numpy's sum rounds depends on the shape, and so on the batch."""
    sums = np.zeros(values.shape[0])
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            sums[row] += values[row, column]
    return sums
