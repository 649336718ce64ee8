"""A worker's Prometheus metrics: those of its own symbols and partitions."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from core.config.settings import Config
from core.engine.output import Activity, no_activity
from core.storage.model_store import Published
from monitor.alerts.outbox import destinations
from monitor.ingest.counters import Counters
from monitor.metrics.activity import activity_metrics
from monitor.metrics.exposition import Metric, active_alerts, gauge
from monitor.metrics.health import delivery_metrics, stream_metrics
from monitor.roles.shard import Shard


def worker_metrics(
    config: Config, published: Published, shards: Sequence[Shard], counters: Counters
) -> Iterator[Metric]:
    """Counters are the process's own, so they do not leap when a partition moves."""
    models = {market.name: market for shard in shards for market in shard.engine.model.markets}
    index, firing = dict[str, int](), set[tuple[str, str]]()
    activity = no_activity(len(models))
    for shard in shards:
        own, is_ticked = shard.engine.snapshot()
        names = (shard.intake.names[m] for m in np.flatnonzero(is_ticked).tolist())
        rows = np.array([index.setdefault(name, len(index)) for name in names], np.int64)
        for wide, narrow in zip(activity, own, strict=True):
            wide[rows] = narrow[is_ticked]
        firing |= {(a.name, a.market) for a in shard.outbox.announced(shard.engine.firing)}
    waiting = sum(shard.intake.merger.held.size for shard in shards)
    version = min((shard.published.version for shard in shards), default=published.version)
    at_once = [
        active_alerts({"ActivityBurst": list(index)}, firing),
        gauge("model_version", "The model in use, or 0", np.array(version)),
        gauge("assigned_partitions", "Partitions that this worker has", np.array(len(shards))),
        *stream_metrics(counters, [shard.intake.progress for shard in shards], waiting),
        *delivery_metrics(counters, [shard.outbox for shard in shards], destinations(config)),
    ]
    activity = Activity._make(column[: len(index)] for column in activity)
    return chain(at_once, activity_metrics([models[name] for name in index], activity, counters))
