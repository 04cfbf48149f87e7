"""Sorting blocks from flat to busy, in a way that does not favour those with little noise.

Coefficients of different parity have independent noise. So each of the four parity classes is read
from blocks ranked by the other three.
"""

import numpy as np

from .blocks import COLUMN, FREQUENCY, ROW, SIDE, Blocks, Floats

_CLASSES = np.argsort(ROW % 2 * 2 + COLUMN % 2, kind="stable").reshape(4, -1)


def energies(blocks: Blocks) -> Floats:
    """The squared coefficients, as (class, frequency in the class, block)."""
    return blocks.coefficients[_CLASSES] ** 2


def flat_first(blocks: Blocks, energy: Floats, noise: Floats) -> Floats:
    """(class, rank): the blocks, by the texture that their other classes and neighbours show."""

    def of_others(weights: Floats) -> tuple[Floats, Floats]:
        weights = (weights / (noise + 0.05))[_CLASSES].astype(np.float32)
        by_class = np.einsum("ckb,ck->cb", energy, weights).astype(np.float64)
        whole = by_class.sum(axis=0)
        return np.log(np.abs(whole - by_class) + 1e-12), np.log(whole + 1e-12)

    low = (FREQUENCY > 0) / (1 + (FREQUENCY / 4) ** 2)
    coarse, all_coarse = of_others(low)
    # With some of the low frequencies, or grainy noise would look busier than a fine texture.
    fine, all_fine = of_others((FREQUENCY > 5) + 0.5 * low)
    # Texture is coarse. A block that is strong at all frequencies may just have more noise.
    return np.argsort(0.6 * (coarse - fine / 2) + 0.4 * blocks.around(all_coarse - all_fine / 2))


def mean_spectra(energy: Floats, order: Floats, cuts: Floats) -> Floats:
    """(group, frequency): the mean energy of the blocks between the ``cuts`` of an order."""
    spectra = np.empty((len(cuts) - 1, SIDE**2))
    for frequencies, part, ranked in zip(_CLASSES, energy, order, strict=True):
        sums = np.add.reduceat(part.take(ranked[: cuts[-1]], axis=1), cuts[:-1], axis=1)
        spectra[:, frequencies] = (sums / np.diff(cuts)).T
    return spectra
