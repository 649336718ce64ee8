"""Where the real market data is, and a way to read it that shares nothing with the product."""

import os
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("AFTERSHOCK_TEST_DATA") or ROOT.parent / "shared" / "data").resolve()
INDICES = ("N225", "HSI", "FTSE", "SPX")


def daily(name):
    extra_headers = [1, 2] if name == "SPX" else None
    path = DATA / "daily" / f"{name}.csv"
    return pd.read_csv(path, skiprows=extra_headers, index_col=0, parse_dates=True)
