"""The demo, its page, and the demo again from an installed package."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.support.commands import Running, aftershock
from tests.support.data import ROOT
from tests.support.markets import write_files

FAST = ("--speed", 100)


def play_to_the_end(demo):
    demo.wait_for(lambda: demo.api("status")["last_event"].startswith("2018-12-31T21"), "the end")
    assert {("stress_ratio", name) for name in ("SPX", "NASDAQ", "WTI")} <= demo.metrics().keys()
    return demo.api("alerts")["alerts"]


def test_the_demo_shows_the_crisis_and_gives_the_same_through_kafka(kafka, page):
    with Running("demo", *FAST) as direct, Running("demo", *FAST, "--kafka", kafka) as brokered:
        page.goto(direct.url)
        alerts = play_to_the_end(direct)
        page.get_by_text("2018-12-31 21:00 UTC").wait_for()
        assert page.problems == []
        assert play_to_the_end(brokered) == alerts
        assert direct.stop() == brokered.stop() == 0
    autumn = {a["name"] for a in alerts if "2008-09" < a["started"] < "2008-11"}
    assert {"JumpCluster", "SystemStress"} <= autumn
    assert all(alert["summary"] in direct.log for alert in alerts)
    assert not Path("aftershock-state").exists()


@pytest.mark.process
def test_the_demo_plays_files_of_ones_own():
    files = write_files(".")[:2]
    assert "--since must" in aftershock("demo", *files, "--since", "2030-01-01", expect=2).err
    with Running("demo", *files, "--since", "2017-01-01", *FAST) as demo:
        demo.wait_for(lambda: demo.api("status")["feed"]["notice"], "the end")
        status = demo.api("status")
    assert [market["name"] for market in status["markets"]] == ["FTSE", "N225"]
    assert (status["model"]["history_end"][:7], status["last_event"][:7]) == ("2016-12", "2017-12")
    assert not Path("aftershock-state").exists()


def test_the_tick_demo_is_labelled_and_its_shock_spreads(page):
    with Running("demo", "--ticks", "--speed", 20) as demo:
        page.goto(demo.url)
        page.get_by_text("played to its end").wait_for()
        assert "SIMULATED" in page.inner_text("#label")
        assert page.locator("#markets tr").count() == 4
        page.locator("#activity .scatterlayer .trace").nth(1).wait_for()
        assert "Trades a second" in page.inner_text("#activity-now")
        assert page.problems == []
        alerts = demo.api("alerts")["alerts"][::-1]
        assert demo.metrics()["trade_intensity", "SIM-BANK"] > 0
    assert "SIMULATED" in demo.log
    fired = [(a["name"], a["source"], a["market"]) for a in alerts if a["status"] == "firing"]
    chain = [("Contagion", "SIM-BANK", "SIM-BROKER"), ("Contagion", "SIM-BROKER", "SIM-FUND")]
    assert fired.index(chain[0]) < fired.index(chain[1])
    assert ("ActivityBurst", None, "SIM-BANK") in fired
    assert {link for link in fired if link[0] == "Contagion"} == set(chain)


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The working tree as a repository of its own, so that uncommitted work is tested too."""
    folder = tmp_path_factory.mktemp("source")
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "Test"]):
        run("git", *command, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, with_pip=True)
    return folder / "bin"


@pytest.mark.install
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_demo_serves_its_gauges(origin, source, environment, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    requirement = f"git+{source.as_uri()}"
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", source)
        (requirement,) = Path("dist").resolve().glob("*.whl")
    pip = environment / "pip"
    run(pip, "uninstall", "--yes", "aftershock")
    run(pip, "install", "--no-compile", "--constraint", source / "constraints.txt", requirement)
    location = run(environment / "python", "-c", "import core; print(core.__file__)")
    assert location.startswith(f"{environment.parent}{os.sep}")
    with Running("demo", *FAST, program=[environment / "aftershock"]) as demo:
        play_to_the_end(demo)
        assert [demo.get(route)[0] for route in ("", "static/page.js", "static/plotly.min.js")] == [
            200
        ] * 3
