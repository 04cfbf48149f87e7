"""Has the kernels compiled by a second process, from which they arrive through Numba's cache.

A thread would not do: compiling holds the GIL, which makes the window stutter, and it cannot be
stopped when napari quits.
"""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from ...engine.threads import Progress
from . import ledger

# Seconds between two looks at the cancel flag, for a run that waits.
_WAIT = 0.05


class Compiler:
    """``is_compiling`` turns true only once a kernel is found missing from the cache."""

    def __init__(self, jobs: list[str]) -> None:
        self._jobs, self._lock = list(jobs), threading.Lock()
        self._current: str | None = None
        self._thread: threading.Thread | None = None
        self.is_compiling = False

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs) or self.is_compiling

    def is_ready(self, name: str) -> bool:
        return name not in self._jobs

    def ask_for(self, name: str) -> None:
        """Start, if there is work, and take this filter next."""
        with self._lock:
            self._jobs = sorted(self._jobs, key=lambda job: job.removesuffix(ledger.RARE) != name)
        if self._jobs and self._thread is None:
            self._current = self._jobs[0]
            self._thread = threading.Thread(target=self._run, name="edgewise-compile", daemon=True)
            self._thread.start()

    def wait_for(self, name: str, progress: Progress) -> None:
        """Wait if this filter is being compiled now. If only queued, the caller compiles it."""
        while self._current == name:
            progress(0.0)
            time.sleep(_WAIT)

    def _run(self) -> None:
        """If the process fails, each kernel is still compiled when it is first called."""
        try:
            with suppress(OSError), _start_warmup() as process:
                assert process.stdin and process.stdout
                while job := self._current:
                    print(job, file=process.stdin, flush=True)
                    while (answer := process.stdout.readline().strip()) != "done":
                        if process.poll() is not None:
                            return
                        self.is_compiling |= answer == "compiling"
                    with self._lock:
                        self._jobs = [each for each in self._jobs if each != job]
                        self._current = next(iter(self._jobs), None)
        finally:
            with self._lock:
                self._jobs, self._current, self.is_compiling = [], None, False


def _start_warmup() -> "subprocess.Popen[str]":
    # It must import this very package, and nothing from the folder that napari was started in.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.warmup"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


@cache
def compiler() -> Compiler:
    """The one for this process."""
    # In a frozen or embedding application, the executable is that application.
    has_python = Path(sys.executable or "").name.lower().startswith("python")
    is_wanted = os.environ.get("EDGEWISE_PRECOMPILE") != "0"
    return Compiler(ledger.jobs_left() if has_python and is_wanted else [])
