"""How much noise a linear filter lets through."""

import numpy as np

from ..engine.geometry import Geometry, Taps, box_points
from .model import NoiseModel, correlation_at

# The correlation between pixels is counted up to this distance.
_LAGS = 3


def filtered_variance(taps: Taps, noise: NoiseModel, geometry: Geometry) -> float:
    """The variance after a separable filter, of unit noise with the model's correlation."""
    lags = box_points(_LAGS * geometry.adjacent)
    overlaps = [
        np.pad(np.correlate(t, t, "full"), _LAGS)[len(t) - 1 + _LAGS + lag]
        for t, lag in zip(taps, lags.T, strict=True)
    ]
    return max(float(np.prod(overlaps, axis=0) @ correlation_at(noise, lags)), 0.0)
