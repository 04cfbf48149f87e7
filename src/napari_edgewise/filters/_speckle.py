"""What the two filters for multiplicative noise share."""

import numpy as np

from ._parameters import Number
from ._scene import Scene

RELATIVE_SIGMA = Number("Standard deviation of the noise.", 0, 100, "share of the level")


def require_intensities(scene: Scene) -> None:
    """Refuse clearly negative data, but not the scatter around a subtracted background."""
    values = scene.survey.values
    negative = values[values < 0]
    if negative.size and (
        negative.size > 0.55 * values.size or -negative.sum() > 0.2 * values[values > 0].sum()
        or (negative.size > 0.01 * values.size and -np.median(negative) > 0.2 * np.quantile(values, 0.99))
    ):
        raise ValueError(
            "The multiplicative model needs non-negative intensities, and this image goes down "
            f"to {negative.min():.4g}. For signed data such as Hounsfield units, use adaptive_lee "
            "(Adaptive Lee) or denoise (Auto denoise)."
        )


def relative_sigma(scene: Scene) -> float:
    """The noise's power as a share of the signal's, as a standard deviation."""
    values, noise = np.maximum(scene.survey.values, 0), scene.noise
    top = np.quantile(values, 0.999) or values.max()
    values = values[values <= top]  # hot pixels would outweigh the image
    if not values.any():
        return 0.0
    share = float(noise.variance(values[values > 0]).mean() / np.mean(values[values > 0] ** 2))
    if noise.kind != "multiplicative":  # the observed power includes the noise's
        share /= max(1 - share, 0.5)
    return min(share**0.5, 2.0)
