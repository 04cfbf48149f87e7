"""Simple point-spread functions, in pixels."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import gaussian_taps
from ...plan.parameters import Number

# A PSF's size is limited, as it is stored with every result and every thread holds its transform.
MOST_PIXELS = 1 << 21
# A Gaussian's full width at half maximum, in standard deviations.
FULL_WIDTH = math.sqrt(8 * math.log(2))
_WIDTH = Number("", 0, 100, advice="For a wider blur, bin the image.")


def require_small(pixels: int) -> None:
    if pixels > MOST_PIXELS:
        raise ValueError(
            f"The psf has {pixels:,} pixels, and the limit is {MOST_PIXELS:,}. Crop it around "
            "its centre, or bin the image."
        )


def affordable(shape: Sequence[int]) -> tuple[int, ...]:
    """The shape with its longest sides shortened to an odd length, until it is within the limit."""
    longest = max(shape) | 1
    while math.prod(min(side, longest) for side in shape) > MOST_PIXELS:
        longest -= 2
    return tuple(min(side, longest) for side in shape)


def gaussian_psf(sigma: float | Sequence[float]) -> NDArray[np.float64]:
    """Return a Gaussian point-spread function, cut at four standard deviations.

    Parameters
    ----------
    sigma : float or sequence of float
        Standard deviation in pixels: one number for a round 2-D blur, or one for each axis.

    Returns
    -------
    ndarray
        Of odd size, with a sum of 1.

    Examples
    --------
    >>> gaussian_psf(2).shape, gaussian_psf((1, 2, 2)).shape
    ((17, 17), (9, 17, 17))
    """
    widths: list[object] = list(sigma) if np.iterable(sigma) else [sigma, sigma]  # type: ignore[arg-type]
    if len(widths) not in (2, 3):
        raise ValueError(f"sigma must be one number, or one for each of 2 or 3 axes: {sigma!r}.")
    taps = [gaussian_taps(_WIDTH.check("sigma", width), 4.0) for width in widths]
    require_small(math.prod(map(len, taps)))
    return reduce(np.multiply.outer, taps)


def defocus_psf(radius: float) -> NDArray[np.float64]:
    """Return the point-spread function of a lens out of focus: a uniform disk.

    Parameters
    ----------
    radius : float
        In pixels. A pixel on the rim is weighted by about how much of it the disk covers.

    Returns
    -------
    ndarray
        2-D, of odd size, with a sum of 1.

    Examples
    --------
    >>> defocus_psf(3).shape
    (7, 7)
    """
    radius = _WIDTH.check("radius", radius)
    half = math.ceil(radius - 0.5)
    distance = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1])
    disk = np.clip(radius + 0.5 - distance, 0, 1)
    return disk / disk.sum()
