"""Array types, and the decorator that compiles a function over them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk and releasing the GIL.

    There is no fast-math: kernels use NaN for "no value", and must round alike on every run.
    """
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
