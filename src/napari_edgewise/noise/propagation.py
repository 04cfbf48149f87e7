"""How much noise a linear filter lets through."""

import numpy as np

from ..engine.geometry import Geometry, Reach, Taps, box_points, taps_reach
from .model import NoiseModel, correlation_at

# For a long filter, the correlation between pixels is counted up to this distance.
_LAGS = 3


def filtered_variance(taps: Taps, noise: NoiseModel, geometry: Geometry) -> float:
    """The variance after a separable filter, of unit noise with the model's correlation."""
    return max(_variance(taps, noise, _LAGS * geometry.adjacent), 0.0)


def noise_through(taps: Taps, noise: NoiseModel) -> float:
    """The fraction of the noise's sigma that a blur leaves, and at least that of white noise."""
    white = float(np.prod([along @ along for along in taps]))
    return max(_variance(taps, noise, 2 * taps_reach(taps)), white) ** 0.5


def _variance(taps: Taps, noise: NoiseModel, reach: Reach) -> float:
    """The filter's autocorrelation times the noise's, summed over the lags within ``reach``."""
    lags = box_points(reach)
    overlaps = [
        np.pad(np.correlate(along, along, "full"), far)[len(along) - 1 + far + lag]
        for along, far, lag in zip(taps, reach, lags.T, strict=True)
    ]
    return float(np.prod(overlaps, axis=0) @ correlation_at(noise, lags))
