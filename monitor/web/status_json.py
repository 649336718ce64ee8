"""The JSON that /api/v1 serves. A number that is not available is null."""

import hashlib
from itertools import islice
from typing import Any

import numpy as np

from core.arrays import Floats
from core.config.settings import Config
from core.engine.output import Activity, Snapshot
from core.model import Hysteresis, Model
from core.running.provisional import has_markets
from core.times import SECOND, rfc3339
from core.wording import listed
from monitor.alerts.model_stale import model_age
from monitor.pipeline import Pipeline
from monitor.web.history_json import Past

_MOST_SOURCES, _LEAST_SHARE = 5, 0.005


def status(pipeline: Pipeline, past: Past, wall: int) -> dict[str, Any]:
    snapshot = pipeline.snapshot(wall)
    model, latest = pipeline.published.model, pipeline.engine.last_event
    return {
        "wall_time": rfc3339(wall),
        "time": None if snapshot.time is None else rfc3339(snapshot.time),
        "last_event": None if latest is None else rfc3339(latest),
        "live": pipeline.is_live,
        "history_revision": _history_revision(pipeline),
        "model": None
        if model.is_provisional
        else {
            "version": pipeline.published.version,
            "published": pipeline.published.time,
            "history_end": model.history_end,
            "age_seconds": model_age(pipeline.published, pipeline.nightly, wall) / SECOND,
        },
        "nightly": pipeline.nightly and pipeline.nightly.model_dump(exclude={"leads"}),
        "system": {
            "stress": snapshot.system_stress,
            "thresholds": _thresholds(model, model.system_stress),
            "sources": _sources(model, shares := _system_shares(snapshot)),
            "baseline_share": float(1 - shares.sum()) if snapshot.system_stress >= 0 else None,
        },
        "markets": [
            _market(pipeline, snapshot, m) | past.summaries[m]
            for m in range(len(model.markets) * has_markets(model))
        ],
        "co_jumps": [
            {"markets": group.markets, "intensity": float(intensity)}
            for group, intensity in zip(model.co_jumps, snapshot.co_jump_intensity, strict=True)
        ],
        "left_out": pipeline.intake.left_out,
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


def split_notice(pipeline: Pipeline) -> str | None:
    if not (names := pipeline.intake.split_symbols):
        return None
    return f"the bars of {listed(names)} may be wrong, since their ticks come on two partitions"


def alerts(pipeline: Pipeline) -> dict[str, Any]:
    return {"alerts": [dict(alert) for alert in reversed(pipeline.recent_alerts)]}


def _market(pipeline: Pipeline, snapshot: Snapshot, m: int) -> dict[str, Any]:
    model = pipeline.published.model
    levels = [f"{level:g}" for level in model.method.var.levels]
    return {
        "name": model.markets[m].name,
        "data": model.markets[m].config.data,
        "bar": model.markets[m].config.bar if model.markets[m].bars else None,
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
        "activity": _activity(snapshot.activity, m)
        if model.markets[m].ticks and pipeline.intake.reads_ticks
        else None,
        "baseline": {
            "share": float(1 - snapshot.shares[m].sum()),
            "follows_volatility": bool(model.hawkes.volatility_share[m]),
        },
        "sources": _sources(model, snapshot.shares[m]),
        "follows": model.markets[m].sources,
    }


def _history_revision(pipeline: Pipeline) -> str:
    """It changes with the bars, the alerts or the model, but not with each tick or restart."""
    trail, newest = pipeline.running.trail, [*islice(reversed(pipeline.recent_alerts), 1)]
    latest = (trail.times[-1:], trail.bar_times[-1:], trail.bar_market[-1:], trail.stress[-1:])
    text = repr([pipeline.published.fingerprint, newest, *map(bytes, latest)])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _system_shares(snapshot: Snapshot) -> Floats:
    """Of the intensity of all markets that have one."""
    known = ~np.isnan(snapshot.intensity)
    intensity = snapshot.intensity[known]
    return np.asarray(intensity @ snapshot.shares[known] / (intensity.sum() or 1))


def _sources(model: Model, shares: Floats) -> list[dict[str, Any]]:
    return [
        {"name": model.markets[j].name, "share": float(shares[j])}
        for j in np.argsort(-shares)[:_MOST_SOURCES]
        if shares[j] > _LEAST_SHARE
    ]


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
