"""The reader that napari calls."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ... import files
from ...files import FORMATS, Picture, arrays, dicom

if TYPE_CHECKING:
    from napari.types import FullLayerData, ReaderFunction

# The most images opened from one file. A multi-well plate has thousands, which slow napari down.
MOST_SCENES = 24


def _paths(path: str | Sequence[str]) -> list[Path]:
    return [Path(each) for each in (path if isinstance(path, list | tuple) else [str(path)])]


def _can_read(paths: list[Path]) -> bool:
    """Several files are one image only in DICOM. Other stacks, and URLs, are left to others."""
    if not paths or not all(path.exists() for path in paths):
        return False
    if len(paths) > 1:
        return all(path.is_file() and dicom.recognises(path) for path in paths)
    if (found := files.format_of(paths[0])) is None:
        return False
    return (found is FORMATS["dicom"] and paths[0].is_dir()) or found.module.recognises(paths[0])


def get_reader(path: str | Sequence[str]) -> "ReaderFunction | None":
    try:
        return read if _can_read(_paths(path)) else None
    except (ValueError, OSError, EOFError):
        return None


def _name(path: Path, picture: Picture, number: int, count: int) -> str:
    if picture.native.get("private"):  # a file name may contain the patient's name
        return picture.name
    return files.stem_of(path) + f" [{picture.name or number}]" * (count > 1)


def read(path: str | Sequence[str]) -> list["FullLayerData"]:
    """Layers for every image in the file. Only the first image's are visible."""
    from napari import current_viewer
    from napari.utils.notifications import show_info, show_warning

    from .layers import layer_data

    first, *others = _paths(path)
    try:
        every = files.scenes(first, [first, *others] if others else ())
        pictures = every[:MOST_SCENES]
        if sum(arrays.nbytes(each.data) for each in pictures) < files.LAZY_BYTES:
            pictures = [files.loaded(picture) for picture in pictures]
    except (ValueError, MemoryError) as error:
        reason = f"Cannot open {first.name}. {error}"
        show_warning(reason)  # napari's own dialog says only that the reader failed
        raise ValueError(reason) from None
    if any(picture.orientation for picture in pictures) and (viewer := current_viewer()):
        from .anatomy import orient_scans

        orient_scans(viewer)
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
