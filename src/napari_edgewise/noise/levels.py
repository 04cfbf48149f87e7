"""How the variance depends on the level."""

from dataclasses import dataclass

import numpy as np

from .blocks import Blocks, Floats
from .model import NoiseModel
from .spectrum import FREQUENCY, Spectrum, mean_energy

_FLAT_SHARE = 0.4
_TYPICAL_TEXTURE = (FREQUENCY > 0) / np.maximum(FREQUENCY, 1) ** 2
_TYPICAL_TEXTURE /= _TYPICAL_TEXTURE.sum()


@dataclass(frozen=True)
class Curve:
    """Variance measured in bins of level, its relative error, and the darkest blocks' level."""

    levels: Floats
    variances: Floats
    errors: Floats
    darkest: float


def _bins(levels: Floats, least: int) -> list[np.ndarray]:
    """Bins by count, split again by level so that a small bright part has its own."""
    order = np.argsort(levels, kind="stable")
    ranked = levels[order]
    by_level = np.searchsorted(ranked, np.linspace(ranked[0], ranked[-1], 13)[1:-1] * (1 + 1e-9))
    by_count = np.arange(1, 10) * len(levels) // 10
    cuts = [0]
    for cut in np.union1d(by_level, by_count).tolist():
        if cut - cuts[-1] >= least and len(levels) - cut >= least:
            cuts.append(cut)
    return np.split(order, cuts[1:])


def measure_curve(blocks: Blocks, energy: Floats, ranks: Floats, spectrum: Spectrum) -> Curve:
    """Means, not medians: between sparse photons most pixels show no noise at all."""
    noise = spectrum.noise + 0.02
    texture = 0.5 * spectrum.texture / (spectrum.texture.sum() + 1e-300)
    texture = texture + 0.5 * _TYPICAL_TEXTURE
    design = np.stack([noise, texture])[:, 1:]
    rows = []
    for members in _bins(blocks.levels, 16 * blocks.overlap**2):
        order = members[np.argsort(ranks[members], axis=0)]
        observed = mean_energy(energy, order, 0, _FLAT_SHARE)[1:]
        count = max(int(_FLAT_SHARE * len(members)), 1)
        fitted = np.full(len(observed), observed.mean() + 1e-300)
        for _ in range(2):
            weights = (fitted.mean() / (fitted + 0.03 * fitted.min() + 0.003 * fitted.mean())) ** 2
            (aa, ab), (_, bb) = design * weights @ design.T
            noise_part, texture_part = design * weights @ observed
            amount = (aa * texture_part - ab * noise_part) / (aa * bb - ab * ab + 1e-9 * aa * bb)
            plain, variance = noise_part / aa, (noise_part - amount * ab) / aa
            if amount < 0:
                variance, amount = plain, 0
            variance = max(variance, 0.2 * plain, 1e-300)
            fitted = variance * design[0] + amount * design[1]
        chance = 2 / (40 * count / blocks.overlap**2)
        doubt = 0.035 + 0.4 * max(plain / variance - 1, 0)
        rows.append((blocks.levels[order[:count]].mean(), variance, np.sqrt(chance + doubt**2)))
    levels, variances, errors = np.array(rows).T
    return Curve(levels, variances, errors, min(np.quantile(blocks.levels, 0.002), levels.min()))


def _fit(curve: Curve, shapes: Floats) -> tuple[float, int, float]:
    """Cost, index and factor of the shape nearest the curve. Texture only ever adds variance."""
    gaps = np.log(curve.variances / shapes)
    weights = np.broadcast_to(curve.errors**-2, gaps.shape)
    for _ in range(6):
        factors = np.sum(gaps * weights, axis=1) / weights.sum(axis=1)
        misfit = (gaps - factors[:, None]) / curve.errors
        tolerance = np.where(misfit > 0, 2.0, 6.0)
        weights = curve.errors**-2 / (1 + misfit**2 / tolerance)
    costs = np.sum(tolerance * np.log1p(misfit**2 / tolerance), axis=1)
    best = int(costs.argmin())
    return costs[best], best, float(np.exp(factors[best]))


def fit_curve(curve: Curve) -> NoiseModel:
    """The simplest law that explains the curve. It does not depend on where zero lies."""
    even_cost, _, variance = _fit(curve, np.ones((1, len(curve.levels))))
    even = NoiseModel(sigma=np.sqrt(variance))
    darkest, span = curve.darkest, np.ptp(curve.levels)
    if len(curve.levels) < 2 or span <= 0:
        return even
    # How far below the darkest blocks the variance would vanish.
    depths = span * np.geomspace(2e-4, 10, 160)
    light = curve.levels - darkest + depths[:, None]
    photon_cost, photon, gain = _fit(curve, light)
    speckle_cost, speckle, relative = _fit(curve, light**2)
    growth = 1 + span / depths[photon]
    if even_cost < 1.5 * min(photon_cost, speckle_cost) + 6 or growth < 1.3:
        return even
    if speckle_cost < 0.7 * photon_cost - 2 and depths[speckle] < 1.5 * span:
        depth, share = depths[speckle], np.sqrt(relative)
        return NoiseModel(speckle=share, offset=darkest - depth, read_noise=0.2 * share * depth)
    # Under the darkest blocks the line is followed only as far as pixels go.
    dark = max(depths[photon] - 3 * np.sqrt(gain * depths[photon]), 0.1 * depths[photon])
    offset = darkest - depths[photon] + dark
    return NoiseModel(gain=gain, offset=offset, read_noise=np.sqrt(gain * dark))
