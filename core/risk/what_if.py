"""How the markets would respond to a shock: the same random numbers, with it and without."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy  # as in weights.py
from scipy import sparse

from core.arrays import Floats, Ints
from core.config.risk import RiskConfig
from core.engine.output import SimulationStart
from core.errors import InputError
from core.events import EVENT, MARK, RETURN, VALUE, WIDTH, Batch
from core.model import Model
from core.risk.assessment import Figures, Scope, figures_of, plan
from core.risk.estimates import Estimates, tail
from core.risk.open_sessions import is_live
from core.risk.paths import Scenario, Totals, simulate
from core.risk.scenarios import Scenarios
from core.risk.timetable import Timetable

HORIZONS = 6  # that a response is followed for

_RAISED, _CLEAR = 0.05, 3.0  # a smaller share of a figure, or fewer standard errors, is no rise


class Lasts(NamedTuple):
    """Trading days until so much of a rise is gone. 0 for no rise, NaN if it outlasts the paths."""

    half: float
    nine_tenths: float


class Course(NamedTuple):
    """By bar, as [market, bar]. NaN past a market's last."""

    figures: Figures  # over the horizon
    hazard: Floats
    jump_probability: Estimates
    var: Estimates  # at the lowest level


class Response(NamedTuple):
    scope: Scope
    shocks: dict[str, float]  # a simple return, or an event's mark
    is_jump: dict[str, bool]
    events: set[str]  # the shocks that are events
    bar_days: Floats
    bars: Ints  # [market]: how many were followed
    without: Course
    with_it: Course

    def jumps_last(self, market: int) -> Lasts | None:
        ours, theirs = (c.hazard[market, : self.bars[market]] for c in (self.with_it, self.without))
        return _lasts(ours - theirs, _RAISED * theirs, self.bar_days[market])

    def var_lasts(self, market: int) -> Lasts | None:
        ours, theirs = (
            Estimates._make(part[market, : self.bars[market]] for part in course.var)
            for course in (self.with_it, self.without)
        )
        least = np.maximum(_RAISED * theirs.value, _CLEAR * np.hypot(ours.error, theirs.error))
        return _lasts(ours.value - theirs.value, least, self.bar_days[market])


def read_shocks(texts: Sequence[str], model: Model) -> dict[str, float]:
    """Read shocks such as SPX=-7%, or banks=1 for a market of events."""
    shocks: dict[str, float] = {}
    for text in texts:
        name, _, size = text.rpartition("=")
        if not name:
            raise InputError(f"write a shock as MARKET=SIZE, such as SPX=-7%, not {text!r}")
        if name not in model.names:
            near = get_close_matches(name.upper(), model.names, 5, 0) or model.names[:5]
            raise InputError(f"the model has no market {name!r}; it has {', '.join(near)}")
        if name in shocks:
            raise InputError(f"{name} is shocked twice")
        try:
            number = float(size.removesuffix("%"))
        except ValueError:
            number = np.nan
        if model.markets[model.names.index(name)].bars:
            if not (size.endswith("%") and -100 < number <= 1000):
                raise InputError(f"give {name}'s move in percent, above -100%, not {size!r}")
            number /= 100
        elif size.endswith("%") or not 0 < number < 1e100:
            raise InputError(
                f"{name} sends events, so give a positive mark such as 1, not {size!r}"
            )
        shocks[name] = number
    return shocks


def what_if(
    scenarios: Scenarios,
    start: SimulationStart,
    settings: RiskConfig,
    shocks: dict[str, float],
    check: Callable[[], None] = lambda: None,
) -> Response:
    scope, table = plan(scenarios, start, settings, HORIZONS)
    market = np.array([scope.names.index(name) for name in shocks])
    has_bars, values = scenarios.has_bars[market], np.full((market.size, WIDTH), np.nan)
    sizes = np.array(list(shocks.values()))
    values[has_bars, VALUE], values[~has_bars, MARK] = np.log1p(sizes[has_bars]), sizes[~has_bars]
    events = Batch(
        np.full(market.size, start.ts), market, np.where(has_bars, RETURN, EVENT), values
    )
    # A shock to a session in progress is part of that day, and is no bar of its own.
    live, so_far, marks = is_live(start)[market], start.day.value.copy(), np.zeros(market.size)
    so_far[market[live]] += values[live, VALUE]
    shocked, marks[~live] = scenarios.shocked(start, events.take(~live))
    shocked = shocked._replace(day=start.day._replace(value=so_far))
    before, after = (scenarios.of("hawkes", state, table) for state in (start, shocked))
    marks[live] = after.sessions.ended(market[live], np.zeros((1, 1)))[0][:, 0]
    after = _backdated(before, after, market[has_bars & ~live], -table.start[table.first])
    without, with_it = (_course(s, scope, table, check) for s in (before, after))
    is_jump = dict(zip(shocks, (marks > 0).tolist(), strict=True))
    marked = set(compress(shocks, ~has_bars))
    return Response(scope, shocks, is_jump, marked, table.days, table.wanted, without, with_it)


def _backdated(before: Scenario, after: Scenario, markets: Ints, open_for: Floats) -> Scenario:
    """To a market's own open bar, its shock comes at the start, as it does to its variance.

    Others feel it from now. The difference is carried by traces that only that market reads.
    """
    process, traces, accrued = after.process, [after.traces], after.accrued.copy()
    moved = np.zeros(accrued.size)
    if process.excess:
        ours, theirs = (process.excess(s.variance[:, None])[:, 0] for s in (after, before))
        moved = process.gather @ (ours - theirs)
    weights = [process.weights]
    for m in markets.tolist():
        spent = (after.traces - before.traces) * -np.expm1(-process.decay * open_for[m])
        weights.append(sparse.diags_array(1.0 * (np.arange(accrued.size) == m)) @ process.weights)
        accrued[m] += (weights[-1] @ spent)[m] + moved[m] * open_for[m]
        traces.append(-spent)
    widened = process._replace(
        weights=sparse.hstack(weights, format="csr"),
        source=np.pad(process.source, (0, process.source.size * markets.size), constant_values=-1),
        decay=np.tile(process.decay, len(traces)),
    )
    return after._replace(process=widened, traces=np.concatenate(traces), accrued=accrued)


def _course(
    scenario: Scenario, scope: Scope, table: Timetable, check: Callable[[], None]
) -> Course:
    totals = Totals(table.wanted // HORIZONS, scenario.sessions.remaining, scope.paths)
    found = np.full((5, len(scope.names), table.wanted.max()), np.nan)
    for closes in simulate(scenario, table, scope.paths, scope.settings.seed, check):
        totals.add(closes)
        var = tail(-np.expm1(closes.value), np.array(scope.levels[:1]))[0]
        chance = (closes.chance.mean(axis=1), closes.chance.std(axis=1) / np.sqrt(scope.paths))
        rows = np.array([closes.hazard.mean(axis=1), *chance, var.value[:, 0], var.error[:, 0]])
        within = closes.nth < table.wanted[closes.markets]
        found[:, closes.markets[within], closes.nth[within]] = rows[:, within]
    found[:, ~scope.is_ready] = np.nan
    var = Estimates(*found[3:]).only(scope.is_priced)
    return Course(figures_of(totals, scope), found[0], Estimates(*found[1:3]), var)


def _lasts(rise: Floats, least: Floats, bar_days: float) -> Lasts | None:
    """From its peak the rise is taken to fall, which smooths out noise and others' holidays."""
    if not rise.size or np.isnan(rise).any():
        return None
    if not np.any(rise > least):
        return Lasts(0.0, 0.0)
    peak = int(np.where(rise > least, rise, 0).argmax())
    falling = scipy.optimize.isotonic_regression(rise[peak:], increasing=False).x
    still = [int(np.sum(falling > share * rise[peak])) for share in (0.5, 0.1)]
    return Lasts._make(float((peak + n) * bar_days) if n < falling.size else np.nan for n in still)
