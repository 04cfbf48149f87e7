"""The hidden staging directory in which an output is written before it gets its final name.

A run holds a lock in its folder, which the system frees when the run dies. Some network disks
keep locks for one machine only, so the run also renews a lease, which other machines respect.
"""

import os
import shutil
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from filelock import FileLock

PREFIX = ".edgewise-partial-"
_RENEW_SECONDS = 30
# Long enough for a stalled network, and for clocks that disagree.
_LEASE_SECONDS = 3600


def _machine() -> str:
    """An id for the running kernel. Containers on one machine share it, as they share locks."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return socket.gethostname()


@contextmanager
def directory(parent: Path) -> Iterator[Path]:
    # Not a temporary directory, whose owner-only rights would follow the output on Windows.
    folder = parent / f"{PREFIX}run-{uuid4().hex}"
    folder.mkdir()
    lock, lease, finished = FileLock(folder / "lock"), folder / "lease", threading.Event()

    def renew() -> None:
        while not finished.wait(_RENEW_SECONDS):
            with suppress(OSError):
                os.utime(lease)

    try:
        try:
            lock.acquire(timeout=5)
            owner = _machine()
        except (OSError, NotImplementedError):  # a disk without locks
            owner = "no lock"
        lease.write_text(owner)
        threading.Thread(target=renew, daemon=True).start()
        yield folder
    finally:
        finished.set()
        with suppress(OSError):
            lock.release()
        shutil.rmtree(folder, ignore_errors=True)


def require_intact(folder: Path) -> None:
    """Fail if the directory was deleted. Zarr would silently create it again."""
    if not (folder / "lease").exists():
        raise OSError("Something deleted the output while it was being written. Run again.")


def _is_abandoned(folder: Path) -> bool:
    lease = folder / "lease"
    if lease.exists():
        try:
            with FileLock(folder / "lock", timeout=0):
                if lease.read_text() == _machine():
                    return True
        except TimeoutError:
            return False
        except (OSError, NotImplementedError):
            pass
    signs = [lease] if lease.exists() else [folder, *folder.rglob("*")]
    return time.time() - max(path.stat().st_mtime for path in signs) > _LEASE_SECONDS


def remove_leftovers(parent: Path) -> None:
    """Delete the partial outputs of runs that were killed."""
    for folder in parent.glob(f"{PREFIX}*"):
        with suppress(OSError):  # its run has just ended
            if _is_abandoned(folder):
                shutil.rmtree(folder, ignore_errors=True)


def put_in_place(partial: Path, path: Path, overwrite: bool) -> None:
    """Without ``overwrite``, whatever has taken the name in the meantime is left alone."""
    if partial.is_file():
        with partial.open("r+b") as file:  # a network disk may only now say that it is full
            os.fsync(file.fileno())
    if overwrite:
        if not os.path.lexists(path) or not (path.is_dir() or partial.is_dir()):
            partial.replace(path)
            return
        earlier = path.rename(partial.with_name("replaced"))
        try:
            partial.rename(path)
        except OSError:
            earlier.rename(path)
            raise
        return
    with suppress(OSError):
        os.link(partial, path)  # unlike a rename, this fails where the name is taken
        return
    try:
        if not os.path.lexists(path):
            partial.rename(path)
            return
    except OSError:
        if not os.path.lexists(path):
            raise
    raise FileExistsError(f"{path.name} exists. Choose another name.")
