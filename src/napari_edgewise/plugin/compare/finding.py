"""Finding bright nuclei or spots in two images, in the same way and with the same threshold.

These are scikit-image's standard recipes. They check a filter, and are no substitute for a
segmentation that was tuned to the specimen. Sizes are diameters, in pixels of the finest axis.
"""

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.segmentation import relabel_sequential, watershed

from ...plan.estimate import estimate_noise

NUCLEI, SPOTS = "find nuclei", "find spots"
# Nuclei are smoothed by this fraction of their size before the threshold.
_SMOOTHING = 1 / 12
# A nucleus is at least this fraction of the size across, and two centres are that far apart.
_SMALLEST = 0.5
# Parts that are thinner than this fraction of the size belong to no nucleus.
_THINNEST = 0.3
# A diffraction-limited spot is about this wide in a well sampled image.
_SPOT_SIZE = 4.0
# Noise alone exceeds this many standard deviations in about one pixel of three million.
_SPOT_SIGMAS = 5
# In an image with no noise, peaks under this fraction of the highest are ignored.
_FAINTEST_SPOT = 0.01
_SIGMAS_PER_MAD, _FWHM_PER_SIGMA = 1.4826, 2.355


def _peaks(values: np.ndarray, allowed: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Numbered local maxima. Equal ones that are close together get one number."""
    radii = np.maximum(np.rint(distance).astype(int), 1)
    peaks = allowed & (values == ndimage.maximum_filter(values, 2 * radii + 1))
    return ndimage.label(ndimage.maximum_filter(peaks, radii + 1))[0] * peaks


def _nucleus_size(image: np.ndarray, spacing: np.ndarray) -> float:
    """Estimate the nuclei's diameter from the thickest bright regions, not membranes or spots."""
    smoothed = ndimage.gaussian_filter(image, 2 / spacing)
    inside = smoothed > threshold_otsu(smoothed.ravel())
    if not inside.any():
        return _SPOT_SIZE
    # Holes make a region seem thinner, so it is measured again with the small ones filled.
    return _thickness(_filled(inside, _thickness(inside, spacing), spacing), spacing)


def _thickness(inside: np.ndarray, spacing: np.ndarray) -> float:
    depth = ndimage.distance_transform_edt(inside, spacing)[inside]
    # In a ball, the deepest hundredth of the pixels lies beyond this fraction of the radius.
    return 2 * float(np.quantile(depth, 0.99)) / (1 - 0.01 ** (1 / inside.ndim))


def _filled(inside: np.ndarray, size: float, spacing: np.ndarray) -> np.ndarray:
    """Fill the holes that are under this size, such as nucleoli."""
    holes = ndimage.label(ndimage.binary_fill_holes(inside) & ~inside)[0]
    is_small = np.bincount(holes.ravel()) < np.prod(size / spacing)
    return inside | (is_small[holes] & (holes > 0))


def _solid(inside: np.ndarray, size: float, spacing: np.ndarray) -> np.ndarray:
    """With small holes filled, and thin parts such as membranes removed."""
    inside = _filled(inside, _SMALLEST * size, spacing)
    cores = ndimage.distance_transform_edt(inside, spacing) > _THINNEST * size / 2
    near = ndimage.distance_transform_edt(~cores, spacing) <= _THINNEST * size / 2 + 1
    return inside & near & cores.any()


def _nuclei(pair: list[np.ndarray], size: float, spacing: np.ndarray) -> list[np.ndarray]:
    """Otsu's threshold, then a watershed of the distance transform to split touching nuclei."""
    smoothed = [ndimage.gaussian_filter(image, _SMOOTHING * size / spacing) for image in pair]
    threshold, found = threshold_otsu(smoothed[0].ravel()), []
    for image in smoothed:
        inside = _solid(image > threshold, size, spacing)
        depth = ndimage.distance_transform_edt(inside, spacing)
        is_deep = depth >= _SMALLEST * size / 2
        depth = ndimage.gaussian_filter(depth, _SMOOTHING * size / spacing)
        centres = _peaks(depth, is_deep, _SMALLEST * size / spacing)
        found.append(watershed(-depth, centres, mask=inside))
    return found


def _spots(pair: list[np.ndarray], size: float, spacing: np.ndarray) -> list[np.ndarray]:
    """Peaks of a difference of Gaussians that stand out from the first image's noise."""
    sigma = size / _FWHM_PER_SIGMA / spacing
    blurred = [[ndimage.gaussian_filter(image, n * sigma) for n in (1, 2)] for image in pair]
    responses = [narrow - wide for narrow, wide in blurred]
    # The noise model says how the noise grows with the intensity, and the median gives its size.
    noise = np.sqrt(estimate_noise(pair[0], axes=range(pair[0].ndim)).variance(blurred[0][0]))
    noise = np.maximum(noise, _FAINTEST_SPOT * noise.max()) if noise.any() else np.ones(1)
    noise = noise * _SIGMAS_PER_MAD * np.median(np.abs(responses[0]) / noise)
    threshold, found = np.maximum(_SPOT_SIGMAS * noise, _FAINTEST_SPOT * responses[0].max()), []
    for response in responses:
        centres = _peaks(response, response > threshold, size / 2 / spacing)
        numbers = watershed(-response, centres, mask=response > 0)
        heights = np.zeros(centres.max() + 1)
        heights[centres[centres > 0]] = response[centres > 0]
        found.append(numbers * (response >= heights[numbers] / 2))  # outlined at half the height
    return found


def find_objects(
    kind: str, pair: list[np.ndarray], size: float, spacing: np.ndarray
) -> tuple[list[np.ndarray], float]:
    """The labels of both images, and the size that was used. A size of 0 is automatic."""
    valid = np.isfinite(pair[0]) & np.isfinite(pair[1])
    if not valid.any():
        raise ValueError("These images have no valid pixels in common.")
    level = np.median(pair[0][valid])
    pair = [np.where(valid, image, level) for image in pair]
    size = size or (_SPOT_SIZE if kind == SPOTS else _nucleus_size(pair[0], spacing))
    found = (_spots if kind == SPOTS else _nuclei)(pair, size, spacing)
    return [relabel_sequential(numbers * valid)[0] for numbers in found], size


def matches(before: np.ndarray, after: np.ndarray) -> dict[int, int]:
    """Pair each object with at most one in the other image, the largest overlaps first."""
    both = (before > 0) & (after > 0)
    pairs, areas = np.unique([before[both], after[both]], axis=1, return_counts=True)
    partners, taken = dict[int, int](), set()
    for old, new in pairs[:, np.argsort(-areas, kind="stable")].T.tolist():
        if old not in partners and new not in taken:
            partners[old] = new
            taken.add(new)
    return partners
