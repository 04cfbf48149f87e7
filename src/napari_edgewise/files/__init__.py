"""Reading any supported file, and writing one that appears only when it is complete."""

import json
import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import psutil

from ..engine import lazy
from ..engine.threads import Progress
from . import nifti, ome_zarr, png, tiff
from .picture import Picture

FORMATS = {"tiff": tiff, "png": png, "zarr": ome_zarr, "nifti": nifti}
_WORKSHOP = ".edgewise-partial-"


def split_name(path: Path) -> tuple[str, str, ModuleType | None]:
    """Stem, suffix in lower case, and the module of the format."""
    known = [(suffix, module) for module in FORMATS.values() for suffix in module.SUFFIXES]
    for suffix, module in sorted(known, key=lambda pair: -len(pair[0])):
        if path.name.lower().endswith(suffix):
            return path.name[: -len(suffix)], suffix, module
    return path.stem, path.suffix, None


def _format(path: Path) -> ModuleType:
    if (module := split_name(path)[2]) is None:
        raise ValueError("The format is not supported. Use TIFF, PNG, OME-Zarr or NIfTI.")
    return module


def read(path: Path) -> Picture:
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    return _format(path).read(path)


def header(path: Path) -> Picture | None:
    """A TIFF's shape, axes and calibration, in the order of napari's own reader, but no pixels.

    ``None`` for any other or broken file.
    """
    try:
        return tiff.header(path) if split_name(path)[2] is tiff else None
    except Exception:  # readers raise all kinds on a broken file
        return None


def read_record(path: Path) -> dict[str, Any]:
    """What was stored with an output; empty for any other file."""
    try:
        record = json.loads(_format(path).read_record(path) or "{}")
    except Exception:  # whatever a reader makes of a broken file, it is no finished output
        return {}
    return record if isinstance(record, dict) else {}


def remove_leftovers(folder: Path) -> None:
    """Delete the partial outputs of runs that were killed."""
    for workshop in folder.glob(f"{_WORKSHOP}*"):
        process = workshop.name.removeprefix(_WORKSHOP).partition("-")[0]
        if process.isdigit() and not psutil.pid_exists(int(process)):
            shutil.rmtree(workshop, ignore_errors=True)


def write(
    picture: Picture,
    path: Path,
    record: dict[str, Any],
    progress: Progress,
    workers: int | None = None,
) -> None:
    """Write beside ``path`` and then move into place, replacing what is there."""
    if picture.data.dtype == bool:  # as in ImageJ's binary images
        native = picture.native | {"labels": True}
        picture = replace(picture, data=picture.data * np.uint8(255), native=native)
    done = 0.0

    def store(array: Any, target: Any, share: float = 1.0) -> None:
        nonlocal done
        lazy.store(array, target, lambda fraction: progress(done + share * fraction), workers)
        done += share

    prefix = f"{_WORKSHOP}{os.getpid()}-"
    with tempfile.TemporaryDirectory(
        prefix=prefix, dir=path.parent, ignore_cleanup_errors=True
    ) as folder:
        partial = Path(folder, f"output{split_name(path)[1]}.partial")
        _format(path).write(picture, partial, json.dumps(record), store)
        progress(1.0)
        if path.is_dir():
            path.rename(Path(folder, "replaced"))
        partial.replace(path)
