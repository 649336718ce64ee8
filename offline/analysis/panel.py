"""Puts markets side by side in one table, for a VAR."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from core.times import DAY, duration_ns
from offline.analysis.streams import Streams
from offline.calibration.markets.scored import ScoredMarket
from offline.causality.comparisons.counts import binned
from offline.hawkes.targets import BarTarget

_MOST_BINS = 100_000


def returns_panel(markets: Sequence[ScoredMarket]) -> pd.DataFrame:
    """Returns between the periods that all markets have: dates in UTC, or their longest bar."""
    length = max((duration_ns(market.config.bar) for market in markets), default=DAY)
    prices = {
        market.name: pd.Series(np.nancumsum(market.scores.returns.value))
        .groupby((market.scores.events.ts - 1) // length)
        .last()
        for market in markets
    }
    return pd.DataFrame(prices).dropna().diff().iloc[1:]


def counts_panel(found: Streams, width: float) -> pd.DataFrame:
    span = found.shared_span(*found.streams)
    return pd.DataFrame({name: binned(s, width, span) for name, s in found.streams.items()})


def default_width(found: Streams) -> float:
    """A bin that holds one event of the typical stream, on average, and whole bars."""
    targets = [stream.target for stream in found.streams.values()]
    gap = np.median([(t.end - t.start) / max(t.events, 1) for t in targets])
    width = float(f"{max(gap, max(t.end - t.start for t in targets) / _MOST_BINS):.1g}")
    steps = [np.median(t.ends - t.starts) for t in targets if isinstance(t, BarTarget)]
    return float(max(steps) * np.ceil(width / max(steps) - 1e-6)) if steps else width
