"""A published model as something to simulate, and the two that it is compared with."""

from contextlib import suppress
from copy import copy, deepcopy
from typing import Literal

import numpy as np

from core.arrays import Floats, Ints
from core.engine.output import SimulationStart
from core.engine.scoring.scorer import Scorer
from core.engine.session.scale import session_models
from core.engine.stress.baseline import MovingBaseline
from core.engine.stress.intensity import excitation
from core.engine.stress.tail_hazard import FREEDOM
from core.errors import InputError
from core.events import Batch
from core.model import Model
from core.risk.arrivals import Arrivals, Process, hawkes_process
from core.risk.bar_law import BarLaw
from core.risk.correlation_matching import matched_correlation
from core.risk.diffusion_law import DiffusionLaw
from core.risk.filter_law import FilterLaw
from core.risk.lookup_table import Curves
from core.risk.nights import NightLaw
from core.risk.open_sessions import no_sessions, open_sessions
from core.risk.paths import Scenario, Totals, simulate
from core.risk.return_statistics import jump_edges, jump_rates, return_statistics
from core.risk.shock_law import ShockLaw
from core.risk.timetable import Origin, Timetable, timetable
from core.stats.co_jumps import membership
from core.times import NEVER, duration_ns, duration_text

Kind = Literal["hawkes", "poisson", "no_jumps"]

_LOG_VARIANCES = np.linspace(-30, 2, 641)
_PILOT_BARS, _PILOT_PATHS = 10, 5_000


class Scenarios:
    """It has its own scorer and clocks, so it shares nothing with a running engine."""

    def __init__(self, model: Model, history: Batch) -> None:
        self.model, markets = model, model.markets
        self.scorer = Scorer([m.config for m in markets], [m.bars for m in markets], model.method)
        self.has_bars = self.scorer.bar_days > 0
        self._night_share, self._day_variance = np.zeros((2, len(markets)))
        for m, session in enumerate(session_models(model)):
            if session and markets[m].config.is_intraday:
                self._night_share[m] = 1 - session.remaining[0]
                self._day_variance[m] = session.variance
        self._night_shocks = ShockLaw(np.full(1, FREEDOM), np.zeros(1))
        self._law: BarLaw
        self._steady_law: BarLaw
        if model.diffusion:
            self._law = self._steady_law = DiffusionLaw.of(model.diffusion)
        else:
            self._law = law = self._filter_law(history)
            self._steady_law = law.held()
        self._impacts = [np.sort(marks) ** model.hawkes.mark_power for marks in model.hawkes.marks]
        layout = excitation(model.hawkes, model.groups, model.bar_spans)
        self._process = hawkes_process(layout, model.groups, ~self.has_bars | bool(model.diffusion))
        if model.hawkes.volatility_share.any():
            self._baseline = MovingBaseline(model, self.scorer.bar_days)
            market, variance = np.meshgrid(np.arange(len(markets)), np.exp(_LOG_VARIANCES))
            hazards = self._baseline.hazards(market.T.ravel(), variance.T.ravel())
            self._hazards = Curves(_LOG_VARIANCES, np.log(hazards).reshape(len(markets), -1))
            self._process = self._process._replace(excess=self._excess)
        if not model.diffusion:
            hours = [market.config for market in markets]
            calendar = np.array([hours.index(config) for config in hours])
            alike = calendar == calendar[:, None]
            with suppress(InputError):  # the bars are too unlike in length to be simulated far
                self._law.correlation = matched_correlation(
                    self._law.correlation, alike, self._pilot
                )
        self._steady_law.correlation = self._law.correlation

    def of(self, kind: Kind, start: SimulationStart, table: Timetable) -> Scenario:
        process, law, groups = self._process, self._law, (0, len(self.model.groups))
        accrued, lasting = np.pad(start.accrued * self.has_bars, groups), start.lasting
        if kind != "hawkes":
            process, law = process.steady(self._steady_rates(kind)), self.law(kind)
            accrued = process.baseline * np.pad(-table.start[table.first], groups)
            lasting = process.baseline[: lasting.size]
        scenario = self._at_rest(process, law)._replace(
            traces=start.traces, accrued=accrued, lasting=lasting, nights=self._nights(kind, start)
        )
        if kind != "hawkes":
            return scenario
        sessions = open_sessions(self.scorer, law, start)
        return scenario._replace(variance=law.variance(start.var), sessions=sessions)

    def law(self, kind: Kind) -> BarLaw:
        if kind == "no_jumps":
            return self._law.without_jumps(self.hazards(self.mean_rates))
        return self._law if kind == "hawkes" else self._steady_law

    @property
    def mean_rates(self) -> Floats:
        """[type]: the steady intensities under which there are as many jumps as the model has."""
        if self.model.diffusion:
            return self.model.hawkes.mean_intensity
        # A bar holds one jump at most, so its hazard must be a little more than its chance.
        rates, member = jump_rates(self.model), self._member
        chance = np.clip(member @ rates * self.scorer.bar_days, 1e-12, 0.99)
        return np.asarray(rates * (-np.log1p(-chance) / chance)[member.argmax(axis=0)])

    def hazards(self, rates: Floats) -> Floats:
        """Of one bar of each market, at these intensities of the types."""
        return np.asarray(self._member @ rates * self.scorer.bar_days)

    def shocked(self, start: SimulationStart, events: Batch) -> tuple[SimulationStart, Floats]:
        """As if these had just come in besides. Also gives their marks, zero for no jump."""
        if not events.size:
            return start, np.empty(0)
        var, jumps = deepcopy((start.var, start.jumps))
        marks = np.nan_to_num(self.scorer.suppose(events, var, jumps))
        arrivals = Arrivals(self._process, start.traces, np.empty(0), 1)
        power = self.model.hawkes.mark_power
        arrivals.excite_together(
            events.market, marks[:, None] > 0, lambda _, cells: marks[cells[0]].max(0) ** power
        )
        return start._replace(traces=arrivals.traces[:, 0], var=var, jumps=jumps), marks

    @property
    def _member(self) -> Floats:
        return membership(self.has_bars.size, self.model.groups)

    def _at_rest(self, process: Process, law: BarLaw) -> Scenario:
        """With no excitation, the long-run variance, no session in progress and no nights."""
        markets = self.has_bars.size
        return Scenario(
            process=process,
            law=law,
            has_bars=self.has_bars,
            jump=self._jump,
            impact=self._impact,
            mark_power=self.model.hawkes.mark_power,
            traces=np.zeros(process.decay.size),
            accrued=np.zeros(process.counted.size),
            lasting=np.zeros(markets),
            variance=law.variance(None),
            sessions=no_sessions(markets),
            nights=NightLaw(np.zeros(markets), None),
        )

    def _nights(self, kind: Kind, start: SimulationStart) -> NightLaw:
        is_known = (start.day.variance > 0) & (kind == "hawkes")
        variance = np.where(is_known, start.day.variance, self._day_variance)
        shocks = None if kind == "no_jumps" else self._night_shocks
        return NightLaw(np.sqrt(self._night_share * variance), shocks)

    def _steady_rates(self, kind: Kind) -> Floats:
        return np.asarray(self._process.gather @ self.mean_rates * (kind == "poisson"))

    def _filter_law(self, history: Batch) -> FilterLaw:
        self.scorer.clocks.cover(int(history.ts[0]), int(history.ts[-1]))
        edges, scores = jump_edges(self.model), self.scorer.score(history)[0]
        return FilterLaw(
            self.model, return_statistics(self.model, self.scorer, scores, edges), edges
        )

    def _pilot(self, correlation: Floats) -> Floats:
        """That of returns over ten of the longest bars, from the long-run state."""
        law = copy(self._law)
        law.correlation, last = correlation, self.scorer.returns.last_ts
        longest = max(duration_ns(m.config.bar) for m in self.model.markets if m.bars)
        now = int(last.max())
        began, scenario = np.where(last == NEVER, now, last), self._at_rest(self._process, law)
        origin = Origin(now, began, np.full(last.size, NEVER), np.zeros(last.size, bool))
        table = timetable(self.model, self.scorer, origin, duration_text(_PILOT_BARS * longest))
        totals = Totals(table.wanted, scenario.sessions.remaining, _PILOT_PATHS)
        for closes in simulate(scenario, table, _PILOT_PATHS, 0, lambda: None):
            totals.add(closes)
        centred = totals.returns - totals.returns.mean(axis=1, keepdims=True)
        centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
        return np.asarray(centred @ centred.T)

    def _excess(self, variance: Floats) -> Floats:
        hazards = self._hazards.at(np.arange(len(variance)), np.log(np.maximum(variance, 1e-300)))
        return self._baseline.excess(np.exp(hazards).T).T

    def _jump(self, kinds: Ints, uniforms: Floats) -> tuple[Floats, Floats]:
        impacts = np.empty(kinds.size)
        for kind in np.unique(kinds).tolist():
            impacts[kinds == kind] = self._impact(kind, uniforms[None, kinds == kind])
        return impacts, self._law.sizes(kinds, uniforms)

    def _impact(self, kind: int, severities: Floats) -> Floats:
        """From the fitted marks. Simulated returns grow with the variance, and would explode."""
        impacts = self._impacts[kind]
        rank = np.minimum(severities.mean(axis=0) * impacts.size, impacts.size - 1)
        return np.asarray(impacts[rank.astype(np.int64)])
