"""Made-up markets and models, for tests that need no real data."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from core.calendars.sessions import sessions
from core.config.markets import MarketConfig
from core.config.method import CalibrationConfig, JumpsConfig, Method
from core.events import BAR, EVENT, RETURN, WIDTH, Batch, concatenate
from core.model import BarModel, Hysteresis, MarketModel, Model, VarianceFilter
from core.stats.hawkes import HawkesModel
from core.storage.model_store import Published
from core.times import DAY, HOUR, SECOND, parse_utc
from offline.calibration.calibrate import calibrate
from offline.history.load import History

START = parse_utc("2021-01-04")
EXCHANGES = {"FTSE": "XLON", "N225": "XTKS", "NDX": "XNYS", "SPX": "XNYS"}
SPLIT = parse_utc("2016-01-01")
ALWAYS_OPEN = MarketConfig(weekdays=("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"))


def batch(rows):
    """From (ts, market, kind, value or open-high-low-close[-length]) tuples."""
    values = np.full((len(rows), WIDTH), np.nan)
    for n, (_, _, kind, value) in enumerate(rows):
        values[n, slice(len(value)) if np.ndim(value) else 3 if kind == BAR else 0] = value
    ts, market, kind = (np.array([row[i] for row in rows], np.int64) for i in range(3))
    return Batch(ts, market, kind, values)


def daily_returns(returns, market=0):
    return batch([(START + (n + 1) * DAY, market, RETURN, r) for n, r in enumerate(returns)])


def events(times, marks):
    """Times are days from START, one array for each market."""
    rows = [
        (START + round(t * DAY), market, EVENT, mark)
        for market in range(len(times))
        for t, mark in zip(times[market], marks[market], strict=True)
    ]
    return batch(rows).in_time_order()


def fixed_var():
    """A 1% VaR of 0.03 and a 5% VaR of 0.02, whatever happens."""
    return VarianceFilter(
        mean=0,
        omega=1e-4,
        alpha=0,
        gamma=0,
        beta=0,
        start_variance=1e-4,
        quantiles=(3.0, 2.0),
        shortfalls=(3.5, 2.5),
    )


def model_of(hawkes, configs, day_ns=DAY, fire=4.0, resolve=2.0, warm_up_bars=0, bar_span=0.0):
    """Markets A, B, ... in which a simple loss of 2% is a jump, and stress is the intensity."""
    limits = Hysteresis(fire=fire, resolve=resolve)
    bars = BarModel(session_ns=6 * HOUR, var=fixed_var(), fall_threshold=0.02)
    return Model(
        history_start="2021-01-01T00:00:00Z",
        history_end="2021-01-02T00:00:00Z",
        day_ns=day_ns,
        method=Method(
            jumps=JumpsConfig(detector="fixed"),
            calibration=CalibrationConfig(warm_up_bars=warm_up_bars),
        ),
        markets=tuple(
            MarketModel(
                name=chr(ord("A") + i),
                config=config,
                bars=bars if config.data == "bars" else None,
                jump_tail=None,
                mean_intensity=1.0,
                open_share=1.0,
                realised_share=1.0,
                bar_span=bar_span,
                sources=[chr(ord("A") + j) for j in range(len(configs)) if j != i],
                stress=limits,
                breaches=Hysteresis(fire=1, resolve=1) if config.data == "bars" else None,
            )
            for i, config in enumerate(configs)
        ),
        system_stress=limits,
        hawkes=hawkes,
    )


@cache
def history():
    """2010 to 2017 on real calendars, with a shared volatility so that jumps cluster and spread."""
    rng = np.random.default_rng(7)
    first, days = parse_utc("2010-01-01"), 8 * 365
    level = np.zeros(days + 1)
    for day in range(days):
        level[day + 1] = 0.98 * level[day] + 0.1 * rng.normal()
    markets = {name: MarketConfig(exchange=code) for name, code in EXCHANGES.items()}
    parts = []
    for index, config in enumerate(markets.values()):
        closes = sessions(config, (2000, 2019)).close
        closes = closes[(closes > first) & (closes < first + days * DAY)]
        returns = 0.008 * np.exp(level[(closes - first) // DAY]) * rng.standard_t(6, closes.size)
        close = 100 * np.exp(np.cumsum(returns))
        start = close * np.exp(-0.9 * returns)
        high, low = np.maximum(start, close) * 1.002, np.minimum(start, close) * 0.998
        prices = np.c_[start, high, low, close, np.full(close.size, np.nan)]
        parts.append(Batch(closes, np.full(closes.size, index), np.full(closes.size, BAR), prices))
    day = np.repeat(np.arange(days), rng.poisson(0.03 * np.exp(2 * level[:-1])))
    marks = np.c_[rng.uniform(0.5, 2, day.size), np.full((day.size, WIDTH - 1), np.nan)]
    parts.append(
        Batch(
            first + (day + 1) * DAY - SECOND, np.full(day.size, 4), np.full(day.size, EVENT), marks
        )
    )
    markets["banks"] = MarketConfig(data="events")
    spans = {name: (int(p.ts[0]), int(p.ts[-1])) for name, p in zip(markets, parts, strict=True)}
    return History(markets, concatenate(parts).in_time_order(), spans, {}, [])


@cache
def published(method=None):
    result = calibrate(history(), method or Method(), until=SPLIT)
    return Published(1, result.model, result.recent, f"made up: {method}")


def later_events():
    """What came after the calibration."""
    return history().events.take(history().events.ts > SPLIT)


def write_files(folder):
    """The made-up history as the files that a user would have."""
    paths = []
    for index, name in enumerate(history().markets):
        rows = history().events.take(history().events.market == index)
        times = pd.to_datetime(rows.ts, utc=True)
        if name in EXCHANGES:
            table = pd.DataFrame(rows.values[:, :4], columns=["Open", "High", "Low", "Close"])
            table.insert(0, "Date", times.date)
        else:
            table = pd.DataFrame({"time": rows.ts, "type": name, "mark": rows.values[:, 0]})
        paths.append(Path(folder) / f"{name}.csv")
        table.to_csv(paths[-1], index=False)
    return paths


def wide_market(count, days=120):
    """A model in which every tenth market leads the next nine, and returns that end in a crash."""
    leader, everyone = np.arange(count) // 10 * 10, np.arange(count)
    branching = 0.3 * np.eye(count)
    branching[everyone, leader] = 0.4
    model = model_of(
        HawkesModel(np.full(count, 0.02), branching, 0.5, mark_power=0), [ALWAYS_OPEN] * count
    )
    names = [f"M{m:03}" for m in everyone]
    markets = tuple(
        market.model_copy(
            update={
                "name": names[m],
                "mean_intensity": 0.04,
                "sources": (names[leader[m]],) * bool(m % 10),
            }
        )
        for m, market in enumerate(model.markets)
    )
    returns = np.random.default_rng(3).normal(0, 0.009, (count, days))
    returns[0, -2:] = -0.05
    rows = concatenate([daily_returns(own, m) for m, own in enumerate(returns)]).in_time_order()
    model = model.model_copy(update={"markets": markets})
    return Published(1, model, rows.take(slice(count)), "wide"), rows.take(slice(count, None))
