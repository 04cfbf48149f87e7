"""What the two filters for multiplicative noise share."""

import numpy as np

from ..plan.parameters import Number
from ..plan.scene import Scene

RELATIVE_SIGMA = Number("Standard deviation of the noise.", 0, 100, "share of the level")


def _clearly_negative(values: np.ndarray) -> bool:
    """Scatter around a subtracted background is small beside the signal, and has no net sum."""
    negative = values[values < 0]
    if not negative.size:
        return False
    if negative.size < 0.01 * values.size:
        return bool(-negative.sum() > 0.2 * values[values > 0].sum())
    return bool(values.sum() <= 0 or -np.quantile(negative, 0.5) > 0.1 * np.quantile(values, 0.999))


def require_intensities(scene: Scene) -> None:
    survey = scene.survey
    if survey.remember("negative", lambda: _clearly_negative(survey.values)):
        raise ValueError(
            "The multiplicative model needs non-negative intensities, and this image goes down "
            f"to {survey.values.min():.4g}. For signed data such as Hounsfield units, use "
            "adaptive_lee (Adaptive Lee) or denoise (Auto denoise)."
        )


def _light(scene: Scene) -> np.ndarray:
    """Some of the positive values, without hot pixels, which would outweigh the rest."""

    def measure() -> np.ndarray:
        values = np.sort(scene.survey.values[scene.survey.values > 0])
        return values[: max(int(0.999 * len(values)), 1) : len(values) // 10_000 + 1]

    return scene.survey.remember("light", measure)


def typical_level(scene: Scene) -> float:
    """The mean level of the light, which a dark background does not pull down."""
    light = _light(scene)
    return float(np.average(light, weights=light)) if light.size else 1.0


def contrast(scene: Scene) -> float:
    """The light's standard deviation as a share of its mean."""
    light = _light(scene)
    return float(light.std() / light.mean()) if light.size else 0.0


def relative_sigma(scene: Scene) -> float:
    """The root of the noise's power over the signal's."""
    light, noise = _light(scene), scene.noise
    if not light.size:
        return 0.0
    share = float(noise.variance(light).mean() / np.mean(light**2))
    if noise.kind != "multiplicative":  # the observed power includes the noise's
        share /= max(1 - share, 0.5)
    return min(share**0.5, 2.0)
