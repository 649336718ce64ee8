"""The Prometheus metrics of the per-symbol stage."""

from collections.abc import Iterator, Sequence

import numpy as np

from core.engine.output import Activity
from core.engine.ticks.cleaning import ODDITIES
from core.model import MarketModel
from monitor.ingest.counters import Counters
from monitor.metrics.exposition import Metric, counter, gauge


def activity_metrics(
    markets: Sequence[MarketModel], now: Activity, counters: Counters
) -> Iterator[Metric]:
    market = {"market": [m.name for m in markets]}
    typed = market | {"type": ["trade", "quote"]}
    yield gauge("trade_intensity", "Expected trades a second", now.intensity[:, 0], **market)
    yield gauge(
        "quote_intensity", "Expected mid-quote events a second", now.intensity[:, 1], **market
    )
    yield gauge("activity_ratio", "Intensity over its time-of-day norm", now.relative, **typed)
    yield gauge("self_excited_ratio", "Share of it due to its own type", now.self_share, **typed)
    yield gauge("cross_excited_ratio", "Share due to the other type", now.cross_share, **typed)
    yield gauge("spot_volatility_ratio", "Annualised spot volatility", now.volatility, **market)
    yield gauge("burst_ratio", "Recent rate of events over its norm", now.burst, **market)
    radii = np.array([m.activity.hawkes.spectral_radius if m.activity else np.nan for m in markets])
    yield gauge("activity_branching_ratio", "Of the fitted activity model", radii, **market)
    ticked = [m.name for m in markets if m.ticks]
    yield counter(counters, "odd_ticks", "Ticks that needed care", market=ticked, reason=ODDITIES)
