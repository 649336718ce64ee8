"""Events in rescaled time, where under a true model each type is a unit Poisson process."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from core.arrays import Floats


class Rescaled(NamedTuple):
    """One type. Slopes are of the log intensity, as [estimated parameter, event]."""

    times: Floats
    at_events: Floats
    total: float
    # The integral of its intensity by other times; the flag counts a bar that closes just then.
    reached: Callable[[Floats, bool], Floats]
    own_slopes: Floats = np.empty((0, 0))
    shared_slopes: Floats = np.empty((0, 0))
