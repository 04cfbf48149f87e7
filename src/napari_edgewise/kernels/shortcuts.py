"""Savings that lean on Numba's internals. Where those have changed, each is simply left out."""

import gc
from contextlib import suppress
from typing import Any


def _known(**options: bool) -> dict[str, bool]:
    """Those that this Numba has."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


# Wrappers that nothing calls only lengthen the compiling.
KERNEL_OPTIONS = _known(no_cfunc_wrapper=True)
# Helpers allocate nothing, so they need not count references, which is an atomic step each time.
HELPER_OPTIONS = KERNEL_OPTIONS | _known(no_cpython_wrapper=True, _nrt=False)


def hasten(kernel: Any) -> None:
    with suppress(AttributeError):
        _compile_without_collecting(kernel)
        _load_without_compiler(kernel._cache)


def _compile_without_collecting(kernel: Any) -> None:
    """The garbage collector would add a tenth to the time of compiling, and find little."""
    compile = kernel.compile

    def quietly(*arguments: Any, **keywords: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return compile(*arguments, **keywords)
        finally:
            if collecting:
                gc.enable()

    kernel.compile = quietly


def _load_without_compiler(cache: Any) -> None:
    """Numba's loader first imports all of the compiler, for most of a second.

    Our kernels need only its allocator to run. On a miss, the compiler loads the rest itself.
    """
    ordinary = cache.load_overload

    def quickly(*arguments: Any, **keywords: Any) -> Any:
        try:
            return _load(cache, *arguments, **keywords)
        except Exception:  # whatever has changed, the ordinary loader knows about it
            return ordinary(*arguments, **keywords)

    cache.load_overload = quickly


def _load(cache: Any, signature: Any, context: Any) -> Any:
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    return cache._load_overload(signature, context)
