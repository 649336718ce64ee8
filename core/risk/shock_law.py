"""Each market's skewed t law of standardised shocks, as tables. Arrays are [market, ...]."""

import numpy as np
from scipy import special

from core.arrays import Floats, Ints
from core.engine.stress.tail_hazard import skewed_t_cdf
from core.risk.lookup_table import Curves

_SHOCKS, _ODDS = np.linspace(-12, 12, 1201), np.linspace(-40, 40, 2001)  # arcsinh; logit


class ShockLaw:
    """A side is -1 for the falls and 1 for the rises."""

    def __init__(self, freedom: Floats, skew: Floats) -> None:
        below, above = (
            skewed_t_cdf(sign * np.sinh(_SHOCKS), freedom[:, None], sign * skew[:, None]) + 1e-300
            for sign in (1, -1)
        )
        self._odds = Curves(_SHOCKS, np.log(below) - np.log(above))
        shocks = np.sinh([np.interp(_ODDS, odds, _SHOCKS) for odds in self._odds.values])
        self._shocks = Curves(_ODDS, shocks)
        widths = special.expit(_ODDS) * special.expit(-_ODDS)
        self._means = {
            side: Curves(_ODDS, _up_to(shocks[:, ::-side] * widths) / _up_to(widths))
            for side in (-1, 1)
        }

    def chance_beyond(self, side: int, markets: Ints, shocks: Floats) -> Floats:
        return np.asarray(special.expit(-side * self._odds.at(markets, np.arcsinh(shocks))))

    def quantile(self, markets: Ints, ranks: Floats) -> Floats:
        return self._shocks.at(markets, special.logit(ranks))

    def tail_mean(self, side: int, markets: Ints, chances: Floats) -> Floats:
        return self._means[side].at(markets, special.logit(chances))


def _up_to(values: Floats) -> Floats:
    return np.asarray(np.cumsum(values, axis=-1) - values / 2)
