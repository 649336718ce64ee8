"""The loss by which backtests and the nightly gate score a forecast of a jump."""

import numpy as np

from core.arrays import Floats

_SUREST = 1e-6  # a normal tail can round to zero, and one jump would then cost without limit


def log_loss(jumped: Floats, chance: Floats | float) -> Floats:
    chance = np.clip(chance, _SUREST, 1 - _SUREST)
    return np.asarray(-np.log(np.where(jumped == 1, chance, 1 - chance)))
