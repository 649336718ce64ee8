"""Runs the manual's examples as they are written. The Python API's have a test of their own."""

import subprocess
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from core.config.file import load_config
from core.events import LENGTH, QUOTE, TRADE
from core.times import LATEST
from monitor.feeds.decoder import Decoder
from monitor.roles import derived_message as derived
from tests.support.commands import Running, aftershock, read_alerts
from tests.support.data import INDICES, daily
from tests.support.manual import PAGES, arguments, examples, page, section, shell_lines
from tests.support.outcomes import check_outcome

# They shorten the work, and change no step of it.
BRIEFLY = {
    "ACTIVITY__COMPONENTS": "1",
    "ACTIVITY__SPILLOVER": "none",
    "GMM__RESAMPLES": "0",
    "GMM__STARTS": "1",
    "RISK__PATHS": "1000",
}


@pytest.fixture
def files(data, monkeypatch):
    """Those that the examples name."""
    for key, value in BRIEFLY.items():
        monkeypatch.setenv(f"AFTERSHOCK_{key}", value)
    for folder in (Path("downloads"), Path("data")):
        folder.mkdir()
    closes = {name: daily(name).loc["2002":"2009", "Close"].dropna() for name in INDICES}
    for name, close in closes.items():
        close.to_csv(f"{name}.csv", index_label="Date")
    for name in ("SPX", "N225"):
        closes[name].to_csv(f"downloads/{name}.csv", index_label="Date")
        closes[name].to_csv(f"data/{name}.csv", index_label="Date", date_format="%d/%m/%Y")
    returns = 100 * closes["SPX"].pct_change().dropna().rename("SPX")
    returns.to_excel("returns.xlsx", sheet_name="Daily", index_label="Date")
    for path in (data / "ticks").iterdir():
        pd.read_csv(path)[::19].to_csv(path.stem, index=False)
    filings = pd.read_csv(data / "bankruptcies" / "lopucki.csv")
    is_upstream = filings["SICDivision"] < "F"
    times = {"time": pd.to_datetime(filings["DateFiled"])}
    pd.DataFrame(times | {"type": is_upstream.map({True: "up", False: "down"})}).to_csv(
        "defaults.csv", index=False
    )


def run(line):
    """Each of our commands must also print and write what its files and options call for."""
    if not (given := arguments(line)):
        return subprocess.run(line, shell=True, check=True)
    result = aftershock(*given)
    check_outcome(given, result.out)
    return result


def test_from_files_to_a_live_service(kafka, topic, monkeypatch):
    monkeypatch.setenv("AFTERSHOCK_KAFKA__BROKERS", kafka)
    with ExitStack() as stack:
        for line in shell_lines(section("getting-started", "From files to a live service")):
            if (given := arguments(line)) == ["run"]:
                service = stack.enter_context(Running(*given))
                service.wait_for(lambda: list(Path().glob("*/archive/bars/*=2018-12-31/*")), "it")
            else:
                run(line)
        service.wait_for(lambda: service.get("report")[0] == 200, "the report")
        live = service.api("alerts")["alerts"]
    assert {alert["id"] for alert in read_alerts("results")} <= {alert["id"] for alert in live}
    run(*shell_lines(section("operations", "Replaying it")))
    exec(*examples(page("operations"), "python"), made := {})
    assert set(made["bars"]["symbol"]) == {"SPX"}


@pytest.mark.parametrize(
    "heading", ["History files", "Trades and quotes", "Fitting and simulating events"]
)
def test_the_rest_of_getting_started(files, heading):
    assert [run(line) for line in shell_lines(section("getting-started", heading))]


def test_the_readme_and_then_the_analyses(files):
    for line in shell_lines(section("README", "With your own data") + page("analysis")):
        if (given := arguments(line)) and given[0] == "demo":
            with Running(*given) as demo:
                assert demo.get("")[0] == 200
                playing = {market["name"] for market in demo.api("status")["markets"]}
                assert playing == {Path(name).stem for name in given[1:]}
        elif given:
            run(line)


def test_every_config_loads():
    for text in (text for path in PAGES for text in examples(path.read_text(), "toml")):
        Path("a.toml").write_text(text)
        assert load_config(Path("a.toml")) != load_config(None)


def test_every_message_is_read():
    own, live, mapped = (text.encode() for text in examples(page("messages-and-feeds"), "json"))
    decoded = Decoder(["IBM", "SPX", "banks"], {}).decode([own, live], LATEST)
    assert (decoded.events.size, decoded.rejections) == (6, [])
    assert decoded.events.values[-1, LENGTH] == 60
    Path("a.toml").write_text("\n".join(examples(page("messages-and-feeds"), "toml")))
    feeds = load_config(Path("a.toml")).feeds
    assert feeds["minute-bars"].length == "1m"
    feed = feeds["desk.ticks"]
    decoded = Decoder(["IBM"], {}, feed).decode([mapped], LATEST)
    assert (decoded.events.kind.tolist(), decoded.ignored) == ([TRADE, QUOTE], 1)
    assert derived.decode(*examples(page("scaling"), "json")).end == 781
