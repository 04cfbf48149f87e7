"""Giving a restored image the light that was measured, place by place."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Geometry, Reach
from ...engine.tile import Stage, Tile
from ...engine.windows import blur
from ...kernels.jit import Buffer
from .blur import blur_of

# The radius over which light is compared, in a plane and in a volume. It is wide, so that the
# measured light's own noise stays out of the result.
_RADIUS = {2: 12, 3: 4}
# Where the light is under this share of the tile's brightest, it is a transform's rounding error.
_ROUNDING = 1e-6


def keeping_light(stage: Stage, psf: NDArray[np.float64], geometry: Geometry) -> Stage:
    """Follow the stage with one pass of Richardson-Lucy on the local means.

    Such a pass makes the total that of the data, whatever the estimate, and keeps it positive.
    """
    radii = geometry.radii(_RADIUS[geometry.ndim])
    tent = [np.bartlett(2 * radius + 3)[1:-1] / (radius + 1) for radius in radii]

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results = stage.apply(tile, source, reach)
        estimate, black, optics = results["image"], tile.units.level(0), blur_of(tile, psf)
        first, second = tile.empty(), tile.empty()
        blurred = optics.forward(estimate, first)
        lacking = blur(tile, source - blurred, tent, tile.shape, second)
        light = np.maximum(blur(tile, blurred - black, tent, tile.shape, first), 0, out=first)
        light += np.float32(_ROUNDING * tile.view(light).max() + np.finfo(np.float32).tiny)
        change = blur(tile, np.maximum(lacking / light, -1), tent, tile.shape, first)
        change = optics.adjoint(change, second)
        estimate += (estimate - black) * change
        np.maximum(estimate, black, out=estimate)
        return results

    return replace(stage, apply=apply, pad=np.maximum(stage.pad, radii), buffers=stage.buffers + 2)
