"""A point-spread function from an image of beads, and its resampling to other voxels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...defects.outliers import replace_outliers
from ...engine.geometry import Geometry
from ...engine.job import Job, Output
from ...engine.layout import Layout
from ...engine.steps import chain
from ...plan.estimate import estimate_noise
from .shapes import affordable

Floats = NDArray[np.floating]
Integers = NDArray[np.integer]

# The search holds a few copies of the image, and a few beads are enough.
_MOST_PIXELS = 1 << 26
# An array with no side over _SMALL_SIDE has no room for a background. It is taken for the PSF
# itself, unless over _MOST_SMALL_OFFSET of its sum is an offset, as in a tightly cropped bead.
_SMALL_SIDE, _MOST_SMALL_OFFSET = 7, 0.2
# A finished PSF is recentred if its core lies more than this many pixels off the centre.
_OFF_CENTRE = 0.75
# In a finished PSF, a constant offset or negative noise makes up under this fraction of the sum.
_MOST_OFFSET = 0.05
# The offset is estimated as this quantile.
_OFFSET_QUANTILE = 0.05
# A bead's peak is at least this many standard deviations of the smoothed noise.
_LEAST_HEIGHT = 8
# It is also at least this fraction of the highest peak, which rules out diffraction rings.
_LEAST_FRACTION = 0.15
# The bright spots may all be clumps, so fainter ones are sought _BEYOND_RINGS widths from them.
# Those are used if they are narrower, at least as numerous, and at least _LEAST_FAINT.
_BEYOND_RINGS, _LEAST_FAINT = 4, 3
# The values at which cameras saturate.
_CEILINGS = tuple(2**bits - 1 for bits in (8, 10, 11, 12, 14, 15, 16))
# A spot with this many times the median height or width is a clump of beads.
_CLUMP_HEIGHT, _CLUMP_WIDTH = 1.7, 1.35
# So is a spot whose shape is this many times further from the median bead's than is usual.
_ODD_SHAPE = 2.0
# Radii of the crop around each bead, in widths at half maximum. The largest is taken at which half
# of the beads have no other in their crop.
_REACHES = (6.0, 4.0, 3.0, 2.0, 1.5)
# Averaging more beads gains nothing.
_MOST_BEADS = 200
# With beads, under this fraction of the pixels exceed a tenth of the peak. A specimen has more.
_MOST_LIT = 0.25
# The mean bead is kept where it exceeds this many standard deviations of its smoothed noise.
_LEAST_TAIL = 3.0
# The median absolute value of a standard normal variable.
_NORMAL_MEDIAN = 0.6745

_ADVICE = (
    "The psf image must show one or several small, separate beads, with a flat background of "
    "several bead widths around them."
)


def _is_finished(image: Floats) -> bool:
    """Whether it is a PSF already: one spot near the centre, with no background."""
    from scipy import ndimage

    if max(image.shape) <= _SMALL_SIDE:
        is_kernel = np.ptp(image) == 0 or np.isclose(image.sum(), 1, 0.01)
        if is_kernel or image.min() * image.size <= _MOST_SMALL_OFFSET * image.sum():
            return True
        raise ValueError(
            "The psf image is too small to tell a bead from its background. Crop it wider, or if "
            "it is a finished PSF, scale it to a sum of 1."
        )
    offset = abs(np.quantile(image, _OFFSET_QUANTILE)) * image.size
    if max(offset, -image[image < 0].sum()) >= _MOST_OFFSET * image.sum():
        return False
    spots, count = ndimage.label(image > _LEAST_FRACTION * image.max(), np.ones((3,) * image.ndim))
    box = ndimage.find_objects(spots)[0]
    return count == 1 and all(
        part.start - side // 8 <= side // 2 < part.stop + side // 8
        for part, side in zip(box, image.shape, strict=True)
    )


def _recentred(psf: Floats) -> Floats:
    """The PSF, padded so that its core is in the middle. Otherwise it would shift the result."""
    from scipy import ndimage

    core = np.maximum(psf - psf.max() / 2, 0)
    if not core.any():
        return psf
    offsets = np.array(ndimage.center_of_mass(core)) - np.array(psf.shape) // 2
    shifts = np.where(np.abs(offsets) > _OFF_CENTRE, offsets.round(), 0).astype(int)
    return np.pad(psf, [(max(-2 * shift, 0), max(2 * shift, 0)) for shift in shifts])


def _robust_sigma(values: Floats) -> float:
    return float(np.median(np.abs(values - np.median(values)))) / _NORMAL_MEDIAN


def _window(place: Integers, radii: Integers) -> tuple[slice, ...]:
    return tuple(slice(max(at - r, 0), at + r + 1) for at, r in zip(place, radii, strict=True))


def _without_hot_pixels(signal: Floats) -> Floats:
    layout = Layout.of(signal.shape, None, None, None)
    stage = chain(
        replace_outliers("isolated", "likely", estimate_noise(signal), Geometry.of(layout))
    )
    job = Job(layout, [stage], {"image": Output(signal.dtype)})
    return job.run(signal, layout.whole, layout.whole, 1)["image"]


def _widths(smooth: Floats, place: Integers) -> list[float]:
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


def _spots(smooth: Floats, allowed: NDArray[np.bool_]) -> tuple[Integers, Floats]:
    """The place and widths of each spot where they are allowed, the brightest first."""
    from scipy import ndimage

    is_peak = (smooth == ndimage.maximum_filter(smooth, 3)) & allowed
    least = max(
        _LEAST_HEIGHT * _robust_sigma(smooth), _LEAST_FRACTION * smooth[is_peak].max(initial=0)
    )
    peaks = np.argwhere(is_peak & (smooth > least))
    peaks = peaks[np.argsort(-smooth[tuple(peaks.T)], kind="stable")]
    places: list[Integers] = []
    widths = []
    while len(peaks) and len(places) < _MOST_BEADS:
        places.append(peaks[0])
        widths.append(_widths(smooth, peaks[0]))
        # Noise gives a wide spot several peaks.
        peaks = peaks[(np.abs(peaks - peaks[0]) > widths[-1]).any(axis=1)]
    return np.array(places), np.array(widths)


def _candidates(smooth: Floats) -> tuple[Integers, Floats]:
    """The bright spots. If fainter ones show that those are clumps, the fainter ones too."""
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


def _is_saturated(image: NDArray[np.number], places: Integers, widths: Floats) -> NDArray[np.bool_]:
    """Which beads are clipped. By symmetry alone, 2 x 2 (x 2) pixels can share the maximum."""
    top = image.max()
    most = 1 if top in _CEILINGS else 2**image.ndim
    windows = map(_window, places, np.ceil(widths).astype(int))
    return np.array([np.sum(image[window] == top) > most for window in windows])


def _chosen(smooth: Floats, image: NDArray[np.number]) -> tuple[Integers, Integers]:
    """The beads that are single, alone, whole and unsaturated, and the radii of their crops."""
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


def _centred_cut(signal: Floats, smooth: Floats, place: Integers, radii: Integers) -> Floats:
    """The bead, moved by a fraction of a pixel so that its bright core is in the middle."""
    from scipy import ndimage

    window = _window(place, radii)
    core = np.maximum(smooth[window] - smooth[tuple(place)] / 2, 0)
    offset = np.array(ndimage.center_of_mass(core)) - radii
    return ndimage.shift(signal[window].astype(np.float64), -offset, mode="nearest")


def _alike(cuts: Floats) -> Floats:
    """The crops without those of an unusual shape, such as two beads that were taken for one."""
    shapes = cuts.reshape(len(cuts), -1)
    shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
    distances = np.linalg.norm(shapes - np.median(shapes, axis=0), axis=1)
    return cuts[distances <= _ODD_SHAPE * np.median(distances)]


def psf_from_beads(image: Any) -> tuple[NDArray[np.float64], int]:
    """The mean bead without its background, and how many went into it.

    The image may be lazy. One that is a PSF already is only centred, and has a count of 0.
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
    if _is_finished(signal := image.astype(np.float32)):
        return _recentred(image.astype(np.float64)).astype(np.float64), 0
    signal = _without_hot_pixels(signal - np.median(signal))
    smooth = ndimage.gaussian_filter(signal, 1)
    # The median of integer counts can be half a count off, so take that of the smoothed image.
    level, noise = np.median(smooth), _robust_sigma(smooth)
    signal, smooth = signal - level, smooth - level
    places, radii = _chosen(smooth, image)
    cuts = _alike(np.array([_centred_cut(signal, smooth, place, radii) for place in places]))
    mean = cuts.mean(axis=0)
    # Clipping the noise around the bead would leave an offset, whose sum can exceed the bead's.
    clear = ndimage.gaussian_filter(mean, 1) > _LEAST_TAIL * noise / len(cuts) ** 0.5
    parts, _ = ndimage.label(clear)
    psf = np.maximum(mean, 0) * (parts == parts[tuple(radii)])
    kept = np.abs(np.argwhere(psf) - radii).max(axis=0)
    return psf[_window(radii, kept)] / psf.sum(), len(cuts)


def resampled(psf: NDArray[np.float64], ratios: Sequence[float]) -> NDArray[np.float64]:
    """The PSF on voxels that are ``ratios`` times as large. Resampling conserves its flux."""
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
