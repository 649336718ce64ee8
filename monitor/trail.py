"""The recent path of stress, for the page to draw."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.engine.output import Output

_POINTS = 8_000
_POINTS_FROM_WARM_UP = 600


class Trail(NamedTuple):
    times: Ints
    stress: Floats  # [time, market], with a last column for all markets together

    def extended(self, output: Output) -> "Trail":
        times = np.concatenate([self.times, output.moments])[-_POINTS:]
        return Trail(times, np.concatenate([self.stress, output.stress])[-_POINTS:])


def trail_after_warm_up(output: Output) -> Trail:
    return Trail(output.moments[-_POINTS_FROM_WARM_UP:], output.stress[-_POINTS_FROM_WARM_UP:])
