"""What each command in the manual must print and write.

It is worked out from the command's own options and files, read with none of the product's code, or
is known beforehand: the model that events were drawn from, or that New York leads Tokyo.
"""

import json
import re
from collections import Counter
from itertools import permutations, takewhile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support.commands import read_alerts

STATE = Path("aftershock-state")


def check_outcome(given, out):
    assert not re.search(r"\b(nan|inf|None)\b", out)
    _CHECKS[given[0]](Example(given, out))


class Example:
    def __init__(self, given, out):
        self.given, self.out = given, out
        named = takewhile(lambda word: not word.startswith("--"), given[1:])
        self.files = [file for name in named for file in Path().glob(re.sub("/$", "/*", name))]
        self.markets = sorted({file.stem.split("_")[0] for file in self.files})
        self.has_ticks = any(file.stem.endswith("_trades") for file in self.files)

    def option(self, name, default=None):
        return self.given[self.given.index(name) + 1] if name in self.given else default

    def row(self, start):
        """The numbers in the first line that starts so, without their signs of percent or error."""
        line = re.search(rf"^ *{re.escape(start)} (.*)", self.out, re.MULTILINE)
        assert line, f"no line starts with {start!r} in:\n{self.out}"
        return [float(n) for n in re.findall(r"(?<![±\w.-])-?\d[\d.]*(?:e-\d+)?", line[1])]

    def closes(self, market):
        """Within --since and --until."""
        (file,) = (file for file in self.files if file.stem == market)
        close = pd.read_csv(file, index_col=0, parse_dates=True).iloc[:, -1]
        return close.loc[self.option("--since") : self.option("--until")]


def _newest_model():
    folder = max((STATE / "models").glob("0*"))
    return int(folder.name), json.loads((folder / "model.json").read_text())


def _demo(example):
    written = re.findall(r"\w+\.csv", example.out)
    assert len(written) == 3
    for name in written:
        assert len(pd.read_csv(Path(example.option("--write"), name))) > 4000


def _calibrate(example):
    version, model = _newest_model()
    assert f"Published model {version} in {STATE}/models/{version:06}" in example.out
    assert sorted(market["name"] for market in model["markets"]) == example.markets
    assert ("by GMM" in example.out) == (example.option("--method") == "gmm")
    last = example.option("--until")
    if not example.has_ticks:
        last = f"{max(example.closes(name).index[-1] for name in example.markets):%F}"
    assert f"through {last}" in example.out
    assert model["history_end"].startswith(last)
    for market in model["markets"]:
        fall, fire, resolve = example.row(market["name"])[:3]
        assert fall == pytest.approx(100 * market["bars"]["fall_threshold"], rel=0.03, abs=0.006)
        limits = [market["stress"]["fire"], market["stress"]["resolve"]]
        assert [fire, resolve] == pytest.approx(limits, abs=0.051)
        assert bool(market["ticks"]) == example.has_ticks


def _replay(example):
    folder = Path(example.option("--out"))
    gauges, alerts = pd.read_csv(folder / "gauges.csv"), read_alerts(folder)
    assert f"Replayed {len(gauges)} rows" in example.out
    fired = Counter(alert["name"] for alert in alerts if alert["status"] == "firing")
    assert fired
    assert {name: int(n) for n, name in re.findall(r"(\d+) ([A-Z]\w+)", example.out)} == fired
    assert gauges["time"].min() >= example.option("--since", "")
    assert gauges["stress"].gt(0).mean() > 0.9
    assert 0.02 < gauges["exceeded_0.05"].mean() < 0.1
    assert ("trade_intensity" in gauges) == example.has_ticks
    assert ("model" in gauges) == ("--archive" in example.given)
    for name in example.markets:
        returns = gauges.loc[gauges["market"] == name, "return"]
        assert len(returns) > 200
        if not example.has_ticks:
            np.testing.assert_allclose(
                returns[1:], np.diff(np.log(example.closes(name))), atol=1e-6
            )


def _produce(example):
    rows = sum(len(example.closes(name)) for name in example.markets)
    assert f"Sent {rows} events" in example.out


def _check(example):
    assert "100% would be applied" in example.out
    assert f"model {_newest_model()[0]} of " in example.out
    assert "Problems: 0." in example.out


def _nightly(example):
    version, model = _newest_model()
    report = STATE / "reports" / f"{model['history_end'][:10]}.html"
    assert f"Model {version} is published. The report is {report}" in example.out
    assert f"Model {version} is published" in report.read_text()
    assert json.loads((STATE / "nightly.json").read_text())["model"] == version


def _simulate(example):
    events, truth = pd.read_csv(example.option("--out")), _truth(example.option("--model"))
    assert f"Wrote {len(events)} simulated events" in example.out
    rates = np.linalg.solve(np.eye(2) - truth["branching"], truth["baseline"])
    expected = rates * float(example.option("--end"))
    np.testing.assert_allclose(events.groupby("type").size(), expected, rtol=0.05)


def _truth(path="truth.json"):
    return json.loads(Path(path).read_text())


def _fit(example):
    assert example.out.splitlines()[0].endswith(": converged")
    if example.option("--method") == "gmm":
        for name in example.markets:  # the jumps have the rest of the variance
            whole = np.log(example.closes(name)).diff().std() * np.sqrt(252)
            assert 0.5 * whole < example.row(f"volatility {name}")[0] < whole
        assert re.search(r"^J test: .*^Wald tests:", example.out, re.MULTILINE | re.DOTALL)
    elif example.markets == ["events"]:
        truth = _truth()
        known = {f"baseline {i}": value for i, value in enumerate(truth["baseline"])}
        for (i, j), value in np.ndenumerate(truth["branching"]):
            known[f"branching {j} -> {i}"] = value
        for name, value in (known | {"decay": truth["decay"]}).items():
            estimate, error = example.row(name)
            assert abs(estimate - value) < 4 * error < 0.25, name
    else:
        (file,) = example.files
        returns = pd.read_excel(file, engine="openpyxl").iloc[:, 1] / 100
        jumps, scale = re.search(
            r"Pareto.*?^\w+ +(\d+) +(\S+)", example.out, re.DOTALL | re.MULTILINE
        ).groups()
        assert int(jumps) == pytest.approx(0.025 * len(returns), abs=2)
        assert 0.3 < float(scale) / returns.std() < 2  # so they were taken as percentages


def _causality(example):
    table = r"^(\S.*?) -> (.*?)(?: \*)?  .*  (\w[\w ]*?) *$"
    rows = example.out.split("\nEffect:")[0]
    verdicts = {(a, b): verdict for a, b, verdict in re.findall(table, rows, re.MULTILINE)}
    names = example.markets
    if example.has_ticks:
        names = [file.stem.replace("_", " ") for file in example.files]
        assert verdicts[tuple(names)] == "leads"  # trades move quotes
    elif len(names) == 1:
        names = pd.read_csv(example.files[0])["type"].astype(str).unique()
    assert set(verdicts) == set(permutations(names, 2))
    for leader, follower in {("SPX", "N225"), ("0", "1")} & verdicts.keys():
        assert (verdicts[leader, follower], verdicts[follower, leader]) == ("leads", "no evidence")
    assert ("at other windows" in example.out) == ("--profile" in example.given)
    if window := example.option("--window"):
        assert example.row(" -> ".join(min(verdicts)))[2] == float(window.removesuffix("d"))


def _risk(example):
    model = _newest_model()[1]
    assert f"As of {example.option('--until', model['history_end'][:10])}" in example.out
    for name in (market["name"] for market in model["markets"]):
        if example.option("--shock"):
            next_bar, with_it, ten_days, then_with_it = example.row(name)[:4]
            assert 0 < next_bar < ten_days < then_with_it <= 100
            assert next_bar < with_it < then_with_it
        else:
            (now, usual, _), (at_5, *_) = (example.row(f"{name} at {p}%") for p in (1, 5))
            assert 0 < at_5 < now < 100
            assert (now > 2 * usual) == (example.option("--until") == "2008-10-10")


def _backtest(example):
    for name in example.markets:
        bars, jumps, skill, *_ = example.row(name)
        assert bars == pytest.approx(len(example.closes(name)[example.option("--split") :]), abs=5)
        assert 0 < jumps < bars / 4
        assert 0 < skill < 1
    assert "Plotly.newPlot" in Path(example.option("--plot")).read_text()


_CHECKS = {
    "backtest": _backtest,
    "calibrate": _calibrate,
    "causality": _causality,
    "check": _check,
    "demo": _demo,
    "fit": _fit,
    "nightly": _nightly,
    "produce": _produce,
    "replay": _replay,
    "risk": _risk,
    "simulate": _simulate,
}
