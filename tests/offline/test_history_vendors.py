"""Files laid out as each vendor lays them out, with made-up numbers, against clean ones."""

import gzip
import io
from datetime import date

import pandas as pd
import pytest

from core.config.markets import MarketConfig
from core.errors import InputError
from core.times import rfc3339
from tests.support.files import assert_same, load, read, write, zipped

DAILY = (
    "date,open,high,low,close\n"
    "2018-01-18,26100,26150.5,25950,26017.5\n2018-01-19,25990,26071,25940,26046\n"
)
DOWNLOADS = {
    "yahoo": (
        "DJI.csv",
        "Date,Open,High,Low,Close,Adj Close,Volume\n2018-01-17,null,null,null,null,null,null\n"
        "2018-01-18,26100.000000,26150.500000,25950.000000,26017.500000,26017.500000,100\n"
        "2018-01-19,25990.000000,26071.000000,25940.000000,26046.000000,26046.000000,200",
    ),
    "yfinance": (
        "DJI (1).csv",
        "Price,Close,High,Low,Open,Volume\nTicker,^DJI,^DJI,^DJI,^DJI,^DJI\nDate,,,,,\n"
        "2018-01-18,26017.5,26150.5,25950.0,26100.0,1\n2018-01-19,26046.0,26071.0,25940.0,25990.0,2",
    ),
    "stooq, with a short row": (
        "^dji_d.csv",
        "Date,Open,High,Low,Close,Volume\r\n2018-01-18,26100,26150.5,25950,26017.5\r\n"
        "2018-01-19,25990,26071,25940,26046,200\r\n",
    ),
    "stooq in polish": (
        "^dji_d.csv",
        DAILY.replace("date,open,high,low,close", "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie"),
    ),
    "stooq in bulk": (
        "^dji.txt",
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>\n"
        "^DJI,D,20180118,000000,26100,26150.5,25950,26017.5,1,0\n"
        "^DJI,D,20180119,000000,25990,26071,25940,26046,2,0\n",
    ),
    "investing.com": (
        "Dow Jones Industrial Average Historical Data.csv",
        '\ufeff"Date","Price","Open","High","Low","Vol.","Change %"\n'
        '"Jan 19, 2018","26,046.0","25,990.0","26,071.0","25,940.0","190.65K","0.11%"\n'
        '"Jan 18, 2018","26,017.5","26,100.0","26,150.5","25,950.0","-","-0.37%"',
    ),
    "quantmod": (
        "DJI.csv",
        DAILY.replace("date,open,high,low,close", "Index,DJI.Open,DJI.High,DJI.Low,DJI.Close"),
    ),
}


@pytest.mark.parametrize("vendor", DOWNLOADS)
def test_a_daily_download_reads_as_the_clean_file(vendor):
    name, content = DOWNLOADS[vendor]
    history = load(content, name)
    (symbol,) = history.markets
    assert symbol in ("DJI", "^DJI", "Dow Jones Industrial Average")
    assert history.markets[symbol].exchange == "XNYS"
    assert_same(history, load(DAILY, f"clean/{symbol}.csv"))


@pytest.mark.parametrize(
    ("name", "header", "gap"),
    [("SP500.csv", "DATE", "."), ("fredgraph.csv", "observation_date", "")],
)
def test_fred_marks_a_holiday_as_missing(name, header, gap):
    history = load(f"{header},SP500\n2018-01-12,2700.5\n2018-01-15,{gap}\n2018-01-16,2710", name)
    assert_same(history, load("date,close\n2018-01-12,2700.5\n2018-01-16,2710", "clean/SP500.csv"))
    assert history.notes == [f"SP500: left out 1 rows with no value, the first at line 3 of {name}"]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("by_ticker", [False, True])
def test_yfinance_with_many_tickers_reads_as_a_file_for_each(suffix, by_ticker):
    frame = pd.read_csv(io.StringIO(DAILY), index_col=0, parse_dates=True).rename_axis("Date")
    frames = {"^DJI": frame, "^N225": frame[1:] / 2}
    clean = read(*(write(f"{name}.csv", one.to_csv()) for name, one in frames.items()))
    frames["GONE"] = frame * float("nan")
    both = pd.concat(frames, axis=1, names=["Ticker", "Price"], sort=True)
    both = both if by_ticker else both.swaplevel(axis=1).sort_index(axis=1)
    getattr(both, {"xlsx": "to_excel"}.get(suffix, f"to_{suffix}"))(f"all.{suffix}")
    history = read(f"all.{suffix}")
    assert_same(history, clean)
    assert f"Warning: all.{suffix}: GONE has no usable row, and is left out" in history.notes


def test_a_lone_ticker_gives_its_exchange_to_a_file_of_any_name():
    assert load(DOWNLOADS["yfinance"][1], "dow.csv").markets["dow"].exchange == "XNYS"


COIN = {"BTCUSDT": MarketConfig(data="ticks", exchange="24/7")}
MS, US = 1735689599250, 1735689600000123  # either side of the start of 2025
COIN_TRADES = (
    "time,price,size\n2024-12-31T23:59:59.250Z,93500.5,0.25\n2025-01-01T00:00:00.000123Z,93501,2"
)
COIN_QUOTES = "time,bid,ask\n2024-12-31T23:59:59.250Z,93500,93501"


@pytest.mark.parametrize(
    ("kind", "header", "row"),
    [
        ("trades", "", "{n},{price},{size},9.5,{ts},True,True"),
        ("trades", "", "{n},{price},{size},9.5,{ts},true"),
        (
            "trades",
            "id,price,qty,quote_qty,time,is_buyer_maker\n",
            "{n},{price},{size},9,{ts},true",
        ),
        ("aggTrades", "", "{n},{price},{size},70,71,{ts},False,True"),
        ("aggTrades", "", "{n},{price},{size},70,71,{ts},false"),
        (
            "aggTrades",
            "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker\n",
            "{n},{price},{size},70,71,{ts},false",
        ),
    ],
)
def test_binance_trades_pass_from_milliseconds_to_microseconds(kind, header, row):
    for month, n, price, size, ts in (
        ("2024-12", 1, 93500.5, 0.25, MS),
        ("2025-01", 2, 93501, 2, US),
    ):
        text = header + row.format(n=n, price=price, size=size, ts=ts) + "\n"
        write(f"data/BTCUSDT-{kind}-{month}.zip", zipped({f"BTCUSDT-{kind}-{month}.csv": text}))
    history = read("data")
    assert_same(history, read(write("BTCUSDT.csv", COIN_TRADES), known=COIN))
    assert history.markets == COIN


@pytest.mark.parametrize("known", [{}, {"BTCUSDT": MarketConfig(bar="1m", exchange="24/7")}])
def test_binance_klines_are_stamped_at_their_start_whatever_the_config_says(known):
    row = "{},10.0,12.0,9.0,{},3.5,{},40.1,7,1.5,16.2,0\n".format
    write("data/BTCUSDT-1m-2024-12-31.csv", row(1735689540000, 11, 1735689599999))
    write(
        "data/BTCUSDT-1m-2025-01-01.csv",
        row(1735689600000000, 11.5, 1735689659999999) + row(1735689660000000, 9, 1735689719999999),
    )
    events = read("data", known=known).events
    assert [rfc3339(ts)[11:16] for ts in events.ts] == ["00:00", "00:01", "00:02"]
    assert events.values[:, :4].tolist() == [[10, 12, 9, 11], [10, 12, 9, 11.5], [10, 12, 9, 9]]


def test_binance_book_tickers_are_quotes():
    history = load(f"2,93500,1.5,93501,2.5,{MS},{MS + 4}", "BTCUSDT-bookTicker-2024-12-31.csv")
    assert_same(history, read(write("BTCUSDT.csv", COIN_QUOTES), known=COIN))


def test_tardis_trades_and_quotes_read_as_the_clean_files():
    start = "exchange,symbol,timestamp,local_timestamp,"
    trade = f"binance,BTCUSDT,{US},{US + 900},8,sell,93501,2\n"
    files = {
        "trades": f"{start}id,side,price,amount\n"
        f"binance,BTCUSDT,{MS}000,{MS}900,7,buy,93500.5,0.25\n{trade}{trade}",
        "book_ticker": f"{start}ask_amount,ask_price,bid_price,bid_amount\n"
        f"binance,BTCUSDT,{MS}000,{MS}900,4,93501,93500,6\n",
    }
    for kind, text in files.items():
        write(f"data/binance_{kind}_2024-12-31_BTCUSDT.csv.gz", gzip.compress(text.encode()))
    history = read("data")
    clean = write("BTCUSDT_trades.csv", COIN_TRADES), write("BTCUSDT_quotes.csv", COIN_QUOTES)
    assert_same(history, read(*clean, known=COIN))
    assert history.markets == COIN
    assert history.notes[0].endswith("left out 1 repeated rows, the first at line 4")
    with pytest.raises(InputError, match="other than trades or quotes"):
        load(f"{start}is_snapshot,side,price,amount\nbinance,BTCUSDT,{US},{US},true,bid,9,1")


IBM_TRADES = (
    "time,price,size\n2013-10-07T13:30:00.123456789Z,182.5,100\n2013-10-07T19:59:59Z,183,200"
)


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        (
            "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE,TR_CORR,TR_SEQNUM\n"
            "2013-10-07,9:30:00.123456789,N,IBM,,@,100,182.5,00,1\n"
            "2013-10-07,9:31:00.000000000,N,IBM,,@,100,18.25,08,2\n"
            "2013-10-07,15:59:59.000000000,K,IBM,,@,200,183,00,3\n",
            {},
        ),
        (
            "SYMBOL,DATE,TIME,PRICE,SIZE,G127,CORR,COND,EX\n"
            "IBM,20131007,9:30:00.123456789,182.5,100,0,0,@,N\nIBM,20131007,15:59:59,183,200,0,0,,N",
            {},
        ),
        (
            "Date,Time,Price,Size\n07OCT2013,093000123456789,182.5,100\n"
            "07OCT2013,155959000000000,183,200",
            {"timezone": "America/New_York"},
        ),
        (
            "time,price,size\n09:30:00.123456789,182.5,100\n15:59:59,183,200",
            {"timezone": "America/New_York", "trade_date": date(2013, 10, 7)},
        ),
    ],
)
def test_taq_dates_and_times_are_joined_in_new_york(text, hints):
    known = {"IBM": MarketConfig(data="ticks")}  # in UTC, which must not move them
    history = read(write("IBM.csv", text), known=known, **hints)
    assert_same(history, read(write("IBM.csv", IBM_TRADES), known=known))


def test_taq_quotes_of_several_venues_become_the_best_across_them():
    rows = ["07,9:30:01,N,10,12", "07,9:30:02,K,9,11", "07,9:30:03,N,0,0", "08,9:30:00,N,20,22"]
    text = "".join(f"2013-10-{row},BRK,B\n" for row in rows)
    history = load("DATE,TIME_M,EX,BID,ASK,SYM_ROOT,SYM_SUFFIX\n" + text, "quotes.csv")
    assert list(history.markets) == ["BRK.B"]
    assert history.events.values[:, :2].tolist() == [[10, 12], [10, 11], [9, 11], [20, 22]]
    assert history.notes == ["quotes.csv: took the best bid and ask across its 2 venues"]


LOBSTER = "lob/ACME_2012-06-21_34200000_57600000_{}_2.csv".format
STOCK = {"ACME": MarketConfig(data="ticks", exchange="XNYS")}
MESSAGES = (
    "34200.017459617,1,11,100,911400,1\n34200.5,1,12,50,911000,1\n"
    "34201.25,5,0,30,911450,1\n34202,4,9,200,911500,-1\n34203,7,0,0,-1,-1\n"
)
BOOK = (
    "911500,200,911400,100,9999999999,0,-9999999999,0\n"
    + "911500,200,911400,100,9999999999,0,911000,50\n" * 2
    + "9999999999,0,911400,100,9999999999,0,911000,50\n" * 2
)
ACME = (
    "time,price,size,bid,ask\n2012-06-21T13:30:00.017459617Z,,,91.14,91.15\n"
    "2012-06-21T13:30:01.25Z,91.145,30,,\n2012-06-21T13:30:02Z,91.15,200,91.14,0"
)


@pytest.mark.parametrize("given", ["lob", "lob.zip", LOBSTER("message"), LOBSTER("orderbook")])
def test_lobster_gives_executions_and_the_top_of_the_book(given):
    pair = {LOBSTER("message"): MESSAGES, LOBSTER("orderbook"): BOOK}
    for name, text in {**pair, "lob.zip": zipped(pair)}.items():
        write(name, text)
    history = read(given)
    assert_same(history, read(write("ACME.csv", ACME), known=STOCK))
    assert history.markets == STOCK
    assert "left out 2 messages that neither trade nor change" in history.notes[0]


def test_lobster_needs_a_date_and_files_that_match():
    write("ACME/message.csv", MESSAGES)
    with pytest.raises(InputError, match="no date in its name; pass --trade-date"):
        read("ACME")
    assert "trades and no quotes" in read("ACME", trade_date=date(2012, 6, 21)).notes[0]
    write("ACME/orderbook.csv", BOOK)
    assert_same(
        read("ACME", trade_date=date(2012, 6, 21)), read(write("ACME.csv", ACME), known=STOCK)
    )
    write("ACME/orderbook.csv", BOOK * 2)
    with pytest.raises(InputError, match=r"has 5 rows and orderbook\.csv has 10"):
        read("ACME", trade_date=date(2012, 6, 21))
