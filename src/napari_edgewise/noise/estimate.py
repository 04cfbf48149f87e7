"""Estimating a noise model from an image alone. docs/noise.md tells the method to users.

1. ``engine.mosaic`` picks windows in a few planes.
2. ``readings`` has a network read the noise of each 8 x 8 block there.
3. ``fit`` explains those readings by a function of level, a noise map and a per-plane scale.
4. ``correlation`` pools the correlations that the network read.

The benchmarks ``random_images``, ``quality`` and ``reports`` judge the numbers in all four.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.layout import extent
from ..engine.mosaic import Mosaic, windows_in
from ..engine.resampling import Enlargement
from ..engine.sample import Sample
from ..networks.block_features import BLOCK, MARGIN
from .correlation import with_correlation
from .enlargement import interpolated_pixels, repeated_pixels
from .fit import fit
from .model import NoiseModel, with_enlargement
from .readings import Reading, pooled, read_plane
from .statistics import NORMAL_MEDIAN, Floats, mixed_differences
from .variance_function import Curve, Steps

# A first, quick estimate reads a quarter of the windows. All are read if it finds a noise map, a
# correlation over _CORRELATED, or blocks whose weights add up to under _ENOUGH_WEIGHT.
_CORRELATED, _ENOUGH_WEIGHT = 0.4, 4000
# In a stack with at most this many pixels, a small window of every plane is checked for a sudden
# change of the noise.
_GLANCED_PIXELS = 1 << 21
# A larger stack is checked too if the log scale of a measured plane is this far from the trend.
_IRREGULAR = 0.15
# Between adjacent planes, a change of this much in the log variance of the finest detail is a jump.
_JUMP = 0.3
# At most _MOST_GLANCED planes are checked, and those beside _MOST_JUMPS jumps are measured in full.
_MOST_GLANCED, _MOST_JUMPS = 1024, 128
# A smaller fraction of impulses than this is left to the detector of hot pixels.
_FEW_IMPULSES = 0.004
# With fewer differences between pixels than this, no noise is reported.
_LEAST_DIFFERENCES = 5


@dataclass(frozen=True)
class Measurement:
    """A model, the points that it was fitted to, and what else was seen of the noise.

    ``dense_impulses`` is the fraction of pixels that are salt-and-pepper noise, or 0 if few are.
    ``too_high`` and ``too_low`` are the probabilities that the variance is off by a factor of two.
    """

    model: NoiseModel
    curve: Curve | None = None
    dense_impulses: float = 0.0
    skewness: float = 0.0
    too_high: float = 0.0
    too_low: float = 0.0
    readings: Sequence[Reading] = ()
    mosaic: Mosaic | None = None


def measure(sample: Sample) -> Measurement:
    """The noise of a sample's image, which is measured only once."""
    sample = sample.source
    if enlargement := find_enlargement(sample):
        native = measure(at_native_resolution(sample, enlargement))
        return replace(native, model=with_enlargement(native.model, enlargement))
    return _as_stored(sample)


def find_enlargement(sample: Sample) -> Enlargement | None:
    def noise_at(enlargement: Enlargement | None) -> tuple[NoiseModel, float]:
        found = _as_stored(sample.shrunk(enlargement))
        return found.model, found.too_low

    def find() -> Enlargement | None:
        if sample.mosaic.depth:  # only the last two axes can be thinned out
            return None
        return repeated_pixels(sample) or interpolated_pixels(sample, noise_at)

    return sample.remember("enlargement", find)


def at_native_resolution(sample: Sample, enlargement: Enlargement | None) -> Sample:
    """A sample of the pixels that were measured, in which no further enlargement is sought."""
    native = sample.shrunk(enlargement)
    if enlargement:
        native.remember("enlargement", lambda: None)
    return native


def measured_with(
    sample: Sample,
    observe: Callable[[Mosaic, Floats, Reading], Reading | None],
    alone: bool = False,
) -> Measurement:
    """Fit again, with a further observation of each plane, made from its pixels and its reading.

    With ``alone``, those observations replace the network's, if there are any.
    """
    sample, first = sample.source, _as_stored(sample.source)
    if (mosaic := first.mosaic) is None:
        return first
    pixels = sample.planes if mosaic is sample.mosaic else sample.mosaic.thinned(sample.planes)[1]
    planes = dict(zip(mosaic.planes, pixels, strict=True))
    more = [observe(mosaic, planes[r.plane], r) for r in first.readings if r.plane in planes]
    found = list(filter(None, more))
    return _fitted(found if alone and found else [*first.readings, *found], sample, mosaic)


def _as_stored(sample: Sample) -> Measurement:
    return sample.remember("noise", lambda: _measure(sample))


def _measure(sample: Sample) -> Measurement:
    def read(planes: Sequence[int], pixels: Floats) -> list[Reading]:
        sample.poll()
        pairs = zip(planes, pixels, strict=True)
        return list(filter(None, (read_plane(*pair, mosaic.has_seams) for pair in pairs)))

    if min(sample.planes.shape[1:]) < BLOCK + 2 * MARGIN:
        white = [0] * sample.geometry.ndim
        return Measurement(NoiseModel(sigma=_sigma_of_few(sample.planes), correlation=white))
    mosaic, pixels = sample.mosaic.thinned(sample.planes)
    found = _fitted(read(mosaic.planes, pixels), sample, mosaic)
    evidence = sum(each.blocks.weight.sum() for each in found.readings)
    # `field` is the noise map.
    is_plain = not (found.model.variation.field or max(found.model.correlation[-2:]) > _CORRELATED)
    if mosaic is not sample.mosaic and not (is_plain and evidence > _ENOUGH_WEIGHT):
        mosaic = sample.mosaic
        found = _fitted(read(mosaic.planes, sample.planes), sample, mosaic)
    if odd := _planes_at_jumps(sample, found.model):
        more = read(odd, sample.read_planes(odd, mosaic.windows))
        return _fitted([*found.readings, *more], sample, mosaic)
    return found


def _planes_at_jumps(sample: Sample, model: NoiseModel) -> list[int]:
    """The unread planes that lie beside a jump in the noise, judged by their middle window."""
    mosaic, planes = sample.mosaic, np.array(sample.mosaic.planes_in_box(_MOST_GLANCED))
    if len(planes) == len(read := np.array(mosaic.planes)):
        return []
    scales = np.log(model.variation.of_planes(read, mosaic.count))
    bends = scales - np.polyval(np.polyfit(read, scales, 1), read)
    if math.prod(extent(sample.box)) > _GLANCED_PIXELS and np.abs(bends).max() < _IRREGULAR:
        return []
    middle = [windows_in(sample.box[axis], 1) for axis in mosaic.axes]
    detail = np.abs(mixed_differences(sample.read_planes(planes.tolist(), middle), 1))
    roughness = np.nansum(detail, axis=(1, 2)) / np.sum(detail >= 0, axis=(1, 2))
    jumps = np.nan_to_num(np.abs(np.diff(2 * np.log(roughness))), posinf=0)
    largest = np.argsort(-jumps)[: min(np.sum(jumps > _JUMP), _MOST_JUMPS)]
    return np.setdiff1d([planes[largest], planes[largest + 1]], read).tolist()


def _fitted(readings: list[Reading], sample: Sample, mosaic: Mosaic) -> Measurement:
    if not readings:
        return Measurement(NoiseModel(sigma=0, correlation=[0] * sample.geometry.ndim))
    model, curve, weights = fit(
        readings, mosaic, sample.remember("steps", lambda: Steps.of(sample.planes))
    )
    impulses, skewness, too_high, too_low = (
        float(pooled(readings, weights, name))
        for name in ("impulses", "skewness", "too_high", "too_low")
    )
    model, dense = (
        with_correlation(model, readings, weights, sample),
        impulses * (impulses > _FEW_IMPULSES),
    )
    return Measurement(model, curve, dense, skewness, too_high, too_low, readings, mosaic)


def _sigma_of_few(pixels: Floats) -> float:
    """For planes too narrow for blocks: the median second difference along the longest axis."""
    differences = np.diff(pixels, 2, axis=1 + int(np.argmax(pixels.shape[1:])))
    differences = np.abs(differences[~np.isnan(differences)])
    if differences.size < _LEAST_DIFFERENCES:
        return 0.0
    # A second difference weighs three pixels by 1, -2 and 1, so it has 6 times their variance.
    return float(np.median(differences) / NORMAL_MEDIAN / np.sqrt(6))
