"""A TIFF's pixels as a lazy array, after a check that all of them are in the file."""

import math
import struct
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import tifffile
from tifffile import TiffFile, TiffPage, TiffPageSeries

from ...engine.layout import Region, extent
from .. import arrays
from ..arrays import Array
from ..picture import Metadata

# Strips span the image, so a chunk does too, up to this width.
_WIDEST_CHUNK = 8192


def _cut(name: str, detail: str) -> ValueError:
    return ValueError(f"{name} is cut short or incomplete: {detail}.")


def has_all_pages(tiff: TiffFile) -> bool:
    """The last page that tifffile could read must be the last one that was written."""
    layout, file = tiff.tiff, tiff.filehandle
    file.seek(tiff.pages.next_page_offset)
    link = file.read(layout.offsetsize)
    return len(link) == layout.offsetsize and not struct.unpack(layout.offsetformat, link)[0]


def require_all_pages(tiff: TiffFile) -> None:
    if not has_all_pages(tiff):
        raise _cut(tiff.filename, f"it breaks off after {len(tiff.pages)} plane(s)")


def absent_planes(series: TiffPageSeries) -> int:
    """Count the planes that Micro-Manager skipped, or never took since it was stopped early."""
    return sum(page is None for page in series) if series.kind in ("ndtiff", "mmstack") else 0


def require_complete(tiff: TiffFile, series: TiffPageSeries) -> None:
    """Raise an error if pixels are missing, since tifffile would silently read them as zeros."""
    if _is_raw(series):
        if series.dataoffset + series.nbytes > series.keyframe.parent.filehandle.size:
            raise _cut(tiff.filename, "the last of its pixels are missing")
        return
    pages = [page for page in series if page is not None]
    wanted = series.size // max(series.keyframe.size, 1)
    if (found := len(pages)) < wanted - absent_planes(series):
        raise _cut(tiff.filename, f"it has {found:,} of its {wanted:,} planes")
    for page in pages:
        file, counts = page.parent.filehandle, page.databytecounts
        # Slide scanners leave empty tiles out on purpose.
        if not (any(counts) if series.keyframe.is_tiled else all(counts)) or (
            max(map(sum, zip(page.dataoffsets, counts, strict=False))) > file.size
        ):
            raise _cut(file.name, "some of its pixels are missing")


def _is_raw(series: TiffPageSeries) -> bool:
    if series.is_multifile or (series.kind != "imagej" and any(page is None for page in series)):
        return False
    return series.dataoffset is not None and series.transform is None


class Pages(arrays.Stored):
    """Pages of one kind. Only the strips or tiles that a region touches are decoded."""

    def __init__(self, pages: list[TiffPage | None], shape: tuple[int, ...]) -> None:
        key = next(page for page in pages if page is not None).keyframe
        self.stack = shape[: len(shape) - len(key.shape)]
        self.key = Path(key.parent.filehandle.path), key.offset
        # (separate samples, depth, height, width, interleaved samples), as tifffile counts.
        self.shaped = key.shaped
        self.places = [{"Z": 1, "Y": 2, "X": 3}.get(a, 4 * (key.shaped[0] == 1)) for a in key.axes]
        tile = key.tiledepth, key.tilelength, key.tilewidth
        rows = min(key.rowsperstrip or key.imagelength, key.imagelength)
        self.segment = (1, *(tile if key.is_tiled else (1, rows, key.imagewidth)))
        self.pages = [
            None if p is None else
            (p.parent.filehandle.path, np.array(p.dataoffsets), np.array(p.databytecounts),
             p.jpegtables)
            for p in pages
        ]  # fmt: skip
        height, width = (side * -(-arrays.SIDE // side) for side in self.segment[2:])
        sides = 1, self.segment[1], height, min(width, _WIDEST_CHUNK), self.shaped[4]
        chunks = [1] * len(self.stack) + [sides[place] for place in self.places]
        super().__init__(shape, key.dtype, chunks)

    @cached_property
    def _decode(self) -> Callable[..., tuple[np.ndarray, ...]]:
        with tifffile.TiffFile(self.key[0]) as tiff:
            tiff.filehandle.seek(self.key[1])
            page = tifffile.TiffPage(tiff, index=0)
            return partial(page.decode, jpegheader=page.jpegheader)

    def __getstate__(self) -> Metadata:
        return {key: value for key, value in vars(self).items() if key != "_decode"}

    def read(self, region: Region) -> np.ndarray:
        outer, wanted = region[: len(self.stack)], [slice(0, n) for n in self.shaped]
        for place, part in zip(self.places, region[len(self.stack) :], strict=True):
            wanted[place] = part
        block = np.zeros((math.prod(extent(outer)), *extent(tuple(wanted))), self.dtype)
        for plane, index in zip(block, arrays.indices(outer), strict=True):
            self._fill(plane, int(np.ravel_multi_index(index, self.stack)) if index else 0, wanted)
        return block.reshape(extent(region))

    def _fill(self, plane: np.ndarray, page: int, wanted: list[slice]) -> None:
        if (stored := self.pages[page]) is None:
            return
        path, offsets, counts, tables = stored
        grid = [-(-n // side) for n, side in zip(self.shaped, self.segment, strict=False)]
        with open(path, "rb") as file:
            for cell in arrays.cells(tuple(wanted), self.segment):
                number = int(np.ravel_multi_index(cell, grid))
                if not counts[number]:
                    continue
                file.seek(offsets[number])
                values = self._decode(file.read(counts[number]), number, jpegtables=tables)[0][None]
                inside, outside = arrays.overlap(tuple(wanted), cell, self.segment, values.shape)
                plane[outside] = values[(*inside, wanted[4])]


def _load(path: Path, options: Metadata, index: int) -> np.ndarray:
    with tifffile.TiffFile(path, **options) as tiff:
        return tiff.series[index].asarray()


def of_series(tiff: TiffFile, series: TiffPageSeries, options: Metadata, index: int) -> Array:
    """The series as a lazy array. ``options`` and ``index`` reopen it if tifffile must read it."""
    key, shape = series.keyframe, tuple(series.shape)
    if key.dtype is None:
        raise ValueError(f"Its pixels of {key.bitspersample} bits are of a kind that is not read.")
    if _is_raw(series):
        path, on_disk = Path(key.parent.filehandle.path), key.parent.byteorder + series.dtype.char
        chunks = arrays.plane_chunks(series.axes, shape)
        return arrays.Raw(path, series.dataoffset, shape, on_disk, chunks)
    if series.transform is None and shape[-len(key.shape) :] == key.shape:
        return Pages(list(series), shape)
    load = partial(_load, Path(tiff.filehandle.path), options, index)
    return arrays.Whole(load, shape, series.dtype)
