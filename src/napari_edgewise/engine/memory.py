"""How much memory is free, and the memory of a tile's buffers, which the next tile reuses."""

import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..kernels.jit import Buffer
from ..kernels.simd import LANES

# Each thread keeps this many bytes, since fresh pages cost as much as a fast filter.
_KEPT_BYTES = 48 << 20
_recycled = threading.local()


def free_memory() -> int:
    """The free bytes, within any limit that a cluster or container sets on this process."""
    import psutil

    free = [psutil.virtual_memory().available]
    with suppress(AttributeError):  # these limits are Linux's
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free.append(limit - process.memory_info().vms)
    with suppress(OSError, ValueError):  # the file holds "max" if there is no limit
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        free.append(limit - psutil.Process().memory_info().rss)
    return max(min(free), 0)


class Pool:
    """Hands out a tile's buffers, reusing those that this thread's last pool released."""

    def __init__(self) -> None:
        self._free: list[Buffer] = vars(_recycled).pop("buffers", [])
        self._taken: list[Buffer] = []

    def take(self, size: int, aligned: int) -> Buffer:
        """``size`` values, of which the one at index ``aligned`` starts a cache line."""
        while self._free and len(self._free[-1]) < size + LANES:
            self._free.pop()
        # An eighth more, so that it also fits a next tile that is slightly larger.
        memory = self._free.pop() if self._free else np.empty(size + size // 8 + LANES, np.float32)
        self._taken.append(memory)
        start = (-(memory.ctypes.data // 4) - aligned) % LANES
        return memory[start : start + size]

    def release(self) -> None:
        kept = self._taken + self._free
        while sum(buffer.nbytes for buffer in kept) > _KEPT_BYTES:
            kept.pop()
        # `take` starts at the end, so a next tile that asks for the same sizes finds each in turn.
        _recycled.buffers = kept[::-1]
