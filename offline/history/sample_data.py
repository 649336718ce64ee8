"""The real daily S&P 500, NASDAQ and WTI crude series that the arch package ships."""

from datetime import date, time
from pathlib import Path

import numpy as np
from arch.data import nasdaq, sp500, wti

from core.calendars.sessions import nanoseconds
from core.config.markets import MarketConfig
from core.events import BAR, CLOSE, WIDTH
from core.storage.files import write_atomically
from core.times import EARLIEST, midnight, rfc3339
from offline.history.load import History, history_of
from offline.history.parsing.timestamps import Stamps
from offline.history.series import Series

_MARKETS = {
    "SPX": MarketConfig(exchange="XNYS"),
    "NASDAQ": MarketConfig(exchange="XNYS"),
    # Crude settles at 14:30 in New York, and keeps nearly the stock market's holidays.
    "WTI": MarketConfig(exchange="XNYS", open=time(9), close=time(14, 30)),
}
_END = midnight(date(2019, 1, 1))  # where the two stock indices stop


def sample_history() -> History:
    closes = {
        "SPX": sp500.load()["Close"],
        "NASDAQ": nasdaq.load()["Close"],
        "WTI": wti.load()["DCOILWTICO"].dropna(),
    }
    found = []
    for name, close in closes.items():
        values = np.full((close.size, WIDTH), np.nan)
        values[:, CLOSE] = close
        stamps = Stamps("date", nanoseconds(close.index))
        found.append(Series(name, Path("arch"), BAR, stamps, values, np.arange(close.size), ()))
    return history_of(found, _MARKETS).between(EARLIEST, _END)


def write_sample(folder: Path) -> list[Path]:
    history, paths = sample_history(), [folder / f"{name}.csv" for name in _MARKETS]
    for path in paths:
        bars = history.of(path.stem)
        rows = zip(bars.ts.tolist(), bars.values[:, CLOSE].tolist(), strict=True)
        text = "".join(f"{rfc3339(ts)[:10]},{close}\n" for ts, close in rows)
        write_atomically(path, f"date,close\n{text}".encode())
    return paths
