"""Formats, folders, globs and archives, each against the clean CSV file."""

import gzip
import io
import json

import pandas as pd
import pytest

from core.errors import InputError
from core.events import BAR, EVENT, LENGTH, RETURN, TRADE
from tests.support.files import CLEAN, assert_same, load, read, write, zipped

FRAME = pd.read_csv(io.StringIO(CLEAN), parse_dates=["Date"])
RECORDS = pd.read_csv(io.StringIO(CLEAN)).to_dict("records")
OTHER = CLEAN.replace("1100.5", "1050")


def workbook(name, sheets, **layout):
    with pd.ExcelWriter(name) as book:
        for sheet, frame in sheets.items():
            frame.to_excel(book, sheet_name=sheet, index=False, **layout)
    return name


WITH_TIMES = FRAME.assign(Date=[1615582800e3, 1615838400e3]).to_parquet()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("SPX.tsv.gz", gzip.compress(CLEAN.replace(",", "\t").encode())),
        ("SPX.zip", zipped({"export.csv": CLEAN, "__MACOSX/._export.csv": "x"})),
        ("SPX.jsonl", "\n\n".join(map(json.dumps, RECORDS))),
        ("SPX.jsonl", FRAME.to_json(orient="records", lines=True, date_format="iso")),
        ("SPX.json", json.dumps(RECORDS, indent=1)),
        ("SPX.parquet", FRAME.set_index("Date").rename_axis(None).to_parquet()),
        ("SPX.parquet", FRAME.assign(Date=FRAME["Date"].dt.date).to_parquet()),
        ("SPX.parquet", FRAME.set_index("Date").tz_localize("Asia/Tokyo").to_parquet()),
        ("SPX.parquet", WITH_TIMES),
    ],
    ids=lambda value: value if str(value).startswith("SPX") else "",
)
def test_a_format_reads_as_the_clean_file(name, content):
    found, clean = load(content, name), load(CLEAN)
    if content == WITH_TIMES:
        clean.events.values[:, LENGTH] = 86_400
    assert_same(found, clean)


def test_the_services_own_messages_are_history():
    at = {"ts": "2021-03-12T21:00:00Z"}
    messages = [
        at | {"type": "bar", "symbol": "A", "close": 5},
        at | {"type": "return", "symbol": "B", "value": -0.02},
        at | {"type": "event", "symbol": "C"},
        at | {"type": "trade", "symbol": "D", "price": 7},
    ]
    events = load("\n".join(map(json.dumps, messages)), "a.jsonl").events
    assert events.kind.tolist() == [BAR, RETURN, EVENT, TRADE]
    assert [events.values[0, 3], *events.values[1:, 0]] == [5, -0.02, 1, 7]


def test_broken_json_is_named_by_its_line():
    with pytest.raises(InputError, match="line 3: this is not valid JSON"):
        load(json.dumps(RECORDS[0]) + '\n\n{"Date": 20', "SPX.jsonl")


def test_a_workbook_is_read_from_its_only_sheet_of_data():
    sheets = {"Notes": pd.DataFrame({"About": ["prices"]}), "Daily": FRAME}
    history = read(workbook("SPX.xlsx", sheets, startrow=2, startcol=1))
    assert_same(history, load(CLEAN))
    assert history.notes == [
        "SPX.xlsx: read the sheet Daily, as no other has a date or time column"
    ]


def test_several_sheets_of_data_need_choosing():
    name = workbook("book.xlsx", {"SPX": FRAME, "ACME": FRAME.assign(Close=["1", "oops"])})
    with pytest.raises(InputError, match="sheets SPX, ACME; pass --sheet"):
        read(name)
    with pytest.raises(InputError, match="no sheet 'DAX'; give --sheet one of SPX, ACME"):
        read(name, sheets=("DAX",))
    with pytest.raises(InputError, match="sheet ACME, row 3: Close is 'oops'"):
        read(name, sheets=("SPX", "ACME"))
    assert_same(read(name, sheets=("spx",)), load(CLEAN))


@pytest.mark.parametrize("given", ["data", "data/*.csv", "all.zip", "nested", "**/part-?.csv"])
def test_many_files_read_as_if_each_were_named(given):
    clean = read(write("data/SPX.csv", CLEAN), write("data/DJI.csv", OTHER))
    write("data/ReadMe.txt", "Prices, as downloaded.")
    write("data/.DS_Store", "x")
    write("all.zip", zipped({"a/SPX.csv": CLEAN, "a/DJI.csv": OTHER, "a/terms.pdf": "x"}))
    write("nested/symbol=SPX/part-0.csv", CLEAN)
    write("nested/symbol=DJI/part-0.csv", OTHER)
    assert_same(read(given), clean)


def test_what_a_folder_holds_besides_is_named():
    trades = "time,price,size\n2021-03-12T15:00:01Z,5,1\n"
    write("data/A.csv", trades)
    write("data/A.zip", zipped({"A.csv": trades}))
    write("data/A.zip.CHECKSUM", "x")
    write("data/B.csv.gz", gzip.compress(b""))
    write("data/results/gauges.csv", "time,market,return\n2021-03-12,A,0.01")
    history = read("data", "data/A.csv")
    assert history.events.size == 1
    assert history.notes == [
        "data: did not read A.zip.CHECKSUM, results",
        "Did not read data/A.zip, which is a copy of data/A.csv",
        "Did not read a file: data/B.csv.gz is empty",
    ]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("*.parquet", "no file matches"),
        ("papers", "holds no file that ends in .csv"),
        ("SPX.csv", "SPX.csv cannot be read: No such file"),
        ("data", "N225.csv has no header"),
    ],
)
def test_a_path_without_data_is_explained(given, message):
    write("papers/a.pdf", "x")
    write("data/SPX.csv", CLEAN)
    write("data/N225.csv", "Exceeded the daily hits limit")
    with pytest.raises(InputError, match=message):
        read(given)
