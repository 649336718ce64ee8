"""The correlated Brownian motion behind the bars of markets that close at different times.

A bar's move is what the bars that closed meanwhile foretell of it, plus its own surprise. That is a
Kalman filter whose observations are the closes.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.stats.correlation import correlation_root

_SHORTEST = 1e-9  # trading days


class Moves(NamedTuple):
    """[market, path]. `foretold + scale * surprise` is standard normal, as is `surprise`."""

    foretold: Floats
    scale: Floats
    surprise: Floats

    @property
    def whole(self) -> Floats:
        return self.foretold + self.scale * self.surprise


class CommonMoves:
    """Owns what each path knows of the open bars' moves. The walk in paths.py draws from it."""

    def __init__(
        self, correlation: Floats, open_for: Floats, paths: int, rng: np.random.Generator
    ) -> None:
        self._correlation, self._rng = correlation, rng
        self._ages = np.maximum(open_for, _SHORTEST)
        self._covariance = correlation * np.minimum.outer(self._ages, self._ages)
        self._mean = np.zeros((open_for.size, paths))
        self._rooted = self._root = np.empty((0, 0))

    def advance(self, days: float) -> None:
        self._ages += days
        self._covariance += self._correlation * days

    def close(self, markets: Ints) -> Moves:
        covariance, others = self._covariance, np.setdiff1d(np.arange(self._ages.size), markets)
        own = covariance[np.ix_(markets, markets)]
        deviation = np.sqrt(np.maximum(np.diag(own), _SHORTEST**2))[:, None]
        alike = np.where(np.eye(markets.size, dtype=bool), 1, own / deviation / deviation.T)
        if alike.shape != self._rooted.shape or not np.allclose(alike, self._rooted, atol=1e-6):
            self._rooted, self._root = alike, correlation_root(alike)
        surprise = self._root @ self._rng.standard_normal((markets.size, self._mean.shape[1]))
        length = np.sqrt(self._ages[markets])[:, None]
        moves = Moves(self._mean[markets] / length, deviation / length, surprise)

        if (shared := covariance[np.ix_(others, markets)] / deviation.T).any():
            gain = shared @ np.linalg.pinv(alike, 1e-8, hermitian=True)
            self._mean[others] += gain @ surprise
            covariance[np.ix_(others, others)] -= gain @ shared.T
        self._mean[markets] = covariance[markets] = covariance[:, markets] = 0
        self._ages[markets] = covariance[markets, markets] = _SHORTEST
        return moves
