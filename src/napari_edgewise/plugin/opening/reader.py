"""The reader that napari calls."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ... import files
from ...files import FORMATS, Picture, dicom

# A plate has thousands, and napari slows down with each layer.
MOST_SCENES = 24


def _paths(path: Any) -> list[Path]:
    return [Path(each) for each in (path if isinstance(path, list | tuple) else [path])]


def _can_read(paths: list[Path]) -> bool:
    """Several files are one image only in DICOM. Other stacks, and URLs, are left to others."""
    if not paths or not all(path.exists() for path in paths):
        return False
    if len(paths) > 1:
        return all(path.is_file() and dicom.recognises(path) for path in paths)
    if (found := files.format_of(paths[0])) is None:
        return False
    return (found is FORMATS["dicom"] and paths[0].is_dir()) or found.module.recognises(paths[0])


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[tuple[Any, ...]]] | None:
    try:
        return read if _can_read(_paths(path)) else None
    except (ValueError, OSError, EOFError):
        return None


def _name(path: Path, picture: Picture, number: int, count: int) -> str:
    if picture.native.get("private"):  # the names of a patient's files are often the patient's
        return picture.name
    return files.stem_of(path) + f" [{picture.name or number}]" * (count > 1)


def _small_enough(pictures: list[Picture]) -> bool:
    size = sum(math.prod(each.data.shape) * each.data.dtype.itemsize for each in pictures)
    return size < files.LAZY_BYTES


def read(path: str | Sequence[str]) -> list[tuple[Any, ...]]:
    """Layers for every image in the file. Only the first image's are visible."""
    from napari.utils.notifications import show_info, show_warning

    from .layers import layer_data

    first, *others = _paths(path)
    try:
        every = files.scenes(first, [first, *others] if others else ())
        pictures = every[:MOST_SCENES]
        if _small_enough(pictures):
            pictures = [files.loaded(picture) for picture in pictures]
    except (ValueError, MemoryError) as error:
        reason = f"Cannot open {first.name}. {error}"
        show_warning(reason)  # napari's own dialog says only that the reader failed
        raise ValueError(reason) from None
    layers, stored = [], files.read_record(first) if len(every) == 1 else {}
    for number, picture in enumerate(pictures, 1):
        name = _name(first, picture, number, len(every))
        for data, options, kind in layer_data(picture, name, stored):
            layers.append((data, options | ({"visible": False} if number > 1 else {}), kind))
        if picture.remarks:
            show_warning(f"{name}: {'; '.join(picture.remarks)}.")
    if len(every) > len(pictures):
        show_warning(
            f"Only the first {len(pictures)} of {len(every)} images were opened. The Batch widget "
            "filters them all."
        )
    elif len(every) > 1:
        show_info(f"Opened {len(every)} images. All but the first are hidden.")
    return layers
