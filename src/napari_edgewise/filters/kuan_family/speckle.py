"""What the two filters for multiplicative noise share."""

import numpy as np

from ...engine.sample import Sample
from ...noise.model import NoiseModel
from ...plan.parameters import Number

RELATIVE_SIGMA = Number("Standard deviation of the noise.", 0, 100, "share of the level")

# Values above this quantile may be hot pixels.
_BRIGHTEST = 0.999
# As a share of the typical variance. With more in the dark, the noise is mostly of another kind.
_MOST_DARK_VARIANCE = 0.5
# As a fraction of the typical level. On a higher offset, noise is not proportional to the level.
_MOST_OFFSET = 0.2
_LIGHT_SAMPLES = 10_000
# Twice as strong as fully developed speckle. A larger estimate is a dark image's, not speckle.
_MOST_SIGMA = 2.0


def is_speckle(noise: NoiseModel) -> bool:
    """Whether the noise is a share of the level, and so fades towards 0 as the paper assumes."""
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
