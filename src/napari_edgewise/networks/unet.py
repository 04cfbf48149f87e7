"""Running a U-Net on one plane of a tile."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..engine.geometry import Reach
from ..engine.tile import Tile
from ..kernels.jit import Buffer, Indices
from .architecture import architecture_of
from .runtime import Rectangle, run

_UNET = architecture_of("unet")
# The radius of the receptive field. The U-Net downsamples in blocks of `grid` pixels, and `reach`
# counts from a block's edge, from which a pixel can be up to `grid - 1` away.
HALO = _UNET.reach + _UNET.grid - 1


@dataclass(frozen=True)
class Window:
    """The part of a plane that the network is shown, with ``margins`` of zeros along y and x.

    In a flat buffer the plane starts at the index ``first``, and its rows and columns are ``steps``
    apart.
    """

    part: list[slice]
    margins: list[tuple[int, int]]
    first: int
    steps: list[int]

    @property
    def numbers(self) -> Indices:
        """The window as the seven numbers that ``kernels.blocks`` takes."""
        starts, stops = np.array([(each.start, each.stop) for each in self.part], np.int64).T
        before = [each[0] for each in self.margins]
        return np.array([self.first + starts @ self.steps, *self.steps, *(stops - starts), *before])

    @property
    def blocks(self) -> list[int]:
        """The rows and columns of 2 x 2 blocks."""
        sides = zip(self.part, self.margins, strict=True)
        return [(part.stop - part.start + sum(margins)) // 2 for part, margins in sides]


def _on_grid(start: int, stop: int, origin: int) -> tuple[int, int]:
    """Widen a span to whole blocks. These are fixed to the image, so that all tiles agree."""
    return start - (start + origin) % _UNET.grid, stop + -(stop + origin) % _UNET.grid


def pixel_shuffle(blocks: Buffer) -> Buffer:
    """The 16 channels of each 2 x 2 block, as four planes of pixels."""
    height, width = blocks.shape[:2]
    # A block's two pixels in a row move as one number, which halves the time.
    pairs = blocks.view(np.int64).reshape(height, width, 4, 2).transpose(2, 0, 3, 1)
    return np.ascontiguousarray(pairs).view(np.float32).reshape(4, 2 * height, 2 * width)


def predict_part(
    version: str,
    tile: Tile,
    stack: Callable[[Window], Buffer],
    across: int,
    reach: Reach,
) -> tuple[Rectangle, Buffer]:
    """The part of a plane that is within ``reach`` of the tile's core, and four outputs there.

    The outputs are the change to each pixel, and three planes whose squares add up to its
    variance. The tile is one pixel thick ``across``, and ``stack`` makes the network's input from a
    window of its buffers.
    """
    real, beyond, area, cut, wanted = [], [], [], [], []
    for axis, (start, stop) in enumerate(tile.bounds(reach)):
        if axis != across:
            first, last = _on_grid(start, stop, int(tile.origin[axis]))
            near = max(first - _UNET.reach, 0), min(last + _UNET.reach, int(tile.shape[axis]))
            low, high = _on_grid(*near, int(tile.origin[axis]))
            real.append(slice(*near))
            # The network was trained with zeros in place of what lies outside the image.
            beyond.append((near[0] - low, high - near[1]))
            area.append(slice(first - low, last - low))
            cut.append(slice(start - first, stop - first))
            wanted.append(slice(start, stop))

    steps = np.delete(tile.strides, across).tolist()
    window = Window(real, beyond, int(tile.pad @ tile.strides), steps)
    # No variable holds the inputs, so their memory is freed while the network runs.
    outputs = run(f"unet-{version}", stack(window), (area[0], area[1]), tile.check)
    return (wanted[0], wanted[1]), pixel_shuffle(outputs)[:, *cut]
