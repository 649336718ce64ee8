"""The service and the nightly job together, as processes, against a real broker."""

import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from core.storage.model_store import ModelStore
from core.times import parse_utc
from tests.support.commands import Running, aftershock, read_alerts
from tests.support.markets import history, write_files
from tests.support.pipelines import CONFIG, archived
from tests.support.topics import read_all

STORE = ModelStore(CONFIG.state)


@pytest.fixture(autouse=True)
def _quick_checkpoints(_isolated, monkeypatch):
    monkeypatch.setenv("AFTERSHOCK_SERVICE__CHECKPOINT_INTERVAL", "200ms")


def wait_for_model(service, version):
    service.wait_for(lambda: service.metrics()["model_version",] == version, f"model {version}")


def test_two_nights_with_a_swap_a_refusal_a_crash_and_a_rollback(kafka, topic):
    files, sent = write_files("."), 0
    aftershock("calibrate", *files, "--until", "2015-12-31")

    def stream(since, until):
        nonlocal sent
        period = ("--since", since, "--until", until)
        sent += aftershock("produce", *files, "--kafka", kafka, *period, "--json").json()["events"]
        service.wait_until_applied(sent)

    def wait_until_archived():
        folder = CONFIG.state / "archive/bars"
        service.wait_for(
            lambda: any(folder.glob("*/*.parquet")) and len(archived("bars")) == sent, "the archive"
        )

    def assert_as_a_fresh_replay(until):
        aftershock("replay", *files, "--until", until, "--out", "fresh")
        last, found = pd.read_csv("fresh/gauges.csv").iloc[-1], service.metrics()
        ours = [
            found["system_stress_ratio",],
            found["stress_ratio", last["market"]],
            found["jump_probability", "1d", last["market"]],
        ]
        np.testing.assert_allclose(
            ours, last[["system_stress", "stress", "jump_probability"]].astype(float)
        )

    with Running("run", "--kafka", kafka) as service:
        assert service.get("report")[0] == 404
        assert "another service" in aftershock("run", "--kafka", kafka, expect=2).err
        stream("2016-01-01", "2016-06-30")
        wait_until_archived()
        aftershock("nightly")
        wait_for_model(service, 2)
        assert_as_a_fresh_replay("2016-06-30")
        service.wait_for(
            lambda: ("nightly_success_timestamp_seconds",) in service.metrics(), "the status"
        )
        success, links = (
            service.metrics()["nightly_success_timestamp_seconds",],
            service.api("report")["network"]["links"],
        )
        assert (
            service.metrics()["causality_q_value", links[0]["source"], links[0]["target"]]
            == links[0]["q_value"]
        )
        assert "Model 2 is published" in service.get("report")[1]
        checked = subprocess.run(
            ["promtool", "check", "metrics"],
            input=service.get("metrics")[1],
            text=True,
            capture_output=True,
        )
        assert checked.returncode == 0, checked.stderr
        stream("2016-07-01", "2016-12-31")
        service.stop(signal.SIGKILL)

    with Running("run", "--kafka", kafka) as service:
        wait_until_archived()
        Path("bad.toml").write_text("[var]\nmodel = 'ewma'\newma_persistence = 0.3")
        assert (
            "nothing was published" in aftershock("nightly", "--config", "bad.toml", expect=1).err
        )
        service.wait_for(
            lambda: service.api("status")["nightly"]["outcome"] == "refused", "the refusal"
        )
        assert service.metrics()["nightly_success_timestamp_seconds",] == success
        assert STORE.versions() == [1, 2]
        assert_as_a_fresh_replay("2016-12-31")

        aftershock("models", "rollback")
        wait_for_model(service, 1)
        stream("2017-01-01", "2017-06-30")
        assert_as_a_fresh_replay("2017-06-30")
        assert (service.total("rejected"), service.stop()) == (0, 0)

    expected = history().between(parse_utc("2016-01-01"), parse_utc("2017-07-01")).events
    assert archived("bars")["ts"].astype("int64").tolist() == expected.ts.tolist()
    aftershock("replay", "--archive", "--out", "again")
    live = [json.loads(value) for value in dict.fromkeys(read_all(kafka, f"{topic}-alerts")[0])]
    assert read_alerts("again") == live != []


@pytest.mark.browser
def test_from_a_cold_start_the_missed_night_brings_up_the_gauges(kafka, topic, request):
    files = write_files(".")[2:4]
    aftershock("produce", *files, "--kafka", kafka, "--since", "2016-06-01")
    with Running("run", "--kafka", kafka) as service:
        service.wait_for(lambda: ("value_at_risk_ratio", "0.01", "SPX") in service.metrics(), "VaR")
        assert "no model yet" in service.get("readyz")[1]
        page = request.getfixturevalue("page")  # only now, since it brings an event loop
        page.goto(service.url)
        page.get_by_text("There is no model yet").wait_for()
        page.get_by_role("cell", name="SPX").wait_for()
        assert page.problems == []
        page.close()
        assert service.stop() == 0

    Path("aftershock.toml").write_text("[nightly]\nat = '02:00'\nstale_after = '2s'")
    with Running("run", "--kafka", kafka) as service:
        wait_for_model(service, 1)
        assert service.metrics()["stress_ratio", "SPX"] > 0
        assert STORE.current().model.configs["SPX"].exchange == "XNYS"
        service.wait_for(
            lambda: service.metrics()["alert_active", "all", "ModelStale"], "ModelStale"
        )
        service.wait_for(lambda: "the nightly run exited with 0" in service.log, "its end")
        assert service.api("alerts")["alerts"][0]["name"] == "ModelStale"
        assert service.stop() == 0
        assert service.log.count("launched the nightly run") == 1
