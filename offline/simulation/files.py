"""Writes simulated events as `time,type,mark`, and returns as `date,symbol,log_return`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from core.arrays import Floats
from core.errors import InputError
from core.storage.files import write_atomically
from core.times import DAY, LATEST, rfc3339
from offline.history.csv_text import as_text
from offline.simulation.process import Drawn


def write_events(path: Path, names: Sequence[str], drawn: Drawn, origin: int | None) -> None:
    """Write one row for each event. With an `origin`, times become dates, and a unit is a day."""
    times, marks = drawn
    table = pd.DataFrame(
        {
            "time": np.concatenate(times),
            "type": np.repeat([as_text(name) for name in names], [t.size for t in times]),
            "mark": np.concatenate(marks),
        }
    ).sort_values("time", kind="stable")
    if origin is not None:
        if origin + table["time"].max() * DAY >= LATEST:
            raise InputError("the dates would pass the year 2200; start earlier, or end sooner")
        table["time"] = [rfc3339(origin + round(time * DAY)) for time in table["time"]]
    write_atomically(path, table.to_csv(index=False).encode())


def write_returns(path: Path, names: Sequence[str], returns: Floats, origin: int | None) -> None:
    """Write one bar for each weekday, starting at `origin` or else in 1950."""
    first = np.datetime64("1950-01-01") if origin is None else np.datetime64(origin, "ns")
    dates = np.busday_offset(first.astype("M8[D]"), np.arange(len(returns)), roll="forward")
    if dates[-1] >= np.datetime64(LATEST, "ns").astype("M8[D]"):
        raise InputError("the dates would pass the year 2200; start earlier, or draw fewer bars")
    table = {
        "date": np.repeat(dates.astype(str), len(names)),
        "symbol": np.tile([as_text(name) for name in names], len(returns)),
        "log_return": returns.ravel(),
    }
    write_atomically(path, pd.DataFrame(table).to_csv(index=False).encode())
