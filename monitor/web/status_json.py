"""The JSON of /api/v1/status. A number that is not available is null."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from core.alerts import ALERT_RULES
from core.arrays import Floats
from core.engine.gauges import (
    ACTIVITY_GAUGES,
    MARKET_GAUGES,
    Gauge,
    State,
    axis_labels,
    label_combinations,
)
from core.engine.output import Snapshot
from core.engine.stress.system import system_weights
from core.model import Hysteresis, Model
from core.running.provisional import has_markets
from core.times import SECOND, rfc3339
from monitor.alerts.model_stale import model_age
from monitor.view import ServiceView
from monitor.web.history_json import HistoryDocuments

_MOST_SOURCES, _LEAST_SHARE = 5, 0.005


def status_document(view: ServiceView, past: HistoryDocuments) -> dict[str, Any]:
    model, snapshot, published = view.model, view.snapshot, view.published
    labels, shares = axis_labels(model, view.horizons), _system_shares(model, snapshot)
    gauges = _Gauges(MARKET_GAUGES, snapshot, labels)
    activity = _Gauges(ACTIVITY_GAUGES, snapshot.activity, labels)
    return {
        "wall_time": rfc3339(view.wall),
        "time": None if snapshot.time is None else rfc3339(snapshot.time),
        "last_event": None if view.last_event is None else rfc3339(view.last_event),
        "live": view.is_live,
        "history_revision": _history_revision(view),
        "model": None
        if model.is_provisional
        else {
            "version": published.version,
            "published": published.time,
            "history_end": model.history_end,
            "age_seconds": model_age(published, view.nightly, view.wall) / SECOND,
        },
        "nightly": view.nightly and view.nightly.model_dump(exclude={"leads"}),
        "system": {
            **gauges.of(None, 0),
            "thresholds": _thresholds(model, model.system_stress),
            "sources": _sources(model, shares),
            "baseline_share": float(1 - shares.sum()) if snapshot.system_stress >= 0 else None,
        },
        "markets": [
            _market(view, m, gauges, activity) | past.summaries[m]
            for m in range(len(model.markets) if has_markets(model) else 0)
        ],
        "co_jumps": [
            {"markets": group.markets} | gauges.of("markets", n)
            for n, group in enumerate(model.co_jumps)
        ],
        "left_out": view.left_out,
        "firing": [dict(alert) for alert in snapshot.firing],
        "alert_rules": [
            {"name": rule.name, "about": rule.about, "meaning": rule.meaning}
            for rule in ALERT_RULES
        ],
        "feed": {"problem": view.feed_problem, "notice": view.feed_notice},
        "waiting": view.waiting_for_model,
    }


class _Gauges:
    """The values of a table's gauges, under the keys that it gives them."""

    def __init__(
        self, table: Sequence[Gauge[State]], state: State, labels: Mapping[str, Sequence[str]]
    ) -> None:
        # By first axis: the path of each key, and its value for each entry of that axis.
        self._keys: dict[str | None, list[tuple[list[str], list[Any]]]] = defaultdict(list)
        for gauge in table:
            if gauge.key is None:
                continue
            values = np.moveaxis(np.atleast_1d(gauge.read(state)), 0, -1)
            for at, named in label_combinations(gauge.axes[1:], labels):
                path = [part.format(**named) for part in gauge.key.split(".")]
                self._keys[next(iter(gauge.axes), None)].append((path, values[at].tolist()))

    def of(self, axis: str | None, index: int) -> dict[str, Any]:
        """The gauges of one market or one co-jump, or with no axis those of the system."""
        document: dict[str, Any] = {}
        for path, values in self._keys[axis]:
            inner = document
            for key in path[:-1]:
                inner = inner.setdefault(key, {})
            inner[path[-1]] = values[index]
        return document


def _market(view: ServiceView, m: int, gauges: _Gauges, activity: _Gauges) -> dict[str, Any]:
    model, snapshot, market = view.model, view.snapshot, view.model.markets[m]
    return {
        "name": market.name,
        "data": market.config.data,
        "bar": market.config.bar if market.bars else None,
        "waiting": snapshot.waiting[m],
        **gauges.of("market", m),
        "thresholds": _thresholds(model, market.stress),
        "activity": activity.of("market", m) if market.ticks and view.reads_ticks else None,
        "baseline": {
            "share": float(1 - snapshot.shares[m].sum()),
            "follows_volatility": bool(model.hawkes.volatility_share[m]),
        },
        "sources": _sources(model, snapshot.shares[m]),
        "follows": market.sources,
    }


def _history_revision(view: ServiceView) -> str:
    """A hash that changes with the bars, the alerts or the model, but not with each tick."""
    past, newest = view.gauge_history, list(view.recent_alerts[-1:])
    latest = (past.times[-1:], past.bar_times[-1:], past.bar_market[-1:], past.stress[-1:])
    text = repr([view.published.fingerprint, newest, *map(bytes, latest)])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _system_shares(model: Model, snapshot: Snapshot) -> Floats:
    """Each market's share, as a source, of the summed intensity of all markets that have one."""
    known = ~np.isnan(snapshot.intensity)
    means = np.array([market.mean_intensity for market in model.markets])
    intensity = (snapshot.intensity * system_weights([m.config for m in model.markets], means))[
        known
    ]
    return np.asarray(intensity @ snapshot.shares[known] / (intensity.sum() or 1))


def _sources(model: Model, shares: Floats) -> list[dict[str, Any]]:
    return [
        {"name": model.markets[j].name, "share": float(shares[j])}
        for j in np.argsort(-shares)[:_MOST_SOURCES]
        if shares[j] > _LEAST_SHARE
    ]


def _thresholds(model: Model, limits: Hysteresis) -> dict[str, float] | None:
    return None if model.is_provisional else dict(limits)
