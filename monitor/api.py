"""The JSON that /api/v1 serves. A number that is not available is null."""

from typing import Any

import numpy as np

from core.config import Config
from core.engine.output import Activity, Snapshot
from core.model import Hysteresis, Model
from core.times import rfc3339
from monitor.cold_start import has_markets
from monitor.pipeline import Pipeline

_MARKETS_IN_HISTORY = 7


def status(pipeline: Pipeline, snapshot: Snapshot) -> dict[str, Any]:
    model, latest = pipeline.published.model, pipeline.engine.last_event
    return {
        "time": None if snapshot.time is None else rfc3339(snapshot.time),
        "last_event": None if latest is None else rfc3339(latest),
        "live": pipeline.is_live,
        "revision": pipeline.revision,
        "model": None
        if model.is_provisional
        else {
            "version": pipeline.published.version,
            "published": pipeline.published.time,
            "history_end": model.history_end,
        },
        "nightly": pipeline.nightly and pipeline.nightly.model_dump(exclude={"leads"}),
        "system": {
            "stress": snapshot.system_stress,
            "thresholds": _thresholds(model, model.system_stress),
        },
        "markets": [
            _market(pipeline, snapshot, m) for m in range(len(model.markets)) if has_markets(model)
        ],
        "co_jumps": [
            {"markets": group.markets, "intensity": float(intensity)}
            for group, intensity in zip(model.co_jumps, snapshot.co_jump_intensity, strict=True)
        ],
        "left_out": pipeline.left_out,
        "firing": [dict(alert) for alert in snapshot.firing],
    }


def waiting_for(pipeline: Pipeline, config: Config) -> str | None:
    """What it will take to get a model, while there is none."""
    if not pipeline.published.model.is_provisional:
        return None
    start = "there is no model yet, so there is only EWMA VaR. Run `aftershock calibrate FILE...`"
    if not config.archive.enabled:
        return start
    when = (
        "`aftershock nightly`"
        if config.nightly.at is None
        else f"the nightly run at {config.nightly.at:%H:%M}"
    )
    last = f". The last run said: {pipeline.nightly.message}" if pipeline.nightly else ""
    needs = f"{config.calibration.min_bars} returns and {config.calibration.min_jumps} jumps"
    return f"{start}, or {when} will fit one once the archive has {needs} of a market{last}"


def history(pipeline: Pipeline, snapshot: Snapshot) -> dict[str, Any]:
    """Stress over time, for all markets together and for those that are most stressed now."""
    names, trail = pipeline.published.model.names, pipeline.running.trail
    if pipeline.published.model.is_provisional:
        return {"time_ms": [], "system": [], "markets": []}
    shown = sorted(np.argsort(-snapshot.stress, kind="stable")[:_MARKETS_IN_HISTORY])
    return {
        "time_ms": (trail.times // 1_000_000).tolist(),
        "system": trail.stress[:, -1].round(4).tolist(),
        "markets": [
            {"name": names[m], "stress": trail.stress[:, m].round(4).tolist()} for m in shown
        ],
    }


def alerts(pipeline: Pipeline) -> dict[str, Any]:
    return {"alerts": [dict(alert) for alert in reversed(pipeline.recent_alerts)]}


def _market(pipeline: Pipeline, snapshot: Snapshot, m: int) -> dict[str, Any]:
    model = pipeline.published.model
    levels = [f"{level:g}" for level in model.method.var.levels]
    sources = [j for j in np.argsort(-snapshot.shares[m])[:5] if snapshot.shares[m, j] > 0.005]
    return {
        "name": model.markets[m].name,
        "waiting": snapshot.waiting[m],
        "intensity": float(snapshot.intensity[m]),
        "stress": float(snapshot.stress[m]),
        "thresholds": _thresholds(model, model.markets[m].stress),
        "jump_probability": dict(
            zip(pipeline.engine.horizons, snapshot.probability[m].tolist(), strict=True)
        ),
        "var": dict(zip(levels, snapshot.var[m].tolist(), strict=True)),
        "expected_shortfall": dict(zip(levels, snapshot.shortfall[m].tolist(), strict=True)),
        "is_open": bool(snapshot.is_open[m]),
        "activity": _activity(snapshot.activity, m) if model.markets[m].ticks else None,
        "baseline": {
            "share": float(1 - snapshot.shares[m].sum()),
            "follows_volatility": bool(model.hawkes.volatility_share[m]),
        },
        "sources": [
            {"name": model.markets[j].name, "share": float(snapshot.shares[m, j])} for j in sources
        ],
    }


def _thresholds(model: Model, limits: Hysteresis) -> dict[str, float] | None:
    return None if model.is_provisional else dict(limits)


def _activity(activity: Activity, m: int) -> dict[str, Any]:
    by_type = {
        kind: {
            "intensity": float(activity.intensity[m, i]),
            "relative": float(activity.relative[m, i]),
            "self_excited": float(activity.self_share[m, i]),
            "cross_excited": float(activity.cross_share[m, i]),
        }
        for i, kind in enumerate(("trade", "quote"))
    }
    return by_type | {
        "spot_volatility": float(activity.volatility[m]),
        "burst": float(activity.burst[m]),
    }
