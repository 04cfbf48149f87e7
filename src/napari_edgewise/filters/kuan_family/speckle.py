"""What the two filters for multiplicative noise share."""

import numpy as np

from ...engine.sample import Sample
from ...noise.model import NoiseModel
from ...plan.parameters import Number

RELATIVE_SIGMA = Number("Standard deviation of the noise.", 0, 100, "share of the level")

# Values above this quantile may be hot pixels.
_BRIGHTEST = 0.999
# Noise is not speckle if more than this fraction of its typical variance remains in the dark.
_MOST_DARK_VARIANCE = 0.5
# Nor is it if its offset exceeds this fraction of the typical level.
_MOST_OFFSET = 0.2
_LIGHT_SAMPLES = 10_000
# The relative sigma is capped at twice that of fully developed speckle. Dark images give more.
_MOST_SIGMA = 2.0


def is_speckle(noise: NoiseModel) -> bool:
    """Whether the noise is proportional to the level, and so fades to 0 as the paper assumes."""
    fades = noise.variance(0) < _MOST_DARK_VARIANCE * noise.sigma**2
    has_offset = noise.offset * noise.speckle > _MOST_OFFSET * noise.sigma
    return noise.kind == "multiplicative" and bool(fades) and not has_offset


def _light(sample: Sample) -> np.ndarray:
    """Some of the positive values, without hot pixels, which would outweigh the rest."""

    def measure() -> np.ndarray:
        values = np.sort(sample.values[sample.values > 0])
        return values[: max(int(_BRIGHTEST * len(values)), 1) : len(values) // _LIGHT_SAMPLES + 1]

    return sample.remember("light", measure)


def typical_level(sample: Sample) -> float:
    """The intensity-weighted mean intensity, which a dark background does not pull down."""
    light = _light(sample)
    return float(np.average(light, weights=light)) if light.size else 1.0


def contrast(sample: Sample) -> float:
    """The standard deviation of the positive values, as a fraction of their mean."""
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
