"""Fitting a measured spectrum as noise plus texture, for ``spectrum`` and ``levels``.

The model is ``variance * noise + amount * texture``, with both spectra taken from lists of
candidates. Every pair gets a quick least-squares fit, and the best few a careful one. Names such
as ``nt`` are weighted sums of products of the noise (n), texture (t) and observed (o) spectra.

The numbers here are judged by the table "Estimated / true noise" of ``scripts/benchmark quality``
and by tests/noise/test_estimate.py.
"""

from dataclasses import dataclass

import numpy as np

from .blocks import COLUMN, FREQUENCY, ROW, Floats

# Differences under this share of a typical value mean nothing: rounding and clipping fill in there.
_FLOOR = 0.25
# No candidate matches a real spectrum exactly, so this squared relative error is added to chance.
_MISFIT = 0.008
# Texture's spectrum is known only to this relative error, so frequencies with little count most.
_TEXTURE_ERROR = 0.3
# At least this share of a spectrum is put down to noise, so that its variance stays positive.
_LEAST_NOISE_SHARE = 0.05
# These factors, just off 1, avoid dividing by zero where a noise and a texture have one shape.
_JUST_OVER_ONE, _JUST_UNDER_ONE = 1.0001, 0.999
# The careful fit is reweighted this often, since its weights depend on its own result.
_REWEIGHTINGS = 3
# A regular pattern lifts a few frequencies far above the fit. Their weight halves at this
# chi-squared, so that they do not raise the noise.
_EXCESS_TOLERANCE = 6
# If even the best chi-squared is over this, the errors were understated, and all are scaled down.
_GOOD_COST = 40
# A fit is ragged where its median squared gap exceeds this share of chance, plus this margin.
_RAGGED_CHANCE_SHARE, _RAGGED_MARGIN = 0.8, 0.05


def falling(knee: float, power: float, tall: float = 1, wide: float = 1) -> Floats:
    """A spectrum such as pictures have: flat up to the ``knee``, then falling. It sums to 1.

    A higher ``power`` falls faster. ``tall`` and ``wide`` stretch the detail along y and x.
    """
    shape = (FREQUENCY > 0) * (1 + ((tall * ROW) ** 2 + (wide * COLUMN) ** 2) / knee**2) ** -power
    return shape / shape.sum()


@dataclass(frozen=True)
class Separation:
    """The likeliest pairs of a noise and a texture, as (spectrum, pair) arrays.

    ``variance`` and ``amount`` multiply the spectra numbered ``noise`` and ``texture``. ``error``
    is the variance's relative error by chance, and ``plain`` its value if all were noise.
    ``ragged`` is how much further than by chance most frequencies lie from the fit.
    """

    noise: Floats
    texture: Floats
    probability: Floats
    variance: Floats
    amount: Floats
    error: Floats
    plain: Floats
    ragged: Floats

    def mean(self, values: Floats) -> Floats:
        """Average over each spectrum's pairs, by their probability."""
        return np.sum(self.probability * values, axis=1)


def _solve(products: list[Floats], limit: Floats) -> tuple[Floats, Floats]:
    """Least squares for the noise's variance and the texture's amount, neither negative."""
    nn, nt, tt, on, ot = products
    amount = np.clip((nn * ot - nt * on) / (_JUST_OVER_ONE * nn * tt - nt * nt + 1e-35), 0, limit)
    variance = np.maximum(on - amount * nt, _LEAST_NOISE_SHARE * on) / nn
    return variance, np.clip((ot - variance * nt) / (tt + 1e-35), 0, limit)


def _quick_costs(
    seen: Floats, noises: Floats, textures: Floats, weights: Floats, limits: Floats
) -> Floats:
    """(spectrum, pair): every pair's squared error, but for a constant, under one weighting."""
    on, ot = (weights * seen @ part.T for part in (noises, textures))
    nn, tt = (weights @ part.T**2 for part in (noises, textures))
    nt = noises * weights[:, None] @ textures.T
    nn, tt, on, ot = nn[..., None], tt[:, None], on[..., None], ot[:, None]
    variance, amount = _solve([nn, nt, tt, on, ot], limits[:, None])
    costs = variance * (variance * nn + 2 * amount * nt - 2 * on) + amount * (amount * tt - 2 * ot)
    return costs.reshape(len(seen), -1)


def separate(
    observed: Floats,
    counts: Floats,
    typical: Floats,
    noises: Floats,
    textures: Floats,
    keep: int,
    limits: Floats | float = np.inf,
    penalties: Floats | float = 0.0,
) -> Separation:
    """Weigh every pair against each row of ``observed``, a mean over ``counts`` blocks.

    ``typical`` is a middling value of each row. ``limits`` caps the amount of each texture.
    ``penalties``, by (noise, texture), are in units of chi-squared. The best ``keep`` pairs are
    returned to be averaged: picking one would make the estimate jump.
    """
    unit = (typical + 1e-6 * observed.mean(axis=1) + 1e-30)[:, None]
    seen, noises, textures = (
        part[:, 1:].astype(np.float32) for part in (observed / unit, noises, textures)
    )
    limits = (np.broadcast_to(limits, len(textures)) / unit).clip(max=1e30).astype(np.float32)
    penalties = np.broadcast_to(penalties, (len(noises), len(textures))).ravel()
    # The mean of n squared normal values has a squared relative error of 2 / n.
    chance = (2 / counts[:, None] + _MISFIT).astype(np.float32)

    weights = 1 / (seen + _FLOOR) ** 2
    costs = _quick_costs(seen, noises, textures, weights, limits)
    best = np.argsort(costs / chance + penalties, axis=1)[:, :keep]

    # Fit the best pairs again, each under weights of its own.
    noise_of, texture_of = np.divmod(best, len(textures))
    noise, texture, seen = noises[noise_of], textures[texture_of], seen[:, None]
    limits, weights = np.take_along_axis(limits, texture_of, axis=1), weights[:, None]
    terms = np.stack([noise * noise, noise * texture, texture**2, seen * noise, seen * texture])
    for _ in range(_REWEIGHTINGS):
        products = list(np.einsum("t...k,...k->t...", terms, weights))
        variance, amount = _solve(products, limits)
        textured = amount[..., None] * texture
        fitted = variance[..., None] * noise + textured + _FLOOR
        gaps = np.log((seen + _FLOOR) / fitted)
        excess = np.maximum(gaps, 0) ** 2 / (_EXCESS_TOLERANCE * chance[..., None])
        spread = chance[..., None] * fitted**2 + (_TEXTURE_ERROR * textured) ** 2
        weights = 1 / (spread * (1 + excess))
    # A frequency below the fit costs in full. One above it may be a pattern, and costs less.
    below = np.minimum(gaps, 0) ** 2 / chance[..., None]
    costs = np.sum(below + _EXCESS_TOLERANCE * np.log1p(excess), axis=2)
    costs = costs / np.maximum(costs.min(axis=1, keepdims=True) / _GOOD_COST, 1) + penalties[best]
    probability = np.exp((costs.min(axis=1, keepdims=True) - costs) / 2)
    nn, nt, tt, on, _ = products
    # One over the squared error of the variance. It is less where texture could stand in for noise.
    information = nn - _JUST_UNDER_ONE * (amount > 0) * nt * nt / (tt + 1e-35)
    median_gap = np.sort(gaps**2)[..., gaps.shape[2] // 2]
    return Separation(
        noise_of,
        texture_of,
        probability / probability.sum(axis=1, keepdims=True),
        variance * unit,
        amount * unit,
        1 / (np.sqrt(information) * variance + 1e-9),
        on / nn * unit,
        np.maximum(median_gap - _RAGGED_CHANCE_SHARE * chance - _RAGGED_MARGIN, 0),
    )
