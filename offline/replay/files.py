"""Runs history through the engine, and writes what the service would have shown."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from core.alerts import Alert
from core.engine.engine import Engine
from core.engine.output import Output
from core.errors import InputError
from core.events import Batch, concatenate, is_tick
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
    engine = _warm_before(published, events, horizons, int(shown.ts[0]))
    return engine, engine.process(shown, complete=True)


def warmed_up(published: Published, history: History) -> Engine:
    """As it stands when the history ends."""
    events = _known_events(published, history)
    return _warm_before(published, events, (), int(events.ts[-1]) + 1)


def _known_events(published: Published, history: History) -> Batch:
    names = published.model.names
    if (events := history.events.renamed(list(history.markets), names)).size == 0:
        raise InputError(
            f"the model knows {', '.join(names)}, but the files hold "
            f"{', '.join(history.markets)}; calibrate on these files first"
        )
    return events


def _warm_before(published: Published, events: Batch, horizons: Sequence[str], ts: int) -> Engine:
    stored, engine = published.history, Engine(published.model, horizons)
    not_stored = (events.ts < stored.ts[0]) & ~is_tick(events.kind)
    not_stored |= events.ts > parse_utc(published.model.history_end)
    earlier = concatenate([stored, events.take(not_stored)]).in_time_order()
    engine.warm_up(earlier.take(earlier.ts < ts))
    return engine


def write_replay(table: pd.DataFrame, alerts: Sequence[Alert], folder: Path) -> None:
    table = table.assign(market=table["market"].map(as_text))
    write_atomically(folder / "gauges.csv", table.to_csv(index=False).encode())
    lines = "".join(alert.model_dump_json() + "\n" for alert in alerts)
    write_atomically(folder / "alerts.jsonl", lines.encode())


def gauge_table(engine: Engine, output: Output) -> pd.DataFrame:
    rows = output.readings
    columns = {
        "time": [rfc3339(ts) for ts in rows.ts],
        "market": np.array(engine.model.names, object)[rows.market],
        "return": rows.value,
    }
    for i, level in enumerate(engine.model.method.var.levels):
        columns[f"var_{level:g}"] = rows.var[:, i]
        columns[f"es_{level:g}"] = rows.shortfall[:, i]
        columns[f"exceeded_{level:g}"] = pd.array(rows.exceeded[:, i], "Int8")
    shortest = np.isnan(rows.probability).argmin(axis=1)  # a daily bar has no 1h horizon
    columns |= {
        "jump": pd.array(rows.jump, "Int8"),
        "jump_size": rows.mark,
        "intensity": rows.intensity,
        "stress": rows.stress,
        "system_stress": rows.system_stress,
        "jump_probability": rows.probability[np.arange(rows.ts.size), shortest],
    }
    for i, horizon in enumerate(engine.horizons):
        columns[f"jump_probability_{horizon}"] = rows.probability[:, i]
    if engine.model.co_jumps:
        columns["co_jump_intensity"] = rows.co_jump_intensity
    if any(market.ticks for market in engine.model.markets):
        activity = output.activity
        for i, kind in enumerate(("trade", "quote")):
            columns[f"{kind}_intensity"] = activity.intensity[:, i]
            columns[f"{kind}_relative"] = activity.relative[:, i]
            columns[f"{kind}_self_excited"] = activity.self_share[:, i]
            columns[f"{kind}_cross_excited"] = activity.cross_share[:, i]
        columns |= {"spot_volatility": activity.volatility, "burst": activity.burst}
    return pd.DataFrame(columns)
