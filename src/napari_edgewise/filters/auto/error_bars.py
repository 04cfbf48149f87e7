"""The uncertainty of a method that gives none, judged from what it took out of the image.

A filter that leaves a share of the noise's variance as error has removed the rest. So the error
shows in how far the removed variance is from the noise's: less means that noise was left, and more
that detail went too. The numbers here are judged by `scripts/benchmark measurements`.
"""

from dataclasses import replace

import numpy as np

from ...engine.geometry import Geometry, Reach, taps_reach
from ...engine.tile import UNCHANGED, Stage, Tile
from ...engine.windows import blur, tent
from ...kernels.jit import Buffer
from ...noise.frames import noise_through
from ...noise.local import local_sigma
from ...noise.model import NoiseModel

# The radius over which the removed variance is averaged, in a plane and in a volume.
_RADIUS = {2: 8, 3: 4}
# That average matches the noise's by chance in places, so this share of the variance is the least.
_LEAST_SHARE = 0.02
# An erased spot is too small to show there. It shows in what was removed after a blur this wide,
# once that exceeds the noise's own by this many standard deviations.
_SPOT_WIDTH, _CHANCE = 1.0, 2.5


def with_error_bars(stage: Stage | None, noise: NoiseModel, geometry: Geometry) -> Stage | None:
    """Add ``"uncertainty"`` to a stage that runs on the user's values."""
    if noise.sigma == 0:
        return stage
    inner, radii = stage or UNCHANGED, geometry.radii(_RADIUS[geometry.ndim])
    spot = geometry.gaussian(_SPOT_WIDTH)
    margin, through = np.maximum(radii, taps_reach(spot)), noise_through(spot, noise)

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results = inner.apply(tile, source, reach + margin)
        sigma = local_sigma(tile, noise, results["image"])
        removed = tile.mirror(source - results["image"])
        seen, expected = (
            blur(tile, tile.mirror(each**2), tent(radii), reach) for each in (removed, sigma)
        )
        share = np.hypot(1 - seen / expected, _LEAST_SHARE)
        lost = blur(tile, removed, spot, reach)
        sure = np.clip(np.abs(lost) / (through * sigma) - _CHANCE, 0, 1)
        error = np.sqrt(share * sigma**2 + sure * lost**2)
        return results | {"uncertainty": tile.units.restored(error)}

    halo, pad = inner.halo + margin, np.maximum(inner.pad, margin)
    return replace(inner, apply=apply, halo=halo, pad=pad, buffers=inner.buffers + 4)
