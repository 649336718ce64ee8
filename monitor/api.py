"""The JSON that /api/v1 serves. A number that is not available is null."""

from typing import Any

import numpy as np

from core.engine.output import Activity, Snapshot
from core.times import rfc3339
from monitor.pipeline import Pipeline

_MARKETS_IN_HISTORY = 7


def status(pipeline: Pipeline, snapshot: Snapshot) -> dict[str, Any]:
    model, latest = pipeline.published.model, pipeline.engine.last_event
    return {
        "time": None if snapshot.time is None else rfc3339(snapshot.time),
        "last_event": None if latest is None else rfc3339(latest),
        "live": pipeline.is_live,
        "revision": pipeline.revision,
        "model": {"version": pipeline.published.version, "history_end": model.history_end},
        "system": {"stress": snapshot.system_stress, "thresholds": dict(model.system_stress)},
        "markets": [_market(pipeline, snapshot, m) for m in range(len(model.markets))],
        "co_jumps": [
            {"markets": group.markets, "intensity": float(intensity)}
            for group, intensity in zip(model.co_jumps, snapshot.co_jump_intensity, strict=True)
        ],
        "left_out": model.left_out,
        "firing": [dict(alert) for alert in snapshot.firing],
    }


def history(pipeline: Pipeline, snapshot: Snapshot) -> dict[str, Any]:
    """Stress over time, for all markets together and for those that are most stressed now."""
    names, trail = pipeline.published.model.names, pipeline.trail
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
        "thresholds": dict(model.markets[m].stress),
        "jump_probability": dict(
            zip(pipeline.engine.horizons, snapshot.probability[m].tolist(), strict=True)
        ),
        "var": dict(zip(levels, snapshot.var[m].tolist(), strict=True)),
        "expected_shortfall": dict(zip(levels, snapshot.shortfall[m].tolist(), strict=True)),
        "is_open": bool(snapshot.is_open[m]),
        "activity": _activity(snapshot.activity, m) if model.markets[m].ticks else None,
        "sources": [
            {"name": model.markets[j].name, "share": float(snapshot.shares[m, j])} for j in sources
        ],
    }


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
