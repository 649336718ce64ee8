"""How much each market counts in the stress of the whole system."""

from collections.abc import Sequence

import numpy as np

from core.arrays import Floats
from core.config.markets import MarketConfig
from core.times import duration_ns


def system_weights(markets: Sequence[MarketConfig], mean_intensity: Floats) -> Floats:
    """System stress is the weighted sum of the intensities, over that of their means.

    Short bars hold many more jumps a day than long ones. So the markets of each bar length are
    weighted to count by their number alone. Markets of events go with the longest bars.
    """
    lengths = np.array([0 if m.data == "events" else duration_ns(m.bar) for m in markets])
    group = np.unique(np.where(lengths > 0, lengths, lengths.max()), return_inverse=True)[1]
    if not group.any():
        return np.ones(len(markets))
    return np.asarray((np.bincount(group) / np.bincount(group, mean_intensity))[group])
