"""The denoising network's inputs. The trainer calls this too, so the two cannot drift apart.

Every input is a difference of intensity, and the network has no biases. So scaling or shifting an
image scales or shifts the result. A change here needs new weights.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...kernels import features as sweeps
from ...kernels.blocks import plane_to_blocks, volume_to_blocks
from ...kernels.jit import Buffer, floats
from ...networks.unet import Window
from ...noise.statistics import Floats

Blur = Callable[[Buffer, float], Buffer]

# Gaussian blurs, in pixels. NARROW estimates the intensity on which the noise depends. WIDE is
# subtracted from the image, to leave its detail. Two planes are compared over COMPARED.
NARROW, WIDE, COMPARED = 1.5, 6.0, 2.0
# The (y, x) lags at which the network is given the noise's correlation, from a table of this side.
LAGS, TABLE_SIDE = ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1), (2, 2)), 9
# The number of the network's inputs for each block of 2 x 2 pixels, in a plane and in a volume.
CHANNELS, VOLUME_CHANNELS = 16, 48
# In a volume, the network sees the planes at these distances.
DEPTHS = range(-3, 4)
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
# Another plane counts in full in the merged plane until its squared difference is _ALIKE times what
# noise explains. Its weight halves once that ratio has risen by _HALVING.
_ALIKE, _HALVING = 1.2, 0.33
# The noise's power spectrum is averaged over this many rings, of this width in cycles a pixel.
_RINGS, _RING_WIDTH, _FREQUENCIES = 8, 0.05, np.linspace(0, 0.5, 26)


@dataclass(frozen=True)
class Features:
    """The network's output is added to ``merged``, which in a single plane is the image itself.

    ``sigma`` is the image's noise. In a volume, ``merged`` holds the fraction ``noise_left`` of it.
    ``variance_slope`` is the noise variance per unit of intensity: the detector's gain.
    ``fade`` multiplies the network's output. It is near 1 except beside very bright structures.
    """

    merged: Buffer
    detail: Buffer
    fine: Buffer
    sigma: Buffer
    variance_slope: Buffer
    noise_left: Buffer
    fade: Buffer


@dataclass(frozen=True)
class Neighbours:
    """The ``planes`` at those of `DEPTHS` that a volume has, and their noise's correlation."""

    depths: range
    planes: Buffer
    correlation: float


def features(
    image: Buffer,
    blur: Blur,
    sigma_at: Callable[[Buffer], Buffer],
    typical: float,
    neighbours: Neighbours | None = None,
) -> Features:
    """``sigma_at`` gives the noise at each intensity, and ``typical`` is its usual value."""

    def noise_at(level: Buffer) -> tuple[Buffer, Buffer]:
        sigma = sigma_at(level)
        least_step = np.float32(_LEAST_STEP * typical)
        slope = sigma_at(level + (sigma + least_step))
        sweeps.slope_and_floor(
            *_flat(sigma, slope), least_step, *floats([_DARK_PHOTONS, 1e-4 * typical])
        )
        return sigma, slope

    noise_left = floats([])
    if neighbours:
        image, noise_left = _merged(neighbours, blur, *noise_at(blur(image, NARROW)))
    fine, detail, excess = blur(image, NARROW), blur(image, WIDE), np.empty_like(image, order="C")
    sigma, variance_slope = noise_at(fine)
    limits = floats([_FINE_LIMIT, _FADING_CONTRAST / 4])
    sweeps.split_detail(floats(image).ravel(), *_flat(fine, detail, sigma), *limits, *_flat(excess))
    fade = _FADING_CONTRAST * sigma
    fade /= np.add(blur(excess, NARROW), fade, out=excess)
    return Features(image, detail, fine, sigma, variance_slope, noise_left, fade)


def _flat(*planes: Buffer) -> list[Buffer]:
    """Views for a kernel to write to. The trainer's planes have two axes, and buffers one."""
    return [np.frombuffer(each, np.float32) for each in planes]


def _merged(
    neighbours: Neighbours, blur: Blur, sigma: Buffer, variance_slope: Buffer
) -> tuple[Buffer, Buffer]:
    """The mean of the planes, each weighted by its likeness to the middle one, and its noise left.

    A small network is poor at such products of a weight and a difference, so they are made here.
    """
    own, rho = neighbours.planes[neighbours.depths.index(0)], neighbours.correlation
    sums, squares = np.zeros((4, own.size), np.float32), np.empty_like(own)
    for depth, plane in zip(neighbours.depths, neighbours.planes, strict=True):
        sweeps.squared_difference(*_flat(plane, own, variance_slope, squares))
        means = blur(squares, COMPARED) if depth else squares
        numbers = floats([2 * (1 - rho ** max(depth**2, 1)), _ALIKE, _HALVING, rho])
        sweeps.add_plane(*_flat(plane, own, means, sigma), numbers, sums)
    changes, total, variance, _ = sums.reshape(4, *own.shape)
    return own + changes / total, np.sqrt(variance) / total


def description(table: Floats) -> Buffer:
    """Six numbers that stand for the noise's autocorrelation, which is a table by lag.

    The last, in place of the last of `LAGS`, says how much the noise lacks coarse frequencies. That
    of CT does, so a faint, wide lesion there cannot be noise.
    """
    # The power spectrum is the cosine transform of the autocorrelation, which is symmetric.
    lags = np.arange(len(table))
    cosines = np.cos(2 * np.pi * np.outer(_FREQUENCIES, lags)) * np.where(lags, 2, 1)
    power = np.einsum("ui,iv->uv", cosines, np.einsum("ij,vj->iv", table, cosines))
    ring = (np.hypot(_FREQUENCIES, _FREQUENCIES[:, None]) / _RING_WIDTH).astype(int).ravel()
    means = (np.bincount(ring, power.ravel()) / np.bincount(ring))[:_RINGS]
    lack = np.clip(1 - means[0] / means.max(), 0, 1)
    return floats([*(table[lag] for lag in LAGS[:-1]), 2 * lack])


def stacked(
    inputs: Features, noise: Buffer, neighbours: Neighbours | None, window: Window
) -> Buffer:
    """The inputs on a window of their planes, by (row, column, channel) of 2 x 2 blocks.

    ``noise`` is its `description`. The channels for a volume come last, and are 0 for a plane that
    does not exist. So a single image can leave them out, and takes no time for them.
    """
    blocks = np.zeros((*window.blocks, VOLUME_CHANNELS if neighbours else CHANNELS), np.float32)
    merged, detail, fine, sigma, slope, left, _ = (floats(x).ravel() for x in vars(inputs).values())
    plane_to_blocks(window.numbers, detail, fine, sigma, slope, left, floats(noise), blocks)
    if neighbours:
        depths, most = np.array(neighbours.depths, np.int64), DEPTHS[-1]
        planes = floats(neighbours.planes).reshape(len(depths), -1)
        numbers = floats([1, neighbours.correlation, -depths[0] / most, depths[-1] / most])
        reading = window.numbers, planes, CHANNELS + 4 * (depths + most), merged, sigma
        volume_to_blocks(*reading, _DIFFERENCE_LIMIT, numbers, blocks)
    return blocks
