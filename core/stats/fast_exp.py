"""exp(-x) for many x at once.

numba's exp takes one number at a time, and so does numpy's without AVX-512. This is plain
arithmetic, which the compiler does four or eight abreast, and which rounds alike on any processor.
"""

from math import factorial

import numpy as np

from core.arrays import Floats, tight_kernel

SPENT = 200.0  # a larger exponent is taken as this, which is well short of slow subnormals

_LOG2_E = 1.4426950408889634
_LN_2_HIGH, _LN_2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # few bits, and the rest
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_TAYLOR = tuple(1 / factorial(n) for n in range(14))


@tight_kernel
def fade(values: Floats) -> None:
    """Each x, which must not be negative, becomes exp(-x), to within one in the last bit."""
    for n in range(values.size):
        x = -min(values[n], SPENT)
        rounded = np.float64(x * _LOG2_E + _ROUNDER)
        twos = rounded - _ROUNDER
        r = x - twos * _LN_2_HIGH - twos * _LN_2_LOW
        c, r2 = _TAYLOR, r * r
        r4 = r2 * r2
        # In groups, so that the multiplications need not wait for each other.
        low = (c[2] + c[3] * r) + (c[4] + c[5] * r) * r2
        middle = (c[6] + c[7] * r) + (c[8] + c[9] * r) * r2
        high = (c[10] + c[11] * r) + (c[12] + c[13] * r) * r2
        scale = np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)
        values[n] = (1 + (r + r2 * (low + r4 * (middle + r4 * high)))) * scale
