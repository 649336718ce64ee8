import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from core.calendars.sessions import sessions
from core.config.markets import MarketConfig
from core.times import DAY, HOUR, parse_utc
from offline import event_causality
from tests.support.commands import aftershock
from tests.support.markets import write_files

TRUTH = {
    "baseline": [0.2, 0.1],
    "branching": [[0.3, 0], [0.4, 0.2]],
    "decay": 1,
    "names": ["a", "b"],
}


def links(*arguments):
    found = aftershock("causality", *arguments, "--json").json()["links"]
    return {(link["source"], link["target"]): link for link in found}


def verdicts(*arguments):
    return {pair: link["verdict"] for pair, link in links(*arguments).items()}


@pytest.fixture
def events():
    Path("truth.json").write_text(json.dumps(TRUTH))
    aftershock(
        "simulate", "--model", "truth.json", "--end", 3000, "--seed", 1, "--out", "events.csv"
    )
    return "events.csv"


@pytest.mark.parametrize(
    "options", ["", "--test q", "--test lr", "--intensity kernel", "--period 100"]
)
def test_a_plain_event_file_gives_the_true_arrow_alone(events, options):
    assert verdicts(events, *options.split()) == {("a", "b"): "leads", ("b", "a"): "no evidence"}


def test_the_command_equals_the_function_and_prints_its_profile(events):
    table = pd.read_csv(events)
    expected = event_causality(*(table["time"][table["type"] == name] for name in "ba"), 3000, 2)
    link = links(events, "--end", 3000, "--window", 2, "--profile")["b", "a"]
    assert link["p_value"] == pytest.approx(expected.p_value)
    assert [row["window"] for row in link["profile"]] == [0.25, 0.5, 1, 2, 4, 8, 16]
    np.testing.assert_allclose(
        link["cross_covariance"]["values"], expected.cross_covariance().values, atol=1e-9
    )
    printed = aftershock("causality", events, "--profile")
    assert "ended with the last event" in printed.err
    assert "a -> b at other windows" in printed.out
    assert "Diebold-Yilmaz" in printed.out


@pytest.mark.parametrize("options", ["--test aci", "--test var --bin 2", "--form raw"])
def test_the_comparisons_come_with_a_caution(events, options):
    assert links(events, *options.split())["a", "b"]["verdict"] == "leads"
    assert "false arrows" in aftershock("causality", events, *options.split()).out


def test_fit_gives_the_tests_and_an_aci_model_that_can_be_simulated(events):
    fitted = aftershock("fit", events, "--end", 3000, "--json").json()
    assert fitted["likelihood_ratios"][0]["source"] == "a"
    assert fitted["spectrum"]["relative_power"][0][1][0] > 0.2
    assert fitted["diagnostics"]["three_steps"]["independent_marks"]["p_value"] > 0.01
    assert len(fitted["diagnostics"]["pooled"]["qq"]["observed"]) > 50

    assert "shock a -> b" in aftershock("fit", events, "--end", 3000, "--aci").out
    Path("aci.json").write_text(aftershock("fit", events, "--end", 3000, "--aci", "--json").out)
    drawn = aftershock("simulate", "--model", "aci.json", "--end", 3000, "--json").json()["events"]
    np.testing.assert_allclose(list(drawn.values()), fitted["events"], rtol=0.2)


def test_plain_times_take_a_decimal_comma_and_a_bad_one_is_found(events):
    table = pd.read_csv(events)
    table.to_csv("continental.csv", sep=";", decimal=",", index=False)
    assert links("continental.csv")["b", "a"]["p_value"] == pytest.approx(
        links(events)["b", "a"]["p_value"]
    )
    table.astype({"time": str}).replace({"time": {str(table["time"][48]): "soon"}}).to_csv(
        events, index=False
    )
    assert (
        "line 50: the time 'soon' is not a number" in aftershock("causality", events, expect=2).err
    )


@pytest.mark.slow
def test_a_rare_type_and_a_short_market_get_no_p_value(events):
    Path(events).write_text(Path(events).read_text() + "7.5,rare,1\n")
    link = links(events)["rare", "a"]
    assert (link["verdict"], link["p_value"], link["q_value"]) == ("not enough data", None, None)

    files = write_files(".")[:2]
    pd.read_csv(files[0]).tail(60).to_csv(files[0], index=False)
    for test in ("q1", "qs", "lr", "var", "aci"):
        assert set(verdicts(*files, "--test", test).values()) == {"not enough data"}
        assert set(verdicts(*files, "--test", test, "--since", "2017-12-01").values()) == {
            "not enough data"
        }
    assert "FTSE: it has 59 returns" in aftershock("causality", *files).out


@pytest.mark.parametrize("test", ["qs", "lr", "var"])
def test_min_events_holds_for_every_test(events, test, monkeypatch):
    monkeypatch.setenv("AFTERSHOCK_CAUSALITY__MIN_EVENTS", "100000")
    out = aftershock("causality", events, "--test", test).out
    assert out.count("not enough data") == 2
    assert "needs 100000" in out


def test_shared_hours_and_a_shared_rush_make_no_arrow():
    """Unrelated events on weekdays from 7:00 to 15:00 UTC, most of them early in the day."""
    rng, days = (
        np.random.default_rng(0),
        pd.bdate_range("2021-01-04", periods=60).as_unit("ns").asi8,
    )
    ts = rng.choice(days, 6000) + (HOUR * (7 + 8 * rng.beta(1, 2, 6000))).astype(np.int64)
    pd.DataFrame({"time": ts, "type": rng.choice(["a", "b"], 6000)}).to_csv("x.csv", index=False)
    assert set(verdicts("x.csv", "--window", "30m").values()) == {"no evidence"}
    seconds = [
        (ts[part] - parse_utc("2021-01-04")) / 1e9 for part in (slice(3000), slice(3000, None))
    ]
    assert event_causality(*seconds, 84 * DAY / 1e9, 1800).p_value < 0.01


def write_events(name, **times):
    parts = (pd.DataFrame({"time": ts, "type": kind}) for kind, ts in times.items())
    pd.concat(parts).to_csv(name, index=False)
    return name


def office_hours(seed):
    rng, days = np.random.default_rng(seed), pd.bdate_range("2015", periods=500)
    local = pd.to_datetime(rng.choice(days, 3000)) + pd.to_timedelta(
        rng.uniform(9.2, 17, 3000), "h"
    )
    return local.tz_localize("Europe/Berlin").tz_convert("UTC")


@pytest.mark.slow
def test_local_hours_over_years_make_no_arrow_in_any_test():
    file = write_events("office.csv", a=office_hours(0), b=office_hours(1))
    assert set(verdicts(file).values()) == {"no evidence"}
    beside_prices = verdicts(file, write_files(".")[0])
    assert beside_prices["a", "b"] == beside_prices["b", "a"] == "no evidence"
    assert set(verdicts(file, "--test", "lr").values()) == {"not tested"}
    assert "--test qs allows for it" in aftershock("fit", file).out


def test_shared_holidays_and_monthly_dates_make_no_arrow():
    rng = np.random.default_rng(0)
    tokyo = pd.to_datetime(sessions(MarketConfig(exchange="XTKS"), (2000, 2019)).date)
    for dates, share in ((tokyo, 0.6), (pd.date_range("1970", periods=500, freq="MS"), 0.3)):
        a, b = (dates[rng.random(dates.size) < share] for _ in "ab")
        found = links(write_events("dated.csv", a=a, b=b), "--test", "q")
        assert min(link["p_value"] for link in found.values()) > 0.01


def test_a_date_does_not_lead_the_timestamps_of_its_own_day():
    news = pd.Timestamp("2010") + pd.to_timedelta(
        np.random.default_rng(0).uniform(0, 3000, 400), "D"
    )
    late = news + pd.Timedelta("1h")
    for files in (
        [write_events("both.csv", news=news.round("s"), default=late.floor("D"))],
        [write_events("a.csv", news=news.date), write_events("b.csv", default=late)],
    ):
        assert verdicts(*files)["default", "news"] == "no evidence"


def test_a_late_start_is_not_taken_for_a_shared_silence():
    a, b = np.random.default_rng(0).uniform(400, 1000, (2, 300))
    file = write_events("late.csv", a=a, b=b)
    assert "began with the first event" in aftershock("fit", file, "--end", 1000).err
    assert set(verdicts(file, "--test", "lr").values()) == {"no evidence"}


def test_prices_beside_events_and_caviar():
    files = write_files(".")
    found = links(files[0], files[-1])
    assert (found["banks", "FTSE"]["window"] > 0, found["banks", "FTSE"]["hours_overlap"]) == (
        True,
        True,
    )
    fitted = aftershock("fit", files[0], "--var", "caviar", "--json").json()["var_checks"]
    assert [check["level"] for check in fitted] == [0.01, 0.05]
    assert 0 < fitted[1]["caviar_standard_errors"]["persistence"] < 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--test magic", "--test must be q1"),
        ("--test q1", "events have none"),
        ("--lags 5", "--lags has no meaning for qs"),
        ("--window 5s", "a number in the file's unit"),
        ("--end 100", "widen it with --start and --end"),
        ("--test lr --co-jumps a", "such as SPX+DJI"),
        ("--false-discovery 5", "causality.false_discovery is 5"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(events, options, message):
    assert message in aftershock("causality", events, *options.split(), expect=2).err


def test_new_york_leads_tokyo_and_hong_kong(indices):
    found = links(*indices, "--since", "1990-01-01")
    for target in ("N225", "HSI"):
        link = found["SPX", target]
        assert (link["verdict"], link["q_value"] < 0.01, link["hours_overlap"]) == (
            "leads",
            True,
            False,
        )
    assert found["FTSE", "SPX"]["hours_overlap"]
    assert found["N225", "HSI"]["hours_overlap"]


def test_ibm_trades_lead_its_quotes(data):
    day = ("--since", "2013-10-08", "--until", "2013-10-08")
    found = links(*(data / "ticks").glob("IBM*"), *day)
    forth, back = found["IBM trades", "IBM quotes"], found["IBM quotes", "IBM trades"]
    assert forth["verdict"] == "leads"
    assert forth["statistic"] > back["statistic"]
