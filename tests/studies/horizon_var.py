"""Ten-day 1% VaR out of sample, beside Poisson jumps and the square root of time."""

import sys

import numpy as np
import pandas as pd
from scipy import stats

from core.config.method import Method
from core.config.risk import RiskConfig
from core.engine.engine import Engine
from core.risk.assessment import plan, simulated_figures
from core.risk.scenarios import Scenarios
from core.times import DAY, parse_utc
from offline.calibration.calibrate import calibrate
from tests.support.data import DATA, INDICES, daily
from tests.support.files import load_history

BARS, LEVEL = 10, 0.01


def forecasts(first, last, every=1, paths=10_000, **settings):
    """Fitted from 1990 until `first`, and frozen. Each forecast is made at 00:00 UTC."""
    files = [DATA / "daily" / f"{name}.csv" for name in INDICES]
    history = load_history(files, {}).between(parse_utc("1990-01-01"), parse_utc(last) + DAY)
    fitted = calibrate(history, Method(**settings), (known := parse_utc(first)) - 1)
    model, names = fitted.model, fitted.model.names
    engine, scenarios = Engine(model), Scenarios(model, fitted.recent)
    engine.warm_up(fitted.recent)
    risk = RiskConfig(paths=paths, portfolios={"Equal weights": dict.fromkeys(names, 0.25)})
    events = history.events.renamed(list(history.markets), names)
    closes = [daily(name)["Close"].dropna()[:last] for name in names]

    rows, poisson = {}, None
    for seed, date in enumerate(pd.bdate_range(first, last)[::every]):
        before = [close.index.searchsorted(date) - 1 for close in closes]
        if any(n + BARS >= close.size for n, close in zip(before, closes, strict=True)):
            break
        engine.warm_up(events.take((events.ts >= known) & (events.ts < date.value)))
        known, start = date.value, engine.simulation_start(date.value)
        scope, table = plan(scenarios, start, risk.model_copy(update={"seed": seed}))
        # The state does not enter the Poisson model, so once is enough, with more paths.
        poisson = poisson or simulated_figures(
            scenarios, "poisson", start, scope._replace(paths=20 * paths), table
        )
        ours = simulated_figures(scenarios, "hawkes", start, scope, table)
        losses = [1 - c.iloc[n + BARS] / c.iloc[n] for n, c in zip(before, closes, strict=True)]
        one_day = engine.snapshot(known).var[:, 0]
        columns = {
            "loss": [*losses, np.mean(losses)],
            "model": np.r_[ours.var.value[:, 0], ours.portfolio_var.value[0, 0]],
            "Poisson": np.r_[poisson.var.value[:, 0], poisson.portfolio_var.value[0, 0]],
            "root of time": [*-np.expm1(-np.sqrt(BARS) * one_day), np.nan],
        }
        rows[date] = pd.DataFrame(columns, [*names, "Equal weights"])
    return pd.concat(rows, names=["date", "market"]).dropna(subset="model")


def scores(table, apart):
    """Windows overlap, so the test takes every `apart`-th, with the median over the offsets."""
    rows = {}
    for market, own in table.groupby("market"):
        for rival in own.columns[1:][own.notna().all()[1:]]:
            margin = (own["loss"] - own[rival]).to_numpy()
            samples = [margin[n::apart] > 0 for n in range(apart)]
            tests = [stats.binomtest(hits.sum(), hits.size, LEVEL).pvalue for hits in samples]
            rows[market, rival] = {
                "windows": margin.size,
                "breaches, %": 100 * np.mean(margin > 0),
                "p": np.median(tests),
                "mean VaR, %": 100 * own[rival].mean(),
                "quantile loss, bp": 1e4 * np.mean(margin * ((margin > 0) - LEVEL)),
            }
    return pd.DataFrame(rows).T


def show(title, table, apart):
    print(f"\n{title}\n{scores(table, apart).to_string(float_format='{:.4g}'.format)}", flush=True)


def training_years():
    spans = (("1997-01-01", "2002-01-15"), ("2002-01-01", "2006-12-31"))
    show("1997 to 2006", pd.concat(forecasts(*span, every=5) for span in spans), 2)


def later_years(method="likelihood", every=1):
    table = forecasts("2007-01-01", "2024-08-05", every, calibration={"method": method})
    show(f"From 2007, by {method}", table, BARS // every)
    year = table.index.get_level_values("date").year
    show("Of which 2008 and 2020", table[year.isin([2008, 2020])], BARS // every)


def by_gmm():
    later_years("gmm", every=5)


if __name__ == "__main__":
    for part in (training_years, later_years, by_gmm):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
