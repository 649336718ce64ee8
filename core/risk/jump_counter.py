"""Jumps that can come at any time: one each time the integrated intensity uses up a unit gap."""

from collections.abc import Callable

import numpy as np

from core.arrays import Floats, Ints

_DRAWS = 16  # for each path; one with more jumps goes on into its neighbour's

# From rows and uniform numbers to their jumps' impacts, and their sizes as log returns.
Jump = Callable[[Ints, Floats], tuple[Floats, Floats]]


class Counter:
    """Every number is drawn at the start, so paths that differ in their start stay paired."""

    def __init__(self, rows: Ints, jump: Jump, paths: int, rng: np.random.Generator) -> None:
        self.rows, self._jump = rows, jump
        self._next = _DRAWS * np.arange(rows.size * paths).reshape(rows.size, paths)
        self._gaps = rng.exponential(size=_DRAWS * self._next.size)
        self._uniforms = rng.random(self._gaps.size)
        self._left = self._gaps[self._next]

    def count(self, hazard: Floats) -> tuple[Floats, Floats, Floats]:
        """[row, path]: the number of jumps, and the sums of their impacts and of their sizes."""
        counts, impacts, sizes = np.zeros((3, *hazard.shape))
        self._left -= hazard
        row, path = np.nonzero(self._left < 0)
        while row.size:
            self._next[row, path] += 1
            drawn = self._next[row, path] % self._gaps.size
            impact, size = self._jump(self.rows[row], self._uniforms[drawn])
            counts[row, path] += 1
            impacts[row, path] += impact
            sizes[row, path] += size
            self._left[row, path] += self._gaps[drawn]
            again = self._left[row, path] < 0
            row, path = row[again], path[again]
        return counts, impacts, sizes
