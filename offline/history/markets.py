"""Works out a market's config from its name and its rows, and says what it assumed."""

import numpy as np

from core.config import WEEKDAYS, MarketConfig
from core.errors import InputError
from core.events import EVENT
from core.times import DAY, HOUR, duration_text
from offline.history.series import Series

_INDICES = {
    "XNYS": "SPX GSPC SP500 SPY DJI DJIA IXIC NASDAQ NDX QQQ RUT NYA",
    "XTSE": "GSPTSE TSX",
    "BVMF": "BVSP IBOV",
    "XMEX": "MXX",
    "XLON": "FTSE FTSE100 UKX FTMC",
    "XETR": "GDAXI DAX MDAXI STOXX50E SX5E",
    "XPAR": "FCHI CAC CAC40",
    "XAMS": "AEX",
    "XMAD": "IBEX",
    "XMIL": "FTSEMIB",
    "XSWX": "SSMI SMI",
    "XSTO": "OMX OMXS30",
    "XTKS": "N225 NIKKEI NIKKEI225 NKY NKX TOPIX TPX",
    "XHKG": "HSI HSCE HSCEI",
    "XSHG": "SSEC SHCOMP 000001.SS CSI300",
    "XKRX": "KS11 KOSPI",
    "XTAI": "TWII",
    "XSES": "STI",
    "XBOM": "BSESN SENSEX NSEI NIFTY",
    "XASX": "AORD AXJO",
    "XNZE": "NZ50",
}
_EXCHANGES = {name: exchange for exchange, names in _INDICES.items() for name in names.split()}


def infer_market(series: Series) -> tuple[MarketConfig, str]:
    if series.kind == EVENT:
        return MarketConfig(data="events"), f"{series.name}: events, at any hour of any day"
    bar = _bar_length(series)
    exchange = _EXCHANGES.get(series.name.upper().removeprefix("^"))
    described = f"{series.name}: {'daily' if bar == '1d' else bar} bars"
    if exchange is not None:
        return MarketConfig(bar=bar, exchange=exchange), f"{described}, trading on {exchange}"

    # An intraday bar that ends at midnight belongs to the day before.
    days = (series.stamps.values - (series.stamps.style != "date")) // DAY
    counts = np.bincount(((days + 3) % 7).astype(int), minlength=7)
    weekdays = tuple(day for day, n in zip(WEEKDAYS, counts, strict=True) if n > 0.05 * max(counts))
    return MarketConfig.model_validate({"bar": bar, "timezone": "UTC", "weekdays": weekdays}), (
        f"{described} on an unknown exchange, so taken to trade all day in UTC on "
        f"{', '.join(weekdays)}; name its exchange in the config, or it may seem to follow "
        "markets that it leads"
    )


def _bar_length(series: Series) -> str:
    gaps = np.diff(np.unique(series.stamps.values))
    typical = int(np.sort(gaps)[(gaps.size - 1) // 2]) if gaps.size else DAY
    if typical > 4 * DAY:
        raise InputError(
            f"{series.path}: the rows of {series.name} are about {typical // DAY} days apart, "
            "but bars can be at most a day long"
        )
    return "1d" if typical > 20 * HOUR else duration_text(typical)
