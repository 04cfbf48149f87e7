"""The estimator's fourth step: measure the noise's variance at each level of brightness.

Blocks are put in bins by their level. The mean spectra of a bin's flat, middling and busy blocks
are each split into noise and texture, and the three variances are averaged by how sure they are.
A "doubt" is a squared relative error.

The numbers here are judged by the table "Estimated / true noise" of ``scripts/benchmark quality``
and by tests/noise/test_estimate.py, whose tests are named beside them.
"""

from dataclasses import dataclass

import numpy as np

from .blocks import FINE_FREQUENCY, FINEST_FREQUENCY, FREQUENCY, SIDE, Blocks, Floats
from .flatness import mean_spectra
from .separation import falling, separate
from .spectrum import Spectrum

# Where a bin's flat, middling and busy groups start, as shares of its blocks in order of flatness.
_GROUP_STARTS = np.array([0, 0.3, 0.65])
# The spectra that texture may have. They run from thin lines, whose spectrum hardly falls, to the
# sharp cut-off of a lens, and each is also stretched along either axis for oriented detail.
_TEXTURES = np.array(
    [
        falling(knee, power, *stretch)
        for knee, power in ((1, 0.6), (1.5, 1.3), (2, 2), (4, 2.5), (2, 4), (5, 9), (7, 9))
        for stretch in ((1, 1), (1, 1.5), (1.5, 1), (1, 4), (4, 1))
    ]
)

# Bins are cut at this many equal steps of level, and of count. More would each be less sure.
_BINS_BY_LEVEL, _BINS_BY_COUNT = 12, 10
# A bin needs this many blocks' worth of pixels, so that each of its three groups has a few.
_LEAST_BIN_BLOCKS = 12
# A bin is at least this many standard errors of a block's level wide. Narrower bins would sort a
# dark background by its read noise, and show a variance that does not grow.
_LEAST_BIN_WIDTH = 2
# That error is scaled by this among sparse photons, where a block's level does tell its variance.
_SPARSE_LEVEL_ERROR = 0.3
# The first bin's width leaves out one block in this many, so that a few outliers cannot widen it.
_DARK_OUTLIER_ONE_IN = 20
# This quantile of the levels stands for the darkest, as the minimum could be a defect.
_DARKEST_QUANTILE = 0.002
# Overlapping blocks share pixels, so their count is divided by the overlap to this power.
_OVERLAP_POWER = 1.3

# Errors are scaled down until the best bin's is at most this. An error that all bins share, as
# under a wrong spectrum, does not change the trend, and must not hide it.
_BEST_BIN_ERROR = 0.1
# No bin is surer than this relative error, plus the second for each unit of the noise's colour.
_LEAST_ERROR, _COLOUR_ERROR = 0.015, 0.05
# Only bins whose error is within this factor of the best one's give the first, rough gain.
_ROUGH_GAIN_ERRORS = 5
# A block of one or two photons is as noisy as those pulses happened to be tall. So its bin gets
# this further error at one photon, falling with the square of their number, and capped.
_ONE_PHOTON_ERROR, _MOST_PHOTON_ERROR = 0.1, 0.3

# This is added to the noise's spectrum, since rounding leaves no frequency wholly free of noise.
_NOISE_FLOOR = 0.005
# This low quantile over the frequencies is a first guess of the noise, as texture raises the rest.
_QUIET_QUANTILE = 0.15
# This many of the best-fitting textures are averaged. With one, the estimate would jump.
_KEPT_FITS = 8
# Texture can pass for noise in four ways, and each adds to a group's error:
# this share of the fitted fine texture, since some of it is as even as noise;
_HIDDEN_IN_FINE = 0.4
# this share of the variance that the fit moved from noise to texture, where the two look alike;
_HIDDEN_IN_OVERLAP = 0.3
# this share of all texture for each unit of colour, since correlated noise is coarse as well;
_HIDDEN_IN_COLOUR = 0.45
# and this many times the fit's raggedness, which sharp outlines cause.
_HIDDEN_IN_RAGGED = 15
# Only raggedness over this many times the median counts. If all fit badly, the spectrum is wrong.
_USUAL_RAGGEDNESS = 1.5
# The fitted variance runs high by about this share of the fine texture, and is corrected for it.
_TEXTURE_LEAK = 0.06


@dataclass(frozen=True)
class Curve:
    """Variance measured in bins of level, its relative error, and the darkest blocks' level.

    ``detail`` is the picture's own variance within blocks, which speckle grows with too.
    """

    levels: Floats
    variances: Floats
    errors: Floats
    detail: Floats
    darkest: float

    @property
    def known(self) -> Floats:
        """The bins with an error of at most 100%, or else the best one.

        The others are all too high from texture, so together they would outvote the good ones.
        """
        return self.errors <= max(self.errors.min(), 1)


def _bins(levels: Floats, blur: Floats, least: int) -> Floats:
    """Each block's bin: by count, split again by level so that a small bright part has its own.

    ``blur`` is the standard error of each block's level, and ``least`` the fewest blocks in a bin.
    """
    order = np.argsort(levels)
    ranked, blur = levels[order], blur[order]
    steps = np.linspace(ranked[0], ranked[-1], _BINS_BY_LEVEL + 1)[1:-1]
    by_level = np.searchsorted(ranked, steps * (1 + 1e-9))
    by_count = np.arange(1, _BINS_BY_COUNT) * len(levels) // _BINS_BY_COUNT
    cuts = [0]
    for cut in np.union1d(by_level, by_count).tolist():
        # Blocks of one level stay together, whatever the rounding.
        cut = int(np.searchsorted(ranked, ranked[min(cut, len(ranked) - 1)] * (1 - 1e-9)))
        if min(cut - cuts[-1], len(levels) - cut) < least:
            continue
        width = ranked[cut] - ranked[cuts[-1] or cut // _DARK_OUTLIER_ONE_IN]
        if width >= _LEAST_BIN_WIDTH * blur[cuts[-1] : cut].mean():
            cuts.append(cut)
    return np.searchsorted(ranked[cuts[1:]], levels, side="right").astype(np.uint8)


def measure_curve(blocks: Blocks, energy: Floats, order: Floats, spectrum: Spectrum) -> Curve:
    """The variance by level, from blocks in ``order`` of flatness and the noise's ``spectrum``.

    It uses means. Most pixels of a photon-starved image are 0, so a median would report no noise.
    """
    fine = np.mean(blocks.coefficients[FREQUENCY > FINEST_FREQUENCY] ** 2, axis=0)
    blur = np.sqrt(fine) / SIDE * (_SPARSE_LEVEL_ERROR if blocks.sparse else 1)
    bins = _bins(blocks.levels, blur, _LEAST_BIN_BLOCKS * blocks.overlap**2)
    # Sort by bin. The sort is stable, so the blocks of each bin still run from flat to busy.
    order = np.take_along_axis(order, np.argsort(bins[order], kind="stable"), axis=1)
    sizes = np.bincount(bins)[:, None]
    starts = np.cumsum(sizes)[:, None] - sizes + (sizes * _GROUP_STARTS).astype(int)
    cuts = np.append(starts, len(bins))
    counts = np.diff(cuts)
    spectra, independent = (
        mean_spectra(energy, order, cuts),
        counts / blocks.overlap**_OVERLAP_POWER,
    )
    variances, doubts = _noise_in(spectra, independent, spectrum)
    # "Colour" is how far the noise's spectrum is from white. The more colour it has, the more
    # texture looks like it, so the less the busy groups are trusted.
    colour = spectrum.noise.std()
    weights = 1 / (doubts.reshape(starts.shape) + (colour * _GROUP_STARTS) ** 2) + 1e-9
    levels = np.add.reduceat(blocks.levels[order].mean(axis=0), cuts[:-1]) / counts
    detail = np.maximum(spectra.mean(axis=1) - variances * spectrum.noise[1:].mean(), 0)
    levels, variances, detail = (
        np.average(each.reshape(starts.shape), axis=1, weights=weights)
        for each in (levels, variances, detail)
    )
    errors = _errors(1 / weights.sum(axis=1), levels, variances, colour)
    darkest = min(np.quantile(blocks.levels, _DARKEST_QUANTILE), levels.min())
    return Curve(levels, variances, errors, detail, darkest)


def _errors(doubts: Floats, levels: Floats, variances: Floats, colour: float) -> Floats:
    """The relative error of each bin's variance, as the fit of the law should weigh it."""
    doubts = doubts * min(_BEST_BIN_ERROR**2 / doubts.min(), 1)
    errors = np.sqrt(doubts + (_LEAST_ERROR + _COLOUR_ERROR * colour) ** 2)
    sure = errors < _ROUGH_GAIN_ERRORS * errors.min()
    gain = np.ptp(variances[sure]) / (np.ptp(levels) + 1e-9)
    photons = SIDE**2 * variances / (gain + 1e-9) ** 2
    return np.hypot(errors, np.minimum(_ONE_PHOTON_ERROR / photons**2, _MOST_PHOTON_ERROR))


def _noise_in(spectra: Floats, counts: Floats, spectrum: Spectrum) -> tuple[Floats, Floats]:
    """The noise's variance in each measured spectrum, and its squared relative error."""
    textures = np.vstack([_TEXTURES, spectrum.texture / (spectrum.texture.sum() + 1e-30)])
    noise = spectrum.noise + _NOISE_FLOOR
    typical = np.quantile(spectra[:, 1:] / noise[1:], _QUIET_QUANTILE, axis=1) * np.median(noise)
    fit = separate(spectra, counts, typical, noise[None], textures, keep=_KEPT_FITS)
    variances = fit.mean(fit.variance) + 1e-20
    texture = fit.amount * np.mean(textures * (FREQUENCY >= FINE_FREQUENCY), axis=1)[fit.texture]
    # How much of the fitted noise may really be texture.
    hidden = _HIDDEN_IN_FINE * texture + _HIDDEN_IN_OVERLAP * (fit.plain - fit.variance)
    ragged = fit.mean(fit.ragged)
    usual = np.median(np.repeat(ragged, np.ceil(counts).astype(int)))
    hidden += (
        _HIDDEN_IN_RAGGED
        * np.maximum(ragged - _USUAL_RAGGEDNESS * usual, 0)[:, None]
        * fit.variance
    )
    hidden += _HIDDEN_IN_COLOUR * noise.std() * fit.amount / len(noise)
    unsure = fit.mean((fit.variance - variances[:, None]) ** 2 + hidden**2) / variances**2
    corrected = variances / (1 + _TEXTURE_LEAK * fit.mean(texture) / variances)
    return corrected, fit.mean(fit.error**2) + unsure
