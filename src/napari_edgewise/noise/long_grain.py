"""Noise whose grain is long along one axis, as in a fast line scan.

A block of 8 pixels sees only a part of such a grain. But the noise of adjacent lines is
independent, while the picture is nearly the same on both. So differences across the lines are
nearly pure noise, and can be followed along them as far as need be.

The numbers here are judged by ``scripts/benchmark reports``.
"""

import numpy as np

from .blocks import NORMAL_MEDIAN, Floats
from .model import NoiseModel, changed

# A long grain correlates more than the first along one axis, and less than the second across it.
_LONG, _INDEPENDENT = 0.7, 0.3
# It is followed until its correlation falls to this, or for this many pixels.
_FADED, _MOST_LAGS = 0.04, 20
# Differences are clipped at this many deviations, so that edges along the lines count for little.
_CLIP = 3.0


def with_long_grain(model: NoiseModel, crops: Floats) -> NoiseModel:
    """The model with the full length and strength of such a grain, given (..., y, x) ``crops``."""
    down, along = model.correlation[-2:]
    if max(down, along) < _LONG or min(down, along) > _INDEPENDENT or model.variation.is_uneven:
        return model
    lines = crops.swapaxes(-1, -2) if down > along else crops
    lags = min(_MOST_LAGS, lines.shape[-1] // 4)
    bends = np.diff(lines, 2, axis=-2) / np.sqrt(6 * model.variance(lines[..., 1:-1, :]))
    if not 0 < (factor := float(np.nanmedian(np.abs(bends)) / NORMAL_MEDIAN)) < np.inf:
        return model
    bends = bends.clip(-_CLIP * factor, _CLIP * factor)
    # Second differences of independent lines correlate by -2/3. Those of a wave do otherwise.
    across = np.nanmean(bends[..., 1:, :] * bends[..., :-1, :]) / np.nanmean(bends**2)
    if abs(across + 2 / 3) > _INDEPENDENT / 2:
        return model
    products = np.array(
        [np.nanmean(bends[..., :-lags] * bends[..., lag : lag - lags]) for lag in range(lags)]
    )
    shared = (products / products[0]).round(3).clip(-1, 1)
    shared = shared[: np.argmax(np.append(shared, 0) < _FADED)]
    if len(shared) < 2:
        return model
    table = np.zeros((len(shared), len(shared)))
    table[0] = shared
    table = table.T if down > along else table
    return changed(
        model,
        sigma=model.sigma * factor,
        read_noise=model.read_noise * factor,
        gain=model.gain * factor**2,
        speckle=model.speckle * factor,
        correlation=(*model.correlation[:-2], table[1, 0], table[0, 1]),
        autocorrelation=table.tolist(),
    )
