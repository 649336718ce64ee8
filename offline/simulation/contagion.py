"""A made-up market for the demo, in which sharp falls pass along a chain of symbols."""

from typing import NamedTuple

import numpy as np

from core.arrays import Ints
from core.config.markets import MarketConfig
from core.events import concatenate
from core.stats.hawkes import HawkesModel
from core.times import HOUR, SECOND, parse_utc
from offline.hawkes.simulate import cascade, simulate_hawkes
from offline.history.load import History
from offline.simulation.ticks import Arrivals, draw_arrivals, next_sessions, priced

NAMES = ("SIM-BANK", "SIM-BROKER", "SIM-FUND", "SIM-UTILITY")

_MARKET = MarketConfig(data="ticks", exchange="XNYS")
# Trades, then mid-quote events; per hour.
_ACTIVITY = HawkesModel(
    baseline=[[1200, 500, 300, 300, 900], [900, 400, 250, 250, 500]],
    branching=[[[0.2, 0.25], [0.1, 0.05]], [[0.2, 0.05], [0.1, 0.2]]],
    decay=[3600, 60],
    knots=[0, 0.5, 2.5, 5.5, 6.5],
    spillover=0,
)
# The bank's falls reach the broker, and the broker's the fund. The utility stands apart.
_FALLS = HawkesModel(
    baseline=[0.7, 0.2, 0.2, 0.6],
    branching=[[0.3, 0, 0, 0], [0.9, 0.1, 0, 0], [0, 0.9, 0.1, 0], [0, 0, 0, 0.1]],
    decay=8.0,
)
_SESSION_HOURS, _SHOCK_HOUR, _SHOCK_FALLS = 6.5, 1.0, 8
_FALL_STEPS, _FALL_TRADES = 25, 40


class Scenario(NamedTuple):
    history: History
    last_open: int  # the day from here on holds the shock
    shock: int


def contagion_scenario(days: int = 16) -> Scenario:
    rng = np.random.default_rng(0)
    sessions = next_sessions(_MARKET, parse_utc("2025-03-03"), days)
    falls = simulate_hawkes(_FALLS, (days - 1) * _SESSION_HOURS, seed=0)[0]
    shocked = (days - 1) * _SESSION_HOURS + _SHOCK_HOUR + np.arange(_SHOCK_FALLS) / 50
    spread = cascade(_FALLS, np.zeros(_SHOCK_FALLS, int), shocked, days * _SESSION_HOURS, rng)

    parts = []
    for m in range(len(NAMES)):
        day, hour = np.divmod(np.r_[falls[m], spread.time[spread.kind == m]], _SESSION_HOURS)
        sudden = _sell_offs(sessions.open[day.astype(int)] + (hour * HOUR).astype(np.int64), rng)
        usual = draw_arrivals(_ACTIVITY, ("trade", "quote"), _MARKET, sessions, rng)
        arrivals = Arrivals._make(map(np.concatenate, zip(usual, sudden, strict=True)))
        parts.append(priced(arrivals._replace(size=100 * arrivals.size), m, 200.0, 0.01, rng))
    spans = {
        name: (int(p.ts[0]), int(sessions.close[-1])) for name, p in zip(NAMES, parts, strict=True)
    }
    history = History(
        dict.fromkeys(NAMES, _MARKET), concatenate(parts).in_time_order(), spans, {}, []
    )
    return Scenario(history, int(sessions.open[-1]), int(sessions.open[-1] + _SHOCK_HOUR * HOUR))


def _sell_offs(starts: Ints, rng: np.random.Generator) -> Arrivals:
    """Each is a run of lower quotes and a flurry of trades, over ten seconds."""
    is_trade = np.tile(np.arange(_FALL_STEPS + _FALL_TRADES) >= _FALL_STEPS, starts.size)
    ts = np.repeat(starts, _FALL_STEPS + _FALL_TRADES) + rng.integers(0, 10 * SECOND, is_trade.size)
    return Arrivals(ts, is_trade, np.ones(ts.size), np.where(is_trade, 0.0, -1.0))
