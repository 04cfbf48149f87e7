"""Whole-slide images, whose frames are tiles (DICOM PS3.3, C.7.6.17.3)."""

import numpy as np

from ...engine.layout import Region, extent
from .. import arrays
from . import pixels
from .headers import DicomFrame, Instance

_POSITION = "PlanePositionSlideSequence"

# A tile's optical path, focal plane, row and column.
_Cell = tuple[int, ...]


def _full_grid(instance: Instance, rows: int, columns: int) -> dict[_Cell, int]:
    """Without positions, the tiles fill every row, then every focal plane and optical path."""
    header = instance.header
    paths = header.get("NumberOfOpticalPaths") or len(header.get("OpticalPathSequence") or [0])
    planes = header.get("TotalPixelMatrixFocalPlanes") or 1
    if (count := paths * planes * rows * columns) != instance.frame_count:
        raise ValueError(
            f"It is part of a slide that is split over several files: it holds "
            f"{instance.frame_count:,} of {count:,} tiles. Such slides are not read."
        )
    return {cell: index for index, cell in enumerate(np.ndindex(paths, planes, rows, columns))}


def _sparse_grid(frames: list[DicomFrame]) -> dict[_Cell, int]:
    paths = [f.get("OpticalPathIdentifier", "OpticalPathIdentificationSequence") for f in frames]
    heights = [f.number("ZOffsetInSlideCoordinateSystem", _POSITION) or 0 for f in frames]
    path_order, height_order = list(dict.fromkeys(paths)), sorted(set(heights))
    cells = {}
    for frame, path, height in zip(frames, paths, heights, strict=True):
        keywords = (f"{side}PositionInTotalImagePixelMatrix" for side in ("Row", "Column"))
        corner = [(frame.number(keyword, _POSITION) or 0) - 1 for keyword in keywords]
        place, rest = np.divmod(corner, frame.shape)
        if rest.any():
            raise ValueError("It is a slide whose tiles lie on no regular grid, which is not read.")
        cells[path_order.index(path), height_order.index(height), *map(int, place)] = frame.index
    return cells


class Slide(arrays.Stored):
    """The tiles joined, as (optical path, focal plane, y, x) and any colours."""

    def __init__(self, instance: Instance) -> None:
        header, first = instance.header, DicomFrame(instance, 0)
        plane = header.TotalPixelMatrixRows, header.TotalPixelMatrixColumns
        grid = [-(-length // side) for length, side in zip(plane, first.shape, strict=True)]
        is_sparse = first.get("RowPositionInTotalImagePixelMatrix", _POSITION) is not None
        self.instance = instance
        self.cells = _sparse_grid(instance.frames) if is_sparse else _full_grid(instance, *grid)
        stack = [max(cell[axis] for cell in self.cells) + 1 for axis in (0, 1)]
        self.missing_tiles = max(int(np.prod([*stack, *grid])) - len(self.cells), 0)
        samples = [pixels.samples_of(header)] * (pixels.samples_of(header) > 1)
        chunks = [1, 1, *first.shape, *samples]
        super().__init__([*stack, *plane, *samples], pixels.value_type([first]), chunks)

    def read(self, region: Region) -> np.ndarray:
        block = np.zeros(extent(region), self.dtype)
        sides = 1, 1, *DicomFrame(self.instance, 0).shape
        for cell in arrays.cells(region, sides):
            if cell in self.cells:
                tile = pixels.true_values(DicomFrame(self.instance, self.cells[cell]))[None, None]
                inside, outside = arrays.overlap(region, cell, sides, tile.shape)
                block[outside] = tile[(*inside, *region[4:])]
        return block
