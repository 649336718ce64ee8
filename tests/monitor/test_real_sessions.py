"""The day in progress, and markets that stop, on real files with no config."""

import pandas as pd
import pytest

from core.config.method import Method
from core.events import BAR, CLOSE, LOW
from core.storage.model_store import ModelStore, Published
from core.times import parse_utc
from offline.calibration.calibrate import calibrate
from offline.replay.files import replay, warmed_up
from tests.studies import session
from tests.support.commands import aftershock, read_alerts
from tests.support.data import DATA
from tests.support.files import load_history

MINUTES = DATA / "intraday/us_1m/SPX.parquet"


@pytest.fixture(scope="module")
def folder(indices, tmp_path_factory):
    folder, days = (
        tmp_path_factory.mktemp("sessions"),
        ("--since", "2018-01-01", "--until", "2018-03-31"),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        aftershock("calibrate", *indices, "--until", "2017-12-31")
        aftershock("replay", *indices, MINUTES, *days, "--out", "live")
        aftershock("replay", *indices, *days, "--out", "closes")
    return folder


@pytest.fixture(scope="module")
def published(folder):
    return ModelStore(folder / "aftershock-state").current()


def test_the_fall_of_february_2018_pages_at_its_crossing(folder):
    fired = pd.DataFrame(read_alerts(folder / "live")).query("status == 'firing'")
    first = (
        fired[fired["time"].str.startswith("2018-02-05")]
        .groupby(["name", "market"])["time"]
        .first()
    )
    assert first["LargeMove", "SPX"] == "2018-02-05T19:58:00Z"
    assert first["Contagion", "N225"] < "2018-02-05T20:15:00Z"


def test_tokyos_stress_rises_before_new_york_closes(published, indices):
    history = load_history([*indices, MINUTES], published.model.configs)
    noon, late = (
        warmed_up(published, history.between(0, parse_utc(f"2018-02-05T{at}"))).snapshot()
        for at in ("17:00", "20:50")
    )
    tokyo = published.model.names.index("N225")
    assert noon.stress[tokyo] < 1 < 5 < late.stress[tokyo]
    assert late.probability[tokyo, 0] > 5 * noon.probability[tokyo, 0]


def test_live_prices_leave_the_daily_rows_as_they_were(folder):
    assert len(pd.read_csv(folder / "live/session.csv")) > 20_000
    assert (folder / "live/gauges.csv").read_text() == (folder / "closes/gauges.csv").read_text()


def test_tokyos_last_crash_does_not_drive_london_eighteen_months_on(published, indices):
    engine = warmed_up(published, load_history(indices, published.model.configs))
    chance = engine.snapshot().probability[
        published.model.names.index("FTSE"), engine.horizons.index("5d")
    ]
    assert 0.01 < chance < 0.025


def test_skill_through_the_session(indices):
    rows = dict(list(session.forecasts().groupby("market")))
    assert session.skill(rows["SPX"]) >= 0.55
    assert session.skill(rows["FTSE"]) >= 0.62


def test_one_stock_of_minutes_does_not_take_over_system_stress(indices):
    """Its four days of history hold no jump of an index, so they say nothing of such a link."""
    history = load_history([*indices, DATA / "ticks/AIG_trades.csv.gz"], {})
    day, history = parse_utc("2013-10-11"), history.between(0, parse_utc("2013-10-11T23:00"))
    result = calibrate(history, Method(), until=day)
    published = Published(1, result.model, result.recent, "")
    assert replay(published, history, [], day)[1].alerts == []

    history.events.values[
        (history.events.ts > day) & (history.events.kind == BAR), LOW : CLOSE + 1
    ] *= 0.91
    shown = replay(published, history, [], day)[0].snapshot()
    assert "SystemStress" in [alert.name for alert in shown.firing]
    assert 10 < shown.system_stress < 30
    assert shown.stress[result.model.names.index("AIG")] < 3
