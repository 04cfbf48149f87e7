"""Keeping the threads of a run on separate cores.

In a virtual machine, Linux wakes a thread on the core of the thread that handed it the GIL. It then
takes milliseconds to move it to a free core, and a quick filter is over by then. So each thread is
confined to its own part of the cores. Two programs that both did so would get in each other's way
(`scripts/benchmark speed --part sharing`), so on a busy machine, and on other systems, threads are
left where they are.
"""

import ctypes
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import pairwise

Cores = frozenset[int]


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _find_core() -> Callable[[], int] | None:
    """The C function that tells which core the calling thread is on, where there is one."""
    return getattr(ctypes.CDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None


def _is_busy() -> bool:
    """Whether any other thread of the machine is running, or waiting to."""
    try:
        with open("/proc/loadavg", "rb", buffering=0) as file:
            return int(file.read(128).split()[3].partition(b"/")[0]) > 1
    except (OSError, IndexError, ValueError):
        return True


def split_cores(workers: int) -> list[Cores]:
    """This thread's cores in equal parts, the one that it is on first. Empty where unknown."""
    if workers < 2 or (find := _find_core()) is None:
        return [Cores()] * workers
    here = find()
    cores = sorted(os.sched_getaffinity(0), key=lambda core: (core < here, core))
    if workers > len(cores) or _is_busy():
        # Give the pool's threads all the cores, as an earlier run may have left them confined.
        return [Cores(), *[Cores(cores)] * (workers - 1)]
    cuts = [index * len(cores) // workers for index in range(workers + 1)]
    return [Cores(cores[start:stop]) for start, stop in pairwise(cuts)]


def move_to(cores: Cores) -> None:
    """Confine the calling thread to these cores, if there are any and the system allows it."""
    if cores:
        with suppress(OSError):
            os.sched_setaffinity(0, cores)


@contextmanager
def staying_on(cores: Cores) -> Iterator[None]:
    """Confine the calling thread for a while, then give it back the cores that it had."""
    before = Cores(os.sched_getaffinity(0)) if cores else cores
    move_to(cores)
    try:
        yield
    finally:
        move_to(before)
