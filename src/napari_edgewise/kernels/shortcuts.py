"""All that depends on Numba's internals. Where those have changed, each part is simply left out."""

import gc
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from llvmlite import ir

if TYPE_CHECKING:
    from numba.core.base import BaseContext as Context
    from numba.core.caching import Cache
    from numba.core.dispatcher import Dispatcher
    from numba.core.typing import Signature
else:
    Context = Cache = Dispatcher = Signature = object


def _known(**options: bool) -> dict[str, bool]:
    """Those of the compiler's options that this version of Numba has."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


# Wrappers that nothing calls only make compiling slower.
KERNEL_OPTIONS = _known(no_cfunc_wrapper=True)
# Helpers allocate nothing, so they need not count references, which is an atomic step each time.
HELPER_OPTIONS = KERNEL_OPTIONS | _known(no_cpython_wrapper=True, _nrt=False)


def check_bounds(context: Context, builder: ir.IRBuilder, index: ir.Value, size: ir.Value) -> None:
    """Emit Numba's own check of an index, if NUMBA_BOUNDSCHECK is set, as it is in a test."""
    with suppress(ImportError, AttributeError):
        if context.enable_boundscheck:
            from numba.core.cgutils import do_boundscheck

            do_boundscheck(context, builder, index, size)


def cache_folder(kernel: Callable[..., object]) -> str | None:
    """Where the kernel's compiled code is kept, if anywhere is known."""
    return getattr(getattr(kernel, "stats", None), "cache_path", None)


def hasten(kernel: Dispatcher) -> None:
    """Make the kernel quicker to compile, and to load from its cache."""
    with suppress(AttributeError):
        _compile_without_collecting(kernel)
        _load_without_compiler(kernel._cache)  # type: ignore[attr-defined]


def _compile_without_collecting(kernel: Dispatcher) -> None:
    """Pause the garbage collector during compiling, which it would slow by a tenth."""
    compile = kernel.compile

    def quietly(*arguments: object, **keywords: object) -> object:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return compile(*arguments, **keywords)
        finally:
            if collecting:
                gc.enable()

    kernel.compile = quietly  # type: ignore[method-assign, assignment]


def _load_without_compiler(cache: Cache) -> None:
    """Load cached kernels without importing all of Numba's compiler, which takes most of a second.

    Our kernels need only its allocator to run. On a miss, the compiler loads the rest itself.
    """
    ordinary = cache.load_overload

    def quickly(*arguments: object, **keywords: object) -> object:
        try:
            return _load(cache, *arguments, **keywords)
        except Exception:  # whatever has changed, the ordinary loader knows about it
            return ordinary(*arguments, **keywords)

    cache.load_overload = quickly


def _load(cache: Cache, signature: Signature, context: Context) -> object:
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    return cache._load_overload(signature, context)
