"""Simulates the markets close by close, from the engine's state."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.risk.arrivals import Arrivals, Process
from core.risk.bar_law import BarLaw, Chances, Drawn
from core.risk.common_moves import CommonMoves
from core.risk.jump_counter import Counter, Jump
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
    traces: Floats
    accrued: Floats  # [row]
    lasting: Floats  # [market]: the intensity, less what is news to the open bar
    variance: Floats  # [market]


class Closes(NamedTuple):
    """Bars that close together, as [market] or [market, path]."""

    markets: Ints
    nth: Ints  # each one's place among its market's bars
    value: Floats  # the log return; zero for a market of events
    jumped: Bools
    chance: Floats  # its mean is that of `jumped`, with less noise
    hazard: Floats


class Totals:
    """[market, path]: what the bars within the horizon add up to."""

    def __init__(self, wanted: Ints, paths: int) -> None:
        self._wanted = wanted
        self.returns, self.jumped = (
            np.zeros((wanted.size, paths)),
            np.zeros((wanted.size, paths), bool),
        )

    def add(self, closes: Closes) -> None:
        within = closes.nth < self._wanted[closes.markets]
        self.returns[closes.markets[within]] += closes.value[within]
        self.jumped[closes.markets[within]] |= closes.jumped[within]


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
        moving, counting = np.random.default_rng(seed).spawn(2)
        self._arrivals = Arrivals(process, scenario.traces, scenario.accrued, paths)
        self._moves = CommonMoves(scenario.law.correlation, -table.start[self.bar], paths, moving)
        self._counter = Counter(np.flatnonzero(process.counted), scenario.jump, paths, counting)
        self._member = membership(markets, process.groups)[:, self._counter.rows]
        self._counted = np.zeros((3, markets, paths))  # each open bar's hazard, jumps and sizes
        self._variance = np.tile(scenario.variance[:, None], paths)
        self._foreseen = np.tile(scenario.lasting[:, None], paths)  # when each open bar began
        self._arrivals.follow(self._variance)

    def advance(self, days: float) -> None:
        self._arrivals.advance(days)
        self._moves.advance(days)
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
            found, drawn = self._draw(markets[own], nth[own] == 0, usual)
            value[own] = (value[own] + drawn.value) * usual
            hazard[own] += found
            counts[own] += drawn.severity > 0
            chance[own] -= np.expm1(-found)
        self.bar[markets] += 1
        self._foreseen[markets] = self._arrivals.ahead(markets, self._spans(markets))
        return Closes(markets, nth, value, counts > 0, chance, hazard)

    def _draw(self, markets: Ints, is_first: Bools, usual: Floats) -> tuple[Floats, Drawn]:
        """Jumps elsewhere while a bar is open are news to it. Prices hold only their average."""
        hazard, scenario = self._hazard(markets, markets), self._scenario
        chance = -np.expm1(-hazard)
        held = np.minimum(
            -np.expm1(-self._foreseen[markets] * self._table.days[markets, None]), chance
        )
        held += (~is_first * (chance - held).mean(axis=1))[:, None]
        moves, variance = self._moves.close(markets), self._variance[markets]
        drawn = scenario.law.draw(markets, Chances(chance, held), moves, variance, usual)
        self._variance[markets] = drawn.variance
        self._arrivals.excite_together(markets, drawn.severity, scenario.impact)
        self._arrivals.follow(self._variance)
        return hazard, drawn

    def _hazard(self, rows: Ints, markets: Ints) -> Floats:
        """As in the fit, a bar's is its length times the mean intensity while it was open."""
        return (
            self._arrivals.take(rows) * (self._table.days[markets] / self._spans(markets))[:, None]
        )

    def _spans(self, markets: Ints) -> Floats:
        bars = self.bar[markets]
        return np.maximum(self._table.end[bars] - self._table.start[bars], 1e-9)


def _times(table: Timetable, process: Process) -> Floats:
    steps = 0
    if process.counted.any() and process.decay.size:
        steps = int(
            np.clip(table.until * process.decay.max() / _FADING_A_STEP, _STEPS, _MOST_STEPS)
        )
    return np.unique(np.r_[0, table.end[table.closed], np.linspace(0, table.until, steps)])
