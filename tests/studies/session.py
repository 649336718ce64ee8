"""How well the chance of closing as a jump is forecast through the session, from hourly CFDs."""

import numpy as np
import pandas as pd
from scipy import stats

from core.calendars.sessions import sessions
from core.config.method import Method
from core.engine.session.scale import session_models
from core.storage.model_store import Published
from core.times import parse_utc
from offline.calibration.calibrate import calibrate
from offline.replay.files import replay
from tests.support.data import DATA, INDICES, daily
from tests.support.files import load_history

DAILY_UNTIL, PROFILE_UNTIL = parse_utc("2013-01-01"), parse_utc("2016-01-01")
LIVE, BANDS = ("SPX", "FTSE"), [0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 1]


def forecasts():
    """A row for each full hour before a close from 2016, with whether that close was a jump."""
    files = [DATA / "daily" / f"{name}.csv" for name in INDICES]
    history = load_history(files + [DATA / "intraday/world_1h" / f"{n}.parquet" for n in LIVE], {})
    result = calibrate(history, Method(), until=DAILY_UNTIL)
    profiled = calibrate(history, Method(), until=PROFILE_UNTIL).model
    tables = {}
    for column, profiles in (("default profile", result.model), ("chance", profiled)):
        model = with_profiles(result.model, profiles)
        output = replay(Published(1, model, result.recent, ""), history, ["1d"], DAILY_UNTIL)[1]
        tables[column] = pd.concat([hours_of(name, model, output) for name in LIVE])
    return tables["chance"].assign(default=tables["default profile"]["chance"].to_numpy())


def with_profiles(model, other):
    markets = [
        market.model_copy(update={"session": own.model_copy(update={"remaining": new.remaining})})
        for market, own, new in zip(
            model.markets, session_models(model), session_models(other), strict=True
        )
    ]
    return model.model_copy(update={"markets": tuple(markets)})


def hours_of(name, model, output):
    """The outcome is read from the daily file. The rival is an EWMA with a Student t's tail."""
    m = model.names.index(name)
    rows, hours = output.session, sessions(model.markets[m].config, (2013, 2024))
    ts, value, chance = (c[rows.market == m] for c in (rows.ts, rows.value, rows.probability))
    session = np.searchsorted(hours.close, ts)
    opens, close = hours.open[session], hours.close[session]
    returns = np.log(daily(name)["Close"].dropna()).diff()
    threshold, dates = model.markets[m].bars.fall_threshold, pd.to_datetime(close).normalize()
    variance = (returns**2).ewm(alpha=0.06).mean().shift().reindex(dates).to_numpy()
    left = np.maximum(0.65 * (close - ts) / (close - opens), 1e-6)
    table = pd.DataFrame(
        {
            "market": name,
            "close": close,
            "closed_at": returns.reindex(dates).to_numpy(),
            "chance": chance,
            "rival": stats.t.cdf((-threshold - value) / np.sqrt(variance * left * 4 / 6), 6),
        }
    )[(ts >= PROFILE_UNTIL) & (ts < close)].dropna()
    return table.assign(jump=table["closed_at"] < -threshold)


def skill(rows, column="chance"):
    def loss(chance):
        return -np.log(np.where(rows["jump"], chance, 1 - chance)).mean()

    return 1 - loss(rows[column].to_numpy()) / loss(np.full(len(rows), 0.025))


if __name__ == "__main__":
    table = forecasts()
    for name, rows in table.groupby("market"):
        days = rows.groupby("close").first()
        print(
            f"{name}: {len(days)} days, {days['jump'].sum()} jumps; skill {skill(rows):.3f}, "
            f"at the first hour {skill(days):.3f}, with the default profile "
            f"{skill(rows, 'default'):.3f}; the rival's {skill(rows, 'rival'):.3f}"
        )
    bands = pd.cut(table["chance"], BANDS, include_lowest=True)
    print(
        table.groupby(bands, observed=True).agg(
            hours=("jump", "size"), forecast=("chance", "mean"), jumped=("jump", "mean")
        )
    )
