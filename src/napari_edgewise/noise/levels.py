"""Measuring the noise's variance at each level."""

from dataclasses import dataclass

import numpy as np

from .blocks import FREQUENCY, SIDE, Blocks, Floats
from .flatness import mean_spectra
from .separation import falling, separate
from .spectrum import Spectrum

# Each bin of level is measured in its flat, middling and busy blocks apart.
_GROUP_STARTS = np.array([0, 0.3, 0.65])
# From thin lines, whose spectrum hardly falls, to what a lens lets through.
_TEXTURES = np.array(
    [
        falling(knee, power, *stretch)
        for knee, power in ((1, 0.6), (1.5, 1.3), (2, 2), (4, 2.5), (2, 4), (5, 9), (7, 9))
        for stretch in ((1, 1), (1, 1.5), (1.5, 1), (1, 4), (4, 1))
    ]
)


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
        """The bins that say anything. The others err all one way, and would outvote them."""
        return self.errors <= max(self.errors.min(), 1)


def _bins(levels: Floats, blur: Floats, least: int) -> Floats:
    """Each block's bin: by count, split again by level so that a small bright part has its own.

    None is narrower than twice the ``blur`` of its levels. Narrower bins would sort a dark
    background by its read noise, and show a variance that does not grow.
    """
    order = np.argsort(levels)
    ranked, blur = levels[order], blur[order]
    by_level = np.searchsorted(ranked, np.linspace(ranked[0], ranked[-1], 13)[1:-1] * (1 + 1e-9))
    by_count = np.arange(1, 10) * len(levels) // 10
    cuts = [0]
    for cut in np.union1d(by_level, by_count).tolist():
        # Blocks of one level stay together, whatever the rounding.
        cut = int(np.searchsorted(ranked, ranked[min(cut, len(ranked) - 1)] * (1 - 1e-9)))
        if min(cut - cuts[-1], len(levels) - cut) < least:
            continue
        if ranked[cut] - ranked[cuts[-1] or cut // 20] >= 2 * blur[cuts[-1] : cut].mean():
            cuts.append(cut)
    return np.searchsorted(ranked[cuts[1:]], levels, side="right").astype(np.uint8)


def measure_curve(blocks: Blocks, energy: Floats, order: Floats, spectrum: Spectrum) -> Curve:
    """Means, not medians: between sparse photons most pixels show no noise at all."""
    fine = np.mean(blocks.coefficients[FREQUENCY > 7] ** 2, axis=0)
    blur = np.sqrt(fine) / SIDE * (0.3 if blocks.sparse else 1)
    bins = _bins(blocks.levels, blur, 12 * blocks.overlap**2)
    order = np.take_along_axis(order, np.argsort(bins[order], kind="stable"), axis=1)
    sizes = np.bincount(bins)[:, None]
    starts = np.cumsum(sizes)[:, None] - sizes + (sizes * _GROUP_STARTS).astype(int)
    cuts = np.append(starts, len(bins))
    counts = np.diff(cuts)
    spectra, independent = mean_spectra(energy, order, cuts), counts / blocks.overlap**1.3
    variances, doubts = _noise_in(spectra, independent, spectrum)
    # The less white the noise, the more texture looks like it, above all in busy blocks.
    colour = spectrum.noise.std()
    weights = 1 / (doubts.reshape(starts.shape) + (colour * _GROUP_STARTS) ** 2) + 1e-9
    levels = np.add.reduceat(blocks.levels[order].mean(axis=0), cuts[:-1]) / counts
    detail = np.maximum(spectra.mean(axis=1) - variances * spectrum.noise[1:].mean(), 0)
    levels, variances, detail = (
        np.average(each.reshape(starts.shape), axis=1, weights=weights)
        for each in (levels, variances, detail)
    )
    # What is in doubt at every level, as under a wrong spectrum, leaves the trend as it is.
    doubts = 1 / weights.sum(axis=1)
    doubts *= min(0.1**2 / doubts.min(), 1)
    errors = np.sqrt(doubts + (0.015 + 0.05 * colour) ** 2)
    # A block with a photon or two is as noisy as those pulses happened to be tall.
    slope = np.ptp(variances[errors < 5 * errors.min()]) / (np.ptp(levels) + 1e-9)
    photons = SIDE**2 * variances / (slope + 1e-9) ** 2
    errors = np.hypot(errors, np.minimum(0.1 / photons**2, 0.3))
    darkest = min(np.quantile(blocks.levels, 0.002), levels.min())
    return Curve(levels, variances, errors, detail, darkest)


def _noise_in(spectra: Floats, counts: Floats, spectrum: Spectrum) -> tuple[Floats, Floats]:
    """The noise's variance in each measured spectrum, and its squared relative error."""
    textures = np.vstack([_TEXTURES, spectrum.texture / (spectrum.texture.sum() + 1e-30)])
    noise = spectrum.noise + 0.005
    typical = np.quantile(spectra[:, 1:] / noise[1:], 0.15, axis=1) * np.median(noise)
    fit = separate(spectra, counts, typical, noise[None], textures, keep=8)
    variances = fit.mean(fit.variance) + 1e-20
    texture = fit.amount * np.mean(textures * (FREQUENCY >= 4), axis=1)[fit.texture]
    # Some of any fine texture is as even as noise, and more may be where their spectra overlap.
    hidden = 0.4 * texture + 0.3 * (fit.plain - fit.variance)
    # Sharp outlines reach the finest frequencies too, but unevenly. Where most blocks fit as
    # badly, the fault is in the noise's spectrum instead.
    ragged = fit.mean(fit.ragged)
    usual = np.median(np.repeat(ragged, np.ceil(counts).astype(int)))
    hidden += 15 * np.maximum(ragged - 1.5 * usual, 0)[:, None] * fit.variance
    # Noise that is not white can also hide coarse texture.
    hidden += 0.45 * noise.std() * fit.amount / len(noise)
    unsure = fit.mean((fit.variance - variances[:, None]) ** 2 + hidden**2) / variances**2
    return variances / (1 + 0.06 * fit.mean(texture) / variances), fit.mean(fit.error**2) + unsure
