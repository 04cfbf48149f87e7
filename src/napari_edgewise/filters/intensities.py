"""Refusing signed data, for the filters that need intensities with a true zero."""

import numpy as np

from ..engine.sample import Sample
from ..noise.model import NoiseModel

# Negative values in under the fraction _RARE of the pixels are strays. The image is refused for
# them only if their sum exceeds the fraction _HEAVY of the flux.
_RARE, _HEAVY = 0.01, 0.2
# Commoner ones are scatter if they are typically under this fraction of the bright level.
_SCATTER = 0.1
# Values above this quantile may be hot pixels.
_BRIGHTEST = 0.999
# In sigmas: how far under 0 noise may take the darkest pixels, and the image's mean.
_DARK_SIGMAS, _DARK_MEAN = 4.0, 0.05


def _clearly_negative(values: np.ndarray) -> bool:
    """Whether the negative values are too large to be scatter around a subtracted background."""
    negative = values[values < 0]
    if not negative.size:
        return False
    if negative.size < _RARE * values.size:
        return bool(-negative.sum() > _HEAVY * values[values > 0].sum())
    bright = np.quantile(values, _BRIGHTEST)
    return bool(values.sum() <= 0 or -np.median(negative) > _SCATTER * bright)


def _within_noise(values: np.ndarray, noise: NoiseModel) -> bool:
    """Whether the negative values are what the noise makes of darkness, as under dim beads."""
    dark = float(np.sqrt(noise.variance(0)))
    lowest = np.quantile(values, 1 - _BRIGHTEST)
    return bool(values.mean() > -_DARK_MEAN * dark and lowest > -_DARK_SIGMAS * dark)


def require_intensities(sample: Sample, noise: NoiseModel | None = None) -> None:
    negative = sample.remember("negative", lambda: _clearly_negative(sample.values))
    if negative and not (noise and _within_noise(sample.values, noise)):
        raise ValueError(
            "This filter needs non-negative intensities, and this image goes down "
            f"to {sample.values.min():.4g}. For signed data such as Hounsfield units, use "
            "adaptive_lee (Adaptive Lee) or denoise (Auto denoise)."
        )
