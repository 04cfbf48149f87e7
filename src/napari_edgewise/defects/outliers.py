"""Hot and dead pixels, alone or in clumps: outliers from a robust local fit.

A polynomial surface is fitted around each candidate, so slopes and curves do not hide it. What
stands far off that surface may still be a real spot. But light spreads, so even the sharpest spot
lifts the pixels beside it, its "shoulders". For a Gaussian of width w, three successive heights a,
b and c obey ``a * c = b * b * exp(-1 / w**2)``. That gives, from a clump's own pixels, the
shoulders that it would have if it were a spot. A matched filter tells whether they are there.
"""

from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import partial

import numpy as np

from ..engine.geometry import Geometry, Reach, box_points
from ..engine.sample import Sample
from ..engine.steps import Step, Work, chain
from ..engine.tile import Tile
from ..engine.unmeasured import Mask, dilated
from ..kernels.jit import Buffer, Indices
from ..kernels.linear import cross_mean
from ..noise.local import local_sigma, scales_of, variance_terms
from ..noise.model import NoiseModel, is_correlated
from ..noise.statistics import NORMAL_MEDIAN, Floats
from .fitting import RIDGE, fitted, polynomials, valid_median
from .impulses import replace_impulses

MODES = ("keep", "isolated", "clustered", "dense")
CLUMPS = ("keep", "certain", "likely")
# What the summary calls the hot pixels when their number is unknown.
UNCOUNTED = "the hot pixels that its map marks"


class Verdict(IntEnum):
    """Whether a clump that stands out from the noise is real detail, or likely or surely a flaw."""

    DETAIL, LIKELY, CERTAIN = 1, 2, 3


# The window around a clump's highest pixel, and the surface that is fitted to it.
_RADIUS, _SIDE = 3, 7
_CENTRE, _SURFACE = _SIDE**2 // 2, polynomials(_SIDE, _SIDE, 5)
_IS_FINE = np.arange(_SURFACE.shape[1]) >= 6  # the terms beyond a quadratic
_WINDOW = box_points(np.array([0, _RADIUS, _RADIUS]))
_DISTANCE = np.abs(_WINDOW).max(axis=1)
# A clump's pixels lie up to 2 px from its highest, and `_candidates` reads 1 px beyond the window.
_HALO, _PAD = np.array([0, 6, 6]), np.array([0, 4, 4])
# In sigmas: an outlier must reach _HIGH. A pixel of exactly 0, or the rest of a clump, _RAISED.
_HIGH, _RAISED = 6.0, 4.0
# A pixel is fitted only if it stands this fraction of that height above its neighbours' mean.
_SCREENED = 0.85
# A clump's pixels must reach the fraction _MEMBER of its peak. One of over _MOST_PIXELS is kept.
_MEMBER, _MOST_PIXELS = 0.25, 5
# A likely and a certain outlier are this many times as high as the fit's RMS error. That error
# leaves out the _TRIMMED worst pixels, which may be outliers too.
_ABOVE_TEXTURE, _FAR_ABOVE_TEXTURE, _TRIMMED = 7.0, 20.0, 4
# exp(-1 / w**2) for w = 0.5 px. A pixel's own area keeps real spots from being much sharper.
_FALL = np.exp(-4)
# Shoulders are surely missing, or surely there, at this many times their own noise.
_SURE = 3.5
# Likely outliers are replaced only if there are _ENOUGH_HOT, and they are the fraction _MOSTLY_HOT
# of all pixels that stand out. Among real spots, about a fifth show no shoulders.
_MOSTLY_HOT, _ENOUGH_HOT = 0.75, 4
# When impulses hit more than these fractions of the pixels, they often come in twos, or threes.
_CLUSTERED, _DENSE = 0.01, 0.085
# Noise has a dark tail if it reaches _DARK_TAIL times as far down as up. Telling needs many pixels.
_DARK_TAIL, _ENOUGH_FOR_TAIL = 1.06, 8000
# To save time, `choose_rules` judges at most one pixel in this many.
_ONE_IN = 400
# Windows that are fitted at once, which bounds the memory.
_BATCH = 2048


def has_dark_tail(planes: Floats) -> bool:
    """Whether the noise itself can reach 0 from far above, as the logarithm of speckle does."""
    rows = np.where(planes[:, ::4] == 0, np.nan, planes[:, ::4])
    bends = 2 * rows[..., 1:-1] - rows[..., :-2] - rows[..., 2:]
    bends = bends[~np.isnan(bends)]
    if bends.size < _ENOUGH_FOR_TAIL:
        return False
    low, high = np.quantile(bends, [0.02, 0.98])
    return bool(-low > _DARK_TAIL * high)


def choose_rules(
    sample: Sample, noise: NoiseModel, impulses: float, zeros: bool
) -> tuple[str, str]:
    """One of MODES and one of CLUMPS. ``impulses`` is the noise estimator's fraction of them.

    One faint outlier looks like a real spot, so it is replaced only if most sharp peaks look hot.
    """

    def judge(work: Work, reach: Reach) -> None:
        places = _candidates(work.tile, work.image, noise, reach, _ABOVE_TEXTURE)
        some = places[:: len(places) * _ONE_IN // work.tile.size + 1]
        work.maps["verdict"] = found = work.tile.full(0)
        for pixels, _, verdicts in _judged(work.tile, work.image, noise, some, _MOST_PIXELS, zeros):
            found[pixels] = verdicts

    def count() -> tuple[int, int]:
        stage = chain([Step("judge outliers", judge, _HALO, _PAD)])
        # End to end, all the planes are judged in one go, which is much quicker.
        verdicts = sample.run(
            stage, sample.crops.reshape(1, 1, -1, sample.crops.shape[3]), "verdict"
        )
        return int(np.sum(verdicts >= Verdict.DETAIL)), int(np.sum(verdicts >= Verdict.LIKELY))

    sharp, likely = sample.remember(("outliers", noise, zeros), count)
    clumps = "likely" if likely >= max(_MOSTLY_HOT * sharp, _ENOUGH_HOT) else "certain"
    return (
        "dense" if impulses > _DENSE else "clustered" if impulses > _CLUSTERED else "isolated",
        clumps,
    )


def replace_outliers(
    mode: str, clumps: str, noise: NoiseModel, geometry: Geometry, zeros: bool = False
) -> list[Step]:
    """With ``clumps="keep"``, the mode "isolated" takes lone pixels only.

    With ``zeros``, a pixel of exactly 0 needs less evidence, as noise seldom lands there.
    """
    least = Verdict.CERTAIN if clumps == "certain" else Verdict.LIKELY

    def apply(work: Work, reach: Reach) -> None:
        most = 1 if clumps == "keep" else _MOST_PIXELS
        ratio = _FAR_ABOVE_TEXTURE if clumps == "certain" else _ABOVE_TEXTURE
        places = _candidates(work.tile, work.image, noise, reach + _HALO // 3, ratio)
        source, work.image = work.image, work.tile.copy(work.image)
        for pixels, surface, verdicts in _judged(work.tile, source, noise, places, most, zeros):
            work.image[pixels] = np.where(verdicts < least, source[pixels], surface)

    steps = [Step("replace hot pixels", apply, _HALO, _PAD, buffers=4)]
    steps *= mode == "isolated" or clumps != "keep"
    trim = MODES.index(mode) - 1
    return [*steps, replace_impulses(trim, noise, geometry)] if trim > 0 else steps


def _variance_at(tile: Tile, noise: NoiseModel) -> Callable[[Indices, Floats], Floats]:
    """A function that gives the noise's variance at some places, for (place, any) levels."""
    offset, dark, gain, speckle = variance_terms(tile, noise).tolist()
    scales = scales_of(tile, noise.variation) if noise.variation.is_uneven else None

    def variance(places: Indices, level: Floats) -> Floats:
        signal = np.maximum(level - offset, 0)
        factor = 1.0 if scales is None else scales[places, None].astype(np.float64) ** 2
        return ((signal * speckle + gain) * signal + dark) * factor

    return variance


def _judged(
    tile: Tile, source: Buffer, noise: NoiseModel, places: Indices, most: int, zeros: bool
) -> Iterator[tuple[Indices, Floats, Indices]]:
    """Batches of the pixels in clumps of up to ``most``, their fitted values and `Verdict`."""
    if not len(places):
        return
    # Whatever correlates the noise would also have blurred a dead pixel.
    black = float(tile.units.level(0)) if zeros and not is_correlated(noise) else np.nan
    valid, variance = np.zeros(tile.size, bool), _variance_at(tile, noise)
    tile.view(valid)[...] = True if tile.filled is None else ~tile.filled
    for batch in np.split(places, range(_BATCH, len(places), _BATCH)):
        tile.check()
        pixels = batch[:, None] + tile.offsets(_WINDOW)
        seen = source[pixels], valid[pixels], partial(variance, batch)
        fit, clump, verdict = _judge(*seen, black, most)
        clump &= verdict > 0
        yield pixels[clump], fit[clump], np.broadcast_to(verdict, clump.shape)[clump]


def _candidates(tile: Tile, source: Buffer, noise: NoiseModel, far: Reach, ratio: float) -> Indices:
    """A quick screen: pixels whose Laplacian stands out from the noise and from those around."""
    row, black, mean, rise = int(tile.strides[1]), tile.units.level(0), tile.full(0), tile.full(0)
    tile.run(cross_mean, far + _PAD, source, row, mean, rise)
    # A pixel of a 2 x 2 clump rises above its neighbours by half the clump's height.
    sigma = local_sigma(tile, noise, mean)
    places = np.flatnonzero((rise > _RAISED * sigma) | (source == black) & (rise > 2 * sigma))
    wanted = np.zeros(tile.size, bool)
    tile.view(wanted)[tuple(slice(*ends) for ends in tile.bounds(far))] = True
    if tile.filled is not None:
        tile.view(wanted)[tile.filled] = False
    places = places[wanted[places]]
    # An edge or a line is smooth along its length, while an outlier stands out in every direction.
    centre, steps = source[places, None], np.array([1, row - 1, row, row + 1])
    near, wide = (
        centre - (source[places[:, None] + x] + source[places[:, None] - x]) / 2
        for x in (steps, 2 * steps)
    )
    sign = np.sign(centre - mean[places, None])
    least = np.min(sign * near, axis=1)
    height = np.maximum(*(np.mean(sign * x, axis=1, keepdims=True) for x in (near, wide)))
    needed = _SCREENED * np.where(centre == black, _RAISED, _HIGH)
    is_high = height**2 > needed**2 * _variance_at(tile, noise)(places, centre - sign * height / 2)
    is_kept = is_high[:, 0] & (least > rise[places] / 3)
    places, least = places[is_kept], least[is_kept]
    around = np.sort(rise[places[:, None] + tile.offsets(_WINDOW[_DISTANCE == _RADIUS][::2])])
    return places[least > ratio / 3 * around[:, :-2].mean(axis=1)]


def _judge(
    windows: Buffer, valid: Mask, variance: Callable[[Floats], Floats], black: float, most: int
) -> tuple[Floats, Mask, Indices]:
    """For (window, pixel) values: the surface, the clump at the centre, and its verdict or 0."""
    level = windows[:, [_CENTRE]].astype(np.float64)
    values = np.where(valid, windows - level, 0)
    # Iteratively reweighted least squares with Cauchy's weights, from the outer pixels' median. The
    # fine terms are let in only as far as a quadratic leaves more than noise.
    fit = median = np.nan_to_num(valid_median(values, valid & (_DISTANCE > 1)))
    quiet, design, penalty = variance(level + fit), _SURFACE[:, ~_IS_FINE], np.zeros(1)
    for index in range(3):
        errors = (values - fit) ** 2
        scatter = valid_median(errors, valid) / NORMAL_MEDIAN**2
        robust = valid / (1 + errors / (9 * np.maximum(scatter, quiet))) ** 2
        if index == 1:
            design, penalty = _SURFACE, _IS_FINE / np.maximum(scatter / quiet - 2, RIDGE) / 6
        fit = fitted(design, values, robust * np.minimum(_DISTANCE / 2, 1) ** 4, penalty)
    sign = -np.sign(fit[:, [_CENTRE]])
    heights = (values - fit) * sign
    top, quiet = heights[:, [_CENTRE]], variance(level + fit[:, [_CENTRE]])
    raised = valid & (heights > np.maximum(_RAISED * np.sqrt(quiet), _MEMBER * top))
    clump = np.broadcast_to(_DISTANCE == 0, values.shape)
    for _ in range(_RADIUS):
        clump = clump | raised & dilated(clump.reshape(-1, _SIDE, _SIDE)).reshape(values.shape)
    is_small = (clump.sum(axis=1) <= most) & ~clump[:, _DISTANCE == _RADIUS].any(axis=1)
    is_peak = (heights * clump).max(axis=1) < 1.5 * top[:, 0]  # the centre is about the highest

    beside = sum(np.roll(clump, step, 1) for step in (1, -1, _SIDE, -_SIDE)) * (valid & ~clump) > 0
    fit = fitted(_SURFACE, values, robust * ~clump * np.where(beside, 0.05, 1), penalty)
    heights = (values - fit) * sign
    top, others = heights[:, [_CENTRE]], valid & ~clump & ~beside
    freedom = (
        others.sum(axis=1, keepdims=True)
        - _TRIMMED
        - (1 / (1 + penalty)).sum(axis=1, keepdims=True)
    )
    squares = np.sort(heights**2 * others)[:, :-_TRIMMED]
    texture = np.sqrt(squares.sum(axis=1, keepdims=True) / np.maximum(freedom, 1e-9))

    shoulders, own = np.zeros(values.shape), np.maximum(heights, 1e-30) * clump
    for step in 1, -1, _SIDE, -_SIDE:
        ratio = np.minimum(_FALL * own / np.maximum(np.roll(own, step, 1), 1e-300), _FALL**0.5)
        shoulders = np.maximum(shoulders, np.roll(own * ratio, step, 1) * beside)
    weights = shoulders / np.maximum(variance(level + fit + sign * shoulders), texture**2)
    seen, expected = (np.sum(weights * x, axis=1, keepdims=True) for x in (heights, shoulders))
    chance = np.sqrt(expected)
    # Beside an edge the surface may fit the window's rim and yet miss its middle.
    near = np.sum(heights**2 * beside, axis=1, keepdims=True) / beside.sum(axis=1, keepdims=True)
    texture = np.fmax(texture, np.sqrt(near / 2))

    is_high = top > _HIGH * np.sqrt(variance(level - sign * top / 2))
    is_likely = (top > _ABOVE_TEXTURE * texture) & (seen < np.maximum(_SURE * chance, expected / 2))
    is_certain = top > _FAR_ABOVE_TEXTURE * texture
    is_certain &= seen < np.minimum(expected / 2, expected - _SURE * chance)
    # Three pixels of one value may be a mark that was drawn on the image, such as a ruler's tick.
    is_certain &= np.sum(clump & (values == 0), axis=1, keepdims=True) < 3
    is_dead = (level == black) & (values >= 0).all(axis=1, keepdims=True)
    is_dead &= ~(clump & (values > 0)).any(axis=1, keepdims=True) & (seen < _SURE * chance)
    is_dead &= top**2 > np.maximum(_RAISED**2 * quiet, _ABOVE_TEXTURE**2 * (texture**2 - 2 * quiet))
    verdict = np.maximum(is_high * (1 + is_likely + (is_likely & is_certain)), is_dead * 3)
    fit = fitted(_SURFACE, values, robust * ~clump, penalty)
    # On a flat background the median is as good, and is used so that stored results stay the same.
    fit = np.where((fit[:, [_CENTRE]] - median) ** 2 < quiet, median, fit)
    return level + fit, clump, verdict * (is_small & is_peak)[:, None]
