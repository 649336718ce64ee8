"""One-day VaR of intraday models from the close, against the close-to-close returns that came."""

import numpy as np
import pandas as pd

from core.config.markets import MarketConfig
from core.config.method import Method
from core.config.risk import RiskConfig
from core.engine.engine import Engine
from core.risk.assessment import plan, simulated_figures
from core.risk.scenarios import Scenarios
from core.times import parse_utc
from offline.calibration.calibrate import calibrate
from tests.support.data import DATA
from tests.support.files import load_history

NEW_YORK = "America/New_York"


def forecasts(folder, first, last, paths=1000):
    """SPX and NDX in New York's hours, fitted until `first` and frozen."""
    files = {name: DATA / "intraday" / folder / f"{name}.parquet" for name in ("NDX", "SPX")}
    config = MarketConfig(exchange="XNYS", bar=folder.partition("_")[2])
    history = load_history(files.values(), dict.fromkeys(files, config))
    fitted = calibrate(history, Method(), known := parse_utc(first))
    model, names = fitted.model, fitted.model.names
    engine, scenarios = Engine(model), Scenarios(model, fitted.recent)
    engine.warm_up(fitted.recent, forecasts=False)
    events = history.events.renamed(list(history.markets), names)
    closes = pd.DataFrame({name: _closes(files[name]) for name in names}).dropna()
    losses = (1 - closes.shift(-1) / closes)[first:last].dropna()

    rows = {}
    for seed, (time, loss) in enumerate(losses.iterrows()):
        engine.warm_up(events.take((events.ts > known) & (events.ts <= time.value)), False)
        known, start = time.value, engine.simulation_start(time.value)
        scope, table = plan(scenarios, start, RiskConfig(paths=paths, seed=seed))
        tables = {
            "bars alone": table._replace(follows_night=np.zeros_like(table.follows_night)),
            "with the night": table,
        }
        for name, own in tables.items():
            var = simulated_figures(scenarios, "hawkes", start, scope, own).var.value
            for (m, column), value in np.ndenumerate(var):
                rows[names[m], scope.levels[column], name, time] = loss.iloc[m], value
    found = pd.DataFrame(rows, ["loss", "var"]).T.dropna()
    return found.rename_axis(["market", "level", "simulated", "time"])


def _closes(path):
    table = pd.read_parquet(path)
    close = table["close"].set_axis(pd.DatetimeIndex(table["time"]).tz_convert(NEW_YORK))
    return close.at_time("16:00")


def scores(table):
    rows = {
        key: {
            "days": len(own),
            "mean VaR, %": 100 * own["var"].mean(),
            "quantile of the losses, %": 100 * own["loss"].quantile(1 - key[1]),
            "breaches, %": 100 * np.mean(own["loss"] > own["var"]),
        }
        for key, own in table.groupby(["market", "level", "simulated"])
    }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    for study in (
        ("world_1h", "2019-01-01", "2023-08-31"),
        ("multi_5m", "2018-10-01", "2019-12-31"),
    ):
        print(
            f"\n{study}\n{scores(forecasts(*study)).to_string(float_format='{:.2f}'.format)}",
            flush=True,
        )
