"""Which JIT warm-up jobs have filled the kernels' cache, as noted in a file beside it."""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path

import llvmlite.binding
import numba

from ...filters import NAMES
from ...kernels import borders, shortcuts

# A job named after a filter runs it on an ordinary plane. With this suffix, it runs rarer inputs.
RARE = "+rare"
JOBS = (*NAMES, *(name + RARE for name in NAMES))


def _path() -> Path | None:
    """The file of finished jobs, or ``None``. Its name changes whenever Numba must recompile."""
    if (folder := shortcuts.cache_folder(borders.mirror)) is None:
        return None
    sources = sorted(Path(borders.__file__).parent.glob("*.py"))
    build = (
        [(source.name, source.stat().st_mtime, source.stat().st_size) for source in sources],
        (sys.version, numba.__version__, llvmlite.binding.get_host_cpu_name()),
        [os.environ.get(name) for name in ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")],
    )
    return Path(folder) / f"warmed-up-{hashlib.sha256(repr(build).encode()).hexdigest()[:12]}.txt"


def jobs_left() -> list[str]:
    """The jobs still to run: none without a writable cache, as their code could not be shared."""
    if (path := _path()) is None:
        return []
    with suppress(OSError):
        done = path.read_text("ascii", "replace").split()
        return [job for job in JOBS if job not in done]
    return list(JOBS)


def note_done(job: str) -> None:
    if path := _path():
        with suppress(OSError), path.open("a", encoding="ascii") as file:
            file.write(f"{job}\n")
