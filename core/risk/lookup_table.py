"""Functions that are slow to work out, tabulated once for each market."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints


class Curves(NamedTuple):
    grid: Floats  # evenly spaced
    values: Floats  # [market, point]

    def at(self, markets: Ints, x: Floats) -> Floats:
        """For x as [market, ...]. Linear between points, and level beyond them."""
        points = self.grid.size
        position = np.clip((x - self.grid[0]) / (self.grid[1] - self.grid[0]), 0, points - 1.000001)
        below = position.astype(np.int64)
        share, flat = position - below, self.values.ravel()
        below += (markets * points).reshape(-1, *[1] * (x.ndim - 1))
        return np.asarray(flat[below] * (1 - share) + flat[below + 1] * share)
