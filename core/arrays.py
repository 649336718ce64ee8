"""numba's cache of compiled kernels, made to work where nothing can be written.

numba itself refuses to start without a folder that it can write to, even if all is compiled.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numpy.typing import NDArray


class _ReadOnlyLocator(caching.InTreeCacheLocator):
    def ensure_cache_path(self) -> None:
        """The folder beside the source is taken as it is."""


class _Results(caching.CompileResultCacheImpl):
    _locator_classes = [*caching.CompileResultCacheImpl._locator_classes, _ReadOnlyLocator]


class KernelCache(caching.FunctionCache):
    _impl_class = _Results

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a read-only or full disk only costs the next start its time
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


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
    """For a loop over events that makes no array and returns none.

    numba then keeps no reference counts, which otherwise cost more than the work on an event.
    """
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: _Function, **options: Any) -> _Function:
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # This is what cache=True does, with numba's own class.
    compiled._cache = KernelCache(function)  # type: ignore[no-untyped-call]
    return cast(_Function, compiled)
