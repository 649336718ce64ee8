"""A made-up market of many symbols, each with ten trades and quotes a second."""

from functools import cache

import numpy as np

from core.config.markets import MarketConfig
from core.config.method import ActivityConfig, Method
from core.events import CLOSE, QUOTE, Batch, concatenate
from core.stats.hawkes import HawkesModel
from core.storage.model_store import ModelStore, Published
from core.times import HOUR, parse_utc
from offline.calibration.calibrate import calibrate
from offline.hawkes.simulate import simulate_sessions
from offline.history.load import History
from offline.simulation.ticks import Arrivals, draw_arrivals, next_sessions, priced

MARKET = MarketConfig(data="ticks", exchange="XNYS")
DAYS = next_sessions(MARKET, parse_utc("2025-03-03"), 4)
OPEN = int(DAYS.open[-1])
METHOD = Method(activity=ActivityConfig(components=2, spillover="none", max_sessions=1))
A_SECOND = 10


def activity(a_second=A_SECOND):
    def scaled(scale):
        branching = [[[0.2, 0.25], [0.1, 0.05]], [[0.2, 0.05], [0.1, 0.2]]]
        baseline = scale * np.array([[4, 4], [3, 3]])
        return HawkesModel(baseline, branching, [36_000, 300], knots=[0, 6.5], spillover=0)

    return scaled(3600 * a_second / scaled(1).mean_intensity.sum())


@cache
def one_symbol(folder):
    """Calibrated on three days, and kept in the folder."""
    if not (store := ModelStore(folder / "one")).versions():
        rng = np.random.default_rng(0)
        drawn = draw_arrivals(activity(), ("trade", "quote"), MARKET, DAYS.take(np.arange(3)), rng)
        ticks = priced(drawn, 0, 200.0, 0.005, rng)
        spans = {"S": (int(ticks.ts[0]), int(ticks.ts[-1]))}
        fit = calibrate(History({"S": MARKET}, ticks, spans, {}, []), METHOD)
        store.publish(fit.model, fit.recent)
    return store.current()


@cache
def many_symbols(folder, count):
    """Copies of that one. Every tenth symbol's jumps excite the next nine."""
    one, everyone = one_symbol(folder), np.arange(count)
    names, leader, hawkes = [f"S{m:03}" for m in everyone], everyone // 10 * 10, one.model.hawkes
    branching = 0.2 * np.eye(count)
    branching[everyone, leader] = 0.2
    markets = tuple(
        one.model.markets[0].model_copy(update={"name": name, "sources": (names[leader[m]],)})
        for m, name in enumerate(names)
    )
    wide = HawkesModel(np.full(count, 0.6 * hawkes.baseline[0]), branching, 30.0, mark_power=0)
    bars, rng = one.history.take(slice(-390, None)), np.random.default_rng(1)
    steps, parts = np.diff(np.log(bars.values[:, CLOSE]), prepend=np.log(bars.values[0, CLOSE])), []
    for m in everyone:
        closes = 200 * np.exp(np.cumsum(rng.permutation(steps)) - steps.sum())
        parts.append(bars._replace(market=bars.market + m, values=flat_bars(closes)))
    model = one.model.model_copy(update={"markets": markets, "hawkes": wide})
    return Published(1, model, concatenate(parts).in_time_order(), f"{count} symbols")


def flat_bars(closes):
    """The values of bars that each have one price, and no length."""
    return np.c_[closes, closes, closes, closes, np.full(len(closes), np.nan)]


@cache
def stream(symbols, events):
    """From the open of the day after the calibration, in time order, to the microsecond."""
    hours, parts = np.array([(1.1 * events / symbols / A_SECOND + 20) / 3600]), []
    for m in range(symbols):
        rng = np.random.default_rng(m)
        kind, time, _ = next(simulate_sessions(activity(), hours, rng))
        ts, is_trade = OPEN + (time * HOUR).astype(np.int64) // 1000 * 1000, kind == 0
        sizes, moves = 100.0 * rng.geometric(0.4, ts.size), rng.choice([-1, 1], ts.size) * ~is_trade
        parts.append(priced(Arrivals(ts, is_trade, sizes, moves), m, 200.0, 0.005, rng))
    return concatenate(parts).in_time_order().take(slice(events))


def messages(events: Batch):
    """As in the manual, with the time in epoch microseconds."""
    trade = b'{"type":"trade","symbol":"S%03d","ts":%d,"price":%.3f,"size":%d}'
    quote = b'{"type":"quote","symbol":"S%03d","ts":%d,"bid":%.3f,"ask":%.3f}'
    columns = (events.kind == QUOTE, events.market, events.ts // 1000, *events.values.T[:2])
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [(quote if row[0] else trade) % row[1:] for row in rows]
