"""What each 8 x 8 block says about the strength of the noise where it lies.

A change in the noise moves all of a block's frequencies together, while texture lifts the coarse
ones more than the fine. So the fine ones are read, and count for less where the two disagree.
"""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from ...engine.layout import Layout, Region
from ..blocks import COLUMN, FREQUENCY, ROW, SIDE, Blocks, Floats

# Stripes and upright edges fill the first row and column of frequencies, so those are left out.
OBLIQUE = (ROW > 0) & (COLUMN > 0)
# Of the rest, those with at least this share of the mean noise are read: the upper ones as fine.
_LEAST_NOISE, _FINE_SHARE = 0.2, 0.58
_COARSE = (FREQUENCY > 0) & (FREQUENCY < 2.5)
# A block counts half where the logarithm of its middle, or coarse, energy over its fine is this.
_MIDDLE_TILT, _COARSE_TILT = 0.6, 2.0
# The standard deviation of the logarithm of a block's fine energy, under white noise.
CHANCE = math.sqrt(2 / (_FINE_SHARE * OBLIQUE.sum()))


def bands(noise: Floats) -> tuple[Floats, Floats, Floats]:
    """The fine, middle and coarse frequencies of a noise with that spectrum."""
    candidates = OBLIQUE & ~_COARSE
    read = candidates & (noise >= min(_LEAST_NOISE, np.sort(noise[candidates])[-12]))
    fine = read & (np.quantile(FREQUENCY[read], 1 - _FINE_SHARE) < FREQUENCY)
    return fine, read & ~fine, _COARSE


def plane_count(layout: Layout) -> int:
    return math.prod(layout.shape[axis] for axis in layout.stack_axes)


def block_places(layout: Layout, regions: list[Region], blocks: Blocks) -> Floats:
    """(plane, y, x) by block: the number of its plane, and its centre there."""
    crop, z, y, x = np.nonzero(blocks.usable)
    starts = np.array([[part.start for part in region] for region in regions]).T
    first = np.zeros(len(regions), np.int64)
    for axis in layout.stack_axes:
        first = first * layout.shape[axis] + starts[axis]
    step, (top, left) = SIDE // blocks.overlap, starts[list(layout.axes[-2:])] + (SIDE - 1) / 2
    return np.array([first[crop] + z, top[crop] + y * step, left[crop] + x * step])


@dataclass(frozen=True)
class Readings:
    """Each array has one entry for each block, along its last axis.

    ``energy`` is the logarithm of the fine energy, and the ``tilts`` that of the middle and coarse
    energy over it. ``spectra`` holds all 64 energies. ``share`` is under 1 if blocks overlap.
    """

    places: Floats
    levels: Floats
    energy: Floats
    tilts: Floats
    spectra: Floats
    share: Floats

    @classmethod
    def of(cls, blocks: Blocks, places: Floats, noise: Floats, unit: float) -> "Readings":
        """Against a ``noise`` of that spectrum, with the blocks' values multiplied by ``unit``."""
        spectra = blocks.coefficients**2 * np.float32(unit**2)
        fine, middle, coarse = (
            np.log(np.einsum("kb,k->b", spectra, weights.astype(np.float32)) + 1e-20)
            for weights in (band / np.maximum(noise, 1e-6) / band.sum() for band in bands(noise))
        )
        tilts, share = np.array([middle, coarse]) - fine, np.full(len(fine), blocks.overlap**-1.5)
        return cls(places, blocks.levels * unit, fine, tilts, spectra, share)

    def __add__(self, other: "Readings") -> "Readings":
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return Readings(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def thinned(self, step: int) -> "Readings":
        """Every so many blocks, each counting for those left out."""
        few = Readings(*(getattr(self, each.name)[..., ::step] for each in fields(self)))
        return replace(few, share=few.share * step)

    def weights(self, usual_tilt: Floats | float = 0.0) -> Floats:
        """How far each block is free of texture, given the tilt that the noise itself has."""
        middle, coarse = np.maximum(self.tilts - usual_tilt, 0)
        return self.share / (1 + (middle / _MIDDLE_TILT) ** 4 + (coarse / _COARSE_TILT) ** 4)
