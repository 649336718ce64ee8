"""The metrics of the tick stage, which one process and a worker both serve."""

from collections.abc import Iterator, Sequence

import numpy as np

from core.engine.gauges import ACTIVITY_GAUGES, TICK_TYPES
from core.engine.output import Activity
from core.engine.ticks.cleaning import ODDITIES
from core.model import MarketModel
from monitor.ingest.counters import Counters
from monitor.metrics.exposition import Metric, counter, gauge, table_metrics


def activity_metrics(
    markets: Sequence[MarketModel], now: Activity, counters: Counters
) -> Iterator[Metric]:
    names = [m.name for m in markets]
    yield from table_metrics(ACTIVITY_GAUGES, now, {"market": names, "type": TICK_TYPES})
    radii = np.array([m.activity.hawkes.spectral_radius if m.activity else np.nan for m in markets])
    yield gauge("activity_branching_ratio", "Of the fitted activity model", radii, market=names)
    ticked = [m.name for m in markets if m.ticks]
    yield counter(counters, "odd_ticks", "Ticks that needed care", market=ticked, reason=ODDITIES)
