"""Arithmetic and blurs on a part of one plane."""

import numpy as np

from ...engine.frames import Place
from ...engine.geometry import Reach, Taps
from ...engine.resampling import Box
from ...engine.tile import NOWHERE, Tile
from ...engine.units import Units
from ...engine.windows import blur
from ...kernels.jit import Buffer


def grown(box: Box, by: int, limit: Box) -> Box:
    rows, columns = (
        range(max(part.start - by, bounds.start), min(part.stop + by, bounds.stop))
        for part, bounds in zip(box, limit, strict=True)
    )
    return rows, columns


class PlaneTile:
    """A tile over a box of one plane, on all of which everything is computed."""

    def __init__(self, box: Box, place: Place, units: Units, pad: Reach) -> None:
        shape = np.array([1, *map(len, box)])
        origin = np.array([place.depth, box[0].start, box[1].start])
        self.tile = tile = Tile(
            shape, tuple(map(slice, 0 * shape, shape)), origin, pad, place.report
        )
        tile.units, tile.extent, tile.stack = units, place.extent, place.stack

    def put(self, values: np.ndarray, buffer: Buffer | None = None) -> Buffer:
        buffer = self.tile.empty() if buffer is None else buffer
        self.tile.view(buffer)[...] = values
        return self.tile.mirror(buffer)

    def get(self, buffer: Buffer) -> Buffer:
        return self.tile.view(buffer)[0]

    def blur(self, buffer: np.ndarray, taps: Taps) -> Buffer:
        return blur(self.tile, buffer, taps, NOWHERE, np.empty_like(buffer))
