"""The thread pool that filters tiles, with progress and cancelling.

Kernels release the GIL, so plain threads run them in parallel. tests/engine/test_runs.py checks
progress and stopping, and ``scripts/benchmark speed`` measures the speed.
"""

import os
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

from .cores import Cores, move_to, split_cores, staying_on

Progress = Callable[[float], object]
Task = TypeVar("Task")

# The pool starts threads only as they are needed, so this limit is set beyond any usual machine.
MOST_WORKERS = 1024
# Progress is reported after this many seconds. A cancel takes effect only at a report, so rarer
# ones would delay it, while more frequent ones would spend time in the callback.
_REPORT_EVERY = 0.02
# It is also reported after this fraction of the work, so that even a quick run shows its steps.
_REPORT_STEP = 0.05


class Cancelled(Exception):
    """Raised from a progress callback by the plugin, when the user cancels."""


class _Stopped(Exception):
    """Another thread failed, or the run was cancelled."""


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MOST_WORKERS, thread_name_prefix="edgewise")


# A forked process inherits the pool but none of its threads, so it must make its own.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_tasks(
    work: Callable[[Task, Callable[[float], None]], object],
    tasks: Iterable[Task],
    count: int,
    workers: int,
    progress: Progress | None,
) -> None:
    """Call ``work(task, report)`` for each task, where ``report`` takes that task's fraction.

    The calling thread works too, and is the only one to call ``progress``. Once anything raises,
    so does ``report`` in every thread, and all have stopped before the error comes out.
    """
    queue, lock, stop = iter(tasks), threading.Lock(), threading.Event()
    workers = min(workers, count)
    finished, done = [0] * workers, [0.0] * workers
    own_cores = split_cores(workers)
    reported_at, reported = -_REPORT_EVERY, 0.0

    def announce() -> None:
        nonlocal reported_at, reported
        if progress is None:
            return
        fraction = sum(done) / count
        if fraction - reported >= _REPORT_STEP or time.monotonic() - reported_at >= _REPORT_EVERY:
            reported_at, reported = time.monotonic(), fraction
            # The callback is the user's code, so it gets all the cores back while it runs.
            with staying_on(own_cores[0] and Cores().union(*own_cores)):
                progress(fraction)

    def drain(worker: int) -> None:
        def report(fraction: float) -> None:
            if stop.is_set():
                raise _Stopped
            done[worker] = finished[worker] + fraction
            if worker == 0:
                announce()

        try:
            while True:
                with lock:
                    task = next(queue, None)
                if task is None:
                    return
                report(0.0)
                work(task, report)
                finished[worker] += 1
                done[worker] = finished[worker]
        except _Stopped:
            return
        except BaseException:
            stop.set()
            raise

    def assist(worker: int) -> None:
        move_to(own_cores[worker])
        drain(worker)

    helpers = [_pool().submit(assist, index) for index in range(1, workers)]
    try:
        with staying_on(own_cores[0]):
            drain(0)
        while wait(helpers, _REPORT_EVERY).not_done:
            announce()
    finally:
        stop.set()
        wait(helpers)
    for helper in helpers:
        helper.result()


def partial_progress(progress: Progress, index: int, count: int) -> Progress:
    """The progress of one of ``count`` equal parts."""
    return lambda fraction: progress((index + fraction) / count)
