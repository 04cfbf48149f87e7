"""Point-spread functions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.geometry import gaussian_taps
from ..plan.parameters import Number, Parameter

_MOST_PIXELS = 1 << 21
_WIDTH = Number("", 0, 100, advice="For a wider blur, bin the image.")


def _require_small(pixels: int) -> None:
    if pixels > _MOST_PIXELS:
        raise ValueError(
            f"The psf has {pixels:,} pixels, and the limit is {_MOST_PIXELS:,}. Crop it around "
            "its centre, or bin the image."
        )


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
    widths: list[Any] = list(sigma) if np.iterable(sigma) else [sigma, sigma]  # type: ignore[arg-type]
    if len(widths) not in (2, 3):
        raise ValueError(f"sigma must be one number, or one for each of 2 or 3 axes: {sigma!r}.")
    taps = [gaussian_taps(_WIDTH.check("sigma", width), 4.0) for width in widths]
    _require_small(math.prod(map(len, taps)))
    return reduce(np.multiply.outer, taps)


def defocus_psf(radius: float) -> NDArray[np.float64]:
    """Return the point-spread function of a lens out of focus: an even disk.

    Parameters
    ----------
    radius : float
        In pixels. A pixel on the rim counts by about how much of it the disk covers.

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


@dataclass(frozen=True)
class Psf(Parameter):
    def check(self, name: str, value: Any) -> Any:
        _require_small(math.prod(getattr(value, "shape", ())))
        try:
            psf = np.asarray(value).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError):
            raise TypeError(f"{name} must be an array of real numbers.") from None
        if psf.ndim not in (2, 3):
            raise ValueError(
                f"{name} must be a 2-D or 3-D array, not {psf.ndim}-D. See gaussian_psf."
            )
        if not np.isfinite(psf).all():
            raise ValueError(f"{name} holds NaN or infinite values.")
        if psf.sum() <= 0 or -psf[psf < 0].sum() > 0.3 * psf.sum():
            raise ValueError(f"{name} must be positive, apart from a little noise.")
        return psf.tolist()

    def type_name(self) -> str:
        return "array_like"

    def is_per_channel(self, value: Any) -> bool:
        return False


def centred(values: Any, ndim: int) -> NDArray[np.float64]:
    """A PSF as (z, y, x), of odd size around the pixel at ``size // 2``, with a sum of 1."""
    psf = np.maximum(np.array([[1.0]] if values is None else values, ndmin=3), 0)
    if ndim == 2 and len(psf) > 1:
        raise ValueError("The psf is 3-D, but only two axes are filtered. Filter as a volume.")
    return np.pad(psf / psf.sum(), [(0, 1 - size % 2) for size in psf.shape])
