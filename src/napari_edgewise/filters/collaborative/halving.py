"""A tile at half the resolution in each plane, and the way back."""

import numpy as np

from ...engine.geometry import Reach
from ...engine.tile import Tile
from ...kernels.jit import Buffer


class Halving:
    """``coarse`` has a pixel for each 2 x 2 of ``fine``, and covers its core grown by ``reach``.

    The pairs are fixed to the image, so a tile that starts on an odd pixel drops it.
    """

    def __init__(self, fine: Tile, reach: Reach) -> None:
        skip, factor = fine.origin % 2 * [0, 1, 1], np.array([1, 2, 2])
        shape = -(-(fine.shape - skip) // factor)
        core = tuple(
            slice(max(start - odd, 0) // by, -(-(stop - odd) // by))
            for (start, stop), odd, by in zip(fine.bounds(reach), skip, factor, strict=True)
        )
        self.fine = fine
        self.coarse = fine.child(shape, core, -(-fine.origin // factor), fine.pad)

    def _quarters(self, buffer: Buffer) -> list[Buffer]:
        fine, (_, height, width) = self.fine, 2 * self.coarse.shape
        _, top, left = fine.pad + fine.origin % 2
        planes = fine.padded(buffer)[fine.pad[0] : fine.pad[0] + fine.shape[0]]
        corners = (top, left), (top, left + 1), (top + 1, left), (top + 1, left + 1)
        return [planes[:, y : y + height - 1 : 2, x : x + width - 1 : 2] for y, x in corners]

    def halve(self, source: Buffer) -> Buffer:
        (a, b, c, d), means = self._quarters(source), self.coarse.empty()
        self.coarse.view(means)[...] = ((a + d) + (b + c)) / 4
        return self.coarse.mirror(means)

    def double(self, source: Buffer) -> Buffer:
        """Copy each coarse value to its four pixels."""
        target = self.fine.full(0)
        for quarter in self._quarters(target):
            quarter[...] = self.coarse.view(source)
        return self.fine.mirror(target)
