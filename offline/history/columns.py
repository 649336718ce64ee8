"""What the column names of a history file mean."""

import re
from collections.abc import Iterable

TIME_NAMES = ("datetime", "timestamp", "ts", "date", "time", "observationdate", "tradedate")

# For each role, its names from the most to the least telling.
_ROLES = {
    "time": TIME_NAMES,
    "symbol": ("symbol", "ticker", "market", "type"),
    "open": ("open",),
    "high": ("high",),
    "low": ("low",),
    "close": ("close", "closelast", "last", "price"),
    "adjusted": ("adjclose", "adjustedclose"),
    "return": ("logreturn", "logreturns", "return", "returns", "ret"),
    "mark": ("mark",),
    "size": ("size", "qty", "quantity", "amount"),
    "bid": ("bid", "bidprice", "bestbid"),
    "ask": ("ask", "askprice", "bestask"),
    "sequence": ("seq",),
    "volume": ("volume", "vol"),
}


def normalised(name: str) -> str:
    """Letter case, spaces and punctuation do not matter in a header."""
    return re.sub(r"[\W_]", "", name.casefold())


def roles(names: Iterable[str]) -> dict[str, str]:
    """The column that plays each role."""
    columns = {normalised(name): name for name in names}
    found = {
        role: next(columns[name] for name in known if name in columns)
        for role, known in _ROLES.items()
        if not columns.keys().isdisjoint(known)
    }
    if "date" in columns and "time" in columns and found["time"] == columns["date"]:
        found["time_of_day"] = columns["time"]
    return found
