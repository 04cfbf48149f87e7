"""Fitting a measured spectrum as noise plus texture."""

from dataclasses import dataclass

import numpy as np

from .blocks import COLUMN, FREQUENCY, ROW, Floats

# Differences under this share of a typical value mean nothing: rounding and clipping fill in there.
_FLOOR = 0.25
# The squared relative error of any model of a real spectrum.
_MISFIT = 0.008


def falling(knee: float, power: float, tall: float = 1, wide: float = 1) -> Floats:
    """A spectrum such as pictures have, flat up to the ``knee``. It sums to 1."""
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
        return np.sum(self.probability * values, axis=1)


def _solve(products: list[Floats], limit: Floats) -> tuple[Floats, Floats]:
    """Least squares for the noise's variance and the texture's amount, neither negative."""
    nn, nt, tt, on, ot = products
    amount = np.clip((nn * ot - nt * on) / (1.0001 * nn * tt - nt * nt + 1e-35), 0, limit)
    variance = np.maximum(on - amount * nt, 0.05 * on) / nn
    return variance, np.clip((ot - variance * nt) / (tt + 1e-35), 0, limit)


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
    chance = (2 / counts[:, None] + _MISFIT).astype(np.float32)

    # A quick fit of all pairs, under weights that they share.
    weights = 1 / (seen + _FLOOR) ** 2
    on, ot = (weights * seen @ part.T for part in (noises, textures))
    nn, tt = (weights @ part.T**2 for part in (noises, textures))
    nt = noises * weights[:, None] @ textures.T
    nn, tt, on, ot = nn[..., None], tt[:, None], on[..., None], ot[:, None]
    variance, amount = _solve([nn, nt, tt, on, ot], limits[:, None])
    costs = variance * (variance * nn + 2 * amount * nt - 2 * on) + amount * (amount * tt - 2 * ot)
    best = np.argsort(costs.reshape(len(seen), -1) / chance + penalties, axis=1)[:, :keep]

    noise_of, texture_of = np.divmod(best, len(textures))
    noise, texture, seen = noises[noise_of], textures[texture_of], seen[:, None]
    limits, weights = np.take_along_axis(limits, texture_of, axis=1), weights[:, None]
    terms = np.stack([noise * noise, noise * texture, texture**2, seen * noise, seen * texture])
    for _ in range(3):
        products = list(np.einsum("t...k,...k->t...", terms, weights))
        variance, amount = _solve(products, limits)
        textured = amount[..., None] * texture
        fitted = variance[..., None] * noise + textured + _FLOOR
        gaps = np.log((seen + _FLOOR) / fitted)
        # A regular pattern shows as an excess at a few frequencies.
        excess = np.maximum(gaps, 0) ** 2 / (6 * chance[..., None])
        # No texture's spectrum is known well, so it is the quiet frequencies that count.
        weights = 1 / ((chance[..., None] * fitted**2 + (0.3 * textured) ** 2) * (1 + excess))
    costs = np.sum(np.minimum(gaps, 0) ** 2 / chance[..., None] + 6 * np.log1p(excess), axis=2)
    # Where nothing fits well, the errors were larger than thought.
    costs = costs / np.maximum(costs.min(axis=1, keepdims=True) / 40, 1) + penalties[best]
    probability = np.exp((costs.min(axis=1, keepdims=True) - costs) / 2)
    nn, nt, tt, on, _ = products
    information = nn - 0.999 * (amount > 0) * nt * nt / (tt + 1e-35)
    return Separation(
        noise_of,
        texture_of,
        probability / probability.sum(axis=1, keepdims=True),
        variance * unit,
        amount * unit,
        1 / (np.sqrt(information) * variance + 1e-9),
        on / nn * unit,
        np.maximum(np.sort(gaps**2)[..., gaps.shape[2] // 2] - 0.8 * chance - 0.05, 0),
    )
