"""What the network is shown. The trainer calls this too, so the two cannot drift apart.

Every input is a difference of intensity, and the network has no biases. So scaling or shifting an
image scales or shifts the result. A change here needs new weights.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...kernels.convolution import to_blocks
from ...kernels.jit import Buffer, floats

# Gaussian blurs, in pixels: the one that gives the level for the noise, and the one subtracted.
NARROW, WIDE = 1.5, 6.0
# The (y, x) lags at which the network is told the noise's correlation.
LAGS = ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1), (2, 2))
# The number of the network's inputs for each block of 2 x 2 pixels.
CHANNELS = 16
# The least error that is ever reported, in sigmas.
LEAST_ERROR = 0.03

# The finest detail is shown a second time, cut at this many sigmas, so that a bright edge nearby
# does not drown it.
_FINE_LIMIT = 3
# The network's own errors grow with contrast. From this many sigmas of it, its change fades out.
_FADING_CONTRAST = 50
# Where no photon fell the law gives no noise, so this share of one photon is assumed.
_DARK_SHARE = 0.1
# The variance's growth is measured over one local sigma plus this share of the typical one.
_LEAST_STEP = 0.05


@dataclass(frozen=True)
class Features:
    """``growth`` is the rise of the variance per unit of level, which for photons is their size.

    ``trust`` multiplies the network's change. It is near 1 but beside very bright structures.
    """

    detail: Buffer
    fine: Buffer
    sigma: Buffer
    growth: Buffer
    trust: Buffer


def features(
    image: Buffer,
    blur: Callable[[Buffer, float], Buffer],
    sigma_at: Callable[[Buffer], Buffer],
    typical: float,
) -> Features:
    """``sigma_at`` gives the noise for each pixel's level, and ``typical`` is its usual size."""
    level = blur(image, NARROW)
    detail = image - blur(image, WIDE)
    sigma = sigma_at(level)
    step = sigma + np.float32(_LEAST_STEP * typical)
    above = sigma_at(level + step)
    growth = (above - sigma) * ((above + sigma) / step)
    sigma = np.sqrt(sigma**2 + (_DARK_SHARE * growth) ** 2) + np.float32(1e-4 * typical)
    fine = np.clip(image - level, -_FINE_LIMIT * sigma, _FINE_LIMIT * sigma)
    limit = _FADING_CONTRAST * sigma
    trust = limit / (limit + blur(np.maximum(np.abs(detail) - limit / 4, 0), NARROW))
    return Features(detail, fine, sigma, growth, trust)


def stacked(seen: Features, correlations: Buffer) -> Buffer:
    """The channels of each 2 x 2 block, last, from planes whose sides are even."""
    height, width = seen.detail.shape
    blocks = np.empty((height // 2, width // 2, CHANNELS), np.float32)
    planes = seen.detail, seen.fine, seen.sigma, seen.growth, correlations
    to_blocks(*map(floats, planes), blocks)
    return blocks
