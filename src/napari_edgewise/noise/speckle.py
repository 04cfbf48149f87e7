"""Measuring coarse speckle, as in ultrasound, which the network takes for texture and leaves.

Here all fine texture counts as noise. Each block's variance is that of the image less a blur, and
the usual fit explains those variances.
"""

import numpy as np
from numpy.typing import NDArray

from ..engine.geometry import Reach
from ..engine.mosaic import Mosaic
from ..engine.sample import Sample
from ..engine.steps import SAVE_IMAGE, Step, Work
from ..networks.block_features import BLOCK, MARGIN, without_seams
from ..networks.estimator import FAR
from .estimate import measured_with
from .model import NoiseModel
from .readings import Reading
from .statistics import Floats, block_means

# In pixels. Whatever is finer than this Gaussian blur counts as speckle.
_WIDTH = 2.0
# The squared error of a block's log variance. A block holds only a few grains of speckle.
_DOUBT = 0.3
# Burned-in text and markers lie on a flat background, where over this fraction of the pixels equal
# both the one above and the one to the left.
_DRAWN = 0.2


def measure_speckle(sample: Sample) -> NoiseModel:
    return sample.remember("speckle", lambda: measured_with(sample, _observe, alone=True).model)


def _is_drawn(pixels: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Where the last two axes hold burned-in text or markers, or their flat background."""
    from scipy.ndimage import correlate

    is_equal = (pixels == np.roll(pixels, 1, -2)) & (pixels == np.roll(pixels, 1, -1))
    return correlate(1.0 * is_equal, np.ones((1,) * (pixels.ndim - 2) + (5, 5))) >= _DRAWN * 25


def sparing_text(steps: list[Step]) -> list[Step]:
    """Run the steps, and then give burned-in text and markers their values back."""

    def restore(work: Work, reach: Reach) -> None:
        tile, source = work.tile, work.saved.pop()
        work.image, before = tile.copy(work.image), tile.padded(source)
        np.copyto(tile.padded(work.image), before, where=_is_drawn(before))

    around = np.array([0, 3, 3])
    return steps and [SAVE_IMAGE, *steps, Step("spare text", restore, around, around, buffers=5)]


def _observe(mosaic: Mosaic, pixels: Floats, reading: Reading) -> Reading | None:
    from scipy.ndimage import gaussian_filter

    def by_block(values: Floats) -> Floats:
        inner = values[MARGIN:-MARGIN, MARGIN:-MARGIN]
        return without_seams(block_means(inner, BLOCK), mosaic.has_seams)

    # The blur leaves out burned-in text and markers, or their edges would count as speckle.
    known = ~np.isnan(pixels) & ~_is_drawn(pixels)
    sums, weights = gaussian_filter([np.where(known, pixels, 0), 1.0 * known], _WIDTH, axes=(1, 2))
    detail = np.where(known, pixels - sums / weights, 0)
    variance = by_block(detail**2)
    if not (usable := (by_block(known) == 1) & (variance > 0) & (reading.blocks.weight > 0)).any():
        return None
    # Each place counts alike in the correlation, however strong its speckle is.
    scaled = detail / np.sqrt(gaussian_filter(detail**2, _WIDTH) + 1e-3 * variance[usable].mean())
    table = np.fft.irfft2(abs(np.fft.rfft2(scaled)) ** 2, scaled.shape)
    table = (table + np.roll(table[:, ::-1], 1, 1))[:FAR, :FAR]
    # Speckle is never negatively correlated. That comes from subtracting the blur.
    table = np.maximum(table, 0)
    log_variance = np.log(np.where(usable, variance, 1))
    return reading.observed(log_variance, usable / _DOUBT, table / table[0, 0])
