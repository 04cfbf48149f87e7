"""The ``psf`` keyword: an array, a description in micrometres, or a description per channel."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...plan.parameters import Parameter
from . import described
from .shapes import affordable

# Negative values that sum to more than this fraction of the total are not noise.
_MOST_NEGATIVE = 0.3
# Cropping a PSF is worth a warning if it loses more than this fraction of its total.
_MOST_LOST = 0.05


def _cropped(name: str, psf: NDArray[np.float64]) -> NDArray[np.float64]:
    shape = affordable(psf.shape)
    starts = np.array(psf.shape) // 2 - np.array(shape) // 2
    kept = psf[tuple(map(slice, starts, starts + shape))]
    if (lost := 1 - kept.sum() / psf.sum()) > _MOST_LOST:
        warnings.warn(
            f"The {name} was cropped to {' x '.join(map(str, shape))} around its centre. The "
            f"{lost:.0%} of its light that falls further out stays in the result as a haze.",
            stacklevel=2,
        )
    return kept


def _checked_array(name: str, value: object) -> list[object]:
    try:
        psf = np.asarray(value).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of real numbers.") from None
    if psf.ndim not in (2, 3):
        raise ValueError(f"{name} must be a 2-D or 3-D array, not {psf.ndim}-D. See gaussian_psf.")
    if not np.isfinite(psf).all():
        raise ValueError(f"{name} holds NaN or infinite values.")
    if psf.sum() <= 0 or -psf[psf < 0].sum() > _MOST_NEGATIVE * psf.sum():
        raise ValueError(f"{name} must be positive, apart from a little noise.")
    if (kept := _cropped(name, psf)).sum() <= 0:
        raise ValueError(f"{name} has no light near its centre, the index size // 2.")
    return kept.tolist()


@dataclass(frozen=True)
class Psf(Parameter):
    def check(self, name: str, value: object) -> list[object] | described.Description:
        if not isinstance(value, Mapping):
            return _checked_array(name, value)
        description = described.checked(name, value)
        if "values" in description:
            description["values"] = _checked_array(name, description["values"])
        return description

    def type_name(self) -> str:
        return "array_like"

    def is_per_channel(self, value: object) -> bool:
        return isinstance(value, list | tuple) and any(isinstance(each, Mapping) for each in value)


def centred(values: ArrayLike | described.Description | None, ndim: int) -> NDArray[np.float64]:
    """A PSF as (z, y, x), of odd size around the pixel at ``size // 2``, with a sum of 1."""
    if isinstance(values, dict):
        values = described.built(values, ndim)
    psf = np.maximum(np.array([[1.0]] if values is None else values, ndmin=3), 0)
    if ndim == 2 and len(psf) > 1:
        raise ValueError("The psf is 3-D, but only two axes are filtered. Filter as a volume.")
    return np.pad(psf / psf.sum(), [(0, 1 - size % 2) for size in psf.shape])
