"""Runs history through the engine, and writes what the service would have shown."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from core.alerts import Alert
from core.engine.engine import Engine
from core.engine.gauges import (
    ACTIVITY_GAUGES,
    MARKET_GAUGES,
    Gauge,
    Values,
    axis_labels,
    label_combinations,
)
from core.engine.output import Output, Readings, SessionRows, is_replaced
from core.errors import InputError
from core.events import Batch
from core.running.model import RunningModel
from core.storage.files import write_atomically
from core.storage.model_store import Published
from core.times import parse_utc, rfc3339
from offline.history.csv_text import as_text
from offline.history.load import History


def replay(
    published: Published, history: History, horizons: Sequence[str], since: int
) -> tuple[Engine, Output]:
    """Events before `since` only warm the engine up, as the model's own history does."""
    events = _known_events(published, history)
    shown = events.take(events.ts >= since)
    if shown.size == 0:
        raise InputError(
            f"the files end at {rfc3339(events.ts[-1])}, before the date to start from"
        )
    engine = RunningModel.from_history(published, events, int(shown.ts[0]), horizons).engine
    return engine, engine.process(shown, complete=True)


def warmed_up(published: Published, history: History) -> Engine:
    """As it stands when the history ends."""
    events = _known_events(published, history)
    return RunningModel.from_history(published, events, int(events.ts[-1]) + 1).engine


def _known_events(published: Published, history: History) -> Batch:
    names = published.model.names
    if (events := history.events.renamed(list(history.markets), names)).size == 0:
        raise InputError(
            f"the model knows {', '.join(names)}, but the files hold "
            f"{', '.join(history.markets)}; calibrate on these files first"
        )
    return events


class Replayed(NamedTuple):
    """What `replay` writes. Until `joined`, the tables have columns that only it needs."""

    gauges: pd.DataFrame
    session: pd.DataFrame
    alerts: list[Alert]


def tables_of(engine: Engine, output: Output) -> Replayed:
    gauges = gauge_table(engine, output).assign(standing=output.readings.standing)
    session = session_table(engine, output)
    return Replayed(
        gauges.assign(ts=output.readings.ts), session.assign(ts=output.session.ts), output.alerts
    )


def joined(parts: Sequence[Replayed], first: int, last: int) -> Replayed:
    """Those of this period, without the bars whose place another has taken."""
    gauges, session = (
        pd.concat([table for table in tables if len(table)] or tables[:1])
        for tables in ([part.gauges for part in parts], [part.session for part in parts])
    )
    gauges = gauges[
        ~is_replaced(pd.factorize(gauges["market"])[0], gauges.pop("standing").to_numpy())
    ]
    gauges, session = (
        t[t["ts"].between(first, last)].drop(columns="ts") for t in (gauges, session)
    )
    alerts = [a for part in parts for a in part.alerts if first <= parse_utc(a.time) <= last]
    return Replayed(gauges, session, alerts)


def write_replay(replayed: Replayed, folder: Path) -> None:
    for name, table in (("gauges", replayed.gauges), ("session", replayed.session)):
        table = table.assign(market=table["market"].map(as_text))
        write_atomically(folder / f"{name}.csv", table.to_csv(index=False).encode())
    lines = "".join(alert.model_dump_json() + "\n" for alert in replayed.alerts)
    write_atomically(folder / "alerts.jsonl", lines.encode())


def session_table(engine: Engine, output: Output) -> pd.DataFrame:
    rows = output.session
    columns = _first_columns(engine, rows)
    for i, level in enumerate(engine.model.method.var.levels):
        columns[f"exceeded_{level:g}"] = pd.array(rows.exceeded[:, i], "Int8")
    return pd.DataFrame(columns | {"jump_probability": rows.probability, "stress": rows.stress})


def gauge_table(engine: Engine, output: Output) -> pd.DataFrame:
    rows = output.readings
    columns = _first_columns(engine, rows)
    for i, level in enumerate(engine.model.method.var.levels):
        columns[f"var_{level:g}"] = rows.var[:, i]
        columns[f"es_{level:g}"] = rows.shortfall[:, i]
        columns[f"exceeded_{level:g}"] = pd.array(rows.exceeded[:, i], "Int8")
    columns |= {"jump": pd.array(rows.jump, "Int8"), "jump_size": rows.mark}
    gauges: list[Gauge[Any]] = [*MARKET_GAUGES]
    if any(market.ticks for market in engine.model.markets):
        gauges += ACTIVITY_GAUGES
    labels = axis_labels(engine.model, engine.horizons)
    table = pd.DataFrame(columns | dict(_gauge_columns(gauges, labels, output)))
    shortest = np.isnan(rows.probability).argmin(axis=1)  # a daily bar has no 1h horizon
    table.insert(
        table.columns.get_loc(f"jump_probability_{engine.horizons[0]}"),
        "jump_probability",
        rows.probability[np.arange(rows.ts.size), shortest],
    )
    return table


def _first_columns(engine: Engine, rows: Readings | SessionRows) -> dict[str, Any]:
    return {
        "time": [rfc3339(ts) for ts in rows.ts],
        "market": np.array(engine.model.names, object)[rows.market],
        "return": rows.value,
    }


def _gauge_columns(
    gauges: Sequence[Gauge[Any]], labels: Mapping[str, Sequence[str]], output: Output
) -> Iterator[tuple[str, Values]]:
    """Neighbouring gauges that share an axis are written one label after another."""
    shown = [
        (gauge.axes[1:], gauge.column, gauge.rows(output))
        for gauge in gauges
        if gauge.column and gauge.rows and all(labels[axis] for axis in gauge.axes)
    ]
    for axes, group in groupby(shown, key=itemgetter(0)):
        neighbours = list(group)
        for at, named in label_combinations(axes, labels):
            for _, column, values in neighbours:
                yield column.format(**named), np.moveaxis(values, 0, -1)[at]
