"""What the two filters for multiplicative noise share."""

import numpy as np

from ...engine.sample import Sample
from ...noise.model import NoiseModel
from ...plan.parameters import Number

RELATIVE_SIGMA = Number("Standard deviation of the noise.", 0, 100, "share of the level")

# Negative values rarer than this share are stray pixels. They matter only if their sum is more
# than the second share of the light.
_RARE, _HEAVY = 0.01, 0.2
# Commoner ones are scatter if they are typically under this share of the bright level.
_SCATTER = 0.1
# Values above this quantile may be hot pixels.
_BRIGHTEST = 0.999
# In sigmas of the noise: how far under 0 darkness may go, at that quantile and on average.
_DARK_SIGMAS, _DARK_MEAN = 4.0, 0.05
# As a share of the typical variance. With more in the dark, the noise is mostly of another kind.
_MOST_DARK_VARIANCE = 0.5
_LIGHT_SAMPLES = 10_000
# Twice as strong as fully developed speckle. A larger estimate is a dark image's, not speckle.
_MOST_SIGMA = 2.0


def _clearly_negative(values: np.ndarray) -> bool:
    """Scatter around a subtracted background is small beside the signal, and has no net sum."""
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


def is_speckle(noise: NoiseModel) -> bool:
    """Whether the noise is a share of the level, and so fades towards 0 as the paper assumes."""
    fades = noise.variance(0) < _MOST_DARK_VARIANCE * noise.sigma**2
    return noise.kind == "multiplicative" and bool(fades)


def _light(sample: Sample) -> np.ndarray:
    """Some of the positive values, without hot pixels, which would outweigh the rest."""

    def measure() -> np.ndarray:
        values = np.sort(sample.values[sample.values > 0])
        return values[: max(int(_BRIGHTEST * len(values)), 1) : len(values) // _LIGHT_SAMPLES + 1]

    return sample.remember("light", measure)


def typical_level(sample: Sample) -> float:
    """The mean level of the light, which a dark background does not pull down."""
    light = _light(sample)
    return float(np.average(light, weights=light)) if light.size else 1.0


def contrast(sample: Sample) -> float:
    """The light's standard deviation as a share of its mean."""
    light = _light(sample)
    return float(light.std() / light.mean()) if light.size else 0.0


def relative_sigma(sample: Sample, noise: NoiseModel) -> float:
    """The root of the noise's power over the signal's."""
    light = _light(sample)
    if not light.size:
        return 0.0
    share = float(noise.variance(light).mean() / np.mean(light**2))
    if noise.kind != "multiplicative":  # the observed power includes the noise's
        share /= max(1 - share, 0.5)
    return min(share**0.5, _MOST_SIGMA)
