"""The nightly run and the replay of an archive that holds live prices of a daily market."""

import numpy as np
import pytest

from core.config.method import Method
from core.config.settings import Config
from core.engine.output import is_replaced, join_outputs
from core.events import CLOSE, concatenate
from core.storage.archive.layout import Archive
from core.storage.archive.tables import event_table
from core.storage.model_store import ModelStore
from core.times import DAY, HOUR, MINUTE, parse_utc
from offline.calibration.markets.own_bars import follow
from offline.calibration.publish import publish_calibration
from offline.nightly.archive_reader import ArchiveIndex, SymbolRows
from offline.nightly.symbol import Job, refit_symbol
from offline.replay.archive import replay_archive
from tests.support.commands import aftershock
from tests.support.live_history import (
    SPX,
    as_trades,
    bars_of,
    closes,
    live_bars,
    unlabelled,
    with_spx,
)
from tests.support.markets import SPLIT, history
from tests.support.pipelines import CONFIG, archived, deliver, opened

pytestmark = pytest.mark.slow

STORE = ModelStore(CONFIG.state)
CRASH, END = parse_utc("2016-01-12T21:00"), parse_utc("2016-01-21T16:00")  # the end is at 11:00
FORMS = {"bars": lambda bars: bars, "unlabelled": unlabelled, "ticks": as_trades}


def crashed():
    """The daily bars, with a return of -6% on one day."""
    days = closes()._replace(values=closes().values.copy())
    n = np.searchsorted(days.ts, CRASH)
    days.values[n:, :4] *= np.exp(-0.06) * days.values[n - 1, CLOSE] / days.values[n, CLOSE]
    return days


def stream(*parts, until=END):
    pipeline, save = opened()
    source = with_spx(*parts).between(SPLIT + 1, until)
    deliver(pipeline, source.events, names=list(source.markets))
    save()
    return pipeline


def refitted():
    night = aftershock("nightly", "--json").json()
    assert night["outcome"] == "published"
    current = STORE.current()
    return current.model.markets[3], current.history.renamed(current.model.names, ["SPX"])


def read(end=END):
    return ArchiveIndex(Archive(CONFIG.state), end, 20, 30).of("SPX", SPX, end, None).read(SPX)


@pytest.mark.parametrize("form", FORMS)
def test_a_fall_in_minute_bars_is_fitted_as_one_day(form):
    publish_calibration(history(), Config(), SPLIT)
    days = crashed()
    stream(FORMS[form](live_bars(SPLIT, END + DAY, MINUTE, days=days)))
    market, bars = refitted()
    finished = days.take(days.ts < END)
    np.testing.assert_array_equal(bars.ts, finished.ts)
    np.testing.assert_allclose(bars.values[:, CLOSE], finished.values[:, CLOSE], rtol=1e-12)
    assert np.diff(np.log(bars.values[:, CLOSE]))[bars.ts[1:] == CRASH] == pytest.approx([-0.06])
    assert market.bars.returns_fitted == finished.size - 1
    assert market.session.sessions_fitted == np.sum(finished.ts > SPLIT) - 1
    assert aftershock("nightly", "--json").json()["outcome"] == "unchanged"


def test_the_official_bar_is_preferred_and_a_longer_profile_stays():
    given = with_spx(live_bars(SPLIT - 90 * DAY, SPLIT, ratio=1.01), closes())
    former = publish_calibration(given, Config(), SPLIT).calibration.model.markets[3].session
    publish_calibration(history(), Config(), SPLIT)  # which replaces the given live prices
    STORE.publish((first := STORE.load(1)).model, first.history)
    late = closes()._replace(ts=closes().ts + HOUR * (closes().ts > SPLIT))
    stream(live_bars(SPLIT, END, MINUTE, ratio=1.02, days=crashed()), late)
    market, bars = refitted()
    np.testing.assert_array_equal(bars.values, late.values[late.ts < END])
    assert market.session.remaining == former.remaining
    assert market.session.sessions_fitted == former.sessions_fitted > 50
    assert market.session.fall_threshold == market.bars.fall_threshold
    assert market.session.price_ratio != former.price_ratio == pytest.approx(1.01)


def test_given_ticks_and_streamed_bars_make_one_profile():
    trades = as_trades(live_bars(SPLIT - 20 * DAY, SPLIT, MINUTE))
    before = publish_calibration(with_spx(trades, closes()), Config(), SPLIT).calibration.model
    stream(live_bars(SPLIT, END, MINUTE), closes())
    streamed = np.sum((closes().ts > SPLIT) & (closes().ts < END))
    expected = before.markets[3].session.sessions_fitted + streamed
    assert refitted()[0].session.sessions_fitted == expected > streamed


def test_the_reader_keeps_one_bar_of_each_time_and_length_and_no_instants():
    publish_calibration(history(), Config(), SPLIT)
    minutes = live_bars(SPLIT, END, MINUTE)
    others = bars_of(minutes.ts, minutes.values[:, CLOSE] * 1.001, MINUTE)
    instants = bars_of(minutes.ts[::50] - 5, minutes.values[::50, CLOSE], 0)
    stream(minutes, as_trades(others), instants, closes())
    stream(minutes)  # sent twice
    assert (archived("bars")["status"] == "made").any()
    expected = concatenate([minutes, closes().take(closes().ts < END)]).in_time_order()
    np.testing.assert_array_equal(read().events.values, expected.values)


def test_daily_files_do_not_replace_the_archived_live_prices():
    publish_calibration(history(), Config(), SPLIT)
    stream(minutes := live_bars(SPLIT, END, MINUTE), crashed())
    publish_calibration(history(), Config(), END)
    assert read().events.size == minutes.size + np.sum(closes().ts < END)
    bars = follow(SPX, read().events, END, Method(), infers=True).events
    np.testing.assert_array_equal(bars.values, closes().values[closes().ts < END])


@pytest.mark.parametrize("form", FORMS)
def test_a_replay_of_the_archive_gives_the_alerts_of_the_service(form):
    publish_calibration(history(), Config(), SPLIT)
    days = crashed()
    live = FORMS[form](live_bars(SPLIT, END + DAY, MINUTE, days=days))
    late = days._replace(ts=days.ts + HOUR).take(np.arange(days.size) % 2 == 0)
    served = list(stream(live, late).recent_alerts)
    steps = list(replay_archive(CONFIG, lambda _: None))
    assert [alert for step in steps for alert in step.alerts] == served
    assert ("LargeMove", "SPX") in {(alert.name, alert.market) for alert in served}
    rows = join_outputs([step.output for step in steps]).readings
    stands = (rows.market == 3) & ~is_replaced(rows.market, rows.standing)
    assert stands.sum() == np.sum((days.ts > SPLIT) & (days.ts < END))
    aftershock("replay", "--archive", "--out", "out")


def test_a_market_with_no_config_is_daily_if_it_sends_days_beside_its_minutes():
    rows = concatenate([live_bars(SPLIT, END, MINUTE), closes().take(closes().ts < END)])
    rows, zeros = rows.in_time_order(), np.zeros(rows.size, np.int64)
    table = event_table(rows, ["SPX"], np.arange(rows.size), zeros > 0, zeros)
    archived_rows = SymbolRows("SPX", [], [[table]], (0, END))
    market = refit_symbol(Job(archived_rows, None, Method(), None, None, None, 0.05, False)).market
    assert market.config.is_daily
    assert market.session.sessions_fitted == np.sum((closes().ts > SPLIT) & (closes().ts < END)) - 1
