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


def keeping_light(stage: Stage, psf: NDArray[np.float64], geometry: Geometry, dark: float) -> Stage:
    """Follow the stage with one pass of Richardson-Lucy on the local means.

    Such a pass makes the total that of the data, whatever the estimate, and keeps it positive.
    Where darkness scatters around 0, by ``dark``, a positive estimate leaves a faint glow. That is
    taken away first, or the objects in it would be dimmed to make up for it.
    """
    radii = geometry.radii(_RADIUS[geometry.ndim])
    tent = [np.bartlett(2 * radius + 3)[1:-1] / (radius + 1) for radius in radii]

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results = stage.apply(tile, source, reach)
        estimate, black, optics = results["image"], tile.units.level(0), blur_of(tile, psf)
        first, second = tile.empty(), tile.empty()

        def rescale(part: Buffer, most: float) -> None:
            """Multiply this part of the light by what the data asks for, from 0 to 1 + most."""
            lacking = blur(tile, source - optics.forward(estimate, first), tent, tile.shape, second)
            light = blur(tile, optics.forward(part, first).copy(), tent, tile.shape, first)
            np.maximum(light, 0, out=light)
            light += np.float32(_ROUNDING * tile.view(light).max() + np.finfo(np.float32).tiny)
            change = blur(tile, np.clip(lacking / light, -1, most), tent, tile.shape, first)
            np.maximum(estimate + part * optics.adjoint(change, second), black, out=estimate)

        if dark:
            rescale(np.minimum(estimate - black, tile.units.scaled(dark)), 0)
        rescale(estimate - black, 1 / _ROUNDING)
        return results

    return replace(stage, apply=apply, pad=np.maximum(stage.pad, radii), buffers=stage.buffers + 2)
