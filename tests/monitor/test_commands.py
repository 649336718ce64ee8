import json
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from core.errors import FitError
from core.storage.model_store import ModelStore
from tests.support.commands import aftershock, read_alerts
from tests.support.markets import write_files


@pytest.fixture
def files():
    return write_files(".")


def test_init_writes_what_the_commands_would_assume(files):
    assumed = aftershock("calibrate", *files, "--json")
    assert "Assumed N225: daily bars, trading on XTKS" in assumed.err
    aftershock("init", *files)
    configured = aftershock("calibrate", *reversed(files), "--json")
    assert "Assumed" not in configured.err
    assert configured.json()["version"] == 2
    assert configured.json()["markets"] == assumed.json()["markets"]
    assert "--force" in aftershock("init", *files, expect=2).err


@pytest.mark.slow
def test_the_config_reaches_the_model_and_the_columns(files):
    Path("aftershock.toml").write_text('[var]\nlevels = [0.025]\n[gauges]\nhorizons = ["10d"]')
    said = aftershock("calibrate", *files, "--until", "2015-12-31").out
    assert "Published model 1" in said
    assert "may be chance" in said
    aftershock("replay", *files, "--since", "2016-01-01", "--out", "out")
    gauges = pd.read_csv("out/gauges.csv")
    assert {"var_0.025", "es_0.025", "exceeded_0.025"} < set(gauges)
    assert gauges["jump_probability"].equals(gauges["jump_probability_10d"])

    Path("aftershock.toml").write_text('[var]\nmodel = "ewma"')
    assert "calibrate to apply: var.model" in aftershock("replay", *files, "--out", "out").err


@pytest.mark.slow
def test_a_later_since_only_hides_rows(files):
    aftershock("calibrate", *files, "--until", "2014-12-31")
    aftershock("replay", *files, "--since", "2015-01-01", "--out", "all")
    aftershock("replay", *files, "--since", "2017-01-01", "--out", "late")
    late = Path("late/gauges.csv").read_text().splitlines()[1:]
    assert late == Path("all/gauges.csv").read_text().splitlines()[-len(late) :]
    assert late[0].startswith("2017-01-0")


def test_a_symbol_stays_text_in_a_spreadsheet(files):
    odd = files[0].rename("=1+1.csv")
    aftershock("calibrate", odd)
    aftershock("replay", odd, "--out", "out")
    assert set(pd.read_csv("out/gauges.csv")["market"]) == {"'=1+1"}
    assert {alert["market"] for alert in read_alerts("out")} == {"=1+1", "all"}


def test_simulate_then_fit_recovers_the_model():
    truth = {"baseline": [0.4, 0.2], "branching": [[0.3, 0.0], [0.4, 0.2]], "decay": 2.0}
    Path("truth.json").write_text(json.dumps(truth | {"names": ["a", "b"]}))
    aftershock("simulate", "--model", "truth.json", "--end", 20_000, "--seed", 1)
    fitted = aftershock("fit", "simulated.csv", "--end", 20_000, "--json")
    np.testing.assert_allclose(fitted.json()["branching"], truth["branching"], atol=0.03)
    assert "branching a -> b" in aftershock("fit", "simulated.csv", "--end", 20_000).out
    assert "pass --end" in aftershock("fit", "simulated.csv", expect=2).err

    Path("fitted.json").write_text(fitted.out)
    aftershock("simulate", "--model", "fitted.json", "--since", "2000-01-01", "--out", "dated.csv")
    aftershock("calibrate", "dated.csv")
    model = ModelStore(Path("aftershock-state")).current().model
    np.testing.assert_allclose(model.hawkes.branching, truth["branching"], atol=0.06)
    assert list(aftershock("simulate", "--json").json()["events"]) == ["a", "b"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("calibrate nothing.csv", "nothing.csv cannot be read"),
        ("calibrate flat.csv", "flat: its price is constant"),
        ("calibrate flat.csv --until 1990-01-01", "the history starts at"),
        ("calibrate flat.csv --config none.toml", "none.toml does not exist"),
        ("replay flat.csv --out out", "run `aftershock calibrate"),
        ("run --kafka nowhere", "HOST:PORT"),
        ("fit flat.csv --detector magic", "jumps.detector is 'magic'"),
        ("produce flat.csv --since 2030-01-01", "no rows between"),
        ("simulate --model flat.csv", "not a model"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(arguments, message):
    pd.DataFrame({"date": pd.bdate_range("2015", "2018"), "close": 5}).to_csv(
        "flat.csv", index=False
    )
    last_line = aftershock(*arguments.split(), expect=2).err.splitlines()[-1]
    assert last_line.startswith("Error: ")
    assert message in last_line
    assert not Path("aftershock-state").exists()


def test_produce_refuses_a_topic_that_the_service_would_not_read(files):
    Path("aftershock.toml").write_text('[feeds.binance]\nformat = "binance"')
    assert "only [feeds] topics" in aftershock("produce", *files, expect=2).err


def test_fit_says_when_var_falls_back_to_ewma(files):
    with patch("offline.calibration.markets.var._fit_gjr_garch", side_effect=FitError("it failed")):
        assert "it failed, so its VaR is by EWMA" in aftershock("fit", files[0]).err


@pytest.mark.process
def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "monitor", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--decay" in result.stdout
    assert "numpy" not in result.stderr
