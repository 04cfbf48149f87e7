"""One noise model for several images, and how well an image fits a model.

Each image is measured on its own first. That gives points of variance against level, and the usual
variance function is fitted to the points of all images together. An image that disagrees with the
fit, such as one from another camera, is left out, and the rest are fitted again.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from .estimate import Measurement
from .model import NoiseModel, changed
from .statistics import Floats, weighted_median
from .variance_function import Curve, Steps, fit_curve, level_bins
from .variation import Variation

# An image fits a model if the ratio of their standard deviations lies between these. Fields from
# one camera differ by about a tenth. The lower bound is wider, because on dense fine texture the
# estimator deliberately takes the lower noise.
_LEAST_RATIO, _MOST_RATIO = 0.6, 1.35
# A model with no noise at some level would make the ratio infinite, which JSON cannot hold.
_LARGEST_RATIO = 1000


def _block_levels(measured: Measurement) -> Floats:
    return np.concatenate([r.blocks.level[r.blocks.weight > 0] for r in measured.readings])


def mean_level(measured: Measurement) -> float | None:
    """The mean intensity of the places where the noise was measured, if there are any."""
    return float(_block_levels(measured).mean()) if measured.readings else None


def noise_ratio(measured: Measurement, model: NoiseModel) -> float:
    """The image's own noise over the model's, as standard deviations at the image's levels."""
    if (curve := measured.curve) is None:
        own, given, weights = np.square([measured.model.sigma]), np.square([model.sigma]), None
    else:
        own, given = measured.model.variance(curve.levels), model.variance(curve.levels)
        weights = curve.errors**-2
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(np.sqrt(own / given), nan=1.0)
    logs = np.log(ratios.clip(1 / _LARGEST_RATIO, _LARGEST_RATIO))
    return math.exp(np.average(logs, weights=weights))


def fits(ratio: float) -> bool:
    return _LEAST_RATIO <= ratio <= _MOST_RATIO


def pooled_model(measurements: Sequence[Measurement]) -> NoiseModel:
    """The model that most of the images share.

    It has a `Variation` only if most of them have one. That is then one image's, for the caller to
    replace: a noise map belongs to the image on which it was measured.
    """
    kept = [each for each in measurements if each.curve is not None]
    if not kept:  # the images are too small for blocks, or have no noise
        return sorted((m.model for m in measurements), key=lambda m: m.sigma)[
            len(measurements) // 2
        ]
    majority = len(kept) // 2 + 1
    while True:
        model = _fitted(kept)
        ratios = [noise_ratio(each, model) for each in kept]
        worst = int(np.argmax([max(r / _MOST_RATIO, _LEAST_RATIO / r) for r in ratios]))
        if fits(ratios[worst]) or len(kept) == majority:
            return model
        del kept[worst]


def _fitted(measurements: Sequence[Measurement]) -> NoiseModel:
    models = [each.model for each in measurements]
    if len(models) == 1:
        return models[0]
    levels = [_block_levels(each) for each in measurements]
    darkest = min(each.min() for each in levels)
    curve = _median_curve([each.curve for each in measurements if each.curve is not None])
    # The images need not share a step between grey values, so none is assumed.
    model = fit_curve(curve, darkest, Steps(darkest, 0.0))
    middle = sorted(models, key=lambda each: sum(each.correlation))[len(models) // 2]
    varying = [each.variation for each in models if each.variation != Variation()]
    return changed(
        model,
        sigma=math.sqrt(np.mean([model.variance(each).mean() for each in levels])),
        correlation=middle.correlation,
        autocorrelation=middle.autocorrelation,
        variation=varying[0] if 2 * len(varying) > len(models) else None,
    )


def _median_curve(curves: Sequence[Curve]) -> Curve:
    """As few points as one image has: in each bin of level, the point of median variance."""
    points = np.hstack([astuple(curve) for curve in curves])
    whole = Curve(*points)
    bins, picks = level_bins(whole.levels), []
    for inside in (np.flatnonzero(bins == number) for number in np.unique(bins)):
        variances = whole.variances[inside]
        median = weighted_median(variances, whole.errors[inside] ** -2)
        picks.append(inside[np.argmax(variances == median)])
    return Curve(*points[:, picks])
