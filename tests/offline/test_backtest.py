from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

from core.config.method import Method
from core.engine.engine import Engine
from core.events import CLOSE
from core.times import DAY, parse_utc
from offline.backtest.run import run_backtest
from offline.backtest.scores import score
from offline.calibration.calibrate import calibrate
from offline.history.sample_data import sample_history
from tests.support.commands import aftershock
from tests.support.markets import SPLIT, history, published, write_files


@cache
def record(refit=None):
    return run_backtest(history(), Method(), SPLIT + 1, refit, lambda _: None)


@pytest.mark.slow
def test_a_forecast_is_the_engines_at_midnight():
    bars, model = record().bars, published().model
    assert set(bars["market"]) == {"FTSE", "N225", "NDX", "SPX"}
    for row in bars.sample(4, random_state=0).itertuples():
        live, midnight = Engine(model, ["1d"]), row.time // DAY * DAY
        live.process(history().events.take(history().events.ts <= midnight), complete=True)
        snapshot = live.snapshot(midnight)
        assert row.aftershock == pytest.approx(
            snapshot.probability[model.names.index(row.market), 0]
        )


@pytest.mark.slow
def test_no_model_sees_the_future():
    changed, later = history().events.take(slice(None)), parse_utc("2017-03-15")
    changed = changed._replace(
        values=changed.values * np.where(changed.ts > later, 0.8, 1)[:, None]
    )
    other = type(history())(**vars(history()) | {"events": changed})
    before, after = (
        r.bars[r.bars["time"] < later + DAY].reset_index(drop=True)
        for r in (
            record(400 * DAY),
            run_backtest(other, Method(), SPLIT + 1, 400 * DAY, lambda _: None),
        )
    )
    pd.testing.assert_frame_equal(before.drop(columns="jump"), after.drop(columns="jump"))
    assert after["jump"].sum() >= before["jump"].sum() + 3


def test_a_refit_takes_over_and_every_bar_is_still_scored_once():
    frozen, refitted = (
        r.bars.set_index(["market", "time"]).sort_index() for r in (record(), record(400 * DAY))
    )
    assert (len(record().fits), len(record(400 * DAY).fits)) == (1, 2)
    assert frozen.index.equals(refitted.index)
    is_early = frozen.index.get_level_values("time") < SPLIT + 400 * DAY
    assert ((frozen["aftershock"] == refitted["aftershock"]) == is_early).all()


def test_the_garch_rival_equals_the_forecast_of_arch():
    events = history().of("SPX")
    returns = pd.Series(100 * np.diff(np.log(events.values[:, CLOSE])), events.ts[1:])
    trained = int(np.sum(returns.index <= SPLIT))
    fit = arch_model(returns.to_numpy(), o=1, dist="t").fit(last_obs=trained, disp="off")
    variance = fit.forecast(start=trained - 1).variance.to_numpy()[:-1, 0]
    edge = (np.quantile(returns.iloc[:trained], 0.025) - fit.params["mu"]) / np.sqrt(variance)
    expected = stats.t.cdf(edge / np.sqrt(1 - 2 / fit.params["nu"]), fit.params["nu"])
    np.testing.assert_allclose(
        record().bars.query("market == 'SPX'")["gjr_garch"], expected, rtol=0.02
    )


def test_the_scores_equal_their_formulas():
    rows, scores = record().bars.query("market == 'SPX'"), score(record())
    jumped, chance = rows["jump"].to_numpy() == 1, rows["aftershock"].to_numpy()
    losses = [
        -stats.bernoulli.logpmf(jumped, rows[name]).sum() for name in ("aftershock", "constant")
    ]
    assert scores.skill["SPX"]["aftershock"] == pytest.approx(1 - losses[0] / losses[1])
    assert scores.brier["SPX"]["aftershock"] == pytest.approx(np.mean((chance - jumped) ** 2))
    assert scores.auc["SPX"]["aftershock"] == pytest.approx(
        np.mean(chance[jumped, None] > chance[~jumped])
    )
    assert sum(band.bars for band in scores.reliability["ewma"]) == len(record().bars)

    on = np.zeros(len(rows), bool)
    for alert in record().alerts:
        if (alert.name, alert.market) == ("JumpCluster", "SPX"):
            on[rows["time"] // DAY * DAY >= parse_utc(alert.time)] = alert.status == "firing"
    ours, rival = scores.alerts["SPX"].values()
    assert ours.share_of_time == rival.share_of_time == pytest.approx(on.mean())
    assert ours.lift == pytest.approx(jumped[on].mean() / jumped.mean())


@pytest.mark.parametrize("budget", [0.4, 1.5])
def test_a_budget_holds_in_the_history_that_set_it(budget):
    result = calibrate(sample_history(), Method(alerts={"episodes_a_year": budget}))
    alerts = Engine(result.model).process(result.recent, complete=True).alerts
    for market, name in (
        ("SPX", "JumpCluster"),
        ("NASDAQ", "JumpCluster"),
        ("all", "SystemStress"),
    ):
        count = sum((a.market, a.name, a.status) == (market, name, "firing") for a in alerts)
        assert 0.5 * 20 * budget <= count <= 20 * budget + 2


def test_the_command_prints_scores_and_a_plot_that_needs_no_network(page):
    files = write_files(".")[:2]
    found = aftershock("backtest", *files, "--split", "2017-01-01", "--json").json()
    assert {"aftershock", "gjr_garch"} < found["skill"]["N225"].keys()
    assert (
        "Episodes a year"
        in aftershock("backtest", *files, "--split", "2016-01-01", "--plot", "plot.html").out
    )
    page.context.set_offline(True)
    page.goto(Path("plot.html").resolve().as_uri())
    page.wait_for_selector(".legend")
    assert ("GJR-GARCH, skill" in page.text_content(".legend"), page.problems) == (True, [])
    assert not Path("aftershock-state").exists()


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        (0, "--split 2030-01-01", "history on both sides"),
        (0, "--split 2016-01-01 --refit 5m", "whole number of days"),
        (0, "--split 2010-02-01", "no market can be modelled"),
        (-1, "--split 2016-01-01", "events cannot be scored"),
    ],
)
def test_bad_input_names_the_cause(file, options, message):
    assert message in aftershock("backtest", write_files(".")[file], *options.split(), expect=2).err
