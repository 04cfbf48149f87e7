"""Scores of an image against a clean reference."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .engine.job import require_memory
from .engine.layout import Layout, as_image

_SSIM_WINDOW = 7


def _floats(image: ArrayLike) -> NDArray[np.float64]:
    values = np.ma.filled(np.asanyarray(image).astype(np.float64), np.nan)
    values[np.isinf(values)] = np.nan
    return values


def _decibels(above: float, below: float) -> float:
    if not above or not below:
        return math.inf if above else -math.inf if below else 0.0
    return 20 * math.log10(above / below)


def _ssim(
    image: NDArray[np.float64], reference: NDArray[np.float64], layout: Layout, peak: float
) -> float:
    """The mean structural similarity of all windows that hold no missing pixel, in all planes."""
    from scipy.ndimage import maximum_filter
    from skimage.metrics import structural_similarity

    total, count, margin = 0.0, 0, _SSIM_WINDOW // 2
    for block in layout.blocks(layout.whole):
        first, second = (layout.as_zyx(array[block])[0] / peak for array in (image, reference))
        if min(first.shape) < _SSIM_WINDOW:
            return math.nan
        _, scores = structural_similarity(
            np.nan_to_num(first), np.nan_to_num(second), data_range=1, full=True
        )
        whole = ~maximum_filter(np.isnan(first + second), _SSIM_WINDOW)
        inner = scores[margin:-margin, margin:-margin][whole[margin:-margin, margin:-margin]]
        total, count = total + inner.sum(), count + inner.size
    return float(total / count) if count else math.nan


def compare(
    image: ArrayLike,
    reference: ArrayLike,
    noisy: ArrayLike | None = None,
    *,
    data_range: float | None = None,
    channel_axis: int | None = None,
) -> dict[str, float]:
    """Score an image against a clean reference. Missing pixels are left out.

    Parameters
    ----------
    image, reference : array_like
        Of the same shape and units.
    noisy : array_like, optional
        The image before it was filtered.
    data_range : float, optional
        The peak for PSNR and SSIM. By default 255 for an 8-bit reference, and otherwise the
        reference's maximum minus its minimum.
    channel_axis : int, optional
        The axis of channels. SSIM is taken in the planes of the last two other axes.

    Returns
    -------
    dict of str to float
        ``mae``, ``rmse`` and ``max_error`` in image units, ``psnr`` in dB, and ``ssim``, which is
        NaN for planes under 7 pixels across. With ``noisy``, also ``snri``: the fall of the RMSE
        in dB.

    References
    ----------
    .. [1] Z. Wang, A. C. Bovik, H. R. Sheikh and E. P. Simoncelli, "Image quality assessment: from
       error visibility to structural similarity", IEEE Transactions on Image Processing 13, 2004.

    Examples
    --------
    >>> clean = np.zeros((8, 8), np.uint8)
    >>> scores = compare(clean + 1, clean, noisy=clean + 10)
    >>> scores["rmse"], round(scores["psnr"], 1), scores["snri"]
    (1.0, 48.1, 20.0)
    """
    truth = as_image(reference)
    others = [as_image(array) for array in (image, noisy) if array is not None]
    for other in others:
        if other.shape != truth.shape:
            raise ValueError(
                f"The shapes differ: {other.shape}, and the reference's {truth.shape}."
            )
    if data_range is not None and not 0 < data_range < math.inf:
        raise ValueError(f"data_range must be positive and finite, not {data_range}.")
    layout = Layout.of(truth.shape, channel_axis=channel_axis)
    require_memory(56 * math.prod(truth.shape), "Compare a part of the images.")
    clean, arrays = _floats(truth), [_floats(other) for other in others]
    valid = ~np.isnan(sum(arrays, clean))
    if not valid.any():
        raise ValueError("The images have no valid pixel in common.")
    peak = data_range or (255.0 if truth.dtype == np.uint8 else float(np.ptp(clean[valid])) or 1.0)
    errors = [np.abs(array - clean)[valid] for array in arrays]
    rmse = [float(np.sqrt(np.mean(error**2))) for error in errors]
    scores = {
        "mae": float(errors[0].mean()),
        "rmse": rmse[0],
        "max_error": float(errors[0].max()),
        "psnr": _decibels(peak, rmse[0]),
        "ssim": _ssim(arrays[0], clean, layout, peak),
    }
    return scores if noisy is None else scores | {"snri": _decibels(rmse[1], rmse[0])}
