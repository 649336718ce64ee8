"""Daily bars, shorter bars and ticks of one symbol, read together."""

import json
from dataclasses import replace
from functools import cache
from math import nan

import numpy as np
import pandas as pd
import pytest

from core.config.markets import MarketConfig
from core.errors import InputError
from core.events import BAR, CLOSE, LENGTH, TRADE
from core.times import HOUR, MINUTE, parse_utc
from offline.history.hints import NO_HINTS
from offline.history.load import history_of
from offline.history.reading import read_files
from tests.support.files import assert_same, read, write

NEW_YORK = MarketConfig(exchange="XNYS")
ZONE = "America/New_York"


@cache
def prices(days=30, seed=1):
    """Each minute round the clock from 2021-06-07, three times as volatile in New York's hours."""
    times = pd.date_range("2021-06-07", periods=days * 1440, freq="min", tz=ZONE)
    minute = (times.hour * 60 + times.minute).to_numpy()
    scale = np.where((minute > 570) & (minute <= 960), 3e-4, 1e-4) * (1 + (minute // 30 == 19))
    walk = 100 * np.exp(np.cumsum(scale * np.random.default_rng(seed).normal(size=times.size)))
    starts = times - pd.Timedelta("1min")
    is_holiday = (starts.month == 7) & (starts.day == 5)
    return pd.Series(walk, times)[(starts.day_of_week < 5) & ~is_holiday]


def bars(path, rule, stamp="end", series=None, hours=False, offset=None):
    series = prices() if series is None else series
    series = series.between_time("09:31", "16:00") if hours else series
    label = "right" if stamp == "end" else "left"
    table = series.resample(rule, closed="right", label=label, offset=offset).ohlc().dropna()
    return write(path, table.rename_axis("time").to_csv())


def daily(path="daily/SPX.csv"):
    closes = prices().at_time("16:00")
    return write(
        path, pd.DataFrame({"date": closes.index.date, "close": closes}).to_csv(index=False)
    )


def trades(path="SPX_trades.csv"):
    table = prices()[::37].rename("price").rename_axis("time").to_frame().assign(size=1)
    return write(path, table.to_csv())


def warnings(history):
    return [note for note in history.notes if note.startswith("Warning")]


def live_times(history):
    return pd.to_datetime(history.events.ts[history.is_live_price()], utc=True).tz_convert(ZONE)


def test_any_mix_is_a_market_of_its_longest_bars_with_the_rest_as_live_prices():
    files = [bars("1m/SPX.csv", "1min"), trades(), daily(), bars("1h/SPX.csv", "1h", "start")]
    history, alone = read(*files), read(daily())
    assert history.markets == alone.markets == {"SPX": NEW_YORK}
    assert history.assumed["SPX"] == (
        "SPX: daily bars, with ticks and 1m bars and 1h bars as its live prices, trading on XNYS"
    )
    assert warnings(history) == []
    assert_same(without_live_prices(history), alone)
    assert alone.spans != history.spans
    assert_same(read(*files[::-1]), history)

    events = history.events
    at_close = events.take((events.ts == parse_utc("2021-06-08T20:00")) & (events.kind == BAR))
    np.testing.assert_equal(at_close.values[:, LENGTH], [60, 3600, nan])
    assert np.ptp(at_close.values[:, CLOSE]) == 0
    np.testing.assert_equal(events.take(events.kind == TRADE), read(trades()).events)


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("hours", [False, True])
@pytest.mark.parametrize("rule", ["1min", "5min", "30min", "1h"])
@pytest.mark.parametrize("has_daily", [False, True])
def test_the_stamp_of_live_bars_is_worked_out(rule, hours, stamp, has_daily):
    file = bars("SPX.csv", rule, stamp, hours=hours)
    history = read(file, daily()) if has_daily else read(file, known={"SPX": NEW_YORK})
    assert any(f"as each bar's {stamp}" in note for note in history.notes)
    closes = history.events.values[history.is_live_price(), CLOSE]
    np.testing.assert_allclose(closes[:-1], prices()[live_times(history)[:-1]])


@pytest.mark.parametrize(("hours", "end"), [(True, "16:00"), (False, "16:30")])
def test_a_bar_across_the_close_ends_there_only_if_its_price_is_from_then(hours, end):
    file = bars("SPX.csv", "1h", "start", hours=hours, offset="30min")
    times = live_times(read(file, daily())).strftime("%H:%M")
    assert {time for time in times if time.startswith("16")} == {end}


def test_the_users_stamp_settles_live_bars_and_the_models_does_not():
    found = read_files([bars("SPX.csv", "1min", "end")], NO_HINTS)
    fitted = {"SPX": MarketConfig(exchange="XNYS", bar="5m", stamp="start")}
    inferred = history_of(found, {}, fitted)
    told = history_of(found, {"SPX": MarketConfig(stamp="start")}, fitted)
    assert inferred.markets == told.markets == fitted
    np.testing.assert_equal(inferred.events.ts, found[0].stamps.values)
    np.testing.assert_equal(told.events.ts, found[0].stamps.values + MINUTE)
    assert "of which the files have none" in told.notes[-1]


def test_files_of_one_day_each_share_their_evidence_and_one_note():
    days = prices().between_time("04:01", "20:00").groupby(lambda time: time.date())
    files = [bars(f"{day}/SPX.csv", "5min", "end", own) for day, own in days]
    notes = [note for note in read(*files, daily()).notes if "each bar's" in note]
    assert len(notes) == 1
    assert f"and {len(files) - 1} more: took the times of SPX as each bar's end;" in notes[0]


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_intraday_bars_beside_ticks_or_shorter_bars_keep_their_market(stamp):
    own = bars("5m/SPX.csv", "5min", stamp)
    for other in (trades(), bars("1m/SPX.csv", "1min")):
        history = read(own, other)
        assert history.markets["SPX"] == MarketConfig(exchange="XNYS", bar="5m", stamp=stamp)
        assert_same(without_live_prices(history), read(own, known=history.markets))


def without_live_prices(history):
    return replace(history, events=history.events.take(~history.is_live_price()))


def test_a_sparse_file_of_minute_bars_is_not_taken_for_longer_bars():
    whole = prices(5)
    sparse = whole[4000:][np.random.default_rng(0).random(whole.size - 4000) < 0.4]
    files = bars("a/SPX.csv", "1min", series=whole[:4000]), bars("b/SPX.csv", "1min", series=sparse)
    history = read(*files)
    assert (history.markets["SPX"].bar, history.is_live_price().any()) == ("1m", False)


def test_a_market_of_ticks_takes_bars_up_to_its_own_length():
    known = {"SPX": MarketConfig(data="ticks", bar="5m", exchange="XNYS")}
    history = read(bars("a/SPX.csv", "1min"), bars("b/SPX.csv", "5min"), trades(), known=known)
    lengths = history.events.values[:, LENGTH]
    assert set(lengths[history.events.kind == BAR]) == {60, 300}
    np.testing.assert_equal(history.is_live_price(), lengths == 60)
    with pytest.raises(InputError, match="has 1h bars, but SPX has 5m"):
        read(bars("SPX.csv", "1h"), known=known)
    with pytest.raises(InputError, match="is daily, but SPX has 5m bars"):
        read(daily(), known=known)


def test_returns_cannot_be_live_prices():
    returns = np.log(prices(1)).diff().dropna().rename("log_return").rename_axis("time")
    with pytest.raises(InputError, match="returns cannot be live prices"):
        read(write("SPX.csv", returns.to_csv()), daily())


def test_daily_bars_with_times_have_the_length_of_a_day_and_repeat_those_with_dates():
    timed = write("SPX.csv", prices().at_time("16:00").rename("close").rename_axis("time").to_csv())
    assert set(read(timed).events.values[:, LENGTH]) == {86400}
    history = read(daily(), timed)
    assert_same(history, read(daily()))
    assert f"left out {history.events.size} repeated rows" in history.notes[-1]


def test_live_bars_of_one_length_and_time_must_agree():
    other = bars("b/SPX.csv", "1h", series=prices() + 0.01)
    with pytest.raises(InputError, match="two different rows"):
        read(daily(), bars("a/SPX.csv", "1h"), other)


@pytest.mark.parametrize(("ratio", "shown"), [(0.1, ["0.1"]), (1.05, ["1.05"]), (1.005, [])])
def test_a_proxy_at_another_level_has_one_warning_and_no_suspect_prices(ratio, shown):
    found = warnings(read(daily(), bars("SPX.csv", "5min", series=ratio * prices())))
    assert [note.split("are about ")[1].split()[0] for note in found] == shown


def test_a_slip_among_live_prices_is_still_reported():
    series = prices(3).copy()
    series.iloc[700] *= 10
    (note,) = warnings(read(daily(), bars("SPX.csv", "1min", series=series)))
    assert "10 times its neighbours" in note


def test_messages_give_their_own_lengths_and_are_stamped_at_their_end():
    close = parse_utc("2021-06-07T20:00")
    rows = [(close - HOUR, "0s"), (close, "1m"), (close, "1d"), (close, "1h")]
    bar = {"type": "bar", "symbol": "SPX", "open": 9, "close": 10}
    text = "\n".join(json.dumps(bar | {"ts": ts, "length": length}) for ts, length in rows)
    history = read(write("feed.jsonl", text))
    assert history.markets == {"SPX": NEW_YORK}
    assert history.events.ts.tolist() == [close - HOUR, close, close, close]
    assert history.events.values[:, LENGTH].tolist() == [0, 60, 3600, 86400]
    with pytest.raises(InputError, match=r"feed.jsonl, line 4: a length must be .* not '2d'"):
        read(write("feed.jsonl", text.replace("1h", "2d")))


@pytest.mark.parametrize(
    "file",
    ["us_1m/SPX", "multi_5m/SPX", "multi_5m/NDX", "world_1h/SPX", "world_1h/NDX", "world_1h/FTSE"],
)
def test_real_feeds_that_run_round_the_clock_show_their_stamp(data, file):
    (series,) = read_files([data / f"intraday/{file}.parquet"], NO_HINTS)
    ends = series.stamps.values
    shifted = replace(series, stamps=series.stamps._replace(values=ends - np.diff(ends).min()))
    known = {series.name: MarketConfig(exchange="XLON" if series.name == "FTSE" else "XNYS")}
    path = data / f"daily/{series.name}.csv"
    closes = read_files([path], NO_HINTS) if path.exists() else []
    for part in (series, shifted):
        for history in (
            history_of([part], known),
            history_of([*closes, part], {} if closes else known),
        ):
            np.testing.assert_equal(history.events.ts[history.is_live_price()], ends)
            assert warnings(history) == []


@pytest.mark.parametrize("file", ["multi_5m/SPX", "multi_5m/NDX", "world_1h/FTSE"])
def test_such_a_feed_shows_its_stamp_when_it_is_the_markets_only_file(data, file):
    (market,) = read(data / f"intraday/{file}.parquet").markets.values()
    assert market.stamp == "end"
