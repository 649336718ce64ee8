"""The nightly run, on a made-up history that came partly from files and partly from the stream."""

import json
from pathlib import Path

import msgspec
import numpy as np
import pytest

from core.config.method import Method
from core.config.settings import Config
from core.events import CLOSE
from core.storage.archive.history import add_history
from core.storage.archive.layout import Archive
from core.storage.locks import try_lock
from core.storage.model_store import ModelStore
from core.storage.nightly_status import read_status
from core.times import DAY, parse_utc, rfc3339
from monitor.state.resume import load_and_warm
from offline.calibration.calibrate import calibrate
from offline.hawkes.search import newton
from offline.nightly import run, symbol
from offline.nightly.comparison import Forecasts, compare_jumps
from offline.nightly.gate import plan_trial
from offline.replay.files import replay
from offline.report.schema import Report
from tests.support import ticks
from tests.support.commands import aftershock
from tests.support.files import load_history
from tests.support.markets import SPLIT, history, published
from tests.support.pipelines import CONFIG, NOW, deliver, opened

STORE = ModelStore(CONFIG.state)
NAMES = list(history().markets)
FIRST = parse_utc("2016-04-01")


def calibrated(source, model, until):
    given = source.between(0, until)
    add_history(Archive(CONFIG.state), given.events, given.markets, given.spans)
    STORE.publish(model.model, model.history)


def stream(events, config=CONFIG, names=NAMES):
    pipeline, save = opened(config)
    deliver(pipeline, events, names=names)
    save()
    return pipeline


def between(first, last):
    return history().between(first + 1, last).events


def report():
    """The latest report's JSON, which must have the types that the code declares for it."""
    text = max((CONFIG.state / "reports").glob("*.json")).read_text()
    msgspec.json.decode(text, type=Report)
    return json.loads(text)


def nightly(*options, expect=0):
    return aftershock("nightly", "--json", *options, expect=expect).json()


@pytest.fixture
def streamed():
    calibrated(history(), published(), SPLIT)
    stream(between(SPLIT, FIRST))


@pytest.mark.slow
def test_the_first_run_has_the_whole_window_and_a_second_changes_nothing(streamed):
    stream(between(SPLIT + 60 * DAY, FIRST))  # sent twice
    assert nightly()["model"] == 2
    ours, theirs = STORE.current().model, calibrate(history(), Method(), FIRST).model
    assert (ours.history_start, ours.history_end) == (theirs.history_start, theirs.history_end)
    assert [m.bars and m.bars.fall_threshold for m in ours.markets] == [
        m.bars and m.bars.fall_threshold for m in theirs.markets
    ]
    np.testing.assert_allclose(ours.hawkes.mean_offspring, theirs.hawkes.mean_offspring, atol=0.003)
    assert {c["data"] for c in report()["gate"]["comparisons"]} == {"unseen", "earlier"}
    assert report()["gate"]["unseen_after"] >= published().model.history_end

    before = report()
    assert nightly()["outcome"] == "unchanged"
    assert (STORE.versions(), report()) == ([1, 2], before)
    assert "--until is before" in aftershock("nightly", "--until", "2016-02-01", expect=2).err


@pytest.mark.slow
def test_a_later_run_faces_a_model_that_has_not_seen_the_latest_data(streamed):
    nightly()
    stream(between(FIRST, FIRST + 2 * DAY))
    nightly()
    gate = report()["gate"]
    assert gate["rival_model"] == 1
    assert all(c["rows"] > 50 for c in gate["comparisons"] if c["data"] == "unseen")
    assert len(report()["drift"]) == 3


def test_the_rival_is_the_newest_like_model_that_ends_by_the_cut_or_else_the_first_to_end():
    ends = ["2016-01", "2016-03", "2016-04", "2016-05", "2018-01", "2017-06", "2019-01"]
    for end in ends:
        method = Method(var={"model": "ewma"}) if end == "2016-04" else published().model.method
        changed = {"history_end": rfc3339(parse_utc(end)), "method": method}
        STORE.publish(published().model.model_copy(update=changed), published().history)
    (STORE.path(4) / "model.json").write_text("damaged")

    for window_end, version in (("2020-06", 7), ("2019-06", 6), ("2017-09", 2), ("2016-06", 1)):
        assert (
            plan_trial(STORE, STORE.current(), (0, parse_utc(window_end))).rival.version == version
        )


@pytest.mark.slow
@pytest.mark.parametrize("step", ["make_candidate", "write_report", "write_status"])
def test_a_run_that_is_killed_is_finished_by_the_next(streamed, monkeypatch, step):
    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run, step, killed)
        aftershock("nightly", expect=130)
    assert read_status(CONFIG.state) is None
    nightly()
    assert (STORE.versions(), report()["model"], read_status(CONFIG.state).model) == ([1, 2], 2, 2)


def test_two_runs_cannot_overlap(streamed):
    with try_lock(CONFIG.state / ".nightly.lock"):
        assert "another nightly run" in aftershock("nightly", expect=1).err
    assert STORE.versions() == [1]


@pytest.mark.slow
def test_one_symbols_failure_keeps_its_parameters_and_the_rest_go_on(streamed, monkeypatch):
    def faulty(name, *rest):
        return 1 / 0 if name == "N225" else score_market(name, *rest)

    score_market = symbol.score_market
    monkeypatch.setattr(symbol, "score_market", faulty)
    assert "N225 keeps its old parameters" in nightly()["attention"][0]
    same = [
        a.bars == b.bars
        for a, b in zip(STORE.current().model.markets[:4], published().model.markets, strict=False)
    ]
    assert same == [False, True, False, False]


@pytest.mark.slow
def test_a_feed_gone_wrong_does_not_spoil_its_markets_parameters():
    calibrated(history(), published(), SPLIT)
    events = between(SPLIT, SPLIT + 300 * DAY)
    wrong = np.flatnonzero(events.market == 0)[::2]
    events = events._replace(values=events.values.copy())
    events.values[wrong] *= 100  # in pence
    for night in (events, between(SPLIT + 300 * DAY, SPLIT + 303 * DAY)):
        stream(night)
        found = nightly()["attention"]
        assert "FTSE keeps its old parameters" in found[0]
        assert any("bad print" in line for line in found)
        assert STORE.current().model.markets[0].bars == published().model.markets[0].bars


@pytest.mark.slow
def test_a_lone_bad_print_is_left_out_and_named():
    calibrated(history(), published(), SPLIT)
    events = between(SPLIT, FIRST)
    events, wrong = (
        events._replace(values=events.values.copy()),
        np.flatnonzero(events.market == 1)[9],
    )
    events.values[wrong] /= 100
    stream(events)
    assert any(
        f"N225 at {rfc3339(events.ts[wrong])[:16]}" in line for line in nightly()["attention"]
    )
    assert STORE.current().model.hawkes.marks[1].max() < 0.2


def test_files_stamped_at_their_start_are_read_so_after_a_cold_start(data):
    files = sorted((data / "fx").iterdir())
    given = load_history(files, {})
    stream(given.between(0, parse_utc("2020-03-01")).events, names=list(given.markets))
    nightly()
    again = load_history(files, STORE.current().model.configs)
    np.testing.assert_array_equal(again.events.ts, given.events.ts)


@pytest.mark.slow
def test_a_worse_candidate_is_refused_unless_forced(streamed):
    Path("aftershock.toml").write_text("[var]\nmodel = 'ewma'\newma_persistence = 0.3")
    assert "loss of the new VaR" in aftershock("nightly", expect=1).err
    status = read_status(CONFIG.state)
    assert (STORE.versions(), status.outcome, status.succeeded) == ([1], "refused", None)
    assert "refused" in report()["attention"][0]
    worse = {c["data"] for c in report()["gate"]["comparisons"] if c["is_worse"]}
    assert worse == {"unseen", "earlier"}
    assert "var.model is now ewma, and was gjr_garch." in nightly("--force")["changes"]


@pytest.mark.slow
def test_a_jump_model_that_forecasts_worse_is_refused(streamed):
    Path("aftershock.toml").write_text(
        "[hawkes]\nfollow_volatility = false\ndecay = 100.0\nmark_power = 3"
    )
    assert "loss of the new jump forecasts" in nightly(expect=1)["message"]
    assert STORE.versions() == [1]


def test_a_calm_spell_does_not_count_against_the_higher_forecast():
    def verdict(jumps):
        happened = 1.0 * (np.arange(400) % 20 == 0) * (np.arange(400) < 20 * jumps)
        ours, theirs = (
            {"A": Forecasts(np.arange(400), np.full(400, p), happened)} for p in (0.2, 0.03)
        )
        return compare_jumps(ours, theirs, (-1, 400), 0.05, "unseen").is_worse

    assert [verdict(jumps) for jumps in (1, 20)] == [False, True]


@pytest.mark.slow
def test_a_fit_that_did_not_converge_is_refused_even_if_forced(streamed, monkeypatch):
    monkeypatch.setattr(newton, "_MAX_STEPS", 0)
    assert "did not converge" in nightly("--force", expect=1)["message"]
    assert (STORE.versions(), report()["fit"]) == ([1], None)


@pytest.mark.slow
def test_markets_come_by_the_config_and_go_by_exclusion(streamed):
    Path("aftershock.toml").write_text(
        "[markets.NEW]\nexchange = 'XNYS'\n[nightly]\nexclude = ['FTSE']"
    )
    new = history().between(SPLIT - 500 * DAY, FIRST).of("NDX")
    stream(
        new._replace(values=new.values[::-1].copy()),
        Config(markets={"NEW": {"exchange": "XNYS"}}),
        ["NEW"],
    )
    aftershock("models", "rollback", 1)
    assert "model 1 stays in use" in nightly()["message"]
    assert STORE.load(2).model.names == ["N225", "NDX", "NEW", "SPX", "banks"]
    assert STORE.current_version() == 1


@pytest.mark.slow
def test_history_given_later_corrects_what_was_streamed():
    calibrated(history(), published(), SPLIT)
    events = between(SPLIT, FIRST)
    stream(events._replace(values=events.values * (1 + np.arange(events.size) % 7)[:, None]))
    calibrated(history(), published(), FIRST)
    nightly()
    closes = STORE.current().history.values[:, CLOSE]
    np.testing.assert_array_equal(closes, history().between(0, FIRST).events.values[:, CLOSE])
    assert len(list(Archive(CONFIG.state).history.iterdir())) == 1


@pytest.mark.process
def test_ticks_are_refitted_in_other_processes_and_the_swap_equals_a_fresh_replay():
    calibrated(ticks.scenario().history, ticks.published(), ticks.OPEN - 1)
    pipeline = stream(ticks.last_day(), names=ticks.published().model.names)
    Path("aftershock.toml").write_text(
        "[activity]\ncomponents = 2\nspillover = 'all'\nsize_power = 0.5\n[nightly]\nworkers = 2"
    )
    result = aftershock("nightly")
    assert "[4/4]" in result.err
    assert {m["status"] for m in report()["markets"]} == {"refitted"}
    assert "activity model" in {c["subject"] for c in report()["gate"]["comparisons"]}

    pipeline.swap(load_and_warm(CONFIG, STORE.current()), NOW)
    fresh = replay(STORE.current(), ticks.scenario().history, (), 0)[0].snapshot()
    ours = pipeline.engine.snapshot()
    np.testing.assert_allclose(ours.stress, fresh.stress)
    np.testing.assert_allclose(ours.var, fresh.var)
    np.testing.assert_allclose(ours.activity.intensity, fresh.activity.intensity, equal_nan=False)


def test_with_nothing_to_fit_a_run_says_so():
    assert "there is no folder" in aftershock("nightly", expect=2).err
    CONFIG.state.mkdir()
    assert "no data of any market" in aftershock("nightly", expect=1).err
    stream(between(SPLIT, FIRST))
    assert "calibration.min_bars is 250" in aftershock("nightly", expect=1).err


@pytest.mark.slow
def test_a_model_whose_history_is_not_archived_is_not_refitted_on_the_stream_alone():
    STORE.publish(published().model, published().history)
    stream(between(SPLIT, SPLIT + 500 * DAY))
    nightly()
    assert STORE.current().model.history_start == published().model.history_start


@pytest.mark.slow
def test_a_day_of_ticks_does_not_replace_a_week():
    STORE.publish(ticks.published().model, ticks.published().history)
    stream(ticks.last_day(), names=ticks.published().model.names)
    Path("aftershock.toml").write_text("[activity]\ncomponents = 1\n[nightly]\nworkers = 1")
    assert "and the model was fitted to" in nightly(expect=1)["message"]


@pytest.mark.slow
def test_a_report_that_cannot_be_completed_stops_no_model(streamed):
    (folder := Archive(CONFIG.state).rejected).mkdir()
    (folder / f"{0:015}-{1:015}.parquet").write_text("damaged")
    result = nightly()
    assert result["outcome"] == "published"
    assert "lacks the rejected messages" in result["attention"][-1]


@pytest.mark.slow
def test_a_run_is_made_again_for_a_lost_network_or_a_wider_one(streamed, monkeypatch):
    monkeypatch.setenv("AFTERSHOCK_NIGHTLY__TESTED_MARKETS", "2")
    with monkeypatch.context() as lost:
        lost.setattr("offline.nightly.document.find_leads", lambda *_: 1 / 0)
        assert (nightly()["model"], report()["network"]) == (2, None)
    assert (nightly()["model"], len(report()["network"]["links"])) == (3, 2)
    monkeypatch.setenv("AFTERSHOCK_NIGHTLY__TESTED_MARKETS", "3")
    assert (nightly()["model"], len(report()["network"]["links"])) == (4, 6)
