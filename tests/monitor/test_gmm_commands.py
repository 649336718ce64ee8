"""GMM from files to the engine and the nightly report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from core.config.method import Method
from core.storage.model_store import ModelStore
from offline import fit_jump_diffusion, simulate_jump_diffusion
from offline.calibration.joint.moment_panel import moment_panel
from offline.calibration.markets.scored import score_markets
from offline.jump_diffusion.document import model_from
from tests.support.commands import aftershock
from tests.support.data import daily
from tests.support.files import load_history
from tests.support.markets import write_files
from tests.support.pipelines import CONFIG

TRUTH = {
    "names": ["A", "=B"],
    "baseline": [4, 4],
    "branching": [[0.5, 0], [0.6, 0.15]],
    "decay": 60,
    "volatility": [0.12, 0.15],
    "mean_fall": [0.03, 0.025],
    "correlation": 0.4,
}
QUICK = "[gmm]\nresamples = 0\n"


def simulated(bars):
    Path("truth.json").write_text(json.dumps(TRUTH))
    aftershock("simulate", "--model", "truth.json", "--bars", bars, "--out", "returns.csv")
    return "returns.csv"


@pytest.mark.slow
def test_the_command_fits_as_the_library_does_and_its_result_can_be_simulated_in_turn():
    options = ("fit", simulated(20_000), "--method", "gmm", "--absent", "=B:A", "--resamples", 0)
    result = aftershock(*options, "--json")
    found = result.json()
    order = [found["names"].index(name) for name in TRUTH["names"]]
    drawn = simulate_jump_diffusion(model_from(TRUTH), 20_000, step=1 / 252, seed=0).returns
    direct = fit_jump_diffusion(drawn, step=1 / 252, links=[[True, False], [True, True]]).model
    excitation = np.array(found["excitation"])[np.ix_(order, order)]
    np.testing.assert_allclose(excitation, direct.excitation, rtol=0.02)
    np.testing.assert_allclose(np.take(found["mean_fall"], order), direct.mean_fall, rtol=0.01)
    assert [test["p_value"] < 0.01 for test in found["wald_tests"]] == [True] * 3
    assert "no cross excitation" in aftershock(*options).out
    Path("fit.json").write_text(result.out)
    assert (
        "Wrote 200 simulated returns"
        in aftershock("simulate", "--model", "fit.json", "--bars", 100).out
    )


@pytest.mark.slow
def test_the_engine_runs_the_filter_of_section_6_1():
    file = simulated(5000)
    fit = aftershock("calibrate", file, "--method", "gmm", "--json").json()["gmm"]
    aftershock("replay", file, "--out", "out")
    returns = pd.read_csv(file).pivot(index="date", columns="symbol", values="log_return")
    shown = pd.read_csv("out/gauges.csv").pivot(index="time", columns="market", values="intensity")
    assert [name.removeprefix("'") for name in returns.columns] == fit["names"]

    intensity, naive = np.array(fit["baseline"]), []
    for jumps in returns.to_numpy() < -np.array(fit["mean_fall"]):
        fading = np.exp(-np.array(fit["decay"]) / 252)
        intensity = fit["baseline"] + (intensity - fit["baseline"]) * fading
        naive.append(intensity := intensity + np.array(fit["excitation"]) @ jumps)
    np.testing.assert_allclose(252 * shown[-4000:], naive[-4000:], rtol=1e-6)
    assert "in A the filter finds" in aftershock("risk").out
    risk = aftershock("risk", "--json").json()["models"]["poisson"]["markets"]["A"]
    rate = fit["mean_intensity"][fit["names"].index("A")]
    assert risk["jump_probability"]["value"] == pytest.approx(
        -np.expm1(-rate * 10 / 252), abs=0.012
    )


def test_time_zones_are_sequenced_as_in_the_paper(indices):
    markets = score_markets(load_history(indices, {}), Method(var={"model": "ewma"}))[0]
    returns, delay = moment_panel(markets, "closes")
    table = pd.DataFrame(delay, returns.columns, returns.columns)
    assert table["SPX"].to_dict() == {"N225": 1, "HSI": 1, "FTSE": 0.5, "SPX": 0}
    assert not table.loc["SPX"].any()

    returns, delay = moment_panel(markets, "opens")
    opens = daily("N225")["Open"]
    day = (pd.Timestamp("2008-10-15") - pd.Timestamp(0)).days
    assert returns["N225"][day] == pytest.approx(np.log(opens["2008-10-16"] / opens["2008-10-15"]))
    assert not delay[list(returns).index("N225")].any()


@pytest.mark.parametrize(
    ("settings", "used"),
    [("[nightly]\ngmm = true", "likelihood"), ('[calibration]\nmethod = "gmm"', "GMM")],
)
def test_the_nightly_report_shows_both_fits(page, settings, used):
    Path("aftershock.toml").write_text(QUICK + settings)
    aftershock("calibrate", simulated(5000))
    path = Path(aftershock("nightly", "--json", "--force").json()["report"])
    assert bool(ModelStore(CONFIG.state).current().model.diffusion) == (used == "GMM")
    report = json.loads(path.with_suffix(".json").read_text())
    assert not [text for text in report["attention"] if "report lacks" in text]

    page.goto(path.resolve().as_uri())
    section = page.locator("section", has=page.locator("h2", has_text="GMM beside"))
    assert f"The model is the {used} fit" in section.inner_text()
    cells = section.locator("tr", has_text="A → =B").first.locator("td").all_inner_texts()
    names = report["gmm"]["names"]
    assert cells[3] == f"{report['gmm']['branching'][names.index('=B')][names.index('A')]:.3g}"
    assert float(cells[1]) > 0.1
    assert page.problems == []


def test_a_model_under_which_most_bars_jump_is_not_published(data, monkeypatch):
    monkeypatch.setenv("AFTERSHOCK_JUMPS__SIDE", "both")
    options = (data / "daily/SPX.csv", "--until", "2008-10-10", "--method", "gmm")
    assert "Nothing was published" in aftershock("calibrate", *options, expect=1).err


def test_opens_that_only_repeat_the_close_are_refused(data):
    files = [data / "daily" / f"{name}.csv" for name in ("SPX", "AORD")]
    options = ("--method", "gmm", "--sequencing", "opens", "--since", "1993-01-01")
    assert "AORD lacks true opening" in aftershock("fit", *files, *options, expect=1).err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"drfit": 5}, "no key drfit"),
        ({"co_jumps": [[0]]}, "no key co_jumps"),
        ({"mean_rise": 0.01}, "rises need both"),
        ({"heston": {"kappa": 5}}, "heston takes"),
        ({"step": 1e-5}, "about 1/252"),
    ],
)
def test_a_bad_model_file_is_explained(change, cause):
    Path("bad.json").write_text(json.dumps(TRUTH | change))
    assert cause in aftershock("simulate", "--model", "bad.json", expect=2).err


def test_a_gmm_fit_that_fails_leaves_the_rest_of_the_report():
    Path("aftershock.toml").write_text('[nightly]\ngmm = true\n[gmm]\nmarkets = ["Z"]')
    aftershock("calibrate", simulated(1500))
    result = aftershock("nightly", "--json", "--force").json()
    report = json.loads(Path(result["report"]).with_suffix(".json").read_text())
    assert report["outcome"] == "published"
    assert any("lacks the GMM fit" in text and "name Z" in text for text in report["attention"])


@pytest.mark.parametrize(
    ("options", "code", "cause"),
    [
        (["--method", "moments"], 2, "calibration.method"),
        (["--method", "gmm", "--components", 2], 2, "--components cannot go with --method gmm"),
        (["--weights", "full"], 2, "--weights cannot go with --method likelihood"),
        (["--method", "gmm", "--side", "up"], 2, 'take jumps.side "down" or "both"'),
        (["--method", "gmm", "--absent", "SPX"], 2, "such as N225:SPX"),
        (["--method", "gmm", "--absent", "SPX:XYZ"], 1, "name XYZ"),
        (["--method", "gmm", "--cutoff", "0.9"], 1, "0 falls beyond"),
    ],
)
def test_bad_input_is_named(options, code, cause):
    assert cause in aftershock("fit", *write_files("."), *options, expect=code).err
