"""A point-spread function from an image of beads, and its resampling to other voxels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .shapes import affordable

Floats = NDArray[np.floating]

# The search holds a few copies of the image, and a few beads are enough.
_MOST_PIXELS = 1 << 26
# An array with no longer side has no room for a background. It is the PSF itself, unless this share
# of its light is a pedestal, as in a bead that was cropped with the camera's offset.
_SMALL_SIDE, _MOST_SMALL_PEDESTAL = 7, 0.2
# A finished PSF is moved if its core lies more than this many pixels off the centre.
_OFF_CENTRE = 0.75
# A finished PSF has under this share of its light in a pedestal, or in negative noise.
_MOST_PEDESTAL = 0.05
# The pedestal's height is this quantile.
_PEDESTAL_QUANTILE = 0.05
# A bead stands this many standard deviations of the smoothed noise above the background...
_LEAST_HEIGHT = 8
# ...and has this share of the brightest one's height, which the rings of a bead have not.
_LEAST_SHARE = 0.15
# A spot whose brightest neighbour has under this share of its height is a hot pixel.
_HOT_SHARE = 0.1
# Spots are sought again this many widths from the bright ones, in case those are all clumps. The
# fainter ones count if they are narrower, and at least the second number.
_BEYOND_RINGS, _LEAST_FAINT = 4, 3
# The values at which cameras saturate.
_CEILINGS = tuple(2**bits - 1 for bits in (8, 10, 11, 12, 14, 15, 16))
# A spot with this many times the usual height or width is a clump of beads.
_CLUMP_HEIGHT, _CLUMP_WIDTH = 1.7, 1.35
# So is one that differs from the median bead this many times as much as is usual.
_ODD_SHAPE = 2.0
# The cut-out reaches this many widths at half height: the most that leaves half the beads alone.
_REACHES = (6.0, 4.0, 3.0, 2.0, 1.5)
# Averaging more of them gains nothing.
_MOST_BEADS = 200
# Beads light under this share of the image to a tenth of their height. A specimen lights more.
_MOST_LIT = 0.25
# The average is kept where it stands this many standard deviations above its smoothed noise.
_LEAST_TAIL = 3.0
# The median absolute value of a standard normal variable.
_NORMAL_MEDIAN = 0.6745

_ADVICE = (
    "The psf image must show one or several small, separate beads, with an even background of "
    "several bead widths around them."
)


def _is_finished(image: Floats) -> bool:
    """Whether it is a PSF already: one spot near the centre, on nothing."""
    from scipy import ndimage

    if max(image.shape) <= _SMALL_SIDE:
        is_kernel = np.ptp(image) == 0 or np.isclose(image.sum(), 1, 0.01)
        if is_kernel or image.min() * image.size <= _MOST_SMALL_PEDESTAL * image.sum():
            return True
        raise ValueError(
            "The psf image is too small to tell a bead from its background. Crop it wider, or if "
            "it is a finished PSF, scale it to a sum of 1."
        )
    pedestal = abs(np.quantile(image, _PEDESTAL_QUANTILE)) * image.size
    if max(pedestal, -image[image < 0].sum()) >= _MOST_PEDESTAL * image.sum():
        return False
    spots, count = ndimage.label(image > _LEAST_SHARE * image.max(), np.ones((3,) * image.ndim))
    box = ndimage.find_objects(spots)[0]
    return count == 1 and all(
        part.start - side // 8 <= side // 2 < part.stop + side // 8
        for part, side in zip(box, image.shape, strict=True)
    )


def _recentred(psf: Floats) -> Floats:
    """Padded so that its core is in the middle, or else it would shift the restored image."""
    from scipy import ndimage

    core = np.maximum(psf - psf.max() / 2, 0)
    if not core.any():
        return psf
    offsets = np.array(ndimage.center_of_mass(core)) - np.array(psf.shape) // 2
    shifts = np.where(np.abs(offsets) > _OFF_CENTRE, offsets.round(), 0).astype(int)
    return np.pad(psf, [(max(-2 * shift, 0), max(2 * shift, 0)) for shift in shifts])


def _scatter(values: Floats) -> float:
    return float(np.median(np.abs(values - np.median(values)))) / _NORMAL_MEDIAN


def _window(place: Any, radii: Any) -> tuple[slice, ...]:
    return tuple(slice(max(at - r, 0), at + r + 1) for at, r in zip(place, radii, strict=True))


def _beside(axis: int, ndim: int) -> NDArray[np.bool_]:
    return np.array([True, False, True]).reshape([3 if each == axis else 1 for each in range(ndim)])


def _without_hot_pixels(light: Floats) -> Floats:
    from scipy import ndimage

    around = np.ones((3,) * light.ndim, bool)
    around[(1,) * light.ndim] = False
    beside = ndimage.maximum_filter(light, footprint=around, mode="mirror")
    hot = (beside < _HOT_SHARE * light) & (light > _LEAST_HEIGHT * _scatter(light))
    light = np.where(hot, beside, light)
    # Hot pixels in a row are thin across it. Faint ones are left, as they may be a bead's photons.
    across = np.sort(
        [
            ndimage.maximum_filter(light, footprint=_beside(axis, light.ndim), mode="mirror")
            for axis in range(light.ndim)
        ],
        axis=0,
    )[-2]
    least = max(_LEAST_HEIGHT * _scatter(light), _LEAST_SHARE * light.max())
    return np.where((across < _HOT_SHARE * light) & (light > least), across, light)


def _widths(smooth: Floats, place: NDArray[np.int64]) -> list[float]:
    """A spot's width at half its height, along each axis."""
    widths, half = [], smooth[tuple(place)] / 2
    for axis, at in enumerate(place):
        line, width = smooth[(*place[:axis], slice(None), *place[axis + 1 :])], 0.0
        for side in line[at:], line[at::-1]:
            end = int(np.argmax(np.append(side, 0) < half))
            last, under = side[end - 1], side[end] if end < len(side) else 0
            width += end - 1 + (last - half) / (last - under)
        widths.append(width)
    return widths


def _spots(smooth: Floats, allowed: NDArray[np.bool_]) -> tuple[NDArray[np.int64], Floats]:
    """The place and widths of each spot where they are allowed, the brightest first."""
    from scipy import ndimage

    is_peak = (smooth == ndimage.maximum_filter(smooth, 3)) & allowed
    least = max(_LEAST_HEIGHT * _scatter(smooth), _LEAST_SHARE * smooth[is_peak].max(initial=0))
    peaks = np.argwhere(is_peak & (smooth > least))
    peaks = peaks[np.argsort(-smooth[tuple(peaks.T)], kind="stable")]
    places: list[NDArray[np.int64]] = []
    widths = []
    while len(peaks) and len(places) < _MOST_BEADS:
        places.append(peaks[0])
        widths.append(_widths(smooth, peaks[0]))
        # Noise gives a wide spot several peaks.
        peaks = peaks[(np.abs(peaks - peaks[0]) > widths[-1]).any(axis=1)]
    return np.array(places), np.array(widths)


def _candidates(smooth: Floats) -> tuple[NDArray[np.int64], Floats]:
    """The bright spots, and the fainter ones too if the bright ones are clumps beside them."""
    places, widths = _spots(smooth, elsewhere := np.ones(smooth.shape, bool))
    if not len(places) or np.mean(smooth > smooth.max() / 10) > _MOST_LIT:
        raise ValueError(f"No bead was found. {_ADVICE}")
    for place, width in zip(places, widths, strict=True):
        elsewhere[_window(place, np.ceil(_BEYOND_RINGS * width).astype(int))] = False
    faint, narrow = _spots(smooth, elsewhere)
    if len(faint) >= max(_LEAST_FAINT, len(places)):
        ratios = np.median(widths, axis=0) / np.median(narrow, axis=0)
        if np.median(ratios) > _CLUMP_WIDTH:
            return np.concatenate([places, faint]), np.concatenate([widths, narrow])
    return places, widths


def _is_saturated(
    image: NDArray[Any], places: NDArray[np.int64], widths: Floats
) -> NDArray[np.bool_]:
    """A clipped bead looks wider than it is. By symmetry alone, 2 x 2 (x 2) pixels can tie."""
    top = image.max()
    most = 1 if top in _CEILINGS else 2**image.ndim
    windows = map(_window, places, np.ceil(widths).astype(int))
    return np.array([np.sum(image[window] == top) > most for window in windows])


def _chosen(smooth: Floats, image: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The beads that are single, alone, whole and unsaturated, and the radii of their cut-outs."""
    places, widths = _candidates(smooth)
    if not (single := ~_is_saturated(image, places, widths)).any():
        raise ValueError(
            "The beads are saturated, and so look too wide. Image them with less light."
        )
    heights = smooth[tuple(places.T)]
    width = np.quantile(widths[single], 0.5, axis=0, method="lower")
    single &= heights <= _CLUMP_HEIGHT * np.quantile(heights[single], 0.5, method="lower")
    single &= (widths <= _CLUMP_WIDTH * width).all(axis=1)
    room = np.minimum(places, np.array(smooth.shape) - 1 - places)
    single &= (room >= width).all(axis=1)
    gaps = np.abs(places[:, None] - places)
    for reach in _REACHES if single.any() else ():
        fitting = np.quantile(room[single], 0.5, axis=0, method="lower")
        radii = np.minimum(np.ceil(reach * width), fitting).astype(int)
        alone = (gaps < radii + width).all(axis=2).sum(axis=1) == 1
        good = single & alone & (room >= radii).all(axis=1)
        if good.sum() >= (1 if reach == _REACHES[-1] else single.sum() / 2):
            return places[good], radii
    raise ValueError(f"Every bead touches another or the border. {_ADVICE}")


def _centred_cut(light: Floats, smooth: Floats, place: Any, radii: Any) -> Floats:
    """The bead, moved by a fraction of a pixel so that its bright core is in the middle."""
    from scipy import ndimage

    window = _window(place, radii)
    core = np.maximum(smooth[window] - smooth[tuple(place)] / 2, 0)
    offset = np.array(ndimage.center_of_mass(core)) - radii
    return ndimage.shift(light[window].astype(np.float64), -offset, mode="nearest")


def _alike(cuts: Floats) -> Floats:
    """Without those whose shape stands out, as two beads that passed for one do."""
    shapes = cuts.reshape(len(cuts), -1)
    shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
    distances = np.linalg.norm(shapes - np.median(shapes, axis=0), axis=1)
    return cuts[distances <= _ODD_SHAPE * np.median(distances)]


def psf_from_beads(image: Any) -> tuple[NDArray[np.float64], int]:
    """The mean bead without its background, and how many went into it.

    An image that is a PSF already is only centred, and has a count of 0.
    """
    from scipy import ndimage

    shape = [side for side in image.shape if side > 1]
    if len(shape) > 3 or np.prod(shape, dtype=float) > _MOST_PIXELS:
        raise ValueError(
            f"The psf image has the shape {tuple(image.shape)}. Crop it to a plane or a volume "
            "of one channel, around a few beads."
        )
    image = np.asarray(image[...]).reshape(shape if len(shape) > 1 else image.shape[-2:])
    if not np.isfinite(image).all():
        raise ValueError("The psf image holds NaN or infinite values.")
    if _is_finished(light := image.astype(np.float32)):
        return _recentred(image.astype(np.float64)).astype(np.float64), 0
    light = _without_hot_pixels(light - np.median(light))
    smooth = ndimage.gaussian_filter(light, 1)
    # Counts are whole numbers, so their own median can be half a count off.
    level, noise = np.median(smooth), _scatter(smooth)
    light, smooth = light - level, smooth - level
    places, radii = _chosen(smooth, image)
    cuts = _alike(np.array([_centred_cut(light, smooth, place, radii) for place in places]))
    mean = cuts.mean(axis=0)
    # Clipping the noise around the bead would leave a pedestal, which can outweigh the bead.
    clear = ndimage.gaussian_filter(mean, 1) > _LEAST_TAIL * noise / len(cuts) ** 0.5
    parts, _ = ndimage.label(clear)
    psf = np.maximum(mean, 0) * (parts == parts[tuple(radii)])
    kept = np.abs(np.argwhere(psf) - radii).max(axis=0)
    return psf[_window(radii, kept)] / psf.sum(), len(cuts)


def resampled(psf: NDArray[np.float64], ratios: Sequence[float]) -> NDArray[np.float64]:
    """On voxels that are ``ratios`` times as large, each holding the light that falls on it."""
    from scipy.interpolate import CubicSpline

    sides = [2 * int(np.ceil(n / 2 / r - 0.5)) + 1 for n, r in zip(psf.shape, ratios, strict=True)]
    sides = list(affordable(sides))
    # Shrink first, so that no step on the way is larger than the start or the end.
    for axis in np.argsort(ratios)[::-1].tolist():
        length, ratio = psf.shape[axis], ratios[axis]
        if np.isclose(ratio, 1, 0.01):
            continue
        totals = np.insert(np.cumsum(psf, axis), 0, 0, axis)
        edges = np.arange(length + 1) - length // 2 - 0.5
        wanted = (np.arange(sides[axis] + 1) - sides[axis] / 2) * ratio
        psf = np.diff(CubicSpline(edges, totals, axis)(wanted.clip(edges[0], edges[-1])), axis=axis)
    return np.maximum(psf, 0)
