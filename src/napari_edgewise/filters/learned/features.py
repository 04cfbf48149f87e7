"""The denoising network's inputs. The trainer calls this too, so the two cannot drift apart.

Every input is a difference of intensity, and the network has no biases. So scaling or shifting an
image scales or shifts the result. A change here needs new weights.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...kernels.convolution import to_blocks
from ...kernels.jit import Buffer, floats
from ...kernels.neighbours import difference_to_blocks

# Two Gaussian blurs, in pixels. The narrow one estimates the intensity on which the noise depends.
# The wide one is subtracted from the image, to leave its detail.
NARROW, WIDE = 1.5, 6.0
# The (y, x) lags at which the network is given the noise's correlation.
LAGS = ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1), (2, 2))
# The number of the network's inputs for each block of 2 x 2 pixels, in a plane and in a volume.
CHANNELS, VOLUME_CHANNELS, _SIGMA_CHANNEL = 16, 48, 8
# In a volume, the network also sees the planes at these distances.
DEPTHS = (-3, -2, -1, 1, 2, 3)
# The smallest standard error that is ever reported, in sigmas.
LEAST_ERROR = 0.03

# The finest detail is a second input, clipped at this many sigmas, so that a bright edge nearby
# does not swamp it.
_FINE_LIMIT = 3
# The difference from another plane is cut at this many sigmas. A larger one is of no use in
# averaging, and would print a bright object's outline on the planes beside it.
_DIFFERENCE_LIMIT = 20.0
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


@dataclass(frozen=True)
class Neighbours:
    """The ``planes`` at some ``depths``: first 0, and then those of `DEPTHS` that the volume has.

    ``correlation`` is that of the noise in adjacent planes.
    """

    depths: list[int]
    planes: list[Buffer]
    correlation: float


def stacked(inputs: Features, correlations: Buffer, neighbours: Neighbours | None = None) -> Buffer:
    """The inputs by (row, column, channel) of 2 x 2 blocks, from planes whose sides are even.

    The channels for neighbours come last, and are 0 for a plane that does not exist. So a single
    image can leave them out, and takes no time for them.
    """
    height, width = inputs.detail.shape
    count = VOLUME_CHANNELS if neighbours else CHANNELS
    blocks = np.zeros((height // 2, width // 2, count), np.float32)
    detail, fine, sigma, slope = map(
        floats, (inputs.detail, inputs.fine, inputs.sigma, inputs.variance_slope)
    )
    to_blocks(detail, fine, sigma, slope, floats(correlations), blocks)
    if neighbours:
        (own, *others), rho = map(floats, neighbours.planes), neighbours.correlation
        for depth, other in zip(neighbours.depths[1:], others, strict=True):
            first = CHANNELS + 4 * DEPTHS.index(depth)
            difference_to_blocks(other, own, sigma, _DIFFERENCE_LIMIT, blocks, first)
        numbers = floats([*(depth in neighbours.depths for depth in DEPTHS), rho, rho**2])
        np.multiply(blocks[..., _SIGMA_CHANNEL, None], numbers, out=blocks[..., -len(numbers) :])
    return blocks
