"""The cross-market stage: from each market's jumps to intensities, stress and forecasts."""

from collections.abc import Sequence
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
    Path,
    excitation,
    initial_intensity,
    intensity_after,
    update_intensity,
)
from core.model import Model
from core.stats.co_jumps import initial_co_jumps, type_jumps
from core.times import NEVER, SECOND


class Timeline(NamedTuple):
    """Both are NEVER until an event has been applied."""

    first: Ints  # one entry: the first event's time
    now: Ints  # one entry: the latest event's time


class Past(NamedTuple):
    """The state after some moment, from which it then decays."""

    now: int
    traces: Floats
    pending: Floats
    hazards: Floats
    last_ts: Ints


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
        self._variance = scorer.var.variance
        self._baseline = MovingBaseline(model, scorer.bar_days)
        self._forecaster = Forecaster(
            model, self._layout, self._baseline.decay, scorer.bar_days, horizons
        )
        self.intensity = initial_intensity(self._layout)
        self.co_jumps = initial_co_jumps(len(model.markets))
        self.timeline = Timeline(np.full(1, NEVER), np.full(1, NEVER))

    @property
    def now(self) -> int:
        return int(self.timeline.now[0])

    def _tail_hazards(self) -> Floats:
        return self._baseline.hazards(np.arange(self._mean.size), self._variance)

    def past(self, last_ts: Ints) -> Past:
        traces, pending = self.intensity.traces.copy(), _row_sums(self.intensity.pending)
        return Past(self.now, traces, pending, self._tail_hazards(), last_ts.copy())

    def update(self, scores: Scores, began: Past, latest: Ints) -> Stress:
        """Apply events to the state that was `began`. `latest` is as from `latest_by_market`."""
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
        return self._step(self.intensity, now, stamps, by_market, happened)

    def at(self, ts: int, last_ts: Ints) -> Stress:
        """The state at a later time if nothing happens until then. Changes nothing."""
        state = IntensityState(*(array.copy() for array in self.intensity))
        now = np.array([self.now, ts])
        by_market = (np.tile(last_ts, (2, 1)), np.tile(self._tail_hazards(), (2, 1)))
        return self._step(state, now, now[1:], by_market, _Happened())

    def probability(self, stress: Stress, moment: Ints, market: Ints) -> Floats:
        rows = (moment, market)
        return self._forecaster.probability(self._clocks, stress.moments, stress.path, rows)

    def time_below(self, level: float, market: int, past: Past, until: int) -> int:
        """When stress, decaying from `past`, passes under `level`, to a second of open time."""
        span = (until if past.now == NEVER else past.now, until)
        start, end = self._clocks.shared(np.array(span))
        counted = self.reporting(np.array([past.now]), past.last_ts[None])
        excess = self._baseline.excess(past.hazards)
        ages = (start - self._clocks.shared(self._bar_starts(past.last_ts))) / self._day_ns
        low, high = -1, (end - start) // SECOND + 1
        while high - low > 1:
            middle = (low + high) // 2
            intensity = intensity_after(
                self._layout,
                past.traces,
                past.pending,
                ages,
                excess,
                middle * SECOND / self._day_ns,
            )
            below = self._ratios(intensity[None], counted)[0, market] < level
            low, high = (low, middle) if below else (middle, high)
        return int(
            np.clip(self._clocks.time_of_shared(np.array([start + high * SECOND]))[0], *span)
        )

    def last_whole_second(self, ts: int) -> int:
        """The last time up to `ts` at which `time_below` could place a crossing."""
        start, end = self._clocks.shared(np.array([self.now, ts]))
        reading = np.array([end - (end - start) % SECOND])
        return int(np.clip(self._clocks.time_of_shared(reading)[0], self.now, ts))

    def _step(
        self,
        state: IntensityState,
        now: Ints,
        stamps: Ints,
        by_market: tuple[Ints, Floats],
        happened: _Happened,
    ) -> Stress:
        last_ts, hazards = by_market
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
        path = update_intensity(self._layout, state, arrivals)
        reporting = self.reporting(now, last_ts)
        return Stress(
            moments=Moments(now[1:], bar_start[1:], open_for[1:], excess[1:]),
            path=path,
            hazards=hazards[1:],
            last_ts=last_ts[1:],
            before=self._ratios(path.before, reporting[:-1]),
            stress=self._ratios(path.intensity, reporting[1:]),
            lasting=self._ratios(path.lasting, reporting[1:]),
            shares=path.parts / np.maximum(path.intensity, np.finfo(float).tiny)[:, :, None],
            reporting=reporting[1:],
        )

    def _bar_starts(self, last_ts: Ints) -> Ints:
        return np.where(last_ts == NEVER, self.timeline.first[0], last_ts)

    def _ratios(self, intensity: Floats, reporting: Bools) -> Floats:
        """A silent market would read as calm, so the system's ratio leaves it out if it can."""
        counted = reporting[:, :-1] | ~reporting[:, -1:]
        total, usual = (_row_sums(x * counted) for x in (intensity, self._mean))
        return np.column_stack([intensity / self._mean, total / usual])

    def reporting(self, now: Ints, last_ts: Ints) -> Bools:
        """Whether each market's bars are still coming. Silence from events is news in itself."""
        market = np.tile(np.arange(self._mean.size), now.size)
        silence = self._clocks.own(market, np.repeat(now, self._mean.size))
        silence -= self._clocks.own(market, last_ts.ravel())
        recent = silence.reshape(last_ts.shape) <= self._rules.max_missed + 1.5 * self._rules.bar
        reporting = (self._rules.bar == 0) | (recent & (last_ts != NEVER))
        return np.column_stack([reporting, reporting.any(axis=1)])


@kernel
def _row_sums(values: Floats) -> Floats:
    """From left to right. How numpy's sum rounds depends on the shape, and so on the batch."""
    sums = np.zeros(values.shape[0])
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            sums[row] += values[row, column]
    return sums
