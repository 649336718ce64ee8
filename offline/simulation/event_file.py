"""Simulated events as a `time,type,mark` file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from core.errors import InputError
from core.storage.files import write_atomically
from core.times import DAY, LATEST, rfc3339
from offline.csv_text import as_text
from offline.simulation.process import Drawn


def write_events(path: Path, names: Sequence[str], drawn: Drawn, origin: int | None) -> None:
    """With an origin, times are written as dates, one unit being a day."""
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
