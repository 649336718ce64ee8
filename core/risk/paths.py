"""Simulates the markets close by close, from the engine's state."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.risk.arrivals import Arrivals, Cells, Process
from core.risk.bar_law import BarLaw, Chances, Drawn
from core.risk.common_moves import CommonMoves, Moves
from core.risk.jump_counter import Counter, Jump
from core.risk.nights import NightLaw, Nights
from core.risk.open_sessions import OpenSessions
from core.risk.timetable import Timetable
from core.stats.co_jumps import membership

# A counted jump excites from the end of its step, so steps are kept short beside the horizon.
_STEPS, _MOST_STEPS, _FADING_A_STEP = 100, 2_000, 0.05


class Scenario(NamedTuple):
    """A model, and where its paths set out from."""

    process: Process
    law: BarLaw
    has_bars: Bools  # [market]
    jump: Jump
    impact: Callable[[int, Floats], Floats]  # of a type's jumps, from its members' severities
    mark_power: float
    traces: Floats
    accrued: Floats  # [row]
    lasting: Floats  # [market]: the intensity, less what is news to the open bar
    variance: Floats  # [market]
    sessions: OpenSessions
    nights: NightLaw


class Closes(NamedTuple):
    """Bars that close together, as [market] or [market, path]."""

    markets: Ints
    nth: Ints  # each one's place among its market's bars
    value: Floats  # the log return; zero for a market of events
    jumped: Bools
    chance: Floats  # its mean is that of `jumped`, with less noise
    hazard: Floats
    gap: Floats | None  # the log return of the night before, if any of them had one


class Totals:
    """[market, path]: what the bars within the horizon add up to.

    A horizon that begins part of the way through a day ends as far through a later one. That
    share of the later bar's variance is added, so the horizon does not shrink as the day passes.
    """

    def __init__(self, wanted: Ints, remaining: Floats, paths: int) -> None:
        self._wanted, self._last_weight = wanted, np.sqrt(1 - remaining)
        self.returns, self.jumped = (
            np.zeros((wanted.size, paths)),
            np.zeros((wanted.size, paths), bool),
        )

    def add(self, closes: Closes) -> None:
        within = closes.nth < self._wanted[closes.markets]
        self.returns[closes.markets[within]] += closes.value[within]
        self.jumped[closes.markets[within]] |= closes.jumped[within]
        if closes.gap is not None:
            self.returns[closes.markets[within]] += closes.gap[within]
        weight = self._last_weight[closes.markets] * (closes.nth == self._wanted[closes.markets])
        if (last := weight > 0).any():
            self.returns[closes.markets[last]] += weight[last, None] * closes.value[last]


def simulate(
    scenario: Scenario, table: Timetable, paths: int, seed: int, check: Callable[[], None]
) -> Iterator[Closes]:
    """`check` is called at each step, and may raise to end the work."""
    walk, now = _Walk(scenario, table, paths, seed), 0.0
    for time in _times(table, scenario.process):
        check()
        walk.advance(time - now)
        if (closing := np.flatnonzero(table.end[walk.bar] <= (now := time))).size:
            yield walk.close(closing)


class _Walk:
    """Owns the state of all paths while `simulate` steps from one close to the next."""

    def __init__(self, scenario: Scenario, table: Timetable, paths: int, seed: int) -> None:
        self._scenario, self._table, self.bar = scenario, table, table.first.copy()
        process, markets = scenario.process, scenario.has_bars.size
        moving, counting, gapping = np.random.default_rng(seed).spawn(3)
        # Of a bar that live prices have begun, only the rest is to come.
        live, self._start = np.flatnonzero(scenario.sessions.is_live), table.start.copy()
        self._start[table.first[live]] = 0
        self._share = scenario.sessions.remaining.copy()  # of each open bar
        self._arrivals = Arrivals(process, scenario.traces, scenario.accrued, paths)
        self._arrivals.take(live)
        self._moves = CommonMoves(scenario.law.correlation, -self._start[self.bar], paths, moving)
        self._nights = Nights(scenario.nights, scenario.law.correlation, paths, gapping)
        self._counter = Counter(np.flatnonzero(process.counted), scenario.jump, paths, counting)
        self._member = membership(markets, process.groups)[:, self._counter.rows]
        self._counted = np.zeros((3, markets, paths))  # each open bar's hazard, jumps and sizes
        self._variance = np.tile(scenario.variance[:, None], paths)
        self._foreseen = np.tile(scenario.lasting[:, None], paths)  # when each open bar began
        self._arrivals.follow(self._variance)

    def advance(self, days: float) -> None:
        self._arrivals.advance(days)
        self._moves.advance(days)
        self._nights.advance(days)
        if (rows := self._counter.rows).size:
            hazard = self._hazard(rows, self._member.argmax(axis=0))
            counts, impacts, sizes = self._counter.count(hazard)
            self._arrivals.excite(rows, impacts)
            self._counted += self._member @ np.array([hazard, counts, sizes])

    def close(self, markets: Ints) -> Closes:
        nth, own = (self.bar - self._table.first)[markets], self._scenario.has_bars[markets]
        (hazard, counts, value), self._counted[:, markets] = self._counted[:, markets], 0
        chance = 1.0 * (counts > 0)
        if own.any():
            usual = self._table.usual[self.bar[markets[own]], None]
            is_live = self._scenario.sessions.is_live[markets] & (nth == 0)
            moves, marks = self._moves.close(markets[own]), np.zeros_like(value)
            found, drawn = self._draw(markets[own], nth[own], moves, usual)
            if (live := is_live[own]).any():
                drawn.value[live], marks[is_live], drawn.variance[live] = self._end_sessions(
                    markets[is_live], moves.whole[live], value[is_live]
                )
                drawn.severity[live] = 0
                marks *= counts == 0  # a jump that was counted has excited already
            self._take_in(markets[own], drawn, marks[own])
            value[own] = (value[own] + drawn.value) * usual
            hazard[own] += found
            counts[own] += drawn.severity > 0
            chance[own] -= np.expm1(-found)
            counts[is_live] += marks[is_live] > 0
            chance[is_live] = counts[is_live] > 0
        gap = self._nights.draw(markets, self._table.follows_night[self.bar[markets]])
        self.bar[markets] += 1
        self._share[markets] = 1
        self._foreseen[markets] = self._arrivals.ahead(markets, self._spans(markets))
        return Closes(markets, nth, value, counts > 0, chance, hazard, gap)

    def _draw(self, markets: Ints, nth: Ints, moves: Moves, usual: Floats) -> tuple[Floats, Drawn]:
        """Jumps elsewhere while a bar is open are news to it. Prices hold only their average."""
        hazard, scenario = self._hazard(markets, markets), self._scenario
        chance = -np.expm1(-hazard)
        held = np.minimum(
            -np.expm1(-self._foreseen[markets] * self._table.days[markets, None]), chance
        )
        is_first = nth <= scenario.sessions.is_live[markets]  # of the whole bars
        held += (~is_first * (chance - held).mean(axis=1))[:, None]
        variance = self._variance[markets]
        return hazard, scenario.law.draw(markets, Chances(chance, held), moves, variance, usual)

    def _end_sessions(
        self, markets: Ints, normals: Floats, counted: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The rest of each day, less its `counted` jumps; the day's mark; the next variance."""
        scenario, share = self._scenario, self._share[markets, None]
        rest = scenario.law.rest(markets, normals, self._variance[markets], share)
        return rest, *scenario.sessions.ended(markets, rest + counted)

    def _take_in(self, markets: Ints, drawn: Drawn, marks: Floats) -> None:
        """A jump has a mark of its own if it ends a live session, and else only a severity."""
        scenario = self._scenario

        def impact(kind: int, cells: Cells) -> Floats:
            mark, usual = marks[cells].max(axis=0), scenario.impact(kind, drawn.severity[cells])
            return np.where(mark > 0, mark**scenario.mark_power, usual)

        self._variance[markets] = drawn.variance
        self._arrivals.excite_together(markets, drawn.severity + marks > 0, impact)
        self._arrivals.follow(self._variance)

    def _hazard(self, rows: Ints, markets: Ints) -> Floats:
        """As in the fit, a bar's is its length times the mean intensity while it was open."""
        days = self._table.days[markets] * self._share[markets]
        return self._arrivals.take(rows) * (days / self._spans(markets))[:, None]

    def _spans(self, markets: Ints) -> Floats:
        bars = self.bar[markets]
        return np.maximum(self._table.end[bars] - self._start[bars], 1e-9)


def _times(table: Timetable, process: Process) -> Floats:
    steps = 0
    if process.counted.any() and process.decay.size:
        steps = int(
            np.clip(table.until * process.decay.max() / _FADING_A_STEP, _STEPS, _MOST_STEPS)
        )
    return np.unique(np.r_[0, table.end[table.closed], np.linspace(0, table.until, steps)])
