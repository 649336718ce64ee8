"""A worker's metrics: those of its own symbols and partitions."""

from collections.abc import Iterator, Sequence

import numpy as np

from core.config.settings import Config
from core.engine.output import Activity, no_activity
from core.storage.model_store import Published
from monitor.alerts.outbox import destinations
from monitor.ingest.counters import Counters
from monitor.metrics.activity import activity_metrics
from monitor.metrics.exposition import Metric, active_alerts, gauge
from monitor.metrics.health import stage_metrics
from monitor.view import ShardView


def worker_metrics(
    config: Config, published: Published, shards: Sequence[ShardView], counters: Counters
) -> Iterator[Metric]:
    """Counters are the process's own, so they do not leap when a partition moves."""
    models = {market.name: market for s in shards for market in s.published.model.markets}
    index, activity = dict[str, int](), no_activity(len(models))
    for shard in shards:
        markets = shard.published.model.markets
        names = (markets[m].name for m in np.flatnonzero(shard.has_ticks).tolist())
        rows = np.array([index.setdefault(name, len(index)) for name in names], np.int64)
        for wide, narrow in zip(activity, shard.activity, strict=True):
            wide[rows] = narrow[shard.has_ticks]
    stages = [shard.stage for shard in shards]
    version = min((shard.published.version for shard in shards), default=published.version)
    yield active_alerts({"ActivityBurst": list(index)}, [a for s in stages for a in s.announced])
    yield gauge("model_version", "The model in use, or 0", np.array(version))
    yield gauge("assigned_partitions", "Partitions that this worker has", np.array(len(shards)))
    yield from stage_metrics(counters, stages, destinations(config))
    activity = Activity._make(column[: len(index)] for column in activity)
    yield from activity_metrics([models[name] for name in index], activity, counters)
