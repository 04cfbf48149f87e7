"""The one way kernels are compiled."""

import gc
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numpy.typing import ArrayLike, NDArray

Buffer = NDArray[np.float32]
Indices = NDArray[np.int64]


def floats(values: ArrayLike) -> Buffer:
    """As a kernel takes them: one float64 among its arguments would compile another variant."""
    return np.ascontiguousarray(values, np.float32)


class _QuickCache(FunctionCache):
    """Numba's cache first imports all of the compiler, for most of a second.

    Our kernels need only its allocator to run. On a miss, the compiler loads the rest itself.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(AttributeError, TypeError):  # in case these internals change
            rtsys.initialize(context)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(signature, context)
        return super().load_overload(signature, context)


def _without_collecting(compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The garbage collector would add a tenth to the time of compiling, and find little."""

    def quietly(signature: Any) -> Any:
        if not gc.isenabled():
            return compile(signature)
        gc.disable()
        try:
            return compile(signature)
        finally:
            gc.enable()

    return quietly


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile serially and without the GIL, with a cache wherever one can be written."""
    # No parallel=True: Numba's workqueue layer aborts the process when two threads enter it.
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # Numba may be switched off, or find no writable folder.
    with suppress(AttributeError, RuntimeError):
        compiled.compile = _without_collecting(compiled.compile)
        compiled._cache = _QuickCache(function)
    return compiled


# For functions that only kernels call. A helper is inlined; a subroutine is too long for that.
# They allocate nothing, so they need not count references, which is an atomic step each time.
_INNER = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
helper = numba.njit(forceinline=True, **_INNER)
subroutine = numba.njit(**_INNER)
