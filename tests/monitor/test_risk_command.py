"""`aftershock risk`, and the same figures from the service."""

import asyncio
import json
import subprocess
import threading
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
import pytest

from core.config.risk import RiskConfig
from core.events import BAR, CLOSE
from core.storage.model_store import ModelStore
from core.times import SECOND, parse_utc
from monitor.feeds.decoder import encode
from monitor.tasks import risk_refresh
from tests.studies.horizon_var import forecasts, scores
from tests.support.commands import Running, aftershock, samples
from tests.support.markets import batch, later_events, published, write_files
from tests.support.pipelines import CONFIG, deliver, exposition, opened, start
from tests.support.topics import create_topic, send

SETTINGS = """
[risk]
paths = 4000
refresh = "200ms"
portfolios = { desk = { SPX = 0.6, N225 = 0.4 }, odd = { SPX = 1, banks = 1 } }
"""


@pytest.fixture(autouse=True)
def _model(_isolated):
    ModelStore(CONFIG.state).publish(published().model, published().history)
    Path("aftershock.toml").write_text(SETTINGS)


@pytest.mark.slow
def test_the_tables_and_the_json_hold_the_same_figures():
    found, text = aftershock("risk", "--json").json(), aftershock("risk").out
    assert (found["horizon"], found["paths"], found["time"][:7]) == ("10d", 4000, "2015-12")
    cells = [
        "{value:.2%} ±{error:.2f}".format(value=entry["value"], error=100 * entry["error"])
        for kind in ("hawkes", "poisson", "no_jumps")
        for entry in [found["models"][kind]["portfolios"]["desk"]["var"]["0.01"]]
    ]
    assert f"Portfolio desk at 1% {' '.join(cells)}" in " ".join(text.split())
    assert "Portfolio odd has no figures, because of banks: it sends events" in text
    assert found["models"]["hawkes"]["portfolios"]["odd"]["var"]["0.01"]["value"] is None
    assert aftershock("risk", "--json").json() == found
    assert aftershock("risk", "--json", "--seed", 1).json()["models"] != found["models"]


@pytest.mark.slow
def test_files_and_the_checkpoint_lead_to_the_same_state():
    files = write_files(".")
    pipeline, save = opened()
    deliver(pipeline, later_events())
    save()
    saved, replayed = (aftershock("risk", "--json", *given).json() for given in ([], files))
    assert saved["time"][:4] == "2017"
    assert saved["time"] == replayed["time"]
    for name in ("SPX", "N225"):
        ours, theirs = (r["models"]["hawkes"]["markets"][name]["var"] for r in (saved, replayed))
        assert ours["0.01"] == pytest.approx(theirs["0.01"], rel=1e-4)
    assert "no forecast" in aftershock("risk", "--until", "2014-06-30").err


@pytest.mark.slow
def test_a_shock_lasts_as_long_as_the_variance_remembers_it():
    found = aftershock("risk", "--shock", "SPX=-7%", "--shock", "banks=2", "--json").json()
    assert [shock["is_jump"] for shock in found["shocks"].values()] == [True, True]
    before, after = (found[side]["by_bar"]["SPX"]["var"]["value"] for side in ("without", "with"))
    assert after[0] > 1.5 * before[0]
    garch = published().model.markets[3].bars.var
    assert garch.alpha + garch.gamma / 2 + garch.beta > 0.999
    assert found["lasts"]["SPX"]["var"]["nine_tenths"] is None
    assert "over 60 days" in aftershock("risk", "--shock", "SPX=-7%").out
    text = aftershock("risk", "--shock", "SPX=-0.5%").out
    assert "If SPX moved -0.5% now, which is no jump" in text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--shock", "SPX"], "MARKET=SIZE"),
        (["--shock", "spx=-7%"], "no market 'spx'; it has SPX"),
        (["--shock", "SPX=-7"], "in percent"),
        (["--shock", "SPX=-100%"], "above -100%"),
        (["--shock", "SPX=nan%"], "in percent"),
        (["--shock", "banks=-7%"], "sends events"),
        (["--shock", "SPX=-1%", "--shock", "SPX=-2%"], "twice"),
        (["--horizon", "300d"], "at most 250d"),
        (["--paths", "5"], "risk.paths"),
        (["--until", "1990-01-01"], "starts after --until"),
        (["--state", "nowhere"], "there is no model"),
    ],
)
def test_bad_input_is_named(options, cause):
    assert cause in aftershock("risk", *options, expect=2).err


def test_the_service_follows_the_stream_with_the_command_s_figures(kafka, topic):
    create_topic(kafka, topic, 1)
    with Running("run", "--kafka", kafka) as service:
        service.wait_for(lambda: service.get("api/v1/risk")[0] == 200, "the first figures")
        assert service.api("risk") == aftershock("risk", "--json").json()
        send(kafka, topic, list(encode(later_events(), published().model.names)), 0)
        service.wait_until_applied(later_events().size)
        last = service.api("status")["time"]
        service.wait_for(lambda: service.api("risk")["time"] == last, "fresh figures")
        found, text = service.api("risk"), service.get("metrics")[1]
        response = service.api(f"risk?shock={quote('SPX=-7%')}")
        status, reply = service.get("api/v1/risk?shock=XYZ=-7%25")
        assert (status, "no market 'XYZ'" in json.loads(reply)["error"]) == (400, True)
        assert service.stop() == 0
    assert found == aftershock("risk", "--json").json()
    assert response == aftershock("risk", "--json", "--shock", "SPX=-7%").json()
    assert "portfolio odd has no risk figures" in service.log

    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)
    gauges = samples(text)
    for kind, figures in found["models"].items():
        shown = [
            gauges["horizon_value_at_risk_ratio", "10d", "0.01", "SPX", kind],
            gauges["portfolio_expected_shortfall_ratio", "10d", "0.05", kind, "desk"],
            gauges["joint_tail_probability", "2", "10d", kind],
            gauges["joint_jump_probability", "5", "10d", kind],
        ]
        wanted = [
            figures["markets"]["SPX"]["var"]["0.01"],
            figures["portfolios"]["desk"]["expected_shortfall"]["0.05"],
            figures["joint_tail"]["2"],
            figures["jumping"]["5"],
        ]
        assert shown == [entry["value"] for entry in wanted]


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def test_events_are_applied_while_a_refresh_hangs_and_its_failure_withdraws_the_gauges(monkeypatch):
    pipeline, assess = start(), risk_refresh.assess
    watch = risk_refresh.RiskRefresh(pipeline, RiskConfig(paths=1000, refresh="10ms"))
    has_begun, may_end = threading.Event(), threading.Event()

    def hanging(*_):
        has_begun.set()
        may_end.wait(60)
        raise MemoryError

    async def staged():
        task = asyncio.create_task(watch.run())
        await until(lambda: watch.latest)
        monkeypatch.setattr(risk_refresh, "assess", hanging)
        deliver(pipeline, later_events().take(slice(100)))
        await until(has_begun.is_set)
        deliver(pipeline, later_events().take(slice(100, None)))
        assert pipeline.engine.last_event == later_events().ts[-1] > watch.latest.scope.ts
        may_end.set()
        await until(lambda: watch.latest is None)
        assert "MemoryError" in watch.problem
        assert not any(key[0].startswith("horizon") for key in samples(exposition(pipeline)))
        monkeypatch.setattr(risk_refresh, "assess", assess)
        await until(lambda: watch.latest)
        assert watch.latest.scope.ts == later_events().ts[-1]
        task.cancel()

    asyncio.run(staged())


def test_through_2008_the_model_s_var_is_breached_less_than_the_poisson_model_s(data):
    table = forecasts("2007-01-01", "2009-06-30", every=10, paths=2000)
    found = scores(table, 1).groupby(level=1).mean()
    assert found.loc["model", "breaches, %"] < found.loc["Poisson", "breaches, %"] / 2
    assert found["quantile loss, bp"].idxmax() == "Poisson"
    assert np.all(table["model"] > 0)


def falling_minutes(count):
    """SPX's first minutes after the model's history, down to 6% below its last close."""
    history, market = published().history, published().model.names.index("SPX")
    last = history.values[history.market == market, CLOSE][-1]
    times = parse_utc("2016-01-04T14:30") + 60 * SECOND * np.arange(1, count + 1)
    prices = last * np.linspace(1, 0.94, count)
    return batch([(ts, market, BAR, (p, p, p, p, 60)) for ts, p in zip(times, prices, strict=True)])


@pytest.mark.slow
def test_an_intraday_file_beside_the_daily_ones_gives_the_risk_in_mid_session():
    files, minutes = (
        [path for path in write_files(".") if path.stem != "banks"],
        falling_minutes(90),
    )
    for path in files:
        table = pd.read_csv(path)
        table[table["Date"] < "2016"].to_csv(path, index=False)
    Path("live").mkdir()
    times = pd.to_datetime(minutes.ts, utc=True)
    pd.DataFrame({"time": times, "close": minutes.values[:, CLOSE]}).to_csv(
        "live/SPX.csv", index=False
    )

    calm, fallen = (aftershock("risk", "--json", *files, *f).json() for f in ([], ["live/SPX.csv"]))
    assert (calm["day_so_far"], fallen["day_so_far"]) == ({}, {"SPX": pytest.approx(-0.06)})
    before, after = (found["models"]["hawkes"]["markets"]["SPX"] for found in (calm, fallen))
    assert after["var"]["0.01"]["value"] > 1.3 * before["var"]["0.01"]["value"]
    assert "losses below: SPX -6.00%" in aftershock("risk", *files, "live/SPX.csv").out
    unpublished = aftershock("risk", "--json", "--state", "none", *files, "live/SPX.csv").json()
    assert unpublished["day_so_far"] == {"SPX": pytest.approx(-0.06)}


def test_live_prices_alone_renew_the_figures_and_nothing_new_does_not(monkeypatch):
    pipeline, assess, starts = start(), risk_refresh.assess, []
    watch = risk_refresh.RiskRefresh(pipeline, RiskConfig(paths=1000, horizon="2d", refresh="1ms"))
    monkeypatch.setattr(risk_refresh, "assess", lambda *a: starts.append(a[1]) or assess(*a))
    looks, read = [], pipeline.simulation_start
    monkeypatch.setattr(pipeline, "simulation_start", lambda wall: looks.append(0) or read(wall))

    async def staged():
        deliver(pipeline, falling_minutes(3).take(slice(1)))
        task = asyncio.create_task(watch.run())
        await until(lambda: watch.latest)
        calm = watch.latest.figures["hawkes"].var.value[3, 0]
        deliver(pipeline, falling_minutes(3).take(slice(1, None)))
        await until(lambda: watch.latest.scope.day_so_far["SPX"] < -0.05)
        assert watch.latest.figures["hawkes"].var.value[3, 0] > 1.3 * calm
        so_far = len(looks)
        await until(lambda: len(looks) > so_far + 3)
        task.cancel()

    asyncio.run(staged())
    assert len(starts) == 2
