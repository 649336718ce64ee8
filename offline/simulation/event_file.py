"""Simulated events as a `time,type,mark` file, and the model files they can be drawn from."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from core.arrays import Floats
from core.errors import InputError
from core.hawkes import HawkesModel
from core.storage.files import write_atomically
from core.times import DAY, LATEST, rfc3339
from offline.csv_text import as_text


def read_parameters(path: Path) -> tuple[HawkesModel, list[str]]:
    """JSON with baseline, branching and decay, such as `fit --json` prints."""
    try:
        given = dict(json.loads(path.read_bytes()))
        model = HawkesModel(
            given.get("baseline_at_knots") or given["baseline"],
            given.get("component_branching") or given["branching"],
            given["decay"],
            marks=given.get("marks"),
            mark_power=given.get("mark_power", 1.0),
            knots=given.get("knots"),
            spillover=given.get("spillover"),
            spillover_decay=given.get("spillover_decay"),
        )
        names = [str(name) for name in given.get("names", range(model.baseline.size))]
    except KeyError as error:
        raise InputError(
            f"{path} must give baseline, branching and decay; it lacks {error}"
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is not a Hawkes model in JSON: {error}") from error
    if not len(names) == len(set(names)) == model.baseline.size:
        raise InputError(f"{path} must have a different name for each type")
    return model, names


def write_events(
    path: Path, names: Sequence[str], drawn: tuple[list[Floats], list[Floats]], origin: int | None
) -> None:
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
