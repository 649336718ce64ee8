"""Calibration, analysis and backtests on history that has live prices among its bars."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from core.calendars.sessions import sessions
from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.engine import Engine
from core.engine.output import is_replaced
from core.engine.session.scale import default_profile, session_model, t_quantile
from core.events import CLOSE, LENGTH, concatenate
from core.times import DAY, HOUR, MINUTE, parse_utc
from offline.backtest.run import run_backtest
from offline.backtest.scores import score
from offline.calibration.calibrate import calibrate
from offline.calibration.markets.own_bars import own_bars
from offline.calibration.markets.scored import score_market
from offline.calibration.markets.session import fit_profile, with_thresholds_of
from tests.support import ticks
from tests.support.commands import aftershock
from tests.support.live_history import (
    NIGHT,
    SPX,
    as_trades,
    bars_of,
    closes,
    live_bars,
    unlabelled,
    with_spx,
)
from tests.support.markets import SPLIT, history, published, write_files

SESSION = 390 * MINUTE
JUNE, JULY, LAST = parse_utc("2015-06-01"), parse_utc("2015-07-01"), parse_utc("2018-01-01")
GRID = np.linspace(0, 1, 49)


def own(*parts, config=SPX, method=None):
    rows = concatenate(parts).in_time_order()
    return own_bars(config, rows, (int(rows.ts[0]), int(rows.ts[-1])), method or Method())


def scored(*parts, config=SPX, method=None):
    method = method or Method()
    return score_market("SPX", config, own(*parts, config=config, method=method), method)


def days(first, last):
    return closes().take((closes().ts > first) & (closes().ts <= last))


def assert_same(ours, theirs):
    for mine, other in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(mine, other)


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method(), Method(calibration={"max_years": 4})])
def test_live_prices_of_the_same_days_change_only_the_session(method):
    after_hours = bars_of(closes().ts + 3 * HOUR, closes().values[:, CLOSE] * 0.9, 30 * MINUTE)
    source = with_spx(live_bars(parse_utc("2015-01-01"), LAST), after_hours, closes())
    until = SPLIT - 1
    ours, alone = calibrate(source, method, until), calibrate(history(), method, until)
    found, expected = ours.model.model_dump(), alone.model.model_dump()
    assert found["markets"][3]["session"]["sessions_fitted"] == 251
    found["markets"][3]["session"] = None
    assert found == expected
    assert_same(ours.recent, alone.recent)


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda bars: bars, as_trades], ids=["bars", "ticks"])
def test_a_day_without_an_official_bar_gets_the_one_that_the_engine_makes(form):
    official = days(SPLIT, SPLIT + 30 * DAY)
    official = official.take(np.arange(official.size) % 3 != 2)
    official = official._replace(ts=official.ts + 2 * HOUR)  # so that a made bar is withdrawn
    live = form(live_bars(SPLIT, int(official.ts[-1]), MINUTE, ratio=1.01))
    rows = concatenate([live, official]).in_time_order()
    engine = Engine(published().model)
    engine.warm_up(published().history)
    output = engine.process(rows._replace(market=rows.market + 3), complete=True)
    replaced = is_replaced(output.readings.market, output.readings.standing)
    served, found = output.events.take(~replaced), own(rows).events
    assert replaced.sum() == official.size < found.size
    np.testing.assert_array_equal(found.ts, served.ts)
    np.testing.assert_allclose(found.values[:, CLOSE], served.values[:, CLOSE], rtol=1e-12)
    true = days(SPLIT, int(official.ts[-1])).values[:, CLOSE]
    np.testing.assert_allclose(found.values[:, CLOSE], true, rtol=1e-12)


def test_a_proxy_is_put_in_the_official_unit_before_and_after_the_official_bars():
    found = own(live_bars(JUNE - 20 * DAY, JULY + 20 * DAY, ratio=0.1), days(JUNE, JULY))
    true = days(JUNE - 20 * DAY, JULY + 20 * DAY)
    np.testing.assert_allclose(found.events.values[:, CLOSE], true.values[:, CLOSE])
    assert found.price_ratio == pytest.approx(0.1)
    assert own(live_bars(JUNE, JULY, ratio=1.02), closes()).price_ratio == pytest.approx(1.02)


def test_a_session_in_progress_makes_no_bar_and_no_part_of_the_profile():
    live, whole = live_bars(JUNE, JULY), days(JUNE, JULY)
    found = own(live.take(slice(-1)))
    np.testing.assert_array_equal(found.events.ts, whole.ts[:-1])
    assert found.span[1] == whole.ts[-2]
    assert fit_profile(found.paths, SESSION)[1] == whole.size - 2
    for rows in (live, as_trades(live)):
        np.testing.assert_array_equal(own(rows).events.ts, whole.ts)


def test_a_bad_print_among_the_ticks_is_not_in_the_day():
    trades = as_trades(live_bars(JUNE, JUNE + 3 * DAY, MINUTE))
    clean = own(trades).events
    trades.values[1000, 0] *= 0.8
    np.testing.assert_allclose(own(trades).events.values[:, :4], clean.values[:, :4], rtol=1e-3)


def test_the_profile_follows_its_formula():
    live = live_bars(JUNE, parse_utc("2015-11-01"))  # no half days
    live.values[13 * 40 + 6 :, :4] *= 0.8  # a wild day
    prices = np.log(live.values[:, CLOSE])
    squares = (np.diff(prices)[12:] ** 2).reshape(-1, 13)
    totals, default, count = squares.sum(axis=1), default_profile(SESSION), len(squares)
    weights = [min(totals[n] / np.median(totals[max(n - 10, 0) : n + 11]), 5) for n in range(count)]
    left = 1 - np.average(squares.cumsum(axis=1) / totals[:, None], axis=0, weights=weights)
    default_then = np.interp(np.arange(1, 14) / 13, GRID, default)
    between = np.interp(-default, np.r_[-1, -default_then], np.r_[1, left])

    remaining, fitted = fit_profile(own(live).paths, SESSION)
    assert fitted == count
    np.testing.assert_allclose(
        remaining, (count * between + 10 * default) / (count + 10), atol=1e-9
    )
    assert remaining[-1] == 0
    assert np.all(np.diff(remaining) <= 0)
    calm = fit_profile(own(live_bars(JUNE, parse_utc("2015-11-01"))).paths, SESSION)[0]
    assert 0 < np.abs(np.subtract(remaining, calm)).max() < 0.03


@pytest.mark.parametrize("minutes", [5, 60])
def test_the_profile_of_a_known_day_is_found_from_short_bars_and_from_hours_on_the_clock(minutes):
    table, rng = sessions(SPX, (2000, 2019)), np.random.default_rng(0)
    opens = table.open[table.close - table.open == SESSION][-900:]
    ts = (opens[:, None] + np.arange(1, 79) * 5 * MINUTE).ravel()
    shares = np.full(78, (1 - NIGHT) / 78) + NIGHT * (np.arange(78) == 0)
    price = np.exp(np.cumsum(0.01 * np.sqrt(shares) * rng.normal(size=(900, 78))))
    kept = ts % (minutes * MINUTE) == 0
    remaining = fit_profile(own(bars_of(ts[kept], price[kept], minutes * MINUTE)).paths, SESSION)[0]
    np.testing.assert_allclose(remaining[4:], (1 - NIGHT) * (1 - GRID[4:]), atol=0.035)


def test_a_feed_that_stops_before_the_close_leaves_variance_to_come():
    live = live_bars(JUNE, parse_utc("2015-11-01"))
    remaining = fit_profile(own(live.take(np.arange(live.size) % 13 != 12)).paths, SESSION)[0]
    np.testing.assert_allclose(remaining[45:], default_profile(SESSION)[45:])


@pytest.mark.slow
def test_an_intraday_market_takes_its_daily_scale_from_its_days_as_far_as_it_has_them():
    config = MarketConfig(exchange="XNYS", bar="30m")
    method = Method(calibration={"min_bars": 50, "min_jumps": 2}, var={"model": "ewma"})
    first = parse_utc("2010-02-01")
    returns = np.diff(np.log(days(first, LAST).values[:, CLOSE]))
    long = scored(unlabelled(live_bars(first, LAST)), config=config, method=method).session
    assert long.variance == pytest.approx(np.mean(returns**2), rel=0.1)
    assert long.fall_threshold == pytest.approx(-np.quantile(returns, 0.025), rel=0.03)
    assert (long.rise_threshold, long.sessions_fitted) == (None, returns.size)

    short = scored(unlabelled(live_bars(JUNE, JUNE + 8 * DAY)), config=config, method=method)
    default = session_model(config, short.bars, method)
    returns = np.diff(np.log(days(JUNE, JUNE + 8 * DAY).values[:, CLOSE]))
    variance = (np.sum(returns**2) + 20 * default.variance) / (returns.size + 20)
    assert short.session.variance == pytest.approx(variance)
    assert short.session.fall_threshold == pytest.approx(
        t_quantile(0.025) * variance**0.5, rel=0.03
    )


def test_an_intraday_market_makes_only_the_bars_that_it_lacks():
    config, fine = MarketConfig(exchange="XNYS", bar="30m"), live_bars(JUNE, JULY, 5 * MINUTE)
    whole = fine.take(fine.ts % (30 * MINUTE) == 0)
    official = bars_of(whole.ts, whole.values[:, CLOSE] * 1.0001, 30 * MINUTE)
    is_sent = np.arange(whole.size) % 7 != 3
    found = own(fine, official.take(is_sent), config=config).events
    expected = np.where(is_sent, official.values[:, CLOSE], whole.values[:, CLOSE])
    np.testing.assert_array_equal(found.values[:, CLOSE], expected)

    off_grid = official.take(np.arange(whole.size) % 13 != 12)
    off_grid = off_grid._replace(ts=off_grid.ts + 10 * MINUTE)
    np.testing.assert_array_equal(own(fine, off_grid, config=config).events.ts, off_grid.ts)


def test_a_moving_threshold_gets_a_daily_one_from_the_returns():
    session = scored(closes(), method=Method(jumps={"detector": "var"})).session
    returns = np.diff(np.log(closes().values[:, CLOSE]))
    assert session.fall_threshold == pytest.approx(-np.quantile(returns, 0.025), rel=0.03)
    assert session.sessions_fitted == 0
    assert scored(closes()).session is None


@pytest.mark.slow
def test_a_market_of_ticks_takes_bars_for_the_days_before_them():
    source = ticks.scenario().history
    name, config = next(iter(source.markets.items()))
    rows, method = source.of(name), ticks.METHOD
    whole = scored(rows, config=config, method=method)
    cut = ticks.OPEN - 5 * DAY
    early = whole.scores.events.take(whole.scores.events.ts < cut)
    early.values[:, LENGTH] = 60
    found = scored(early, rows.take(rows.ts > cut), config=config, method=method)
    assert early.size > 390
    np.testing.assert_array_equal(found.scores.events.ts, whole.scores.events.ts)
    assert found.session.sessions_fitted == whole.session.sessions_fitted > 0


@pytest.mark.slow
def test_the_backtest_scores_the_same_days_and_the_sessions_too():
    late = closes()._replace(ts=closes().ts + HOUR)  # each takes the place of a made bar
    live, until = live_bars(parse_utc("2015-01-01"), LAST), parse_utc("2016-09-01")
    ours, alone = (
        run_backtest(source.between(0, until), Method(), SPLIT + 1, None, lambda _: None)
        for source in (with_spx(live, late), with_spx(late))
    )
    columns = ["market", "time", "asked", "jump", "aftershock", "gjr_garch"]
    pd.testing.assert_frame_equal(ours.bars[columns], alone.bars[columns])
    assert score(alone).session is None

    rows, bars = ours.sessions, ours.bars[ours.bars["market"] == "SPX"]
    assert len(rows) == 12 * len(bars)
    np.testing.assert_array_equal(rows["jump"], bars["jump"].repeat(12))
    assert rows["constant"].iloc[0] == pytest.approx(bars["constant"].iloc[0])
    chance = rows["aftershock"].clip(1e-6, 1 - 1e-6)
    loss, constant = (
        -np.log(np.where(rows["jump"], p, 1 - p)).sum() for p in (chance, rows["constant"])
    )
    found = score(ours).session
    spx = found.markets["SPX"]
    assert spx.skill == pytest.approx(1 - loss / constant)
    assert (spx.sessions, spx.jumps) == (len(bars), bars["jump"].sum())
    assert spx.skill_by_quarter[3] > spx.skill_by_quarter[0]
    assert sum(band.bars for band in found.reliability) == len(rows)


@pytest.mark.slow
def test_the_commands_take_files_of_live_prices():
    files, live = write_files("."), live_bars(parse_utc("2017-01-01"), LAST)
    Path("live").mkdir()
    times = pd.to_datetime(live.ts, utc=True)
    pd.DataFrame({"time": times, "close": live.values[:, CLOSE]}).to_csv(
        "live/SPX.csv", index=False
    )
    spx, both = [files[3], files[1]], [files[3], files[1], "live/SPX.csv"]
    fitted = aftershock("fit", *spx, "--json").json()
    assert aftershock("fit", *both, "--json").json() == fitted
    leads = aftershock("causality", *spx, "--json").json()
    assert aftershock("causality", *both, "--json").json()["links"] == leads["links"]

    assert "profile is the default" in aftershock("calibrate", *spx).out
    assert "from 250 sessions" in aftershock("calibrate", *both).out
    assert "closes as a jump" in aftershock("backtest", *both, "--split", "2017-06-01").out

    # Without the official bars of that year, its live prices stand in for them.
    table = pd.read_csv(files[3])
    table[table["Date"] < "2017"].to_csv(files[3], index=False)
    assert aftershock("fit", *both, "--json").json()["tails"]["SPX"] == pytest.approx(
        fitted["tails"]["SPX"], rel=1e-4
    )


def test_a_daily_session_follows_the_thresholds_that_gmm_gives_its_bars():
    market = scored(live_bars(JUNE, JULY), closes())
    bars = market.bars.model_copy(update={"fall_threshold": 0.05})
    method = Method(calibration={"method": "gmm"})
    found = with_thresholds_of(market.session, SPX, bars, method)
    assert found == market.session.model_copy(update={"fall_threshold": 0.05}) != market.session
