"""The jumps that open sessions may yet close as, in the Hawkes model's own types."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.model import Model
from core.stats.co_jumps import jump_types, membership


class Provisional(NamedTuple):
    """The day so far, as [moment, market]. NaN where it does not move the jump model."""

    chance: Floats  # that the session closes as a jump
    impact: Floats  # of that jump, if it does
    variance: Floats  # of the market's next bar


class LiveBars(NamedTuple):
    """The open bars whose chance of a jump is known from live prices. NaN for the others."""

    of_market: Floats  # [moment, market]
    chance: Floats  # [moment, type]
    impact: Floats


class ProvisionalTypes:
    """Shares each market's chance out among its types. It keeps no state."""

    def __init__(self, model: Model) -> None:
        self._markets, self._groups = len(model.markets), model.groups
        self._order = jump_types(self._markets, model.groups).by_priority
        # Of each market's jumps out of a calm, the share that is of each type.
        rates = membership(self._markets, model.groups) * model.hawkes.baseline
        self._shares = rates / np.maximum(rates.sum(axis=1, keepdims=True), np.finfo(float).tiny)

    def live_bars(self, day: Provisional | None, moments: int) -> LiveBars:
        """A group jumps as often as its least likely member, if all of them have live prices.

        If some have none, it takes its usual share of the jumps of those that have.
        """
        chance, impact = np.full((2, moments, self._shares.shape[1]), np.nan)
        if day is None:
            return LiveBars(chance[:, : self._markets].copy(), chance, impact)
        chance[:, : self._markets], impact[:, : self._markets] = day.chance, day.impact
        for kind in self._order:
            members = list(self._groups[kind - self._markets])
            left = chance[:, members]
            is_whole = ~np.isnan(left).any(axis=1, keepdims=True)
            usual = np.minimum(day.chance[:, members] * self._shares[members, kind], left)
            chance[:, kind] = np.fmin.reduce(np.where(is_whole, left, usual), axis=1)
            impact[:, kind] = np.fmax.reduce(impact[:, members], axis=1)
            chance[:, members] -= chance[:, kind, None]
        return LiveBars(np.ascontiguousarray(day.chance), chance, impact)
