"""Arithmetic of the denoising network's inputs, each in one sweep where NumPy would take many.

filters/learned/features.py explains the numbers.
"""

import numpy as np

from .jit import Buffer, kernel


@kernel
def slope_and_floor(
    sigma: Buffer, above: Buffer, least_step: float, dark: float, least: float
) -> None:
    """In place, turn the sigma one step ``above`` the level into the variance's slope.

    Then raise ``sigma`` by ``dark`` photons, in quadrature, and by ``least``.
    """
    for i in range(len(sigma)):
        slope = (above[i] - sigma[i]) * ((above[i] + sigma[i]) / (sigma[i] + least_step))
        above[i], sigma[i] = slope, np.sqrt(sigma[i] * sigma[i] + (dark * slope) ** 2) + least


@kernel
def split_detail(
    image: Buffer,
    narrow: Buffer,
    wide: Buffer,
    sigma: Buffer,
    most: float,
    high: float,
    excess: Buffer,
) -> None:
    """In place, turn two blurs into the image's differences from them, the first cut at ``most``.

    ``excess`` is by how much the second exceeds ``high``. Both limits are in sigmas.
    """
    for i in range(len(image)):
        narrow[i] = min(max(image[i] - narrow[i], -most * sigma[i]), most * sigma[i])
        wide[i] = image[i] - wide[i]
        excess[i] = max(abs(wide[i]) - high * sigma[i], np.float32(0))


@kernel
def squared_difference(plane: Buffer, own: Buffer, variance_slope: Buffer, target: Buffer) -> None:
    """The squared difference, less the extra noise variance of ``plane`` where it is brighter."""
    for i in range(len(own)):
        target[i] = (plane[i] - own[i]) * (plane[i] - own[i] - variance_slope[i])


@kernel
def add_plane(
    plane: Buffer, own: Buffer, squares: Buffer, sigma: Buffer, numbers: Buffer, sums: Buffer
) -> None:
    """Weight a plane by its mean squared differences from ``own``, and add it to the ``sums``.

    The weights replace the ``squares``.
    ``numbers`` are: the squares that noise alone gives, in variances; the multiple of those up to
    which the weight is 1; the further rise that halves it; and the correlation between planes.
    ``sums`` are: the weighted differences, the weights, their variance, and the last weight.
    """
    expected, alike, halving, rho = numbers[0], numbers[1], numbers[2], numbers[3]
    changes, total, variance, previous = sums[0], sums[1], sums[2], sums[3]
    for i in range(len(own)):
        excess = max(squares[i] / (expected * sigma[i] * sigma[i]) - alike, np.float32(0)) / halving
        squares[i] = np.float32(1) / (np.float32(1) + excess * excess)
    for i in range(len(own)):
        changes[i] += squares[i] * (plane[i] - own[i])
    for i in range(len(own)):
        total[i] += squares[i]
        variance[i] += squares[i] * (squares[i] + (rho + rho) * previous[i])
        previous[i] = squares[i]
