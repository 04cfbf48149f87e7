"""The denoising network's inputs. The trainer calls this too, so the two cannot drift apart.

Every input is a difference of intensity, and the network has no biases. So scaling or shifting an
image scales or shifts the result. A change here needs new weights.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...kernels.convolution import to_blocks
from ...kernels.jit import Buffer, floats

# Two Gaussian blurs, in pixels. The narrow one estimates the intensity on which the noise depends.
# The wide one is subtracted from the image, to leave its detail.
NARROW, WIDE = 1.5, 6.0
# The (y, x) lags at which the network is given the noise's correlation.
LAGS = ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1), (2, 2))
# The number of the network's inputs for each block of 2 x 2 pixels.
CHANNELS = 16
# The smallest standard error that is ever reported, in sigmas.
LEAST_ERROR = 0.03

# The finest detail is a second input, clipped at this many sigmas, so that a bright edge nearby
# does not swamp it.
_FINE_LIMIT = 3
# The network's own errors grow with contrast. Above this many sigmas, its correction fades out.
_FADING_CONTRAST = 50
# Where no photon fell, the noise model gives a sigma of 0. This fraction of a photon replaces it.
_DARK_PHOTONS = 0.1
# The variance's slope is a finite difference over the local sigma plus this many typical sigmas.
_LEAST_STEP = 0.05


@dataclass(frozen=True)
class Features:
    """``variance_slope`` is the noise variance per unit of intensity: the detector's gain.

    ``fade`` multiplies the network's correction. It is near 1 except beside very bright structures.
    """

    detail: Buffer
    fine: Buffer
    sigma: Buffer
    variance_slope: Buffer
    fade: Buffer


def features(
    image: Buffer,
    blur: Callable[[Buffer, float], Buffer],
    sigma_at: Callable[[Buffer], Buffer],
    typical: float,
) -> Features:
    """``sigma_at`` gives the noise at each intensity, and ``typical`` is its usual value."""
    level = blur(image, NARROW)
    detail = image - blur(image, WIDE)
    sigma = sigma_at(level)
    step = sigma + np.float32(_LEAST_STEP * typical)
    above = sigma_at(level + step)
    variance_slope = (above - sigma) * ((above + sigma) / step)
    sigma = np.sqrt(sigma**2 + (_DARK_PHOTONS * variance_slope) ** 2) + np.float32(1e-4 * typical)
    fine = np.clip(image - level, -_FINE_LIMIT * sigma, _FINE_LIMIT * sigma)
    limit = _FADING_CONTRAST * sigma
    fade = limit / (limit + blur(np.maximum(np.abs(detail) - limit / 4, 0), NARROW))
    return Features(detail, fine, sigma, variance_slope, fade)


def stacked(inputs: Features, correlations: Buffer) -> Buffer:
    """The inputs by (row, column, channel) of 2 x 2 blocks, from planes whose sides are even."""
    height, width = inputs.detail.shape
    blocks = np.empty((height // 2, width // 2, CHANNELS), np.float32)
    planes = inputs.detail, inputs.fine, inputs.sigma, inputs.variance_slope, correlations
    to_blocks(*map(floats, planes), blocks)
    return blocks
