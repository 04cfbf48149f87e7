"""The one way kernels are compiled."""

import hashlib
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import shortcuts

Buffer = NDArray[np.float32]
Indices = NDArray[np.int64]


def floats(values: ArrayLike) -> Buffer:
    """A contiguous float32 array. Any other type would make Numba compile the kernel again."""
    return np.ascontiguousarray(values, np.float32)


@cache
def _included(module: Path) -> bytes:
    """A digest of the modules beside this one that it imports, and of those that they import."""
    digest = hashlib.sha256()
    with suppress(OSError):  # a frozen application has no sources, and none to edit
        for name in re.findall(r"^from \.(\w+) import", module.read_text("utf-8"), re.MULTILINE):
            other = module.with_stem(name)
            digest.update(other.read_bytes() + _included(other))
    return digest.digest()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile serially and without the GIL, with a cache wherever one can be written."""
    # Numba watches only the kernel's own file. It names the cache after the function, so with this
    # suffix an edit to simd.py, say, compiles the kernel again.
    function.__qualname__ += f"_{_included(Path(inspect.getfile(function))).hex()[:8]}"
    # No parallel=True: Numba's workqueue layer aborts the process when two threads enter it.
    options = {"nogil": True, "error_model": "numpy"} | shortcuts.KERNEL_OPTIONS
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable folder
        return numba.njit(**options)(function)
    shortcuts.hasten(compiled)
    return compiled


# For functions that only kernels call. A helper is inlined; a subroutine is too long for that.
helper = numba.njit(forceinline=True, error_model="numpy", **shortcuts.HELPER_OPTIONS)
subroutine = numba.njit(error_model="numpy", **shortcuts.HELPER_OPTIONS)
