import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from core.config.markets import MarketConfig
from core.errors import InputError
from core.events import BAR, EVENT, LENGTH, QUOTE, RETURN, TRADE
from core.times import rfc3339
from tests.support.files import CLEAN, load, load_history


def test_daily_rows_are_stamped_with_the_close_of_a_known_index():
    history = load(CLEAN, "^GSPC.csv")
    assert [rfc3339(ts) for ts in history.events.ts] == [
        "2021-03-12T21:00:00Z",
        "2021-03-15T20:00:00Z",
    ]
    assert history.events.values[:, :4].tolist() == [[10, 12, 9, 1100.5], [11, 13, 10, 1012.25]]
    assert history.assumed == {"^GSPC": "^GSPC: daily bars, trading on XNYS"}


FORMS = {
    "yfinance": CLEAN.replace(
        "Date,Open,High,Low,Close", "Price,Open,High,Low,Close\nTicker,^X,^X,^X,^X\nDate,,,,"
    ),
    "null rows": CLEAN + "2021-03-16,null,null,null,null\n",
    "newest first": "\n".join(np.array(CLEAN.split())[[0, 2, 1]]),
    "repeated rows": CLEAN + CLEAN,
    "title and blank rows": "Prices, daily\n\n" + CLEAN.replace("\n", "\n,,,,\n"),
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("1100.5", '"1,100.50"'),
    "header case": CLEAN.replace("Date,Open", " DATE , open "),
    "month first": CLEAN.replace("2021-03-12", "3/12/2021").replace("2021-03-15", "3/15/2021"),
    "day first": CLEAN.replace("2021-03-12", "12/03/2021").replace("2021-03-15", "15/03/2021"),
    "local midnight": CLEAN.replace("-12,", "-12 00:00:00-05:00,").replace(
        "-15,", "-15 00:00-04:00,"
    ),
    "local times": CLEAN.replace("-12,", "-12 16:00,").replace("-15,", "-15 16:00,"),
    "offsets": CLEAN.replace("-12,", "-12T21:00:00Z,").replace("-15,", "-16T03:00:00+07:00,"),
    "epochs": CLEAN.replace("2021-03-12", "1615582800").replace("2021-03-15", "1615838400000"),
    "epoch dates": CLEAN.replace("2021-03-12", "1615507200").replace("2021-03-15", "1615766400"),
    "old mac endings": CLEAN.replace("\n", "\r"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": ("Cours de clôture, en €\n" + CLEAN).encode("cp1252"),
    "title with a date": "Date,2021-03-16\nTime zone,EST\n\n" + CLEAN,
    "footer": CLEAN + "\nSource: the exchange\n",
    "units and a total": CLEAN.replace("Close\n", "Close\n,USD,USD,USD,USD\n") + "Total,21,25,19,9",
    "spreadsheet errors": CLEAN + "2021-03-16,#N/A,#N/A,#REF!,#DIV/0!\n",
    "wide digits": CLEAN.replace("1100", "\uff11\uff11\uff10\uff10"),
    "units in the header": CLEAN.replace("Close", "Close (USD)"),
    "unnamed index": CLEAN.replace("Date", ""),
    "dotted dates": CLEAN.replace("2021-03-12", "12.03.21").replace("2021-03-15", "15.03.21"),
    "excel serials": CLEAN.replace("2021-03-12", "44267").replace("2021-03-15", "44270"),
    "compact times": CLEAN.replace("2021-03-12", "202103121600").replace(
        "2021-03-15", "202103151600"
    ),
    "twelve-hour clock": CLEAN.replace("2021-03-12", "3/12/2021 4:00 PM").replace(
        "2021-03-15", "3/15/2021 4:00 PM"
    ),
    "adjusted": "Date,Open,High,Low,Close,Adj Close\n"
    "2021-03-12,20,24,18,2201,1100.5\n2021-03-15,11,13,10,1012.25,1012.25",
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_read_as_the_clean_file(form):
    expected = load(CLEAN).events
    if form in ("local times", "offsets", "epochs", "compact times", "twelve-hour clock"):
        expected.values[:, LENGTH] = 86_400  # since their times are not plain dates
    np.testing.assert_equal(load(FORMS[form]).events, expected)


@pytest.mark.parametrize("writer", ["to_parquet", "to_feather"])
def test_typed_files_read_as_the_clean_file(writer):
    expected = load(CLEAN).events
    path = Path(f"SPX.{writer[3:]}")
    getattr(pd.read_csv("SPX.csv", parse_dates=["Date"]), writer)(path)
    np.testing.assert_equal(load_history([path], {}).events, expected)


def test_long_and_wide_tables_agree():
    long = load("date,symbol,close\n2021-03-12,SPX,1\n2021-03-12,N225,2\n2021-03-15,SPX,3", "a.csv")
    wide = load("date,SPX,N225\n2021-03-12,1,2\n2021-03-15,3,", "b.csv")
    np.testing.assert_equal(long.events, wide.events)
    assert list(long.markets) == list(wide.markets) == ["N225", "SPX"]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("date,return\n2021-03-12,0.01", RETURN),
        ("date,value\n2021-03-12,0.01\n2021-03-15,-0.01", RETURN),
        ("date,value\n2021-03-12,0.01\n2021-03-15,0.02", BAR),
        ("time,type,mark\n2021-03-12,banks,2", EVENT),
        ("time,type\n2021-03-12,banks", EVENT),
    ],
)
def test_the_columns_tell_the_kind(text, kind):
    assert set(load(text).events.kind) == {kind}


def test_an_unknown_symbol_ends_its_day_in_utc_and_says_so():
    history = load(CLEAN, "ACME.csv")
    assert rfc3339(history.events.ts[0]) == "2021-03-12T23:59:59Z"
    assert "unknown exchange" in history.assumed["ACME"]


def test_rows_that_are_left_out_are_counted():
    notes = load(CLEAN + "2021-03-16,1,1,1,\n2021-03-17,1,1,1,-37.6\n").notes
    assert notes == [
        "SPX: left out 1 rows with no value, the first at line 4 of SPX.csv",
        "SPX: left out 1 rows with a price of zero or less, the first at line 5 of SPX.csv",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("Date,Close\n", "no rows"),
        ("a,b\n1,2", "no header with a time column"),
        ("Date,Open\n2021-03-12,1", "no close column"),
        ("Date,Close,close\n2021-03-12,1,2", "more than one column named close"),
        (CLEAN.replace("1012.25", "oops"), "line 3: Close is 'oops', not a number"),
        (CLEAN.replace("1012.25", "1,012.25"), "line 3: there are more than 5 fields"),
        (CLEAN.replace("1012.25", '"1012.25'), "line 3: a quote opens"),
        ("Date,Close\n2021-03-12,1\n,2\n2021-03-16,3", "line 3: Date is empty"),
        ("Date,Time,Close\n2021-03-12,,1\n2021-03-12,09:30,2", "line 2: the time of day is empty"),
        ("<!DOCTYPE html><p>Too many requests", "is a web page"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot be read.*again"),
        ("Date,Close\n13/01/2021,1\n01/14/2021,2", "line 2.*day first, but.*line 3 is month"),
        ("time,close\n1.61558E+12,1\n1.61584E+12,2", "a spreadsheet has rounded"),
        (CLEAN.replace("03-15", "13-15"), "line 3: '2021-13-15' is not a date"),
        (CLEAN.replace("03-15", "03-12"), "two different rows.*line 2 and SPX.csv, line 3"),
        ("Date,Close\n01/02/2021,1\n02/02/2021,2", "day first or month first"),
        ("Date;Close\n2021-03-12;1,234", "decimals or thousands"),
        ("Date,Close\n2021-01-31,1\n2021-02-28,2", "at most a day long"),
        ("Date,Return\n2021-03-12,1.5\n2021-03-15,-0.7\n2021-03-16,0.4", "percentages"),
        ("time,type\n1.5,a", "neither dates nor epoch times"),
        ("time,type,mark\n2021-03-12,a,-1", "line 2: a mark must be"),
    ],
)
def test_a_bad_file_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_trades_and_quotes_read_alike_from_one_file_or_two():
    at = "2021-03-12T10:00:0{}-05:00".format
    both = load(f"time,price,size,bid,ask\n{at(1)},0,5,,\n{at(2)},,,9,\n{at(2)},,,,11", "A.csv")
    Path("A_trades.csv").write_text(f"time,price,qty\n{at(1)},0,5")
    Path("A_quotes.csv").write_text(f"time,bid,ask,seq\n{at(2)},,11,4\n{at(2)},9,,3")
    apart = load_history([Path("A_quotes.csv"), Path("A_trades.csv")], {})
    np.testing.assert_equal(both.events, apart.events)
    assert both.events.kind.tolist() == [TRADE, QUOTE, QUOTE]
    assert (both.markets["A"].data, both.markets["A"].bar) == ("ticks", "1m")


@pytest.mark.parametrize(
    ("zone", "first", "last", "exchange", "stamp"),
    [
        ("America/New_York", "09:30", "15:55", "XNYS", "start"),
        ("America/New_York", "09:35", "16:00", "XNYS", "end"),
        ("Europe/London", "08:00", "16:25", "XLON", "start"),
    ],
)
def test_intraday_bars_show_their_exchange_and_their_stamp(zone, first, last, exchange, stamp):
    times = pd.date_range("2021-03-08", "2021-03-20", freq="5min", tz=zone)
    times = times[times.indexer_between_time(first, last)]
    history = load(
        pd.DataFrame({"time": times[times.day_of_week < 5], "close": 1}).to_csv(index=False),
        "A.csv",
    )
    market = history.markets["A"]
    assert (market.exchange, market.stamp, market.bar) == (exchange, stamp, "5m")
    assert rfc3339(history.events.ts[0])[11:16] == {"XNYS": "14:35", "XLON": "08:05"}[exchange]
    named = load_history([Path("A.csv")], {"A": MarketConfig(bar="5m", exchange=exchange)})
    np.testing.assert_equal(named.events, history.events)
    assert f"as each bar's {stamp}" in named.notes[-1]
    with pytest.raises(InputError, match="has 5m bars, but A has 1m"):
        load_history([Path("A.csv")], {"A": MarketConfig(bar="1m")})


def test_a_tick_row_with_nothing_in_it_and_a_guessed_encoding_are_reported():
    text = "time,symbol,price,size\n2021-03-12T15:00:01Z,Nestlé,5,1\n2021-03-12T15:00:02Z,Nestlé,,1"
    history = load(text.encode("cp1252"), "a.csv")
    assert list(history.markets) == ["Nestlé"]
    assert history.notes == [
        "a.csv: left out 1 rows with no price, bid or ask, the first at line 3",
        "a.csv is not UTF-8, so its symbols were read as Windows-1252",
    ]


def test_every_real_daily_file_reads(data):
    history = load_history(sorted((data / "daily").glob("*.csv")), {})
    assert all(market.exchange for market in history.markets.values())
    assert list(history.markets) == ["AORD", "DJI", "FTSE", "HSI", "N225", "SPX"]
    assert any(note.startswith("AORD: left out") for note in history.notes)
    assert not [note for note in history.notes if "Warning" in note]  # 1987 is no split
