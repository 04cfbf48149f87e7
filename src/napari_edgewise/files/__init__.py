"""Reading any supported file, and writing one that appears only when it is complete."""

import json
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..engine.threads import Progress
from . import arrays, description, dicom, limits, sidecars, staging, tiff
from .formats import FORMATS, READ, Format, format_of, split_name, stem_of
from .picture import Metadata, Picture
from .writing import Writing

__all__ = [
    "FORMATS", "Picture", "format_of", "header", "is_whole", "loaded", "read", "read_record",
    "scenes", "split_name", "stem_of", "suitable_formats", "write",
]  # fmt: skip

# An image of this many bytes stays on disk, and is read piece by piece.
LAZY_BYTES = 512 << 20


@contextmanager
def _reading() -> Iterator[None]:
    """Turn any library's exception into one ValueError, and silence tifffile's log."""

    def silent(_: object) -> bool:
        return False

    logging.getLogger("tifffile").addFilter(silent)
    try:
        yield
    except (MemoryError, PermissionError, FileNotFoundError):
        raise
    except Exception as error:
        if type(error) is ValueError and str(error).endswith((".", '"')):
            raise  # our own messages are whole sentences
        detail = f"{type(error).__name__}: {' '.join(str(error).split()):.200}"
        raise ValueError(
            f"It is damaged, cut short, or of a kind that is not read ({detail})."
        ) from error
    finally:
        logging.getLogger("tifffile").removeFilter(silent)


def scenes(path: Path, members: Sequence[Path] = ()) -> list[Picture]:
    """Every image in a file, store or folder of DICOM, with its pixels still on disk.

    If ``members`` is given, only those DICOM files are read, and not the whole folder.
    """
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    found = FORMATS["dicom"] if members else format_of(path)
    if found is None:
        raise ValueError(f"The format is not supported. Use {READ}, or install a bioio plugin.")
    with _reading():
        if path.is_file() and not found.module.recognises(path):
            raise ValueError(f"Despite its name, it is not a {found.title} file.")
        pictures = dicom.read_files(members) if members else found.module.read(path)
        if not pictures:
            raise ValueError("It holds no image.")
        for picture in pictures:
            limits.check(picture)
    if len(pictures) == 1 and (described := read_record(path).get("picture")):
        # The record may have been edited, or written by a later release.
        with suppress(TypeError, ValueError, KeyError, AttributeError):
            pictures = [description.restore(pictures[0], described)]
    if pictures[0].series == "diffusion" and path.suffix and "dicom" not in pictures[0].native:
        pictures[0] = replace(pictures[0], sidecars=sidecars.read(path.with_name(stem_of(path))))
    own, real = path.absolute(), {(), (path.resolve(),)}  # a symbolic link keeps its name
    return [replace(each, members=(own,)) if each.members in real else each for each in pictures]


def loaded(picture: Picture) -> Picture:
    """The picture with its pixels in memory, unless it is large."""
    data = picture.data
    if arrays.nbytes(data) >= LAZY_BYTES:
        return picture
    with _reading():
        values = np.asarray(data.compute() if hasattr(data, "compute") else data[...])
    return replace(picture, data=values, levels=())


def read(path: Path) -> Picture:
    """The first image, with a remark if there are more."""
    first, *others = scenes(path)
    if others:
        first = first.noting(f"only the first of its {len(others) + 1} images was read")
    return loaded(first)


def header(path: Path) -> Picture | None:
    """A TIFF's shape, axes and calibration, in the order of napari's own reader, but no pixels.

    ``None`` for any other or broken file.
    """
    with suppress(Exception), _reading():
        found = split_name(path)[2]
        return tiff.header(path) if found and found.module is tiff else None
    return None


def read_record(path: Path) -> Metadata:
    """What was stored with an output; empty for any other file."""
    with suppress(Exception), _reading():  # a broken file has no record
        found = format_of(path)
        record = json.loads(found.module.read_record(path) or "{}") if found else {}
        return record if isinstance(record, dict) else {}
    return {}


def suitable_formats(picture: Picture) -> list[Format]:
    """The formats that can hold the picture, whether or not their extra is installed."""
    return [
        each
        for name, each in FORMATS.items()
        if name != "tiff" and getattr(each.module, "can_write", lambda _: True)(picture)
    ]


def is_whole(path: Path, pixels: int | None = None) -> bool:
    """Whether an output opens, with every plane and level that it lists."""
    try:
        (picture,) = scenes(path)
    except (ValueError, OSError):
        return False
    return pixels in (None, math.prod(picture.data.shape))


def write(
    picture: Picture,
    path: Path,
    record: Metadata,
    progress: Progress,
    workers: int | None = None,
    format: Format | None = None,
    overwrite: bool = True,
) -> list[str]:
    """Write beside ``path``, check, and move into place. Returns what the user should be told.

    Without a ``format``, the name decides.
    """
    stem, suffix, named = split_name(path)
    format = format or named
    if format is None or format.saved_as:
        raise ValueError(f"{path.name} names no format that is written. End it in .ome.tif, say.")
    if picture.data.dtype == bool:  # as in ImageJ's binary images
        binary = arrays.computable(picture.data) * np.uint8(255)
        picture = replace(picture, data=binary, labels=True)
    if format.flavour:
        picture = replace(picture, native=picture.native | {"flavour asked": format.flavour})
    staging.remove_leftovers(path.parent)
    with staging.directory(path.parent) as folder:
        partial = folder / f"output{suffix or format.suffixes[0]}"
        writing = Writing(folder, record, progress, workers)
        format.module.write(replace(picture, levels=()), partial, writing)
        progress(1.0)
        staging.require_intact(folder)
        if not is_whole(partial, math.prod(picture.data.shape)):
            raise OSError("The output did not read back whole, so it was not kept.")
        # Sidecars are replaced only along with the NIfTI that they belong to.
        replaces = overwrite and path.exists() and format is FORMATS["nifti"]
        staging.put_in_place(partial, path, overwrite)
        if format is not FORMATS["dicom"]:  # its headers already hold what sidecars would
            writing.remarks += sidecars.write(picture, path.with_name(stem), folder, replaces)
    return writing.all_remarks()
