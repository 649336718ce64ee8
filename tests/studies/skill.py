"""Forecast skill: the default on the test years, and its alternatives within the training years."""

import sys

import numpy as np

from core.config.method import Method
from core.times import DAY, parse_utc
from offline.backtest.run import run_backtest
from offline.backtest.scores import score
from tests.support.data import DATA, INDICES
from tests.support.files import load_history

SPLITS = ("1997-01-01", "2000-01-01", "2003-01-01")
ALTERNATIVES = [
    {"components": 1},
    {"components": 2},
    {"components": 2, "max_decay_per_bar": 2},
    {"follow_volatility": False, "components": 2},
    {"follow_volatility": False, "components": 1, "max_decay_per_bar": 2},
]


def backtest(files, split, last="2024-08-05", refit=None, **settings):
    history = load_history(files, {}).between(parse_utc("1990-01-01"), parse_utc(last) + DAY)
    return score(run_backtest(history, Method(**settings), parse_utc(split), refit, lambda _: None))


def daily(names):
    return [DATA / "daily" / f"{name}.csv" for name in names]


def show(title, scores):
    print(title)
    for name, row in (scores.skill | {"mean": scores.mean_skill}).items():
        alerts = scores.alerts.get(name, {}).values()
        print(
            f"  {name}:",
            *(f"{model} {value:.3f}" for model, value in row.items()),
            *(f"| {a.episodes_a_year:.1f} a year, lift {a.lift:.1f}" for a in alerts),
        )


def training_years():
    for hawkes in ALTERNATIVES:
        runs = [backtest(daily(INDICES), s, "2006-12-31", hawkes=hawkes).mean_skill for s in SPLITS]
        means = (
            f"{m} {np.mean([run[m] for run in runs]):.3f}" for m in ("aftershock", "gjr_garch")
        )
        print(hawkes, *means, flush=True)


def later_years():
    show("Frozen", backtest(daily(INDICES), "2007-01-01"))
    show("Refitted yearly", backtest(daily(INDICES), "2007-01-01", refit=365 * DAY))
    for budget in (1, 3):
        alerts = {"episodes_a_year": budget}
        show(f"A budget of {budget}", backtest(daily(INDICES), "2007-01-01", alerts=alerts))
    show("Other indices", backtest(daily(["AORD", "DJI"]), "2007-01-01", "2019-12-31"))
    show("FX", backtest(sorted((DATA / "fx").iterdir()), "2021-07-01"))
    show("Coins", backtest(sorted((DATA / "crypto").iterdir()), "2018-01-23"))


if __name__ == "__main__":
    for part in (training_years, later_years):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
