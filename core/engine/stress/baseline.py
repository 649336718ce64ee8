"""The part of each baseline that follows a variance filter's chance of a jump."""

import numpy as np

from core.arrays import Floats, Ints
from core.engine.stress.tail_hazard import tail_hazard, tail_rules
from core.model import Model
from core.stats.co_jumps import Groups

_SLOWEST = 1e-4  # a bar


class MovingBaseline:
    def __init__(self, model: Model, bar_days: Floats) -> None:
        self._rules, self._groups = tail_rules([m.bars for m in model.markets]), model.groups
        self._usual = np.array([kind.usual_tail_hazard for kind in model.jump_types])
        self._weight = model.hawkes.baseline * model.hawkes.volatility_share
        a_bar = np.fmax(-np.log(np.maximum(self._rules.persistence, 0.01)), _SLOWEST)
        # The rate, per trading day, at which an excess is expected to fade.
        self.decay = of_types(a_bar / np.where(bar_days > 0, bar_days, 1), model.groups)

    def hazards(self, market: Ints, variance: Floats) -> Floats:
        is_used = self._weight.any()
        return tail_hazard(self._rules, market, variance) if is_used else np.ones(market.size)

    def excess(self, hazards: Floats) -> Floats:
        """From [..., market] to [..., type]: the baseline less its mean."""
        relative = np.nan_to_num(of_types(hazards, self._groups) / self._usual, nan=1)
        return np.ascontiguousarray(self._weight * (relative - 1))


def of_types(by_market: Floats, groups: Groups) -> Floats:
    """Along the last axis. A co-jump has the geometric mean of its members' values."""
    shared = [
        np.exp(sum(np.log(by_market[..., m, None]) for m in group) / len(group)) for group in groups
    ]
    return np.concatenate([by_market, *shared], axis=-1)
