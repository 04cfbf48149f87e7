"""The noise of a blurred image, read from the frequencies that the blur does not pass.

Dense, blurred detail can look like correlated noise. At frequencies that the blur removes only
noise is left, so they give the noise model's fit a second measurement of each block.
"""

import numpy as np

from ...engine.mosaic import Mosaic
from ...engine.sample import Sample
from ...networks.block_features import BLOCK, without_seams
from ...noise.estimate import measure, measured_with
from ...noise.model import NoiseModel
from ...noise.readings import Reading
from ...noise.statistics import Floats, block_means, mixed_differences

# The variance of a block's log variance: 2 / n, for about n = 8 independent fourth differences.
_CHANCE = 0.25
# The finest detail measures all of the noise only if that is white and the blur removes the scene
# there. So the variance above grows by _COLOUR_DOUBT times the squared log ratio of second to
# fourth differences, and by _LEAK_DOUBT times the fraction of fine detail that the blur passes.
_COLOUR_DOUBT, _LEAK_DOUBT = 20, 50
# Only the part of a PSF within this many pixels of its centre passes fine detail.
_CORE = 32


def noise_under_blur(psf: Floats, sample: Sample) -> NoiseModel:
    measured = measure(sample).model
    if psf.size == 1 or measured.variation.enlargement or sample.mosaic.depth:
        return measured
    core = psf[tuple(slice(max(n // 2 - _CORE, 0), n // 2 + _CORE + 1) for n in psf.shape)]
    leak = float(np.sum(mixed_differences(np.pad(core, [(0, 0), (4, 4), (4, 4)]), 4) ** 2))

    def observe(mosaic: Mosaic, pixels: Floats, reading: Reading) -> Reading | None:
        details = mixed_differences(pixels, 2)[1:-1, 1:-1], mixed_differences(pixels, 4)
        second, fourth = (
            without_seams(block_means(d**2, BLOCK), mosaic.has_seams) for d in details
        )
        if not (seen := (reading.blocks.weight > 0) & (fourth > 0)).any():
            return None
        colour = np.median(np.log(second[seen] / fourth[seen]))
        doubt = _CHANCE + _COLOUR_DOUBT * colour**2 + _LEAK_DOUBT * leak
        white = 1.0 * (reading.whole.correlation == 1)
        return reading.observed(np.log(np.where(seen, fourth, 1)), seen / doubt, white)

    return sample.remember(("stopband", leak), lambda: measured_with(sample, observe).model)
