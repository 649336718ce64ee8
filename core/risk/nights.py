"""The moves from a close to the next open, which the bars of an intraday market leave out."""

from typing import NamedTuple

import numpy as np
from scipy import special

from core.arrays import Bools, Floats, Ints
from core.risk.common_moves import CommonMoves
from core.risk.shock_law import ShockLaw

_LARGEST = 1.0  # log return, as for a bar


class NightLaw(NamedTuple):
    deviation: Floats  # [market]; zero for one whose bars hold its nights, or that has none
    shocks: ShockLaw | None  # one law for all markets; None for the normal


class Nights:
    """Owns what the paths' nights have in common. The walk in paths.py draws from it.

    They move together as daily bars from open to open would.
    """

    def __init__(
        self, law: NightLaw, correlation: Floats, paths: int, rng: np.random.Generator
    ) -> None:
        self._law, self._paths, self._has_nights = law, paths, law.deviation > 0
        own = np.ix_(self._has_nights, self._has_nights)
        self._moves = CommonMoves(correlation[own], np.ones(self._has_nights.sum()), paths, rng)

    def advance(self, days: float) -> None:
        self._moves.advance(days)

    def draw(self, markets: Ints, follows_night: Bools) -> Floats | None:
        """[market, path]: the log return before each of these bars. None if there is no night."""
        if not (opens := follows_night & self._has_nights[markets]).any():
            return None
        rows = np.cumsum(self._has_nights)[markets[opens]] - 1
        shock = self._moves.close(rows).whole
        if self._law.shocks:
            shock = self._law.shocks.quantile(0 * rows, special.ndtr(shock))
        gaps = np.zeros((markets.size, self._paths))
        gaps[opens] = self._law.deviation[markets[opens], None] * shock
        return np.clip(gaps, -_LARGEST, _LARGEST)
