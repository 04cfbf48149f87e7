"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

Buffer = NDArray[np.float32]
Indices = NDArray[np.int64]


def floats(values: ArrayLike) -> Buffer:
    """As a kernel takes them: one float64 among its arguments would compile another variant."""
    return np.ascontiguousarray(values, np.float32)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile serially and without the GIL, with a cache wherever one can be written."""
    # No parallel=True: Numba's workqueue layer aborts the process when two threads enter it.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no writable folder
        return numba.njit(**options)(function)


# For functions that only kernels call. A helper is inlined; a subroutine is too long for that.
_INNER = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
helper = numba.njit(forceinline=True, **_INNER)
subroutine = numba.njit(**_INNER)
