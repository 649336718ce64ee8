"""Four real indices, as downloaded and with no config, fitted to 2006 and run from 2007."""

import json

import numpy as np
import pandas as pd
import pytest

from core.storage.model_store import ModelStore
from core.times import parse_utc
from offline.replay.files import replay
from tests.support.commands import Running, aftershock, read_alerts
from tests.support.data import INDICES, daily
from tests.support.files import load_history
from tests.support.topics import create_topic, read_all

EXACT = ("stress", "system_stress", "jump_probability")  # read to the last digit


@pytest.fixture(scope="module")
def folder(indices, tmp_path_factory):
    folder = tmp_path_factory.mktemp("indices")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        aftershock("calibrate", *indices, "--until", "2006-12-31")
        aftershock("replay", *indices, "--since", "2007-01-01", "--out", "out")
    return folder


@pytest.fixture(scope="module")
def gauges(folder):
    return pd.read_csv(folder / "out/gauges.csv", converters=dict.fromkeys(EXACT, float))


def test_the_spx_cluster_alert_marks_the_crises_and_spares_the_calm(folder, gauges):
    alerts = pd.DataFrame(read_alerts(folder / "out")).query(
        "name == 'JumpCluster' & market == 'SPX'"
    )
    closes = gauges.query("market == 'SPX'")["time"]
    latest = np.searchsorted(alerts["time"], closes, side="right")
    firing = pd.Series(np.r_[False, alerts["status"] == "firing"][latest], closes.str[:10])
    assert firing["2008-09-30"]
    assert firing["2020-03-09"]
    assert not firing[firing.index.str.startswith("2017")].any()
    assert not alerts["time"].str.startswith("2017").any()
    assert firing.mean() <= 0.15


@pytest.mark.parametrize("market", INDICES)
def test_one_percent_var_holds(gauges, market):
    rows = gauges[gauges["market"] == market]
    returns = np.log(daily(market)["Close"].dropna()).diff().loc["2007":]
    np.testing.assert_allclose(rows["return"], returns, atol=1e-12)
    assert rows["exceeded_0.01"].equals((-rows["return"] > rows["var_0.01"]).astype(int))
    assert 0.006 <= rows["exceeded_0.01"].mean() <= 0.02


@pytest.mark.parametrize("service_first", [False, True], ids=["backlog", "live"])
def test_kafka_gives_the_same_as_replay(folder, gauges, indices, kafka, topic, service_first):
    store = ModelStore(folder / "aftershock-state")
    ModelStore(folder.joinpath(topic)).publish(store.current().model, store.current().history)
    create_topic(kafka, topic, 3)
    produce = ("produce", *indices, "--since", "2007-01-01", "--kafka", kafka)
    if not service_first:
        aftershock(*produce)
    with Running("run", "--kafka", kafka, "--state", folder / topic) as service:
        service.wait_until_ready()
        if service_first:
            aftershock(*produce)
        service.wait_until_applied(len(gauges))
        metrics = service.metrics()
        assert service.total("rejected") == service.total("late_events") == 0
        assert service.stop() == 0

    assert sum(map(bool, read_all(kafka, topic).values())) > 1
    sent = [json.loads(value) for value in read_all(kafka, f"{topic}-alerts")[0]]
    assert sent == read_alerts(folder / "out")
    assert all(alert["summary"] in service.log for alert in sent)

    last = gauges.iloc[-1]
    assert metrics["stress_ratio", last["market"]] == last["stress"]
    assert metrics[("system_stress_ratio",)] == last["system_stress"]
    assert metrics["jump_probability", "1d", last["market"]] == last["jump_probability"]
    engine, _ = replay(store.current(), load_history(indices, {}), ["1d"], parse_utc("2007-01-01"))
    final = engine.snapshot()
    for m, name in enumerate(engine.model.names):
        exported = [
            metrics.get(k, np.nan)
            for k in (("jump_intensity", name), ("value_at_risk_ratio", "0.01", name))
        ]
        np.testing.assert_equal(exported, [final.intensity[m], final.var[m, 0]])
        exceedances = gauges.loc[gauges["market"] == name, "exceeded_0.05"].sum()
        assert metrics["var_exceedances_total", "0.05", name] == exceedances
