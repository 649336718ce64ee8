from datetime import date, time
from pathlib import Path

import numpy as np
import pytest

from core.calendars.cache import remembered
from core.calendars.clock import Clocks
from core.calendars.sessions import calendar_end, calendar_warnings, closes_on
from core.config.markets import MarketConfig
from core.errors import InputError
from core.times import DAY, HOUR, parse_utc, rfc3339

NEW_YORK, TOKYO = MarketConfig(exchange="XNYS"), MarketConfig(exchange="XTKS")


def stamps(*texts):
    return np.array([parse_utc(text) for text in texts])


def open_hours(markets, first, last):
    clocks, ts = Clocks(markets), stamps(first, last)
    clocks.cover(*ts)
    return np.diff(clocks.shared(ts))[0] / HOUR


@pytest.mark.parametrize(
    ("market", "day", "close"),
    [
        (NEW_YORK, "2008-09-29", "2008-09-29T20:00:00Z"),
        (NEW_YORK, "2008-12-01", "2008-12-01T21:00:00Z"),
        (NEW_YORK, "2008-11-28", "2008-11-28T18:00:00Z"),  # a half day
        (NEW_YORK, "2008-12-25", "2008-12-25T21:00:00Z"),  # a row on a holiday
        (TOKYO, "1987-10-20", "1987-10-20T06:00:00Z"),  # before its calendar starts
        (TOKYO, "2024-11-05", "2024-11-05T06:30:00Z"),  # the later close
        (MarketConfig(exchange="XHKG"), "2070-06-03", "2070-06-03T08:00:00Z"),  # after it ends
        (MarketConfig(exchange="XNYS", close=time(14, 30)), "2008-09-29", "2008-09-29T18:30:00Z"),
        (
            MarketConfig(timezone="Europe/Paris", close=time(17)),
            "2020-07-01",
            "2020-07-01T15:00:00Z",
        ),
    ],
)
def test_a_date_is_stamped_with_its_close(market, day, close):
    assert rfc3339(closes_on(market, stamps(day))[0]) == close


def test_the_shared_clock_runs_while_any_market_is_open():
    assert open_hours([NEW_YORK], "2021-03-05", "2021-03-09") == 2 * 6.5  # over a weekend
    assert open_hours([TOKYO], "2021-03-05", "2021-03-06") == 5  # less its lunch hour
    assert open_hours([NEW_YORK, TOKYO], "2021-07-05", "2021-07-06") == 5  # a US holiday
    london = MarketConfig(exchange="XLON")
    assert open_hours([NEW_YORK, london], "2021-03-05", "2021-03-06") == 13  # overlap counts once


def test_configured_hours_and_holidays():
    fx = MarketConfig(
        timezone="America/New_York", open=time(17), close=time(17), holidays=(date(2021, 3, 10),)
    )
    assert open_hours([fx], "2021-02-27", "2021-03-07") == 5 * 24
    assert open_hours([fx], "2021-03-07", "2021-03-14") == 4 * 24


@pytest.mark.parametrize(
    ("settings", "hours"),
    [
        ({"exchange": "24/7"}, 7 * 24),
        ({"exchange": "FX"}, 5 * 24),
        ({"exchange": "XNYS"}, 3 * 6.5 + 3.5),  # Thanksgiving, and the half day after it
        ({"exchange": "XNYS", "open_days": ["2021-11-25"]}, 4 * 6.5 + 3.5),
        ({"exchange": "XNYS", "holidays": ["2021-11-26"]}, 3 * 6.5),
        ({"exchange": "XNYS", "early_closes": ["2021-11-22T12:00"]}, 2.5 + 2 * 6.5 + 3.5),
        ({"exchange": "XNYS", "lunch": ["12:00", "12:30"]}, 3 * 6 + 3),
        ({"open": "09:00", "close": "17:00", "lunch": ["12:00", "13:00"]}, 5 * 7),
        ({"exchange": "XHKG", "early_closes": ["2021-11-22T12:30"]}, 2.5 + 4 * 5.5),
    ],
)
def test_the_hours_of_one_week(settings, hours):
    assert open_hours([MarketConfig(**settings)], "2021-11-21", "2021-11-28") == hours


def test_a_place_in_the_day():
    clocks = Clocks([TOKYO, MarketConfig(exchange="FX")])
    ts = stamps("2021-03-10T03:00", "2021-03-10T04:00", "2021-03-10T04:00", "2021-03-15T04:00")
    clocks.cover(ts[0], ts[-1])
    place = clocks.place(np.array([0, 0, 1, 1]), ts)
    assert place.is_open.tolist() == [False, True, True, True]
    assert (place.offset / HOUR).tolist() == [2.5, 3, 6, 7]  # New York's clocks changed on the 14th
    opened = ["2021-03-10T00:00", "2021-03-10T03:30", "2021-03-07T22:00", "2021-03-14T21:00"]
    assert place.opened.tolist() == stamps(*opened).tolist()


def test_a_warning_comes_before_a_calendar_runs_out():
    markets = {"HSI": MarketConfig(exchange="XHKG"), "SPX": NEW_YORK}
    end = calendar_end(markets["HSI"])
    assert list(calendar_warnings(markets, end - 200 * DAY)) == []
    (warning,) = calendar_warnings(markets, end - 30 * DAY)
    assert f"of HSI knows no holidays after {rfc3339(end)[:10]}" in warning


def test_every_session_is_one_day_on_the_own_clock():
    clocks = Clocks([TOKYO, NEW_YORK])
    closes = stamps("2008-11-26T21:00", "2008-11-28T18:00", "2008-12-01T21:00")
    clocks.cover(closes[0], closes[-1])
    readings = clocks.own(np.ones(3, int), closes)
    assert list(np.diff(readings)) == [DAY, DAY]
    assert list(clocks.time_of_own(np.ones(3, int), readings)) == list(closes)


def test_differences_do_not_depend_on_the_years_tabulated():
    ts = np.sort(parse_utc("2015-01-01") + np.random.default_rng(0).integers(0, 400 * DAY, 200))
    narrow, wide = Clocks([TOKYO, NEW_YORK]), Clocks([TOKYO, NEW_YORK])
    narrow.cover(ts[0], ts[-1])
    wide.cover(*stamps("1975-01-01", "2045-01-01"))
    market = np.zeros(ts.size, int)
    assert np.array_equal(np.diff(narrow.shared(ts)), np.diff(wide.shared(ts)))
    assert np.array_equal(np.diff(narrow.own(market, ts)), np.diff(wide.own(market, ts)))


def test_an_unknown_exchange_is_named():
    with pytest.raises(InputError, match="'MOON' is not an exchange"):
        closes_on(MarketConfig(exchange="MOON"), stamps("2020-01-02"))


def test_a_calendar_is_remembered_unless_its_file_is_damaged(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    assert remembered("a", lambda: np.arange(1000))[-1] == 999
    assert remembered("a", lambda: np.arange(5))[-1] == 999
    (path,) = Path("cache").iterdir()
    content = bytearray(path.read_bytes())
    content[4000] ^= 1
    path.write_bytes(content)
    assert remembered("a", lambda: np.arange(5))[-1] == 4
    assert remembered("b", lambda: np.arange(3))[-1] == 2
