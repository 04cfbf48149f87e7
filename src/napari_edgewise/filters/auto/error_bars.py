"""The uncertainty of a method that gives none, judged from its residual.

A filter that leaves a fraction of the noise's variance as error has removed the rest. So the error
shows in how far the residual's variance is from the noise's: less means that noise was left, and
more that detail went too. The numbers here are judged by `scripts/benchmark measurements`.
"""

import numpy as np

from ...engine.geometry import Geometry, Reach, taps_reach
from ...engine.steps import SAVE_IMAGE, Step, Work
from ...engine.windows import blur, tent
from ...noise.local import local_sigma
from ...noise.model import NoiseModel
from ...noise.propagation import noise_through

# The radius over which the removed variance is averaged, in a plane and in a volume.
_RADIUS = {2: 8, 3: 4}
# Where that average equals the noise's variance by chance, the error would come out as 0. So its
# variance is taken to be at least this fraction of the noise's.
_LEAST_FRACTION = 0.02
# A small spot that the filter erased hardly changes that wide average. So the residual is also
# blurred by _SPOT_WIDTH px, and counts as error where it then exceeds _CHANCE standard deviations
# of equally blurred noise.
_SPOT_WIDTH, _CHANCE = 1.0, 2.5


def with_error_bars(steps: list[Step], noise: NoiseModel, geometry: Geometry) -> list[Step]:
    """Add the map ``"uncertainty"`` to steps that run on the user's values."""
    if noise.sigma == 0:
        return steps
    radii, spot = geometry.radii(_RADIUS[geometry.ndim]), geometry.gaussian(_SPOT_WIDTH)
    margin, through = np.maximum(radii, taps_reach(spot)), noise_through(spot, noise)

    def apply(work: Work, reach: Reach) -> None:
        tile, sigma = work.tile, local_sigma(work.tile, noise, work.image)
        removed = tile.mirror(work.saved.pop() - work.image)
        seen, expected = (
            blur(tile, tile.mirror(each**2), tent(radii), reach) for each in (removed, sigma)
        )
        fraction = np.hypot(1 - seen / expected, _LEAST_FRACTION)
        lost = blur(tile, removed, spot, reach)
        sure = np.clip(np.abs(lost) / (through * sigma) - _CHANCE, 0, 1)
        error = np.sqrt(fraction * sigma**2 + sure * lost**2)
        work.maps["uncertainty"] = tile.units.restored(error)

    return [SAVE_IMAGE, *steps, Step("estimate the uncertainty", apply, margin, margin, buffers=4)]
