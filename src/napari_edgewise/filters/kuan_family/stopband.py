"""The noise of a blurred image, read from the frequencies that the blur does not pass.

Dense, blurred detail looks like noise with a wide grain, a few beads on black like faint even
noise, and bright beads or nuclei like speckle. Knowing the blur settles all three, since the finest
detail can then only be noise.
"""

import numpy as np
from numpy.typing import NDArray

from ...engine.survey import Survey
from ...noise.blocks import NORMAL_MEDIAN
from ...noise.model import NoiseModel, is_grainy
from .hot_pixels import level_spikes
from .speckle import is_speckle

Floats = NDArray[np.float64]

# The blur must leave under this share of the power that the finest differences see.
_MOST_PASSED = 0.02
# White noise is as strong in second differences as in fourth ones. Up to this ratio it is white.
_MOST_RATIO = 1.25
# Under this one it is so white, whatever the blur, that a measured correlation over the second
# number is the picture's.
_SURE_RATIO, _FALSE_CORRELATION = 1.06, 0.15
# Bright beads show in second differences. Noise that was measured as white may reach this ratio.
_BEADS_RATIO = 2.0
# Even noise is overruled if the brightest level's variance is over this many times the darkest's.
_CLEAR_GROWTH = 4.0
# Grain can have a white floor under it, from rounding or the readout. That floor is even, so one
# that grows by less than this share must be as strong in first differences too, to this ratio.
_SOME_GROWTH, _EVEN_RATIO = 0.5, 1.15
# Speckle is overruled if photon noise fits better by this much deviance, which chance seldom gives.
_CLEARLY_BETTER = 2.0
# Fourth differences are alike over about this many pixels.
_PIXELS_PER_SAMPLE = 8
# Grainy speckle fainter than this is taken for the detail of a nearly noiseless image.
_FAINTEST_SPECKLE = 0.12
# The quantiles that part the levels: closer at the bright end, where a sparse image has its light.
_LEVELS = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.997, 1)
# With fewer pixels the brightest of those levels would have too few.
_LEAST_PIXELS = 4000
# Squares are capped at this many times their level's upper quartile, or a hot pixel would rule.
_CAP = 20
_REWEIGHTINGS = 3


def _differences(planes: Floats, order: int) -> Floats:
    """Along both axes of each plane, scaled to keep the variance of white noise."""
    gain = np.sum(np.diff(np.eye(2 * order + 1)[order], order) ** 2)
    return np.diff(np.diff(planes, order, axis=-1), order, axis=-2) / gain


def _by_level(crops: Floats) -> Floats | None:
    """The level, the variance of second and of fourth differences, and the count, of each level."""
    from scipy import ndimage

    planes = crops.reshape(-1, *crops.shape[2:]).copy()
    # Hot pixels would fill the brightest level. On true black they are single photons, and count.
    if usual := np.nanmedian(np.abs(_differences(planes, 2))):
        level_spikes(planes, np.broadcast_to(usual / NORMAL_MEDIAN, planes.shape))
    inner = ..., slice(2, -2), slice(2, -2)
    levels = ndimage.correlate1d(planes, np.full(5, 0.2), -1)
    levels = ndimage.correlate1d(levels, np.full(5, 0.2), -2)[inner]
    second, fourth = _differences(planes, 2)[..., 1:-1, 1:-1], _differences(planes, 4)
    pixels = np.stack([levels, second**2, fourth**2]).reshape(3, -1)[:, np.isfinite(levels).ravel()]
    if pixels.shape[1] < _LEAST_PIXELS:
        return None
    cuts = (np.array(_LEVELS[1:-1]) * pixels.shape[1]).astype(int)
    rows = []
    for level, *squares in np.split(pixels[:, np.argpartition(pixels[0], cuts)], cuts, axis=1):
        stirred = squares[0][squares[0] > 0]  # Between single photons, most are 0.
        cap = _CAP * np.quantile(stirred, 0.75) if stirred.size else 0
        rows.append([level.mean(), *np.minimum(squares, cap).mean(axis=1), len(level)])
    return np.array(rows).T


def _deviance(variances: Floats, law: Floats, counts: Floats) -> float:
    """How badly some multiple of a law fits the variances."""
    ratios = variances / np.maximum(law, 1e-6 * law.max())
    ratios = np.maximum(ratios / np.average(ratios, weights=counts), 1e-6)
    return -float(counts @ np.log(ratios)) / _PIXELS_PER_SAMPLE


def _fitted(terms: Floats, variances: Floats, counts: Floats) -> Floats:
    """The terms' factors, none negative, for variances of mean 1."""
    from scipy.optimize import nnls

    # The errors grow with the variance. It is taken from the fit, or a chance low would rule.
    expected = np.ones_like(variances)
    for _ in range(_REWEIGHTINGS):
        weights = np.sqrt(counts) / (expected + 0.1)
        factors = nnls(terms * weights[:, None], variances * weights)[0]
        expected = terms @ factors
    return factors


def _is_white_beyond_fourth(crops: Floats) -> bool:
    """Bright, sharp detail shows in second differences, but hardly in fourth and sixth ones."""
    fourth, sixth = _differences(crops, 4)[..., 1:-1, 1:-1], _differences(crops, 6)
    valid = np.isfinite(sixth)
    return bool(np.sum(fourth[valid] ** 2) < _SURE_RATIO * np.sum(sixth[valid] ** 2))


def may_be_detail(measured: NoiseModel) -> bool:
    """Whether measured speckle is too faint and too coarse to be told from the blurred picture."""
    return is_grainy(measured) and measured.speckle < _FAINTEST_SPECKLE


def _white_model(levels: Floats, variances: Floats, counts: Floats, ndim: int) -> NoiseModel:
    typical, span = float(np.average(variances, weights=counts)), float(np.ptp(levels))
    terms = np.stack([np.ones_like(levels), (levels - levels[0]) / span], axis=1)
    dark, slope = _fitted(terms, variances / typical, counts) * typical
    return NoiseModel(
        sigma=typical**0.5, gain=slope / span, read_noise=dark**0.5, offset=levels[0],
        correlation=[0] * ndim,
    )  # fmt: skip


def white_noise_beyond(psf: Floats, survey: Survey, measured: NoiseModel) -> NoiseModel:
    """The measured model, unless the finest detail contradicts it."""
    blocks = np.sum(_differences(np.pad(psf, [(0, 0), (4, 4), (4, 4)]), 2) ** 2) <= _MOST_PASSED
    is_correlated = is_grainy(measured) or max(measured.correlation, default=0) > _FALSE_CORRELATION
    is_doubtful = is_correlated or (
        blocks and (measured.kind == "gaussian" or is_speckle(measured))
    )
    if psf.size == 1 or not is_doubtful:
        return measured
    if (table := survey.remember("stopband", lambda: _by_level(survey.crops))) is None:
        return measured
    levels, second, variances, counts = table
    if not (variances.any() and levels[-1] > levels[0]):
        return measured
    white = _white_model(levels, variances, counts, survey.geometry.ndim)
    ratio = second @ counts / (variances @ counts)
    is_white = blocks and ratio < (_MOST_RATIO if is_correlated else _BEADS_RATIO)
    if is_correlated and white.gain * np.ptp(levels) < _SOME_GROWTH * white.read_noise**2:
        first = np.nanmean(_differences(survey.crops, 1) ** 2)
        return white if is_white and first < _EVEN_RATIO * white.sigma**2 else measured
    if is_correlated and (ratio < _SURE_RATIO or _is_white_beyond_fourth(survey.crops)):
        return white
    # Very bright beads show in second differences, so the measured correlation may vouch too.
    if is_speckle(measured) and (is_white or (blocks and not is_grainy(measured))):
        # The paper's speckle grows from 0. A law that starts far below is nearly a straight line.
        laws = white.variance(levels), measured.variance(levels + min(measured.offset, 0))
        photons, speckle = (_deviance(variances, np.asarray(law), counts) for law in laws)
        return white if photons + _CLEARLY_BETTER < speckle else measured
    grows = measured.kind == "gaussian" and variances[-1] > _CLEAR_GROWTH * variances[0]
    return white if is_white and (grows or is_grainy(measured)) else measured
