"""The estimator's second step: rank the blocks from flat to busy.

Picking the blocks of least energy would also pick those whose noise happens to be weak, and the
estimate would run low. So the DCT coefficients are split into four classes, by whether their row
and column are even or odd. The classes have independent noise, and each is measured in blocks
that were ranked by the other three.

The numbers here are judged by the table "Estimated / true noise" of ``scripts/benchmark quality``
and by tests/noise/test_estimate.py.
"""

import numpy as np

from .blocks import COLUMN, FREQUENCY, ROW, SIDE, Blocks, Floats

_CLASSES = np.argsort(ROW % 2 * 2 + COLUMN % 2, kind="stable").reshape(4, -1)

# This is added to the noise's spectrum, or a frequency with almost no noise would decide alone.
_NOISE_FLOOR = 0.05
# A frequency's weight in a block's coarse energy has fallen to half here, as texture is coarse.
_COARSE_KNEE = 4
# Frequencies above this make up a block's fine energy, which mostly follows its noise.
_FINE_ABOVE = 5
# Fine energy includes this much of the coarse, or grainy noise would look busier than fine texture.
_COARSE_IN_FINE = 0.5
# This much of the log of fine energy is subtracted: a block strong at all frequencies may just be
# noisier. At 0 the quietest blocks would rank first, and at 1 fine texture would pass for flat.
_FINE_DISCOUNT = 0.5
# Texture spreads over adjacent blocks and chance does not, so a block's neighbours count too.
_OWN_WEIGHT, _NEIGHBOURS_WEIGHT = 0.6, 0.4


def energies(blocks: Blocks) -> Floats:
    """The squared coefficients, as (class, frequency in the class, block)."""
    return blocks.coefficients[_CLASSES] ** 2


def flat_first(blocks: Blocks, energy: Floats, noise: Floats) -> Floats:
    """(class, rank): the blocks, by the texture that their other classes and neighbours show."""

    def of_others(weights: Floats) -> tuple[Floats, Floats]:
        """Each block's log weighted energy: without each class in turn, and with all four."""
        weights = (weights / (noise + _NOISE_FLOOR))[_CLASSES].astype(np.float32)
        by_class = np.einsum("ckb,ck->cb", energy, weights).astype(np.float64)
        whole = by_class.sum(axis=0)
        return np.log(np.abs(whole - by_class) + 1e-12), np.log(whole + 1e-12)

    low = (FREQUENCY > 0) / (1 + (FREQUENCY / _COARSE_KNEE) ** 2)
    coarse, all_coarse = of_others(low)
    fine, all_fine = of_others((FREQUENCY > _FINE_ABOVE) + _COARSE_IN_FINE * low)
    own = coarse - _FINE_DISCOUNT * fine
    neighbours = blocks.around(all_coarse - _FINE_DISCOUNT * all_fine)
    return np.argsort(_OWN_WEIGHT * own + _NEIGHBOURS_WEIGHT * neighbours)


def mean_spectra(energy: Floats, order: Floats, cuts: Floats) -> Floats:
    """(group, frequency): the mean energy of the blocks between the ``cuts`` of an order."""
    spectra = np.empty((len(cuts) - 1, SIDE**2))
    for frequencies, part, ranked in zip(_CLASSES, energy, order, strict=True):
        sums = np.add.reduceat(part.take(ranked[: cuts[-1]], axis=1), cuts[:-1], axis=1)
        spectra[:, frequencies] = (sums / np.diff(cuts)).T
    return spectra
