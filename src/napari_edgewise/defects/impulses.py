"""Salt-and-pepper noise: impulses that are too many for the local fit of outliers.py.

Each pixel is compared with its sorted neighbours. Adaptive rank order starts with this step too.
"""

import numpy as np

from ..engine.geometry import Geometry, Reach, neighbours
from ..engine.steps import Step, Work
from ..kernels import impulses
from ..noise.local import variance_terms
from ..noise.model import NoiseModel


def replace_impulses(trim: int, noise: NoiseModel, geometry: Geometry) -> Step:
    """A step that ignores the ``trim`` highest and lowest neighbours, which may be impulses too."""
    radii = geometry.radii(1)

    def apply(work: Work, reach: Reach) -> None:
        tile, bare = work.tile, work.tile.scratch
        terms, offsets = variance_terms(tile, noise), tile.offsets(neighbours(radii))
        # Where the noise varies, a pixel must stand out from the strongest in its plane or volume.
        depth = tile.extent[noise.variation.depth or 0]
        planes = tile.stack[0] * depth + np.arange(depth)
        scales = noise.variation.of_planes(planes, tile.stack[1] * depth)
        terms[1:] *= (scales.max() * np.max(noise.variation.field or 1)) ** 2
        bare.fill(np.nan)
        work.image = image = tile.copy(work.image)
        for index in range(trim, -1, -1):
            tile.view(bare)[...] = tile.view(image)
            far = reach + index * radii
            tile.run(impulses.replace_impulses, far, bare, image, offsets, terms, trim, cost=26)

    return Step("replace impulses", apply, (trim + 1) * radii, radii, buffers=1)
