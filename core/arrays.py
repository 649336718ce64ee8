"""The types of our arrays, and the decorators that compile a function on them into a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from core.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# Marks an index in a kernel as not negative, which spares numba a test at each use.
Index = cast(Callable[[Any], int], np.uint32)

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk and releasing the GIL.

    There is no fast-math: kernels use NaN for "no value", and must round alike on every run.
    """
    return _compiled(function)


def tight_kernel(function: _Function) -> _Function:
    """Like `kernel`, for a loop over events that neither makes nor returns an array.

    numba then keeps no reference counts, which otherwise cost more than the work on an event.
    """
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: _Function, **options: Any) -> _Function:
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # cache=True sets this same attribute, to numba's own class.
    compiled._cache = KernelCache(function)
    return cast(_Function, compiled)
